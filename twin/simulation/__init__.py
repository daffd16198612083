"""Simulated plants: a kind's fine-grid model behind noisy instruments."""
