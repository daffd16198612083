"""Runs twins over history files."""
