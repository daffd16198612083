"""Any database that SQLAlchemy reaches, read by a query in the plant file."""
