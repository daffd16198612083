"""The fast rate: correct each step's inputs and predictions, and sum its residuals into the window."""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from twin.equipment.protocol import Mode
from twin.equipment.signals import Quality
from twin.estimation.upsets import UPSET_COLLAPSE, UPSET_RUNAWAY, collapse, runaway
from twin.kernels import Codes, Flags, Floats, Records, kernel
from twin.units import HOUR

LEARNING_TIME, LEARNING_UPDATES = 6 * HOUR, 12


class Watch(IntEnum):
    """What is noted of each step beside its row."""

    collapse = 0
    runaway = 1
    misfit = 2
    learned = 3
    upset = 4


@kernel
def find_windows(clocks: Records, times: Floats, dt: Floats, closes: Flags, stops: NDArray[np.intp]) -> int:
    """A window closes with the first step at or after its end. Returns into how many parts that cuts the block."""
    previous, window, parts = clocks[0].last_time, clocks[0].window, 0
    for i in range(len(times)):
        dt[i], closes[i] = times[i] - previous, np.floor(times[i] / window) > np.floor(previous / window)
        previous = times[i]
        if closes[i] or i == len(times) - 1:
            stops[parts] = i + 1
            parts += 1
    return parts


@kernel
def load_steps(
    clock: Records,
    channels: Records,
    mean: Floats,
    start: int,
    stop: int,
    inputs: Floats,
    readings: Floats,
    quality: Codes,
    parameters: Floats,
    rows: Floats,
) -> None:
    """Give the model its parameters and its corrected inputs."""
    for i in range(start, stop):
        for s in range(len(channels)):
            rows[i, s] = inputs[i, s] if s < clock[0].signals else math.nan
        for p in range(clock[0].parameters):
            parameters[i, p] = mean[p]
        for s in range(clock[0].signals):
            channel = channels[s]
            if channel.offset != 0.0 and quality[i, s] <= Quality.ONE_PROBE_BAD:
                quality[i, s] = Quality.OFFSET.value
            if channel.is_output:
                rows[i, s] = readings[i, s] if quality[i, s] <= Quality.ONE_PROBE_BAD else math.nan
            elif channel.is_input:
                error = mean[channel.bias] + (mean[channel.wander] if quality[i, s] > Quality.ONE_PROBE_BAD else 0.0)
                rows[i, s] = rows[i, s] * math.exp(error) if channel.relative else rows[i, s] + error
        for s in range(clock[0].signals):
            at = channels[s].metered_at
            if at >= 0 and quality[i, at] == Quality.OFFSET:
                rows[i, s] *= readings[i, at] / rows[i, at]


@kernel
def absorb_steps(
    clocks: Records,
    channels: Records,
    mean: Floats,
    features: Floats,
    start: int,
    stop: int,
    times: Floats,
    modes: Codes,
    readings: Floats,
    quality: Codes,
    rows: Floats,
    watch: Floats,
) -> None:
    """Turn the model's outputs into predicted readings, and weigh them against the real ones."""
    clock = clocks[0]
    for i in range(start, stop):
        time, mode, row = times[i], modes[i], rows[i]
        clock.last_time = time
        watch[i, Watch.collapse] = watch[i, Watch.runaway] = math.nan
        watch[i, Watch.upset] = 0.0
        if mode == Mode.NO_DATA:
            continue
        _keep_time(clock, time, mode)
        clock.has_cleaned |= clock.was_cleaning and mode != Mode.CLEANING
        clock.was_cleaning = mode == Mode.CLEANING
        ceiling = clock.hottest if clock.hottest > 0.0 else math.inf
        if mode == Mode.STOPPED:
            watch[i, Watch.runaway] = runaway(channels, row, readings[i], quality[i], time, ceiling)
            continue

        hottest, spiked = 0.0, False
        for s in range(clock.signals):
            channel = channels[s]
            spiked |= channel.is_input and quality[i, s] == Quality.SPIKE
            if channel.is_output and channel.bias >= 0:
                row[s] += unit_of(channel, row[s]) * _learned_error(channels, s, mean, features, row)
                hottest = max(hottest, row[channel.inlet]) if channel.inlet >= 0 else hottest
        clock.hottest = max(hottest, clock.hottest - clock.usual_dt / HOUR)

        collapsed = collapse(channels, row, readings[i], quality[i])
        # Until the filter has seen the unit, one that is merely very dirty looks half collapsed.
        watch[i, Watch.collapse] = collapsed if clock.updates >= 3 else 0.5 * collapsed
        starting = time - clock.restarted_at < 2.0 * clock.settling  # the wall may be hotter than the model's
        watch[i, Watch.runaway] = runaway(
            channels, row, readings[i], quality[i], time, clock.hottest if starting else math.nan
        )
        if watch[i, Watch.collapse] > UPSET_COLLAPSE or watch[i, Watch.runaway] > UPSET_RUNAWAY:
            watch[i, Watch.upset] = 1.0
            clock.quiet_until, clock.surprises = time + clock.settling, 0
            _forget_residuals(channels)
        _add_to_window(clock, channels, row, readings[i], quality[i], time >= clock.quiet_until and not spiked)


