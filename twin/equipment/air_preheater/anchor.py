"""Finds the clean conductance that reproduces a preheater's design point, or else that its geometry gives."""

import math
from functools import partial

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row, Unknown, simulate
from twin.equipment.air_preheater.settings import Design, PreheaterSettings
from twin.equipment.anchoring import require_balance, solve_row
from twin.equipment.rotor_geometry import Stream
from twin.equipment.settings import SettingError
from twin.equipment.signals import Metering
from twin.equipment.substances import require_phase
from twin.kernels import Floats
from twin.physics.exchanger import WALL_CELLS
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS, density, enthalpy_rise, gas_mixture, temperature_after

# Stand-ins for a unit whose mass or speed nobody knows. The filter learns the storage.
TYPICAL_SPEED = 2.0 / 60.0
TYPICAL_STORAGE_TIME = 600.0  # matrix heat capacity over the air's capacity rate, s
GAS_OUT_TOLERANCE = 0.1  # of the span

_solve = partial(solve_row, simulate, WALL_CELLS)


def anchor(settings: PreheaterSettings) -> tuple[Preheater, Floats, Floats]:
    """The unit's constants, its parameters when new, and its solved design row."""
    design = settings.design
    unknown = np.zeros(len(Unknown))
    unknown[[Unknown.cleanliness, Unknown.dp_ratio, Unknown.air_dp_ratio]] = 1.0
    unknown[Unknown.leakage] = design.leakage
    unknown[Unknown.ha_exponent] = settings.exponents.ha
    unknown[Unknown.dp_exponent] = settings.exponents.dp
    unknown[Unknown.leakage_exponent] = settings.exponents.leakage

    if design.air_out is None:
        # The geometry's figures depend a little on the outlets that they give, so these start from a guess.
        unit, row = _unanchored(settings, (design.air_in + design.gas_in) / 2, None)
        solved = _solve(unit._replace(conductance=2000.0 * unit.air_flow), unknown, row)
        for _ in range(4):
            unit, row = _unanchored(settings, solved[Row.air_out], solved[Row.primary_out])
            unit = _with_geometry(settings, unit, unknown, solved)
            solved = _solve(unit, unknown, row)
    else:
        unit, row = _unanchored(settings, design.air_out, design.primary_out)
        unit = _through_outlets(unit, unknown, row, design)
        if settings.geometry:  # its exponents move the outlets a little, so they are met again
            unit = _with_geometry(settings, unit, unknown, _solve(unit, unknown, row))
            unit = _through_outlets(unit, unknown, row, design)
        solved = _solve(unit, unknown, row)

    span = unit.gas_in - unit.air_in
    require_balance("design.gas_out", design.gas_out, solved[Row.gas_out], GAS_OUT_TOLERANCE * span, decimals=0)
    return unit, unknown, solved


def streams(unit: Preheater, row: Floats) -> tuple[Stream, Stream]:
    """The gas and the air in the matrix, from a solved row."""
    leak, air_in = row[Row.leakage] * row[Row.gas_flow], row[Row.mixed_air_in]
    metered = row[Row.air_flow] * (1.0 - min(row[Row.bypass], 0.99)) + (
        row[Row.primary_flow] if unit.primary_flow else 0.0
    )
    delivered = max(metered - leak * unit.metered_at_fan, 0.1 * metered)
    air_out = temperature_after(unit.air, air_in, row[Row.duty] / delivered)
    hot_leak = unit.hot_end_share * leak
    return (
        Stream(unit.gas, row[Row.gas_flow] + hot_leak, (row[Row.gas_in] + row[Row.no_leakage_gas_out]) / 2),
        Stream(unit.air, delivered + hot_leak, (air_in + air_out) / 2),
    )


def _with_geometry(settings: PreheaterSettings, unit: Preheater, unknown: Floats, solved: Floats) -> Preheater:
    """The geometry supplies the conductance, and the pressure drops and exponents that are not given."""
    if (rated := settings.rating(*streams(unit, solved))) is None:
        return unit
    unknown[[Unknown.ha_exponent, Unknown.dp_exponent]] = rated.exponents(settings.exponents)
    return unit._replace(
        conductance=rated.conductance,
        gas_dp=settings.design.gas_dp or rated.gas_dp,
        air_dp=settings.design.air_dp or rated.air_dp,
    )


