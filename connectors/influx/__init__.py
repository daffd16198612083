"""Writes to InfluxDB 1, 2 and 3."""
