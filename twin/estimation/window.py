"""Averages the steps of a window, and linearises the model about that mean.

The sensitivities come from copies of the model, one per parameter and input, that each take the whole window in a
single step. Each copy keeps its own wall, so they remember the past as the plant does.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.signals import Quality
from twin.estimation.state_space import StateSpace, feature_value, unit_of
from twin.kernels import Codes, Floats, Records, kernel, record_type

INDEPENDENT_READINGS = 20  # faster sampling than this per window averages no more noise away
STILL = 6.0  # standard deviations of a window's mean

SUM_MEMORY = {
    "total": np.float64,  # of the corrected inputs, or of an output's readings
    "total_read": np.float64,  # of an input's readings, or of an output's residuals
    "count": np.int64,  # of an input's stand-ins, or of an output's residuals
    "last_mean": np.float64,
    "change": np.float64,  # of an input, in the last windows
}
SUM = record_type(mean_read=np.float64, **SUM_MEMORY)
PERTURBATION = record_type(state=np.int64, slot=np.int64, delta=np.float64)  # slot is -1 for a parameter


class Copies(NamedTuple):
    """The arguments of Model.simulate for the perturbed copies; the first is not perturbed."""

    parameters: Floats
    rows: Floats
    dt: Floats
    walls: Floats


class Window(NamedTuple):
    sums: Records
    perturbations: Records
    copies: Copies
    wall: Floats
    wall_memory: Floats  # the wall at the window's start, then its sensitivity to each perturbation
    jacobian: Floats  # of each measured output, in the unit of its residuals, to each state


def new_window(model: Model, space: StateSpace) -> Window:
    perturbations = [(-1, -1, 0.0)] + [(place, -1, 1e-5) for place, p in enumerate(model.parameters) if p.sd > 0.0]
    for slot, sensor in enumerate(space.sensors):
        if sensor.is_input:
            perturbations.append((sensor.bias, slot, 0.01 * (sensor.noise or sensor.unmeasured)))
    count, sums = len(perturbations), np.zeros(space.signals, SUM)
    sums["last_mean"] = math.nan
    walls = np.zeros((count, model.state_size))
    return Window(
        sums,
        np.array(perturbations, PERTURBATION),
        Copies(np.empty((count, space.parameters)), np.full((count, len(model.slot)), np.nan), np.empty(count), walls),
        np.zeros((1, model.state_size)),
        walls.copy(),
        np.zeros((space.measurements, len(space.states))),
    )


@kernel
def add_step(sensors: Records, sums: Records, row: Floats, readings: Floats, quality: Codes, teaches: bool) -> None:
    for s in range(len(sums)):
        own, believed = sums[s], quality[s] <= Quality.ONE_PROBE_BAD
        read = believed or quality[s] == Quality.OFFSET
        if not sensors[s].is_output:
            own.total += row[s]
            own.total_read += readings[s] if read else row[s]
            own.count += not believed
        elif teaches and read and not math.isnan(row[s]):
            own.total += readings[s]
            own.total_read += (readings[s] - row[s]) / unit_of(sensors[s], row[s])
            own.count += 1


@kernel
def forget(sensors: Records, sums: Records, inputs_too: bool) -> None:
    for s in range(len(sums)):
        if inputs_too or sensors[s].is_output:
            sums[s].total, sums[s].total_read, sums[s].count = 0.0, 0.0, 0


@kernel
def spread_copies(space: StateSpace, window: Window, clock: Records, faults: Records, mean: Floats) -> None:
    copies = window.copies
    for s in range(space.signals):
        sensor, own = space.sensors[s], window.sums[s]
        count = own.count if sensor.is_output else clock.rows
        believed = count > 0 and not (sensor.is_output and faults[s].offset != 0.0)
        copies.rows[0, s] = own.total / count if believed else math.nan
        own.mean_read = own.total_read / count if count > 0 else math.nan
        if sensor.is_input:
            copies.rows[0, s] = _linearisation_point(clock, sensor, own, copies.rows[0, s])
    for c in range(len(window.perturbations)):
        case = window.perturbations[c]
        copies.dt[c] = clock.elapsed
        for p in range(space.parameters):
            copies.parameters[c, p] = mean[p]
        for s in range(space.signals):
            copies.rows[c, s] = copies.rows[0, s]
        for w in range(copies.walls.shape[1]):
            copies.walls[c, w] = window.wall_memory[0, w] + case.delta * window.wall_memory[c, w]
        if case.slot >= 0:
            unit = copies.rows[c, case.slot] if space.sensors[case.slot].relative else 1.0
            copies.rows[c, case.slot] += case.delta * unit
        elif c > 0:
            copies.parameters[c, case.state] += case.delta


@kernel
def _linearisation_point(clock: Records, sensor: Records, own: Records, now: float) -> float:
    """Keep to the last window's input while only noise has moved it.

    Noise that is in both the residuals and the sensitivities pushes, window after window, the states that the sensors
    cannot tell apart.
    """
    before, own.last_mean = own.last_mean, now
    change = 2.0 * (now - before) / max(now + before, 1e-9) if sensor.relative else now - before
    own.change = own.change * math.exp(-clock.elapsed / clock.settling) + (change if math.isfinite(change) else 0.0)
    return before if abs(change) < STILL * sensor.noise / math.sqrt(min(clock.rows, INDEPENDENT_READINGS)) else now


@kernel
def linearise(space: StateSpace, window: Window, steps: int, centre: Floats) -> None:
    rows = window.copies.rows
    for s in range(space.signals):
        sensor = space.sensors[s]
        if sensor.measurement < 0:
            continue
        slopes, unit = window.jacobian[sensor.measurement], unit_of(sensor, rows[0, s])
        for c in range(1, len(rows)):
            case = window.perturbations[c]
            slopes[case.state] = (rows[c, s] - rows[0, s]) / case.delta / unit
            if case.slot >= 0:
                slopes[space.sensors[case.slot].wander] = slopes[case.state] * window.sums[case.slot].count / steps
        slopes[sensor.bias] = slopes[sensor.wander] = 1.0 if math.isfinite(rows[0, s]) else math.nan
        for f in range(len(space.features) if sensor.corrections >= 0 else 0):
            slopes[sensor.corrections + f] = feature_value(space, f, centre, rows[0])


@kernel
def move_wall(space: StateSpace, window: Window, before: Floats, after: Floats) -> None:
    """To where the updated states would have left it."""
    walls = window.copies.walls
    for c in range(1, len(walls)):
        case = window.perturbations[c]
        change = after[case.state] - before[case.state]
        if case.slot >= 0 and window.sums[case.slot].count > 0:
            wander = space.sensors[case.slot].wander
            change += after[wander] - before[wander]
        for w in range(walls.shape[1]):
            slope = (walls[c, w] - walls[0, w]) / case.delta
            window.wall_memory[c, w] = slope if math.isfinite(slope) else 0.0
            window.wall[0, w] += window.wall_memory[c, w] * change
