"""Steady-state studies on the physics of the twin: rating, sweeps and sizing."""
