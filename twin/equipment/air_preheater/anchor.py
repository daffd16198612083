"""Finds the clean conductance that reproduces a preheater's design point."""

import math

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row, Unknown, simulate
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.settings import SettingError
from twin.equipment.signals import Metering
from twin.physics.exchanger import WALL_CELLS
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS, density, enthalpy_rise, gas_mixture, temperature_after
from twin.physics.jit import Floats
from twin.physics.regenerator import Matrix, rotation_table

# Stand-ins for a unit whose mass or speed nobody knows. The filter learns the storage.
TYPICAL_SPEED = 2.0 / 60.0
TYPICAL_STORAGE_TIME = 600.0  # matrix heat capacity over the air's capacity rate, s
GAS_OUT_TOLERANCE = 0.1  # of the span


def anchor(settings: PreheaterSettings) -> tuple[Preheater, Floats, Floats]:
    """The unit's constants, its parameters when new, and its solved design row."""
    from scipy.optimize import brentq

    design = settings.design
    unit, row = _unanchored(settings)
    unknown = np.zeros(len(Unknown))
    unknown[[Unknown.cleanliness, Unknown.dp_ratio, Unknown.air_dp_ratio]] = 1.0
    unknown[Unknown.leakage] = design.leakage
    unknown[Unknown.ha_exponent] = settings.exponents.ha
    unknown[Unknown.dp_exponent] = settings.exponents.dp
    unknown[Unknown.leakage_exponent] = settings.exponents.leakage

    def solve(trial: Preheater) -> Floats:
        rows = row[None].copy()
        simulate(trial, unknown[None], rows, np.array([math.inf]), np.zeros((1, WALL_CELLS)))
        return rows[0]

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

    solved = solve(unit)
    if design.gas_out is not None and abs(design.gas_out - solved[Row.gas_out]) > GAS_OUT_TOLERANCE * span:
        raise SettingError(
            "design.gas_out",
            f"the heat balance does not close; the other values give {solved[Row.gas_out] - ZERO_CELSIUS:.0f} degC",
        )
    return unit, unknown, solved


def _unanchored(settings: PreheaterSettings) -> tuple[Preheater, Floats]:
    design = settings.design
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

    air_in, air_out = mixed(design.air_in, design.primary_in), mixed(design.air_out, design.primary_out)
    span = design.gas_in - air_in
    duty = delivered * enthalpy_rise(air, air_in, air_out)
    gas_drop = min(duty / (gas_flow * enthalpy_rise(gas, air_in, design.gas_in)), 1.0)

    material = settings.material
    air_rate = duty / (air_out - air_in)
    mass = settings.matrix_mass or TYPICAL_STORAGE_TIME * air_rate / material.specific_heat
    solid = mass / material.density
    void = solid * settings.porosity / (1.0 - settings.porosity)
    carry_over = void * density(air, (air_in + air_out) / 2, ATMOSPHERE) * speed
    conduction = material.conductivity * solid / settings.depth**2 if settings.depth else 0.0

    dry = settings.o2_basis == "dry"
    counted_gas, counted_air = (1.0 - dry * mixture.get("H2O", 0.0) for mixture in (settings.gas, settings.air))
    row[Row.o2_in] = settings.gas.get("O2", 0.0) / counted_gas
    unit = Preheater(
        gas=gas,
        air=air,
        matrix=Matrix(float(mass * material.specific_heat), float(conduction), rotation_table()),
        conductance=math.nan,
        primary_share=part,
        gas_flow=gas_flow,
        air_flow=float(delivered * (1.0 - part)),
        primary_flow=float(delivered * part),
        gas_in=design.gas_in,
        air_in=air_in,
        air_rise=(air_out - air_in) / span,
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
