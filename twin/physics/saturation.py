"""Where water boils, and whether a gas would condense. Pressures are in Pa, temperatures in K."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.kernels import array_kernel

FREEZING, CRITICAL_TEMPERATURE, CRITICAL_PRESSURE = 273.15, 647.096, 22.064e6
TRIPLE_PRESSURE = 611.657

# The saturation line of IAPWS-IF97 (region 4): a quadratic in a reduced temperature and in p^(1/4).
_N1, _N2, _N3, _N4, _N5 = 1167.0521452767, -724213.16703206, -17.073846940092, 12020.82470247, -3232555.0322333
_N6, _N7, _N8, _N9, _N10 = 14.91510861353, -4823.2657361591, 405113.40542057, -0.23855557567849, 650.17534844798

# Critical temperature, critical pressure and acentric factor of the species that can condense in a plant.
_CRITICAL_POINTS = {
    "CO2": (304.1, 7.377e6, 0.224),
    "C2H6": (305.3, 4.872e6, 0.099),
    "C3H8": (369.9, 4.251e6, 0.152),
    "C4H10": (425.1, 3.796e6, 0.201),
    "C5H12": (469.7, 3.368e6, 0.251),
    "SO2": (430.6, 7.887e6, 0.256),
    "H2S": (373.1, 9.0e6, 0.101),
}


@array_kernel
def boiling_pressure(temperature: Any) -> Any:
    """Of water, from freezing to the critical point."""
    held = np.minimum(np.maximum(temperature, 230.0), CRITICAL_TEMPERATURE)
    theta = held + _N9 / (held - _N10)
    a, b, c = (theta + _N1) * theta + _N2, (_N3 * theta + _N4) * theta + _N5, (_N6 * theta + _N7) * theta + _N8
    return 1e6 * (2.0 * c / (np.sqrt(b * b - 4.0 * a * c) - b)) ** 4


@array_kernel
def boiling_point(pressure: Any) -> Any:
    """The inverse of boiling_pressure."""
    beta = (1e-6 * np.minimum(np.maximum(pressure, 0.2 * TRIPLE_PRESSURE), CRITICAL_PRESSURE)) ** 0.25
    e, f, g = (beta + _N3) * beta + _N6, (_N1 * beta + _N4) * beta + _N7, (_N2 * beta + _N5) * beta + _N8
    d = 2.0 * g / (-f - np.sqrt(f * f - 4.0 * e * g))
    return (_N10 + d - np.sqrt((_N10 + d) ** 2 - 4.0 * (_N9 + _N10 * d))) / 2.0


def condensing_shares(mole_fractions: Mapping[str, float], temperature: float, pressure: float) -> dict[str, float]:
    """The share of a gas's moles that each species would lose as a liquid of its own, by Wilson's vapour pressures."""
    vapour = {
        name: critical_pressure * math.exp(5.373 * (1.0 + acentric) * (1.0 - critical / temperature))
        for name, (critical, critical_pressure, acentric) in _CRITICAL_POINTS.items()
        if temperature < critical
    }
    if temperature < CRITICAL_TEMPERATURE:
        vapour["H2O"] = float(boiling_pressure(float(temperature)))
    room = {name: own / pressure for name, own in vapour.items()}
    return {
        name: (y - room[name]) / (1.0 - room[name]) for name, y in mole_fractions.items() if y > room.get(name, 1.0)
    }