@kernel
def note_uncertainty(
    clock: Records,
    channels: Records,
    covariance: Floats,
    start: int,
    stop: int,
    parameters_sd: Floats,
    rows_sd: Floats,
    watch: Floats,
) -> None:
    for i in range(start, stop):
        for p in range(clock[0].parameters):
            parameters_sd[i, p] = math.sqrt(max(covariance[p, p], 0.0))
        for s in range(len(channels)):
            rows_sd[i, s] = channels[s].sd
        watch[i, Watch.misfit] = clock[0].misfit
        watch[i, Watch.learned] = clock[0].learned_time >= LEARNING_TIME and clock[0].updates >= LEARNING_UPDATES


@kernel
def unit_of(channel: Records, predicted: float) -> float:
    """What an output's residuals are measured in."""
    return max(abs(predicted), 0.1 * channel.design) if channel.relative else 1.0


@kernel
def feature_value(channels: Records, weights: Floats, row: Floats) -> float:
    value = 0.0
    for s in range(len(weights)):
        if weights[s] != 0.0:
            value += weights[s] * (row[s] - channels[s].centre) / channels[s].scale
    return value


@kernel
def _learned_error(channels: Records, slot: int, mean: Floats, features: Floats, row: Floats) -> float:
    channel = channels[slot]
    error = mean[channel.bias] + mean[channel.wander]
    if channel.corrections >= 0:
        for f in range(len(features)):
            error += mean[channel.corrections + f] * feature_value(channels, features[f], row)
    return error


@kernel
def _keep_time(clock: Records, time: float, mode: int) -> None:
    """After a gap or a pause the wall's state is not known, so learning waits until it has settled."""
    dt = time - clock.data_time
    gap = dt > max(5.0 * clock.usual_dt, 1.5 * clock.window)
    if math.isfinite(dt):
        clock.usual_dt = dt if clock.usual_dt == 0.0 else 0.8 * clock.usual_dt + 0.2 * min(dt, 5.0 * clock.usual_dt)
    if gap or mode != Mode.RUNNING:
        clock.quiet_until = time + clock.settling
    if mode == Mode.STOPPED or (gap and dt > 4 * HOUR):
        clock.restarted_at = time
    clock.data_time = time


@kernel
def _forget_residuals(channels: Records) -> None:
    for s in range(len(channels)):
        channel = channels[s]
        if channel.is_output:
            channel.total, channel.total_read, channel.count = 0.0, 0.0, 0


@kernel
def _add_to_window(
    clock: Records, channels: Records, row: Floats, readings: Floats, quality: Codes, learn: bool
) -> None:
    clock.rows += 1
    for s in range(clock.signals):
        channel = channels[s]
        believed = quality[s] <= Quality.ONE_PROBE_BAD
        read = believed or quality[s] == Quality.OFFSET
        if not channel.is_output:
            channel.total += row[s]
            channel.total_read += readings[s] if read else row[s]
            channel.count += not believed
        elif learn and read and not math.isnan(row[s]):
            channel.total += readings[s]
            channel.total_read += (readings[s] - row[s]) / unit_of(channel, row[s])
            channel.count += 1
