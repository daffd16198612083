"""Steps in, results and alerts out. It has no clock and does no I/O, so live, replay and the library share it."""
