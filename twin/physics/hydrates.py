"""Where natural gas that holds water forms hydrates."""

import math

from twin.kernels import kernel
from twin.physics.fluids import ZERO_CELSIUS

AIR_MOLAR_MASS = 0.028965  # kg/mol
GRAVITY_RANGE = (0.55, 1.0)  # of the chart that the correlation was fitted to
_PSI = 6894.757  # Pa


@kernel
def hydrate_temperature(pressure: float, gravity: float) -> float:
    """Towler and Mokhatab, in degF and psia: T = 13.47 ln P + 34.27 ln g - 1.675 ln P ln g - 20.35.

    Takes Pa and the gas's molar mass over that of air, and returns K. For sweet gas with free water.
    """
    log_pressure, log_gravity = math.log(pressure / _PSI), math.log(gravity)
    fahrenheit = 13.47 * log_pressure + 34.27 * log_gravity - 1.675 * log_pressure * log_gravity - 20.35
    return ZERO_CELSIUS + (fahrenheit - 32.0) / 1.8
