"""One step of the air preheater."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.kernels import Floats, array_kernel, kernel
from twin.physics.exchanger import WALL_CELLS, Side, counterflow_transfer, fouled_conductance, relax_wall
from twin.physics.fluids import (
    Fluid,
    blend,
    enthalpy_rise,
    film_scale,
    heat_capacity,
    mean_heat_capacity,
    pressure_drop_scale,
    temperature_after,
)
from twin.physics.oxygen import oxygen_after_leak
from twin.physics.regenerator import Matrix, effective_conductance

LEAST_LOAD = 0.005  # keeps the equations finite while the fans are off


class Row(IntEnum):
    gas_in = 0
    air_in = 1
    primary_in = 2
    gas_flow = 3
    air_flow = 4
    primary_flow = 5
    o2_in = 6
    gas_out = 7
    air_out = 8
    primary_out = 9
    o2_out = 10
    gas_dp = 11
    air_dp = 12
    speed = 13
    bypass = 14
    running = 15
    sootblowing = 16
    # Internals.
    ha = 17
    leakage = 18
    duty = 19
    effectiveness = 20
    no_leakage_gas_out = 21
    mixed_air_in = 22
    hot_end_metal = 23
    cold_end_metal = 24
    metal_swing = 25
    storage_share = 26  # the heat that the matrix gives up, over the steady duty at design
    uncorrected_gas_out = 27


class Unknown(IntEnum):
    cleanliness = 0
    dp_ratio = 1
    leakage = 2  # share of the gas flow, at design load and speed
    hot_end_shift = 3  # of that, what crosses at the hot end beyond the usual part
    ha_exponent = 4
    dp_exponent = 5
    leakage_exponent = 6
    log_storage = 7
    air_dp_ratio = 8  # over dp_ratio
    log_primary_share = 9
    seal_dp = 10  # the share by which a failed seal has changed the pressure drops


class Preheater(NamedTuple):
    """The constants of one unit. Flows, temperatures and conductances are those of the design point."""

    gas: Fluid
    air: Fluid
    matrix: Matrix
    conductance: float
    primary_share: float  # of the air side's conductance
    gas_flow: float
    air_flow: float
    primary_flow: float  # zero for two sectors
    gas_in: float
    air_in: float
    air_rise: float  # share of the span that the air gains
    gas_drop: float  # and that the gas loses
    speed: float
    carry_over: float  # kg/s
    leakage: float
    hot_end_share: float
    gas_dp: float
    air_dp: float
    oxygen_in_air: float
    moles_ratio: float
    metered_at_fan: bool


class Flows(NamedTuple):
    """kg/s."""

    gas: float
    secondary: float  # delivered through the matrix
    primary: float
    bypass: float
    leak: float
    hot_leak: float


@array_kernel
def simulate(unit: Preheater, parameters: Floats, rows: Floats, dt: Floats, walls: Floats) -> None:
    work = np.empty((3, WALL_CELLS))
    for i in range(len(rows)):
        _step(unit, parameters[i], rows[i], dt[i], walls[min(i, len(walls) - 1)], work)


@kernel
def _step(unit: Preheater, unknown: Floats, row: Floats, dt: float, wall: Floats, work: Floats) -> None:
    flows = _flows(unit, unknown, row)
    gas_in, speed = row[Row.gas_in], max(row[Row.speed], 0.0)
    delivered = flows.secondary + flows.primary
    primary_part = flows.primary / delivered
    air_in = row[Row.air_in]
    if primary_part > 0.0:
        air_in = temperature_after(
            unit.air, air_in, primary_part * enthalpy_rise(unit.air, air_in, row[Row.primary_in])
        )
    span = gas_in - air_in

    # Air that leaks at the hot end passes the matrix on both sides.
    matrix_gas, matrix_air = flows.gas + flows.hot_leak, delivered + flows.hot_leak
    log_gas = math.log(matrix_gas / (unit.gas_flow * (1.0 + unit.hot_end_share * unit.leakage)))
    log_air = math.log(
        matrix_air / (unit.air_flow + unit.primary_flow + unit.hot_end_share * unit.leakage * unit.gas_flow)
    )
    log_temperature = math.log((gas_in + air_in) / (unit.gas_in + unit.air_in))
    gas_film = 2.0 * unit.conductance * film_scale(unit.gas, log_gas, log_temperature, unknown[Unknown.ha_exponent])
    air_film = 2.0 * unit.conductance * film_scale(unit.air, log_air, log_temperature, unknown[Unknown.ha_exponent])
    secondary_film, primary_film = air_film, 0.0
    if primary_part > 0.0:
        secondary_film, primary_film = _sector_films(unit, unknown, air_film, primary_part)
        air_film = 1.0 / ((1.0 - primary_part) ** 2 / secondary_film + primary_part**2 / primary_film)
    clean = gas_film * air_film / (gas_film + air_film)
    conductance = fouled_conductance(clean, unit.conductance, unknown[Unknown.cleanliness])

    # The second pass takes the mean heat capacities between the outlets that the first one found.
    gas_out, air_out = gas_in - unit.gas_drop * span, air_in + unit.air_rise * span
    effective, gas_rate, air_rate, duty, matrix_gas_in = 0.0, 0.0, 0.0, 0.0, gas_in
    for attempt in range(2):
        leak_rate = flows.hot_leak * mean_heat_capacity(unit.air, gas_out, air_out)
        gas_rate = flows.gas * mean_heat_capacity(unit.gas, gas_out, gas_in) + leak_rate
        air_rate = matrix_air * mean_heat_capacity(unit.air, air_in, air_out)
        if attempt == 0:
            effective = effective_conductance(unit.matrix, conductance, gas_rate, air_rate, speed)
        transfer = counterflow_transfer(effective, gas_rate, air_rate)
        dilution = leak_rate / gas_rate
        matrix_gas_in = air_in + span * (1.0 - dilution) / (1.0 - dilution * transfer / air_rate)
        duty = transfer * (matrix_gas_in - air_in)
        gas_out, air_out = matrix_gas_in - duty / gas_rate, air_in + duty / air_rate

    derating = effective / clean
    gas_side, air_side = Side(gas_rate, gas_film * derating, matrix_gas_in), Side(air_rate, air_film * derating, air_in)
    storage = unit.matrix.heat_capacity * math.exp(unknown[Unknown.log_storage])
    to_gas, to_air = relax_wall(gas_side, air_side, duty, storage, dt, wall, work)

    # The gas outlets follow from the enthalpy balance of the whole unit, so that it closes exactly.
    air_gain = (duty + to_air) / matrix_air
    gas_loss = delivered * air_gain - to_gas - to_air
    mixed_air_out = temperature_after(unit.air, air_in, air_gain)
    leaving = flows.gas + flows.leak
    left_in_gas = flows.gas * enthalpy_rise(unit.gas, air_in, gas_in) - gas_loss
    row[Row.gas_out] = temperature_after(blend(unit.gas, unit.air, flows.leak / leaving), air_in, left_in_gas / leaving)
    row[Row.no_leakage_gas_out] = temperature_after(unit.gas, air_in, left_in_gas / flows.gas)

    gas_weight = gas_film / (gas_film + air_film)
    hot_metal = air_out + gas_weight * (matrix_gas_in - air_out)
    cold_metal = air_in + gas_weight * (gas_out - air_in)
    secondary_out, primary_out = mixed_air_out, math.nan
    if primary_part > 0.0:
        primary_ntu = primary_film * derating / (air_rate * primary_part)
        secondary_ntu = secondary_film * derating / (air_rate * (1.0 - primary_part))
        lead = _sector_outlet(primary_ntu, row[Row.primary_in], cold_metal, hot_metal)
        lead -= _sector_outlet(secondary_ntu, row[Row.air_in], cold_metal, hot_metal)
        lead *= heat_capacity(unit.air, mixed_air_out)
        primary_out = temperature_after(unit.air, mixed_air_out, (1.0 - primary_part) * lead)
        secondary_out = temperature_after(unit.air, mixed_air_out, -primary_part * lead)
    if flows.bypass > 0.0:
        diluted = enthalpy_rise(unit.air, row[Row.air_in], secondary_out) / (1.0 + flows.bypass / flows.secondary)
        secondary_out = temperature_after(unit.air, row[Row.air_in], diluted)
    row[Row.air_out], row[Row.primary_out] = secondary_out, primary_out

    design_span = unit.gas_in - unit.air_in
    log_gas_temperature = math.log((matrix_gas_in + gas_out) / (2.0 * unit.gas_in - unit.gas_drop * design_span))
    ratio, exponent = unknown[Unknown.dp_ratio] * (1.0 + unknown[Unknown.seal_dp]), unknown[Unknown.dp_exponent]
    log_gas_load = math.log(flows.gas / unit.gas_flow)
    row[Row.gas_dp] = unit.gas_dp * ratio * pressure_drop_scale(unit.gas, log_gas_load, log_gas_temperature, exponent)
    row[Row.air_dp] = math.nan
    if unit.air_dp > 0.0:
        log_air_temperature = math.log((air_in + air_out) / (2.0 * unit.air_in + unit.air_rise * design_span))
        log_secondary = math.log(flows.secondary / unit.air_flow)
        scale = pressure_drop_scale(unit.air, log_secondary, log_air_temperature, exponent)
        row[Row.air_dp] = unit.air_dp * ratio * unknown[Unknown.air_dp_ratio] * scale

    leakage = flows.leak / flows.gas
    row[Row.o2_out] = oxygen_after_leak(row[Row.o2_in], unit.oxygen_in_air, leakage, unit.moles_ratio)
    most = min(
        flows.gas * enthalpy_rise(unit.gas, air_in, gas_in),
        (delivered + flows.bypass) * enthalpy_rise(unit.air, air_in, gas_in),
    )
    row[Row.ha], row[Row.leakage], row[Row.duty] = conductance, leakage, delivered * air_gain
    row[Row.effectiveness] = delivered * air_gain / most
    row[Row.mixed_air_in], row[Row.hot_end_metal], row[Row.cold_end_metal] = air_in, hot_metal, cold_metal
    design_duty = (
        (unit.air_flow + unit.primary_flow) * heat_capacity(unit.air, unit.air_in) * unit.air_rise * design_span
    )
    row[Row.storage_share] = (to_gas + to_air) / design_duty
    # At the cold end the metal swings with the local flux, once per revolution.
    row[Row.metal_swing] = effective * (gas_out - air_in) / (unit.matrix.heat_capacity * max(speed, 1e-9))
    row[Row.uncorrected_gas_out] = row[Row.gas_out]


@kernel
def _flows(unit: Preheater, unknown: Floats, row: Floats) -> Flows:
    gas = max(row[Row.gas_flow], LEAST_LOAD * unit.gas_flow)
    air = max(row[Row.air_flow], LEAST_LOAD * unit.air_flow)
    primary = max(row[Row.primary_flow], LEAST_LOAD * unit.primary_flow) if unit.primary_flow > 0.0 else 0.0
    # The pressure across the seals falls with load more slowly than the flow does.
    seal_scale = (gas / unit.gas_flow) ** unknown[Unknown.leakage_exponent]
    seals = (unknown[Unknown.leakage] * unit.gas_flow - unit.carry_over) * seal_scale
    leak = min(max(seals + unit.carry_over * max(row[Row.speed], 0.0) / unit.speed, 0.0), gas)
    hot_leak = unit.hot_end_share * leak + unknown[Unknown.hot_end_shift] * unit.gas_flow * seal_scale
    if unit.metered_at_fan:
        kept = max(1.0 - leak / (air + primary), 0.1)
        air, primary = air * kept, primary * kept
    bypass = air * min(max(row[Row.bypass], 0.0), 0.99)
    return Flows(gas, air - bypass, primary, bypass, leak, min(max(hot_leak, -0.2 * gas), gas))


@kernel
def _sector_films(unit: Preheater, unknown: Floats, air_film: float, primary_part: float) -> tuple[float, float]:
    """The conductances of the secondary and the primary sector, each following its own flow."""
    design_part = unit.primary_flow / (unit.air_flow + unit.primary_flow)
    exponent = unknown[Unknown.ha_exponent]
    odds = unit.primary_share / (1.0 - unit.primary_share) * math.exp(unknown[Unknown.log_primary_share])
    share = odds / (1.0 + odds)
    # Scaled so that the two together act as `air_film` at the design split.
    whole = air_film * ((1.0 - design_part) ** 2 / (1.0 - share) + design_part**2 / share)
    return (
        whole * (1.0 - share) * ((1.0 - primary_part) / (1.0 - design_part)) ** exponent,
        whole * share * (primary_part / design_part) ** exponent,
    )


@kernel
def _sector_outlet(ntu: float, inlet: float, cold_metal: float, hot_metal: float) -> float:
    """The outlet of a stream along metal whose temperature rises linearly."""
    closed = -math.expm1(-ntu)
    return hot_metal - (hot_metal - cold_metal) * closed / ntu - (cold_metal - inlet) * (1.0 - closed)
