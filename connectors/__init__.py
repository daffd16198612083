"""Protocols and file formats. They know tags, times and quality, and nothing about heat."""
