"""Finds a wheel's clean conductance from its design point, or else from its geometry."""

import math
from functools import partial

import numpy as np

from twin.equipment.anchoring import require_balance, solve_row
from twin.equipment.heat_wheel.kernel import STATE_SIZE, Row, Unknown, Wheel, simulate
from twin.equipment.heat_wheel.settings import WheelSettings
from twin.equipment.rotor_geometry import Stream
from twin.equipment.settings import SettingError
from twin.equipment.signals import Metering
from twin.kernels import Floats
from twin.physics.fluids import ATMOSPHERE, DRY_AIR, ZERO_CELSIUS, density, gas_mixture, heat_capacity

# Stand-ins for what nobody has told. The filter learns the storage.
TYPICAL_SPEED = 12.0 / 60.0
TYPICAL_MATRIX_RATIO = 5.0  # Cr* at full speed
STANDARD_AIR = ZERO_CELSIUS + 20.0
EXHAUST_TOLERANCE = 0.15  # of the span; a data sheet's exhaust often includes condensation
MOST_NTU = 100.0

_solve = partial(solve_row, simulate, STATE_SIZE)


def metering(settings: WheelSettings, molar_mass: float, inlet: Row) -> Metering:
    if settings.volumes_at == "standard":
        return Metering(molar_mass, STANDARD_AIR)
    return Metering(molar_mass, getattr(settings.design, inlet.name), temperature_signal=inlet.name)


def streams(unit: Wheel, row: Floats) -> tuple[Stream, Stream]:
    """The extract and the supply air in the matrix, from a solved row."""
    open_share = 1.0 - min(row[Row.bypass], 0.995)
    passing = row[Row.supply_flow] * open_share
    rise = (row[Row.supply_temp] - row[Row.outdoor_temp]) / open_share
    extract_mean = (row[Row.extract_temp] + row[Row.exhaust_temp]) / 2
    return (
        Stream(unit.air, row[Row.extract_flow] + unit.purge * passing, extract_mean),
        Stream(unit.air, passing * (1.0 + unit.purge), row[Row.outdoor_temp] + rise / 2),
    )


def anchor(settings: WheelSettings) -> tuple[Wheel, Floats, Floats]:
    """The wheel's constants, its parameters when new, and its solved design row."""
    design = settings.design
    unit, row = _unanchored(settings)
    unknown = np.zeros(len(Unknown))
    unknown[[Unknown.cleanliness, Unknown.dp_ratio, Unknown.supply_dp_ratio, Unknown.drained_ratio]] = 1.0
    unknown[Unknown.ha_exponent], unknown[Unknown.dp_exponent] = settings.exponents.ha, settings.exponents.dp

    if design.supply_temp is not None:
        unit = unit._replace(conductance=_conductance_for(unit, unknown, row, design.supply_temp))
        row = _solve(unit, unknown, row)
    # The geometry's figures depend a little on the outlets that they give.
    for _ in range(3):
        if (rated := settings.rating(*streams(unit, row))) is None:
            break
        unit = unit._replace(
            conductance=unit.conductance if design.supply_temp else rated.conductance,
            extract_dp=design.extract_dp or rated.gas_dp,
            supply_dp=design.supply_dp or rated.air_dp,
        )
        unknown[[Unknown.ha_exponent, Unknown.dp_exponent]] = rated.exponents(settings.exponents)
        row = _solve(unit, unknown, row)
    unit = unit._replace(supply_temp=float(row[Row.supply_temp]), exhaust_temp=float(row[Row.exhaust_temp]))

    span = abs(design.extract_temp - design.outdoor_temp)
    require_balance("design.exhaust_temp", design.exhaust_temp, unit.exhaust_temp, EXHAUST_TOLERANCE * span, decimals=1)
    return unit, unknown, _solve(unit, unknown, row)


def _conductance_for(unit: Wheel, unknown: Floats, row: Floats, supply_temp: float) -> float:
    from scipy.optimize import brentq

    def outlet(log_conductance: float) -> float:
        return _solve(unit._replace(conductance=math.exp(log_conductance)), unknown, row)[Row.supply_temp]

    span = unit.extract_temp - unit.outdoor_temp
    rate = unit.supply_flow * heat_capacity(unit.air, supply_temp)
    least, most = math.log(0.5 * rate * (supply_temp - unit.outdoor_temp) / span), math.log(MOST_NTU * rate)
    if (outlet(most) - supply_temp) / span < 0.0:
        raise SettingError(
            "design.supply_temp",
            "more heat than this extract flow and wheel can carry; expected "
            f"{'at most' if span > 0.0 else 'at least'} {outlet(most) - ZERO_CELSIUS:.1f} degC. "
            "Check the flows, the speed and the matrix",
        )
    return math.exp(brentq(lambda log_conductance: outlet(log_conductance) - supply_temp, least, most, xtol=1e-10))


def _unanchored(settings: WheelSettings) -> tuple[Wheel, Floats]:
    design = settings.design
    air = gas_mixture(DRY_AIR, high=max(design.extract_temp, design.outdoor_temp, 300.0) + 30.0)
    mean = (design.outdoor_temp + design.extract_temp) / 2
    row = np.zeros(len(Row))
    row[Row.outdoor_temp], row[Row.extract_temp] = design.outdoor_temp, design.extract_temp
    row[Row.supply_temp] = row[Row.exhaust_temp] = mean
    row[Row.supply_flow] = supply = design.supply_flow.mass(metering(settings, air.molar_mass, Row.outdoor_temp))
    row[Row.extract_flow] = extract = design.extract_flow.mass(metering(settings, air.molar_mass, Row.extract_temp))
    row[Row.speed] = speed = design.speed or TYPICAL_SPEED
    row[Row.extract_humidity] = design.extract_humidity or 0.0
    row[Row.running] = 1.0
    matrix, void = settings.matrix(TYPICAL_MATRIX_RATIO * min(supply, extract) * heat_capacity(air, mean) / speed)
    unit = Wheel(
        air=air,
        matrix=matrix,
        mass_is_known=settings.known_mass is not None,
        conductance=math.nan,
        supply_flow=supply,
        extract_flow=extract,
        outdoor_temp=design.outdoor_temp,
        extract_temp=design.extract_temp,
        supply_temp=mean,
        exhaust_temp=mean,
        speed=speed,
        trapped_air=float(void * density(air, mean, ATMOSPHERE)),
        purge=settings.purge,
        supply_dp=design.supply_dp or math.nan,
        extract_dp=design.extract_dp or math.nan,
    )
    return unit, row
