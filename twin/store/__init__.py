"""The service's memory: one SQLite file with state, results, alerts and the outbox."""
