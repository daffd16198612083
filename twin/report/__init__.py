"""What people read and take away: findings, charts, the report, and files that spreadsheets open."""
