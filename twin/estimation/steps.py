"""The fast rate: correct each step's inputs and predictions, and sum its residuals into the window."""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.equipment.protocol import Mode
from twin.equipment.signals import Quality
from twin.estimation.clock import find_window, has_learned, tick
from twin.estimation.kalman import Filter, misfit
from twin.estimation.ledger import Published, Summary
from twin.estimation.operation import Operation
from twin.estimation.state_space import StateSpace, corrected, reading_error, unit_of
from twin.estimation.upsets import UPSET_COLLAPSE, UPSET_RUNAWAY, collapse, find_swaps, runaway
from twin.estimation.window import Window, add_step, forget
from twin.kernels import Codes, Flags, Floats, Records, kernel
from twin.units import DAY, HOUR

STEADY_WEAR_TIME = 3 * DAY  # beyond this, unseen wear grows with the time and not with its root


class Watch(IntEnum):
    """What is noted of each step beside its row."""

    collapse = 0
    runaway = 1
    misfit = 2
    learned = 3
    upset = 4
    contradicted = 5  # the readings do not fit the design point, and nobody has accepted that


class Block(NamedTuple):
    """Arrays with one row per step."""

    times: Floats
    dt: Floats
    closes: Flags  # a window
    modes: Codes
    inputs: Floats
    readings: Floats
    quality: Codes
    parameters: Floats  # the filter's, with which `rows` predict the readings
    rows: Floats
    summary: Floats  # the assessment's, by Summary, step and parameter; with which `true_rows` describe the plant
    true_rows: Floats
    rows_sd: Floats
    watch: Floats


class Parts(NamedTuple):
    """What the steps read and change."""

    space: StateSpace
    clock: Records
    filter: Filter
    window: Window
    operation: Operation
    faults: Records
    findings: Records
    outlets: Records
    hottest: Floats  # the one inlet temperature that no outlet has a reason to pass
    published: Published


@kernel
def load_steps(parts: Parts, block: Block, start: int, end: int) -> int:
    """Give the model its parameters and its corrected inputs, as the filter and as the assessment have them.

    It goes no further than the end of the window, and returns where it has stopped.
    """
    stop = find_window(parts.clock[0], block.times, block.dt, block.closes, start, end)
    space, mean, true = parts.space, parts.filter.mean, parts.published.state
    for i in range(start, stop):
        row, true_row, readings, quality = block.rows[i], block.true_rows[i], block.readings[i], block.quality[i]
        for p in range(space.parameters):
            block.parameters[i, p] = mean[p]
        for s in range(len(row)):
            row[s] = true_row[s] = block.inputs[i, s] if s < space.signals else math.nan
        for s in range(space.signals):
            sensor, fault = space.sensors[s], parts.faults[s]
            if sensor.bias >= 0:
                error = fault.compensated if sensor.is_input else -_as_correction(sensor, fault.compensated)
                readings[s] = corrected(sensor, readings[s], error)
            if fault.offset != 0.0 and quality[s] <= Quality.ONE_PROBE_BAD:
                quality[s] = Quality.OFFSET.value
            believed = quality[s] <= Quality.ONE_PROBE_BAD
            if sensor.is_output:
                row[s] = readings[s] if believed else math.nan
                true_row[s] = corrected(sensor, row[s], -true[sensor.bias]) if believed else math.nan
            elif sensor.is_input:
                shared = fault.compensated + (0.0 if believed else mean[sensor.wander])
                row[s] = corrected(sensor, row[s], shared + mean[sensor.bias])
                true_row[s] = corrected(sensor, true_row[s], shared + true[sensor.bias])
        for s in range(space.signals):
            at = space.sensors[s].metered_at
            if at >= 0 and (quality[at] == Quality.OFFSET or parts.faults[at].compensated != 0.0):
                ratio = block.inputs[i, at] / true_row[at]
                row[s], true_row[s] = ratio * row[s], ratio * true_row[s]
    return stop


@kernel
def _as_correction(sensor: Records, error: float) -> float:
    return math.log(max(1.0 + error, 1e-3)) if sensor.relative else error


