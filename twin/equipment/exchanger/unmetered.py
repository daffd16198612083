"""Flows that no meter reads, from the heat that is known to pass."""

import math
from enum import IntEnum

from twin.equipment.exchanger.steady import (
    COLD,
    HOT,
    LEAST_LOAD,
    NEITHER,
    Exchanger,
    Row,
    exchange,
    specific_heat,
    steam_heat,
    true_flow,
)
from twin.kernels import Floats, kernel
from twin.units import DAY, HOUR, MINUTE

MOST_LOAD = 4.0
LEAST_DUTY, LEAST_RISE = 0.02, 0.08  # of design; below these the balance is mostly the sensors' errors
HABIT_TIME, DEPARTURE_TIME, SMOOTHING_TIME = 7 * DAY, 12 * HOUR, 3 * MINUTE
PRIOR_VARIANCE = 0.03**2  # the spread in load that outweighs the first guess of how a flow follows it


class Habit(IntEnum):
    """A running regression of the balanced flow on the unit's load, both as logs of their share of design."""

    age = 0
    load = 1
    flow = 2
    variance = 3
    covariance = 4
    departure = 5  # of the latest flows from the regression
    driven_flow = 6


@kernel
def expect_flows(unit: Exchanger, unknown: Floats, row: Floats, dt: float, habit: Floats) -> None:
    """Write into the row what the unmetered flows are likely to be, without looking at the outlets."""
    if unit.balanced != NEITHER:
        habit[Habit.departure] *= math.exp(-dt / DEPARTURE_TIME)
        expected = math.exp(_usual(unit, habit, _log_load(unit, row, habit)) + habit[Habit.departure])
        row[Row.hot_flow + unit.balanced] = (unit.hot, unit.cold)[unit.balanced].flow * min(expected, MOST_LOAD)
    if unit.driven != NEITHER:
        _drive(unit, unknown, row, habit)


@kernel
def balance_flow(unit: Exchanger, unknown: Floats, row: Floats, dt: float, released: float, habit: Floats) -> bool:
    """Correct the balanced flow, if the row's readings allow. `released` is the heat that the wall is giving up."""
    stream, other = (unit.hot, unit.cold)[unit.balanced], (unit.hot, unit.cold)[1 - unit.balanced]
    toward = 1.0 if stream.side == COLD else -1.0
    inlet, outlet = row[Row.hot_in + stream.side], row[Row.hot_out + stream.side]
    duty = _metered_duty(unit, row)
    if unit.driven == NEITHER and not unit.condenses and math.isfinite(row[Row.hot_out + other.side]):
        entering, leaving = row[Row.hot_in + other.side], row[Row.hot_out + other.side]
        duty = true_flow(other, row) * specific_heat(other, unknown, entering, leaving) * toward * (entering - leaving)
        duty += toward * released
    rise = toward * (outlet - inlet)
    if not (duty > LEAST_DUTY * unit.duty and rise > LEAST_RISE * abs(stream.outlet - stream.inlet)):
        return False
    load = min(max(duty / (specific_heat(stream, unknown, inlet, outlet) * rise * stream.flow), LEAST_LOAD), MOST_LOAD)
    row[Row.hot_flow + stream.side] = load * stream.flow * math.exp(row[Row.hot_doubt + stream.side])
    _learn(unit, habit, _log_load(unit, row, habit), math.log(load), dt)
    if unit.driven != NEITHER:
        _drive(unit, unknown, row, habit)
    return True


@kernel
def _metered_duty(unit: Exchanger, row: Floats) -> float:
    if unit.condenses and math.isnan(row[Row.duty]):
        return row[Row.hot_flow] * steam_heat(unit, row[Row.hot_entry])
    return row[Row.duty]


@kernel
def _log_load(unit: Exchanger, row: Floats, habit: Floats) -> float:
    other = (unit.hot, unit.cold)[1 - unit.balanced]
    by_duty = unit.driven != NEITHER or unit.condenses
    load = _metered_duty(unit, row) / unit.duty if by_duty else row[Row.hot_flow + other.side] / other.flow
    return math.log(max(load, LEAST_DUTY)) if math.isfinite(load) else habit[Habit.load]


@kernel
def _usual(unit: Exchanger, habit: Floats, log_load: float) -> float:
    # Flue gas goes with the load, whereas a pump is as likely to run at one speed.
    first_guess = 1.0 if unit.hot.is_gas or unit.cold.is_gas else 0.0
    slope = (habit[Habit.covariance] + PRIOR_VARIANCE * first_guess) / (habit[Habit.variance] + PRIOR_VARIANCE)
    return habit[Habit.flow] + slope * (log_load - habit[Habit.load])


@kernel
def _learn(unit: Exchanger, habit: Floats, log_load: float, log_flow: float, dt: float) -> None:
    step = min(dt, HOUR)
    habit[Habit.age] = min(habit[Habit.age] + step, HABIT_TIME)
    weight = step / habit[Habit.age]
    load, flow = log_load - habit[Habit.load], log_flow - habit[Habit.flow]
    habit[Habit.load] += weight * load
    habit[Habit.flow] += weight * flow
    habit[Habit.variance] = (1.0 - weight) * (habit[Habit.variance] + weight * load * load)
    habit[Habit.covariance] = (1.0 - weight) * (habit[Habit.covariance] + weight * load * flow)
    departure = log_flow - _usual(unit, habit, log_load)
    habit[Habit.departure] -= math.expm1(-dt / SMOOTHING_TIME) * (departure - habit[Habit.departure])


@kernel
def _drive(unit: Exchanger, unknown: Floats, row: Floats, habit: Floats) -> None:
    """Open the valve until the metered duty passes. The duty is concave in the flow, so secants close in from below."""
    stream, slot = (unit.hot, unit.cold)[unit.driven], Row.hot_flow + unit.driven
    gap = row[Row.hot_in + HOT] - row[Row.hot_in + COLD]
    if math.isfinite(row[Row.duty]) and gap > 0.0:
        wanted, least, most = row[Row.duty] / gap, LEAST_LOAD * stream.flow, MOST_LOAD * stream.flow
        last_flow, last_transfer = 0.0, 0.0
        row[slot] = min(max(wanted / stream.state.heat_capacity, least), most)
        for _ in range(20):
            flow, transfer = row[slot], exchange(unit, unknown, row).transfer
            if abs(flow - last_flow) < 1e-10 * flow or transfer == last_transfer:
                break
            step = (wanted - transfer) * (flow - last_flow) / (transfer - last_transfer)
            row[slot], last_flow, last_transfer = min(max(flow + step, least), most), flow, transfer
        habit[Habit.driven_flow] = math.log(row[slot] / stream.flow)
    row[slot] = stream.flow * math.exp(habit[Habit.driven_flow] + row[Row.hot_doubt + stream.side])
