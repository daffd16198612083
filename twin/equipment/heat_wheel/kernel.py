"""One step of the heat wheel. Heat counts as positive toward the supply air, so it is negative in summer."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.kernels import Floats, array_kernel, kernel
from twin.physics.exchanger import WALL_CELLS, Side, counterflow_transfer, fouled_conductance, relax_wall
from twin.physics.fluids import Fluid, film_scale, mean_heat_capacity, pressure_drop_scale
from twin.physics.moist_air import humidity_ratio, vapour_pressure, wetness
from twin.physics.regenerator import Matrix, effective_conductance

LEAST_LOAD = 0.005  # keeps the equations finite while the fans are off
STOPPED_LOAD = 0.1
RESTING_SPEED = 0.01  # of design
BALANCE_TIME, BALANCE_JUMP = 240.0, 0.1  # s, and a change in the flows' ratio that is too large to be noise

# After the wall, the state holds the time for which the wheel has stood in moving air, and the flows' recent balance.
REST_TIME, BALANCE, STATE_SIZE = WALL_CELLS, WALL_CELLS + 1, WALL_CELLS + 2


class Row(IntEnum):
    outdoor_temp = 0
    extract_temp = 1
    supply_flow = 2
    extract_flow = 3
    supply_temp = 4
    exhaust_temp = 5
    supply_dp = 6
    extract_dp = 7
    speed = 8
    extract_humidity = 9  # zero where it is not known, which counts as dry
    bypass = 10
    running = 11
    defrost = 12
    # Internals.
    ha = 13
    duty = 14
    effectiveness = 15
    carry_over = 16
    extract_film_share = 17
    rest_time = 18
    lost_to_water = 19  # the share of the recovery that condensation takes
    icing = 20  # above zero, the water that stays in the wheel freezes


class Unknown(IntEnum):
    cleanliness = 0
    dp_ratio = 1
    ha_exponent = 2
    dp_exponent = 3
    log_storage = 4
    supply_dp_ratio = 5  # over dp_ratio
    log_wetness = 6  # of condensation's effect, over what the law gives
    drained_ratio = 7  # likewise, of the water that stays behind


class Wheel(NamedTuple):
    """The constants of one wheel. Flows, temperatures and conductances are those of the design point."""

    air: Fluid
    matrix: Matrix
    mass_is_known: bool
    conductance: float
    supply_flow: float
    extract_flow: float
    outdoor_temp: float
    extract_temp: float
    supply_temp: float
    exhaust_temp: float
    speed: float
    trapped_air: float  # kg in the channels
    purge: float  # share of the supply flow
    supply_dp: float
    extract_dp: float


@array_kernel
def simulate(unit: Wheel, parameters: Floats, rows: Floats, dt: Floats, states: Floats) -> None:
    work = np.empty((3, WALL_CELLS))
    log_storage, matrix, conductance = 0.0, unit.matrix, unit.conductance
    for i in range(len(rows)):
        if parameters[i, Unknown.log_storage] != log_storage:
            log_storage = parameters[i, Unknown.log_storage]
            matrix, conductance = _with_storage(unit, log_storage)
        _step(unit, matrix, conductance, parameters[i], rows[i], dt[i], states[min(i, len(states) - 1)], work)


@array_kernel
def _with_storage(unit: Wheel, log_storage: float) -> tuple[Matrix, float]:
    """A lighter or heavier matrix, and the clean conductance with which it still meets the design point."""
    given, scale = unit.matrix, math.exp(log_storage)
    conduction = given.axial_conductance * (1.0 if unit.mass_is_known else scale)
    matrix = Matrix(given.heat_capacity * scale, conduction, given.rotation_table)
    cp = mean_heat_capacity(unit.air, unit.outdoor_temp, unit.extract_temp)
    purge = unit.purge * unit.supply_flow
    extract_rate, supply_rate = cp * (unit.extract_flow + purge), cp * (unit.supply_flow + purge)
    conductance = unit.conductance
    wanted = effective_conductance(given, conductance, extract_rate, supply_rate, unit.speed)
    for _ in range(4):
        conductance *= wanted / effective_conductance(matrix, conductance, extract_rate, supply_rate, unit.speed)
    return matrix, conductance


@kernel
def _step(
    unit: Wheel, matrix: Matrix, at_design: float, unknown: Floats, row: Floats, dt: float, state: Floats, work: Floats
) -> None:
    outdoor, extract, speed = row[Row.outdoor_temp], row[Row.extract_temp], max(row[Row.speed], 0.0)
    supply_flow, extract_flow = _flows(unit, row, dt, state)
    passing = supply_flow * (1.0 - min(max(row[Row.bypass], 0.0), 0.995))

    # Purge air crosses the matrix with the supply, turns round and crosses it again with the extract.
    purge, design_purge = unit.purge * passing, unit.purge * unit.supply_flow
    log_supply = math.log(passing / unit.supply_flow)
    log_extract = math.log((extract_flow + purge) / (unit.extract_flow + design_purge))
    log_temperature = math.log((outdoor + extract) / (unit.outdoor_temp + unit.extract_temp))
    supply_film = 2.0 * at_design * film_scale(unit.air, log_supply, log_temperature, unknown[Unknown.ha_exponent])
    extract_film = 2.0 * at_design * film_scale(unit.air, log_extract, log_temperature, unknown[Unknown.ha_exponent])
    clean = supply_film * extract_film / (supply_film + extract_film)
    conductance = fouled_conductance(clean, at_design, unknown[Unknown.cleanliness])

    # Both streams are air within the same few tens of kelvin, so one heat capacity serves.
    cp = mean_heat_capacity(unit.air, outdoor, extract)
    supply_rate, extract_rate = cp * (passing + purge), cp * (extract_flow + purge)
    effective = effective_conductance(matrix, conductance, extract_rate, supply_rate, speed)
    transfer = dry_transfer = counterflow_transfer(effective, extract_rate, supply_rate)
    released, row[Row.icing] = 0.0, -math.inf
    if row[Row.extract_humidity] > 0.0 and extract > outdoor:
        moisture = humidity_ratio(vapour_pressure(extract, min(row[Row.extract_humidity], 1.0)))
        heat, matrix_ratio = transfer * (extract - outdoor), matrix.heat_capacity * speed / supply_rate
        wet = wetness(
            outdoor, extract, outdoor + heat / supply_rate, extract - heat / extract_rate, moisture, matrix_ratio
        )
        if wet.latent_load > 0.0:
            scale = math.exp(unknown[Unknown.log_wetness])
            films, slowed = conductance / (1.0 + scale * wet.film_loss), speed / (1.0 + scale * wet.latent_load)
            effective = effective_conductance(matrix, films, extract_rate, supply_rate, slowed)
            transfer = counterflow_transfer(effective, extract_rate, supply_rate)
            released, row[Row.icing] = wet.released * unknown[Unknown.drained_ratio], wet.icing
    dilution = purge / (extract_flow + purge)
    undiluted = (1.0 - dilution) / (1.0 - dilution * transfer / supply_rate)
    matrix_duty = transfer * undiluted * (extract - outdoor)

    derating = effective / clean
    extract_side = Side(extract_rate, extract_film * derating, outdoor + undiluted * (extract - outdoor))
    supply_side = Side(supply_rate, supply_film * derating, outdoor)
    to_extract, to_supply = relax_wall(
        extract_side, supply_side, matrix_duty, matrix.heat_capacity, dt, state[:WALL_CELLS], work
    )
    rise = (matrix_duty + to_supply) / supply_rate
    duty = cp * passing * rise
    exhaust = outdoor + (cp * extract_flow * (extract - outdoor) - duty + to_extract + to_supply) / extract_rate
    if released != 0.0:  # it warms both streams alike
        warming = released * min(supply_rate, extract_rate) / (supply_rate + extract_rate)
        rise, exhaust, duty = rise + warming, exhaust + warming, duty + cp * passing * warming
    row[Row.supply_temp], row[Row.exhaust_temp] = outdoor + rise * passing / supply_flow, exhaust

    ratio, exponent = unknown[Unknown.dp_ratio], unknown[Unknown.dp_exponent]
    row[Row.supply_dp] = row[Row.extract_dp] = math.nan
    if unit.extract_dp > 0.0:
        log_mean = math.log((extract + exhaust) / (unit.extract_temp + unit.exhaust_temp))
        row[Row.extract_dp] = unit.extract_dp * ratio * pressure_drop_scale(unit.air, log_extract, log_mean, exponent)
    if unit.supply_dp > 0.0:
        log_mean = math.log((2.0 * outdoor + rise) / (unit.outdoor_temp + unit.supply_temp))
        scale = pressure_drop_scale(unit.air, log_supply, log_mean, exponent)
        row[Row.supply_dp] = unit.supply_dp * ratio * unknown[Unknown.supply_dp_ratio] * scale

    row[Row.ha], row[Row.duty], row[Row.lost_to_water] = conductance, duty, 1.0 - transfer / dry_transfer
    row[Row.effectiveness] = passing * transfer * undiluted / (supply_rate * min(supply_flow, extract_flow))
    row[Row.carry_over] = min(max(unit.trapped_air * speed - purge, 0.0) / supply_flow, 1.0)
    row[Row.extract_film_share] = extract_film / (supply_film + extract_film)

    defrosting = row[Row.defrost] > 0.5
    blowing = row[Row.running] > 0.5 and passing > STOPPED_LOAD * unit.supply_flow
    stands = blowing and not defrosting and speed < RESTING_SPEED * unit.speed
    row[Row.rest_time] = state[REST_TIME] = state[REST_TIME] + dt if stands and math.isfinite(dt) else 0.0
    if defrosting and math.isfinite(dt):  # units defrost in many ways, and the flag does not say which
        row[Row.supply_temp] = row[Row.exhaust_temp] = math.nan


@kernel
def _flows(unit: Wheel, row: Floats, dt: float, state: Floats) -> tuple[float, float]:
    """The supply and the extract flow. The outlets hang on their ratio, so its noise is averaged away."""
    supply = max(row[Row.supply_flow], LEAST_LOAD * unit.supply_flow)
    extract = max(row[Row.extract_flow], LEAST_LOAD * unit.extract_flow)
    change = math.log(supply / extract) - state[BALANCE]
    doubted = change * min(BALANCE_TIME / (BALANCE_TIME + dt), max(1.0 - (change / BALANCE_JUMP) ** 4, 0.0))
    state[BALANCE] += change - doubted
    shift = math.exp(doubted / 2)
    return supply / shift, extract * shift