@kernel
def absorb_steps(parts: Parts, block: Block, start: int, stop: int) -> bool:
    """Turn the model's outputs into predicted readings, and weigh them against the real ones.

    Returns whether the last step closes the window.
    """
    clock, fit, contradicted = parts.clock[0], misfit(parts.space, parts.filter.noise), False
    for s in range(parts.space.signals):
        contradicted |= parts.findings[s].contradiction != 0.0 and not parts.faults[s].accepted
    for i in range(start, stop):
        clock.last_time, watch = block.times[i], block.watch[i]
        watch[Watch.collapse], watch[Watch.runaway], watch[Watch.upset] = math.nan, math.nan, 0.0
        watch[Watch.misfit], watch[Watch.learned], watch[Watch.contradicted] = fit, has_learned(clock), contradicted
        _note_estimates(parts, block, i)
        if block.modes[i] == Mode.NO_DATA:
            continue
        tick(clock, block.times[i], block.modes[i])
        if block.modes[i] == Mode.STOPPED:
            ceiling = parts.hottest[0] if parts.hottest[0] > 0.0 else math.inf
            watch[Watch.runaway] = runaway(
                parts.outlets, block.rows[i], block.readings[i], block.quality[i], clock.last_time, ceiling
            )
        else:
            _absorb_running(parts, block.rows[i], block.readings[i], block.quality[i], watch)
    return bool(block.closes[stop - 1])


@kernel
def _absorb_running(parts: Parts, row: Floats, readings: Floats, quality: Codes, watch: Floats) -> None:
    space, clock, mean, outlets = parts.space, parts.clock[0], parts.filter.mean, parts.outlets
    time, hottest, spiked = clock.last_time, 0.0, False
    for s in range(space.signals):
        sensor = space.sensors[s]
        spiked |= sensor.is_input and quality[s] == Quality.SPIKE
        if sensor.measurement >= 0:
            error = reading_error(space, s, mean, parts.filter.centre, row) + mean[sensor.wander]
            row[s] += unit_of(sensor, row[s]) * error
            hottest = max(hottest, row[sensor.inlet]) if sensor.inlet >= 0 else hottest
            outlets[s].sd = parts.filter.noise[s].sd
    parts.hottest[0] = max(hottest, parts.hottest[0] - clock.usual_dt / HOUR)

    find_swaps(outlets, row, readings, quality)
    # Until the filter has seen the unit, one that is merely very dirty looks half collapsed.
    watch[Watch.collapse] = collapse(outlets, row, readings, quality) * (1.0 if clock.updates >= 3 else 0.5)
    starting = time - clock.restarted_at < 2.0 * clock.settling  # the wall may be hotter than the model's
    watch[Watch.runaway] = runaway(outlets, row, readings, quality, time, parts.hottest[0] if starting else math.nan)
    if watch[Watch.collapse] > UPSET_COLLAPSE or watch[Watch.runaway] > UPSET_RUNAWAY:
        watch[Watch.upset], clock.quiet_until = 1.0, time + clock.settling
        forget(space.sensors, parts.window.sums, False)
    clock.rows += 1
    add_step(space.sensors, parts.window.sums, row, readings, quality, time >= clock.quiet_until and not spiked)


@kernel
def _note_estimates(parts: Parts, block: Block, i: int) -> None:
    """The assessment as it stands, less certain for the time in which nothing has been learned."""
    space, clock, summary = parts.space, parts.clock[0], parts.published.summary
    unseen = clock.last_time - clock.updated_at if clock.updates > 0 else 0.0
    for p in range(space.parameters):
        state = space.states[p]
        doubt = min(state.process_noise * unseen * (1.0 + unseen / STEADY_WEAR_TIME), state.variance)
        for line in range(len(summary)):
            block.summary[line, i, p] = summary[line, p]
        block.summary[Summary.sd, i, p] = math.sqrt(summary[Summary.sd, p] ** 2 + doubt)
        block.summary[Summary.change_sd, i, p] = math.sqrt(summary[Summary.change_sd, p] ** 2 + doubt)
    for s in range(len(space.sensors)):
        predicted = space.sensors[s].measurement >= 0
        block.rows_sd[i, s] = parts.filter.noise[s].sd if predicted else parts.published.rows_sd[s]
