"""Water in air near room temperature. Pressures are partial pressures in Pa; temperatures are in K."""

import math
from typing import Any, NamedTuple

import numpy as np

from twin.kernels import array_kernel, kernel
from twin.physics.dew_points import saturation_pressure
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS

EVAPORATION_HEAT, MELTING_HEAT = 2.501e6, 0.334e6  # J/kg, at 0 degC
AIR_HEAT_CAPACITY = 1005.0  # J/(kg K)
OUTDOOR_HUMIDITY = 0.8  # usual in winter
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


class Wetness(NamedTuple):
    """What water from the extract air does in a wheel that absorbs none."""

    latent_load: float  # the latent over the sensible heat that the matrix must store in each turn
    film_loss: float  # the share by which that also raises the resistance to heat
    released: float  # K of air: the latent heat of the water that does not evaporate again
    icing: float  # above zero, that water stays as ice


@kernel
def wetness(
    outdoor: float, extract: float, supply: float, exhaust: float, moisture: float, matrix_ratio: float
) -> Wetness:
    """From the dry wheel's outlets, the extract air's humidity ratio and Cr*.

    Water that condenses in the extract air evaporates again in the supply. It adds no sensible heat but uses up the
    matrix's capacity; a slow wheel dries before it leaves the extract air. The supply cannot take it all back where
    the straight line between the two inlets, on a psychrometric chart, comes near saturation at the foil's temperature.

    The constants are fitted to a rotor resolved in angle and depth, for Cr* from 0.5 to 14, outdoor air from -22 to
    8 degC and room air at 15 to 65 %. They take away six sevenths of a dry model's error.
    """
    span, carried = extract - outdoor, matrix_ratio**2 / (0.27 + matrix_ratio**2)
    surplus = _as_kelvin(moisture - saturated_ratio(exhaust - 0.22 * carried * (exhaust - outdoor)))
    if surplus <= 0.0:
        return Wetness(0.0, 0.0, 0.0, -math.inf)
    outside = min(OUTDOOR_HUMIDITY * saturated_ratio(outdoor), moisture)
    excess = frozen_excess = -math.inf
    for depth in range(9):
        foil = (outdoor + exhaust + depth / 8 * (extract + supply - outdoor - exhaust)) / 2
        own = _as_kelvin(outside + (moisture - outside) * (foil - outdoor) / span - saturated_ratio(foil))
        excess, frozen_excess = max(excess, own), max(frozen_excess, own) if foil < ZERO_CELSIUS else frozen_excess
    load = 1.52 * carried * (surplus / span) ** 0.76
    released = min(0.8 * carried * max(excess + 0.97, 0.0), surplus)
    return Wetness(load, 0.34 * load / (1.0 + matrix_ratio), released, frozen_excess + 0.75)


@kernel
def _as_kelvin(moisture: float) -> float:
    """The latent heat of a humidity ratio, as kelvin of air."""
    return moisture * EVAPORATION_HEAT / AIR_HEAT_CAPACITY
