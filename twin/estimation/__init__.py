"""Sensor screening, the Kalman filter and the forecast. Knows no kind of equipment by name."""
