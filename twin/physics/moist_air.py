"""Water in air near room temperature. Pressures are partial pressures in Pa; temperatures are in K."""

from typing import Any

import numpy as np

from twin.physics.dew_points import saturation_pressure
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS
from twin.physics.jit import kernel

EVAPORATION_HEAT, MELTING_HEAT = 2.501e6, 0.334e6  # J/kg, at 0 degC
_MOLAR_MASS_RATIO = 0.621945  # water over dry air
_ICE_PRESSURE, _ICE_SLOPE, _ICE_TEMPERATURE = 611.2, 22.46, 272.62


@kernel
def ice_pressure(temperature: Any) -> Any:
    """The saturation pressure over ice, by the Magnus formula; within 0.2 % from -50 to 0 degC."""
    celsius = temperature - ZERO_CELSIUS
    return _ICE_PRESSURE * np.exp(_ICE_SLOPE * celsius / (_ICE_TEMPERATURE + celsius))


def frost_point(partial_pressure: Any) -> Any:
    """The temperature below which this vapour leaves ice: the inverse of ice_pressure, and at most 0 degC."""
    log_ratio = np.log(np.clip(partial_pressure / _ICE_PRESSURE, 1e-6, 1.0))
    return ZERO_CELSIUS + _ICE_TEMPERATURE * log_ratio / (_ICE_SLOPE - log_ratio)


@kernel
def humidity_ratio(partial_pressure: Any) -> Any:
    """kg of water per kg of dry air, at one atmosphere."""
    return _MOLAR_MASS_RATIO * partial_pressure / (ATMOSPHERE - partial_pressure)


def vapour_pressure(temperature: Any, relative_humidity: Any) -> Any:
    return np.maximum(relative_humidity, 1e-4) * saturation_pressure(temperature)
