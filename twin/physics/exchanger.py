"""Two streams in counterflow across a wall that stores heat.

The steady solution is exact. A few wall cells carry only the departure from it, so their number does not
bias the conductance, and an implicit step keeps them stable for any step length.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.kernels import Floats, kernel

WALL_CELLS = 6


class Side(NamedTuple):
    """One stream. The `hot` one enters at cell 0, and may in fact be the colder."""

    capacity_rate: float  # W/K
    conductance: float  # W/K, between stream and wall
    inlet: float  # K


@kernel
def counterflow_effectiveness(ntu: float, capacity_ratio: float) -> float:
    """eps = (1 - e) / (1 - C* e), e = exp(-NTU (1 - C*)), in a form that also holds at C* = 1."""
    imbalance = ntu * (1.0 - capacity_ratio)
    stretched = ntu if abs(imbalance) < 1e-9 else -ntu * math.expm1(-imbalance) / imbalance
    return stretched / (1.0 + capacity_ratio * stretched)


@kernel
def counterflow_transfer(conductance: float, hot_rate: float, cold_rate: float) -> float:
    """Duty per kelvin of difference between the inlets, W/K."""
    least, most = min(hot_rate, cold_rate), max(hot_rate, cold_rate)
    return least * counterflow_effectiveness(conductance / least, least / most)


def heat_passed(position: Floats, first_gap: float, last_gap: float) -> Floats:
    """The share of the duty passed by each position (0 to 1), given the streams' difference at both ends."""
    growth = math.log(max(abs(last_gap), 1e-6) / max(abs(first_gap), 1e-6))
    return position if abs(growth) < 1e-9 else np.expm1(growth * position) / math.expm1(growth)


@kernel
def fouled_conductance(clean: float, clean_at_design: float, cleanliness: float) -> float:
    """A deposit is a fixed resistance in series, sized so that it leaves `cleanliness` at the design point."""
    if cleanliness >= 1.0:
        return clean * cleanliness
    return 1.0 / (1.0 / clean + (1.0 / cleanliness - 1.0) / clean_at_design)


@kernel
def steady_wall(hot: Side, cold: Side, duty: float, wall: Floats) -> None:
    """Fill `wall` with the steady temperature of each of its cells, for a known duty."""
    cells = len(wall)
    conductance = hot.conductance * cold.conductance / (hot.conductance + cold.conductance)
    hot_weight = hot.conductance / (hot.conductance + cold.conductance)
    # The local flux varies exponentially along the flow, so the cells' duties are a geometric series.
    growth = conductance * (1.0 / cold.capacity_rate - 1.0 / hot.capacity_rate) / cells
    ratio = math.exp(min(growth, 30.0))
    total, term = 0.0, 1.0
    for _ in range(cells):
        total += term
        term *= ratio
    cell_duty, passed = duty / total, 0.0
    for cell in range(cells):
        to_centre = passed + cell_duty / 2
        hot_temperature = hot.inlet - to_centre / hot.capacity_rate
        cold_temperature = cold.inlet + (duty - to_centre) / cold.capacity_rate
        wall[cell] = hot_weight * hot_temperature + (1.0 - hot_weight) * cold_temperature
        passed += cell_duty
        cell_duty *= ratio


@kernel
def relax_wall(
    hot: Side, cold: Side, duty: float, heat_capacity: float, dt: float, wall: Floats, work: Floats
) -> tuple[float, float]:
    """Step the wall toward the steady state of `duty` by backward Euler; an infinite `dt` puts it there.

    Returns the heat, in W, that the hot and the cold stream carry out beyond their steady values. Their sum is
    exactly what the wall gives up. `work` is scratch space of shape (3, len(wall)).
    """
    if math.isinf(dt):
        steady_wall(hot, cold, duty, wall)
        return 0.0, 0.0
    cells = len(wall)
    steady, offset, slope = work[0], work[1], work[2]
    steady_wall(hot, cold, duty, steady)

    hot_uptake, cold_uptake = _cell_uptake(hot, cells), _cell_uptake(cold, cells)
    inertia = heat_capacity / (cells * dt)
    total = inertia + hot_uptake * hot.capacity_rate + cold_uptake * cold.capacity_rate
    # All below are departures from the steady state: wall = memory * old wall + from_hot * hot + from_cold * cold.
    memory = inertia / total
    from_hot, from_cold = hot_uptake * hot.capacity_rate / total, cold_uptake * cold.capacity_rate / total

    # Sweep with the hot stream, keeping: hot entering a cell = offset + slope * cold entering it.
    hot_offset, hot_slope = 0.0, 0.0
    for cell in range(cells):
        remembered = memory * (wall[cell] - steady[cell])
        loop_gain = 1.0 / (1.0 - hot_slope * cold_uptake * from_hot)
        offset[cell] = (hot_offset + hot_slope * cold_uptake * remembered) * loop_gain
        slope[cell] = hot_slope * (1.0 - cold_uptake + cold_uptake * from_cold) * loop_gain
        hot_passing = 1.0 - hot_uptake + hot_uptake * from_hot
        hot_offset = hot_passing * offset[cell] + hot_uptake * remembered
        hot_slope = hot_passing * slope[cell] + hot_uptake * from_cold

    cold_departure = 0.0
    for cell in range(cells - 1, -1, -1):
        hot_departure = offset[cell] + slope[cell] * cold_departure
        departure = memory * (wall[cell] - steady[cell]) + from_hot * hot_departure + from_cold * cold_departure
        wall[cell] = steady[cell] + departure
        cold_departure += cold_uptake * (departure - cold_departure)
    return hot.capacity_rate * hot_offset, cold.capacity_rate * cold_departure


@kernel
def _cell_uptake(side: Side, cells: int) -> float:
    """The share of its difference from the wall that a stream closes in one cell (trapezoidal rule)."""
    ntu = side.conductance / (side.capacity_rate * cells)
    return min(ntu / (1.0 + ntu / 2), 1.0)
