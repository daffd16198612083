"""One step of the exchanger."""

import math

import numpy as np

from twin.equipment.exchanger.steady import (
    HOT,
    NEITHER,
    Exchange,
    Exchanger,
    Row,
    Stream,
    Unknown,
    exchange,
    steam_heat,
    true_flow,
)
from twin.equipment.exchanger.unmetered import Habit, balance_flow, expect_flows
from twin.kernels import Floats, array_kernel, kernel
from twin.physics.exchanger import WALL_CELLS, relax_wall
from twin.physics.media import log_friction, mean_state
from twin.physics.saturation import boiling_point

STATE_SIZE = WALL_CELLS + len(Habit)


@array_kernel
def simulate(unit: Exchanger, parameters: Floats, rows: Floats, dt: Floats, states: Floats) -> None:
    work, trial = np.empty((3, WALL_CELLS)), np.empty(WALL_CELLS)
    for i in range(len(rows)):
        state = states[min(i, len(states) - 1)]
        _step(unit, parameters[i], rows[i], dt[i], state[:WALL_CELLS], state[WALL_CELLS:], trial, work)


@kernel
def _step(
    unit: Exchanger, unknown: Floats, row: Floats, dt: float, wall: Floats, habit: Floats, trial: Floats, work: Floats
) -> None:
    row[Row.hot_entry] = boiling_point(row[Row.hot_pressure]) if unit.steam.by_pressure else row[Row.hot_in]
    storage, is_step = unit.heat_capacity * math.exp(unknown[Unknown.log_storage]), math.isfinite(dt)
    if is_step:
        expect_flows(unit, unknown, row, dt, habit)
    now = exchange(unit, unknown, row)
    blind_hot_out = blind_cold_out = math.nan
    if is_step and unit.balanced != NEITHER:
        for cell in range(WALL_CELLS):
            trial[cell] = wall[cell]
        hot_loss, cold_gain = _pass_heat(now, storage, dt, trial, work)
        blind_hot_out, blind_cold_out = _outlets(unit, unknown, now, hot_loss, cold_gain)
        if balance_flow(unit, unknown, row, dt, cold_gain - hot_loss, habit):
            now = exchange(unit, unknown, row)
    hot_loss, cold_gain = _pass_heat(now, storage, dt, wall, work)
    hot_out, cold_out = row[Row.hot_out], row[Row.cold_out] = _outlets(unit, unknown, now, hot_loss, cold_gain)

    row[Row.hot_out_shift] = 0.0 if math.isnan(blind_hot_out) else blind_hot_out - hot_out
    row[Row.cold_out_shift] = 0.0 if math.isnan(blind_cold_out) else blind_cold_out - cold_out
    row[Row.duty], row[Row.ha] = hot_loss if unit.driven == HOT else cold_gain, now.conductance
    row[Row.effectiveness] = now.transfer / min(now.hot.capacity_rate, now.cold.capacity_rate)
    if unit.condenses:
        row[Row.hot_flow] = hot_loss / steam_heat(unit, now.hot.inlet)
    hot_ratio = unknown[Unknown.hot_dp_ratio] if unit.two_drops else unknown[Unknown.dp_ratio]
    row[Row.hot_dp] = hot_ratio * _clean_drop(unit.hot, unknown, row)
    row[Row.cold_dp] = unknown[Unknown.dp_ratio] * _clean_drop(unit.cold, unknown, row)


@kernel
def _pass_heat(now: Exchange, storage: float, dt: float, wall: Floats, work: Floats) -> tuple[float, float]:
    """Step the wall. Returns what the hot stream loses and what the cold one gains, in W."""
    duty = now.transfer * (now.hot.inlet - now.cold.inlet)
    to_hot, to_cold = relax_wall(now.hot, now.cold, duty, storage, dt, wall, work)
    return duty - to_hot, duty + to_cold


@kernel
def _outlets(unit: Exchanger, unknown: Floats, now: Exchange, hot_loss: float, cold_gain: float) -> tuple[float, float]:
    hot, cold = now.hot, now.cold
    drop = unknown[Unknown.subcooling] * (hot.inlet - cold.inlet) if unit.condenses else hot_loss / hot.capacity_rate
    return hot.inlet - drop, cold.inlet + cold_gain / cold.capacity_rate


@kernel
def _clean_drop(stream: Stream, unknown: Floats, row: Floats) -> float:
    if math.isnan(stream.dp):
        return math.nan
    side = stream.side
    now = mean_state(stream.medium, row[Row.hot_in + side], row[Row.hot_out + side])
    log_load = math.log(true_flow(stream, row) / stream.flow)
    drop = stream.dp * math.exp(log_friction(now, stream.state, log_load, unknown[Unknown.hot_dp_exponent + side]))
    return drop * stream.pressure / row[Row.hot_pressure + side] if stream.is_gas else drop