def _through_outlets(unit: Preheater, unknown: Floats, row: Floats, design: Design) -> Preheater:
    """The unit with the conductance, and the split of it, that give the design point's air outlets."""
    from scipy.optimize import brentq

    def solve(trial: Preheater) -> Floats:
        return _solve(trial, unknown, row)

    span = unit.gas_in - unit.air_in
    duty = (unit.air_flow + unit.primary_flow) * enthalpy_rise(
        unit.air, unit.air_in, unit.air_in + unit.air_rise * span
    )

    def shortfall(log_conductance: float) -> float:
        return solve(unit._replace(conductance=math.exp(log_conductance)))[Row.duty] - duty

    least, most = math.log(duty / span), math.log(60.0 * duty / span)
    if shortfall(most) < 0.0:
        best = solve(unit._replace(conductance=math.exp(most)))[Row.air_out] - ZERO_CELSIUS
        raise SettingError(
            "design.air_out",
            f"more heat than this gas flow and rotor can give (the second law); expected at most {best:.0f} degC. "
            "Check the flows, the speed and matrix_mass",
        )
    unit = unit._replace(conductance=math.exp(brentq(shortfall, least - 1.0, most, xtol=1e-10)))

    if design.primary_out is not None:

        def excess(share: float) -> float:
            return solve(unit._replace(primary_share=share))[Row.primary_out] - design.primary_out

        part = unit.primary_share
        lowest, highest = part / 8.0, 1.0 - (1.0 - part) / 3.0
        if excess(lowest) > 0.0 or excess(highest) < 0.0:
            raise SettingError("design.primary_out", "too far from air_out for two sectors of one rotor")
        unit = unit._replace(primary_share=brentq(excess, lowest, highest, xtol=1e-10))
    return unit


def _unanchored(
    settings: PreheaterSettings, secondary_out: float, primary_out: float | None
) -> tuple[Preheater, Floats]:
    design = settings.design
    require_phase("gas", settings.gas, ATMOSPHERE, design.gas_in)
    require_phase("air", settings.air, ATMOSPHERE, design.air_in)
    hottest = max(design.gas_in + 250.0, 900.0)
    gas, air = gas_mixture(settings.gas, high=hottest), gas_mixture(settings.air, high=hottest)
    row = np.zeros(len(Row))
    row[Row.gas_in], row[Row.air_in] = design.gas_in, design.air_in
    row[Row.primary_in] = design.primary_in or design.air_in
    row[Row.gas_flow] = gas_flow = design.gas_flow.mass(Metering(gas.molar_mass, design.gas_in))
    row[Row.air_flow] = design.air_flow.mass(Metering(air.molar_mass, design.air_in))
    if design.primary_flow:
        row[Row.primary_flow] = design.primary_flow.mass(Metering(air.molar_mass, row[Row.primary_in]))
    row[Row.speed] = speed = design.speed or TYPICAL_SPEED
    row[Row.running] = 1.0

    metered = row[Row.air_flow] + row[Row.primary_flow]
    delivered = metered - (design.leakage * gas_flow if settings.air_flow_at == "fan" else 0.0)
    if delivered < 0.2 * metered:
        raise SettingError("design.leakage", "leaves almost no air to deliver; check the flows")
    part = float(row[Row.primary_flow] / metered)

    def mixed(secondary: float, primary: float | None) -> float:
        return temperature_after(air, secondary, part * enthalpy_rise(air, secondary, primary or secondary))

    air_in, air_out = mixed(design.air_in, design.primary_in), mixed(secondary_out, primary_out if part else None)
    span = design.gas_in - air_in
    duty = delivered * enthalpy_rise(air, air_in, air_out)
    gas_drop = min(duty / (gas_flow * enthalpy_rise(gas, air_in, design.gas_in)), 1.0)

    matrix, void = settings.matrix(TYPICAL_STORAGE_TIME * duty / (air_out - air_in))
    carry_over = void * density(air, (air_in + air_out) / 2, ATMOSPHERE) * speed

    dry = settings.o2_basis == "dry"
    counted_gas, counted_air = (1.0 - dry * mixture.get("H2O", 0.0) for mixture in (settings.gas, settings.air))
    row[Row.o2_in] = settings.gas.get("O2", 0.0) / counted_gas
    unit = Preheater(
        gas=gas,
        air=air,
        matrix=matrix,
        conductance=math.nan,
        primary_share=part,
        gas_flow=gas_flow,
        air_flow=float(delivered * (1.0 - part)),
        primary_flow=float(delivered * part),
        gas_in=design.gas_in,
        air_in=air_in,
        air_rise=float((air_out - air_in) / span),
        gas_drop=float(gas_drop),
        speed=speed,
        carry_over=float(min(carry_over, 0.5 * design.leakage * gas_flow)),
        leakage=design.leakage,
        hot_end_share=settings.hot_end_leakage,
        gas_dp=design.gas_dp or math.nan,
        air_dp=design.air_dp or math.nan,
        oxygen_in_air=settings.air.get("O2", 0.0) / counted_air,
        moles_ratio=(counted_air / air.molar_mass) / (counted_gas / gas.molar_mass),
        metered_at_fan=settings.air_flow_at == "fan",
    )
    return unit, row
