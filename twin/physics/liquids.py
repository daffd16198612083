"""Water with up to 60 % of ethylene glycol by mass, at the temperatures of a heater's bath (30 to 90 degC)."""

import math
from typing import NamedTuple

from twin.kernels import kernel

MOST_GLYCOL = 0.6


class Liquid(NamedTuple):
    specific_heat: float  # J/(kg K), at 60 degC
    activation: float  # K; the viscosity is proportional to exp(activation / T)


def water_glycol(glycol: float) -> Liquid:
    """Fits to CoolProp's data for the solution."""
    return Liquid(4185.0 - glycol * (950.0 + 820.0 * glycol), 1760.0 + 1200.0 * glycol)


@kernel
def viscosity_ratio(liquid: Liquid, temperature: float, reference: float) -> float:
    return math.exp(liquid.activation * (1.0 / temperature - 1.0 / reference))
