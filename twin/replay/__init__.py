"""Runs the engine over history files."""
