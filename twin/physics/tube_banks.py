"""Heat transfer and friction outside and inside banks of plain tubes.

Outside, Re is on the outer diameter and the speed in the narrowest gap. Pitches are in outer diameters.
"""

import math

import numpy as np

ZUKAUSKAS_REYNOLDS = (10.0, 2e6)
JAKOB_REYNOLDS, JAKOB_PITCH = (2e3, 4e4), (1.25, 3.0)
GNIELINSKI_REYNOLDS = (3e3, 5e6)
LAMINAR_REYNOLDS, LAMINAR_NUSSELT = 2300.0, 3.66

# Up to which Re each C and m hold.
_IN_LINE = ((1e2, 0.9, 0.4), (1e3, 0.52, 0.5), (2e5, 0.27, 0.63), (math.inf, 0.033, 0.8))
_STAGGERED = ((5e2, 1.04, 0.4), (1e3, 0.71, 0.5), (2e5, 0.35, 0.6), (math.inf, 0.031, 0.8))
_ROWS = (1, 2, 3, 4, 5, 7, 10, 13, 16, 20)
_IN_LINE_ROW_FACTORS = (0.70, 0.80, 0.86, 0.90, 0.92, 0.95, 0.97, 0.98, 0.99, 1.0)
_STAGGERED_ROW_FACTORS = (0.64, 0.76, 0.84, 0.89, 0.92, 0.95, 0.97, 0.98, 0.99, 1.0)


def narrowest_gap(across: float, along: float, staggered: bool) -> float:
    """The free width per tube of a row, in diameters. In a shallow staggered bank it lies on the diagonals."""
    return min(across - 1.0, 2.0 * (math.hypot(along, across / 2) - 1.0) if staggered else math.inf)


def nusselt_zukauskas(
    reynolds: float, prandtl: float, rows: float, across: float, along: float, staggered: bool
) -> float:
    """Nu = C Re^m Pr^0.36, times (ST/SL)^0.2 if staggered and Re > 1000, and less for under 20 rows."""
    factor, exponent = next((c, m) for limit, c, m in (_STAGGERED if staggered else _IN_LINE) if reynolds < limit)
    if staggered and reynolds >= 1e3:
        factor *= min(across / along, 2.0) ** 0.2
    shallow = float(np.interp(rows, _ROWS, _STAGGERED_ROW_FACTORS if staggered else _IN_LINE_ROW_FACTORS))
    return shallow * factor * reynolds**exponent * prandtl**0.36


def row_loss_jakob(reynolds: float, across: float, along: float, staggered: bool) -> float:
    """The pressure lost over one row, in dynamic pressures of the narrowest gap."""
    if staggered:
        return 4.0 * (0.25 + 0.118 / (across - 1.0) ** 1.08) * reynolds**-0.16
    return 4.0 * (0.044 + 0.08 * along / (across - 1.0) ** (0.43 + 1.13 / along)) * reynolds**-0.15


def friction_petukhov(reynolds: float) -> float:
    """Darcy's factor in a smooth tube: f = (1.82 log10 Re - 1.64)^-2, or 64 / Re in laminar flow."""
    return 64.0 / reynolds if reynolds < LAMINAR_REYNOLDS else (1.82 * math.log10(reynolds) - 1.64) ** -2


def nusselt_gnielinski(reynolds: float, prandtl: float) -> float:
    """Nu = (f/8) (Re - 1000) Pr / (1 + 12.7 sqrt(f/8) (Pr^(2/3) - 1)), joined to 3.66 in laminar flow."""
    turbulent = max(reynolds, GNIELINSKI_REYNOLDS[0])
    eighth = friction_petukhov(turbulent) / 8.0
    nusselt = eighth * (turbulent - 1000.0) * prandtl / (1.0 + 12.7 * math.sqrt(eighth) * (prandtl ** (2 / 3) - 1.0))
    return float(np.interp(reynolds, (LAMINAR_REYNOLDS, GNIELINSKI_REYNOLDS[0]), (LAMINAR_NUSSELT, nusselt)))
