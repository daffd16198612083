"""Water in air near room temperature. Pressures are partial pressures in Pa; temperatures are in K."""

from typing import Any

import numpy as np

from twin.kernels import array_kernel, kernel
from twin.physics.dew_points import saturation_pressure
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS

EVAPORATION_HEAT, MELTING_HEAT = 2.501e6, 0.334e6  # J/kg, at 0 degC
AIR_HEAT_CAPACITY = 1005.0  # J/(kg K)
_MOLAR_MASS_RATIO = 0.621945  # water over dry air
_ICE_PRESSURE, _ICE_SLOPE, _ICE_TEMPERATURE = 611.2, 22.46, 272.62


@array_kernel
def ice_pressure(temperature: Any) -> Any:
    """The saturation pressure over ice, by the Magnus formula; within 0.2 % from -50 to 0 degC."""
    celsius = temperature - ZERO_CELSIUS
    return _ICE_PRESSURE * np.exp(_ICE_SLOPE * celsius / (_ICE_TEMPERATURE + celsius))


def frost_point(partial_pressure: Any) -> Any:
    """The temperature below which this vapour leaves ice: the inverse of ice_pressure, and at most 0 degC."""
    log_ratio = np.log(np.clip(partial_pressure / _ICE_PRESSURE, 1e-6, 1.0))
    return ZERO_CELSIUS + _ICE_TEMPERATURE * log_ratio / (_ICE_SLOPE - log_ratio)


@array_kernel
def humidity_ratio(partial_pressure: Any) -> Any:
    """kg of water per kg of dry air, at one atmosphere."""
    return _MOLAR_MASS_RATIO * partial_pressure / np.maximum(ATMOSPHERE - partial_pressure, 0.05 * ATMOSPHERE)


@array_kernel
def vapour_pressure(temperature: Any, relative_humidity: Any) -> Any:
    return relative_humidity * saturation_pressure(temperature)


@array_kernel
def saturated_ratio(temperature: Any) -> Any:
    """The humidity ratio over water, or over ice below freezing."""
    return humidity_ratio(np.minimum(saturation_pressure(temperature), ice_pressure(temperature)))


# The constants of the next two are fitted to a rotor resolved in angle and depth, for Cr* from 0.3 to 5, outdoor air
# from -22 to 9 degC at 80 % and room air at 15 to 60 %. They take away about three quarters of a dry model's error.
@kernel
def latent_load(outdoor: float, extract: float, exhaust: float, moisture: float, matrix_ratio: float) -> float:
    """The latent over the sensible heat that a wheel's matrix must store when the extract air condenses on it.

    The water evaporates again in the supply, so it adds no sensible heat but uses up the matrix's capacity. A slow
    wheel dries before it leaves the extract air. `exhaust` is the dry wheel's; `moisture` is a humidity ratio.
    """
    carried = matrix_ratio**2 / (0.53 + matrix_ratio**2)
    surplus = _surplus(moisture, exhaust - 0.43 * carried * (exhaust - outdoor))
    return 1.85 * carried * (surplus / (extract - outdoor)) ** 0.81 if surplus > 0.0 else 0.0


@kernel
def drained_warming(exhaust: float, moisture: float) -> float:
    """K by which the water that does not evaporate again warms a wheel's exhaust."""
    return 0.09 * _surplus(moisture, exhaust)


@kernel
def _surplus(moisture: float, temperature: float) -> float:
    """The latent heat of the water beyond saturation, as kelvin of air."""
    return max(moisture - saturated_ratio(temperature), 0.0) * EVAPORATION_HEAT / AIR_HEAT_CAPACITY
