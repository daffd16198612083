"""Radiation from the CO2 and water vapour in a hot gas to the tubes that it crosses.

The correlations are those of Hajian et al. (2025). Temperatures are in K, partial pressures in Pa, lengths in m.
"""

import math

from twin.kernels import kernel
from twin.physics.fluids import ATMOSPHERE

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m2 K4)
WALL_ABSORPTION = 0.9  # of an oxidised tube, with what it reflects and gets back


def beam_length(diameter: float, pitch_across: float, pitch_along: float) -> float:
    """The mean path of radiation between tubes: L = 1.08 (ST SL - 0.785 D^2) / D."""
    return 1.08 * (pitch_across * pitch_along - 0.785 * diameter**2) / diameter


@kernel
def thinning(temperature: float) -> float:
    """How the gas's absorption falls as it gets hotter: 1 - 0.00038 T, held beyond 2100 K."""
    return max(1.0 - 0.00038 * temperature, 0.2)


@kernel
def gas_emissivity(temperature: float, water: float, carbon_dioxide: float, length: float) -> float:
    """eps = 1 - exp(-(0.8 + 1.6 pH2O) (1 - 0.00038 T) sqrt((pCO2 + pH2O) L)), with the pressures in atm."""
    depth = math.sqrt((water + carbon_dioxide) / ATMOSPHERE * length)
    return -math.expm1(-(0.8 + 1.6 * water / ATMOSPHERE) * thinning(temperature) * depth)


@kernel
def black_film(gas: float, wall: float) -> float:
    """sigma (Tg^4 - Tw^4) / (Tg - Tw) in W/(m2 K), in a form that holds when the two are equal."""
    return STEFAN_BOLTZMANN * (gas * gas + wall * wall) * (gas + wall)


@kernel
def radiation_film(gas: float, wall: float, water: float, carbon_dioxide: float, length: float) -> float:
    """W/(m2 K), in parallel with convection."""
    return WALL_ABSORPTION * gas_emissivity(gas, water, carbon_dioxide, length) * black_film(gas, wall)
