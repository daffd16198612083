"""The operator's page, its JSON API and the engineer's report."""
