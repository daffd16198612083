"""The slow rate: linearise the model over a window of steps and prepare one Kalman update.

The sensitivities come from copies of the model, one per parameter and input, that each take the whole window in a
single step. Each copy keeps its own wall, so they remember the past as the plant does.
"""

import math
from typing import NamedTuple

from twin.estimation.steps import feature_value, unit_of
from twin.estimation.weighing import Update, Verdict, weigh
from twin.kernels import Floats, Records, kernel
from twin.units import HOUR

OUTPUT_WANDER_TIME, INPUT_WANDER_TIME = 3 * HOUR, 6 * HOUR
INDEPENDENT_READINGS = 20  # faster sampling than this per window averages no more noise away
RAMP_ERROR = 0.15  # of the recent change in an output
STILL = 6.0  # standard deviations of a window's mean


class Copies(NamedTuple):
    """The model's perturbed copies; the first is not perturbed."""

    parameters: Floats
    rows: Floats
    dt: Floats
    walls: Floats


@kernel
def spread_copies(
    clocks: Records, channels: Records, cases: Records, mean: Floats, wall_memory: Floats, copies: Copies
) -> tuple[bool, bool]:
    """Returns whether the plant ran in this window, and whether a soot blow or the like ended in it.

    `wall_memory` holds the wall at the window's start, then its sensitivity to each case.
    """
    clock = clocks[0]
    clock.elapsed, clock.closed_at = clock.last_time - clock.closed_at, clock.last_time
    for s in range(clock.signals):
        channel = channels[s]
        count = channel.count if channel.is_output else clock.rows
        believed = count > 0 and not (channel.is_output and channel.offset != 0.0)
        copies.rows[0, s] = channel.total / count if believed else math.nan
        channel.mean_read = channel.total_read / count if count > 0 else math.nan
        if channel.is_input:
            _choose_linearisation_point(clock, channel, copies.rows[0], s)
    for c in range(len(cases)):
        case = cases[c]
        copies.dt[c] = clock.elapsed
        for p in range(clock.parameters):
            copies.parameters[c, p] = mean[p]
        for s in range(clock.signals):
            copies.rows[c, s] = copies.rows[0, s]
        for w in range(wall_memory.shape[1]):
            copies.walls[c, w] = wall_memory[0, w] + case.delta * wall_memory[c, w]
        if case.slot >= 0:
            copies.rows[c, case.slot] += case.delta * (
                copies.rows[c, case.slot] if channels[case.slot].relative else 1.0
            )
        elif c > 0:
            copies.parameters[c, case.state] += case.delta
    has_cleaned, clock.has_cleaned = clock.has_cleaned, False
    return clock.rows > 0, has_cleaned


@kernel
def _choose_linearisation_point(clock: Records, channel: Records, row: Floats, slot: int) -> None:
    """Keep to the last window's input while only noise has moved it.

    Noise that is in both the residuals and the sensitivities pushes, window after window, the states that the sensors
    cannot tell apart.
    """
    now, before = row[slot], channel.last_mean
    change = 2.0 * (now - before) / max(now + before, 1e-9) if channel.relative else now - before
    channel.last_mean = now
    channel.change = channel.change * math.exp(-clock.elapsed / clock.settling) + (
        change if math.isfinite(change) else 0.0
    )
    if abs(change) < STILL * channel.noise / math.sqrt(min(clock.rows, INDEPENDENT_READINGS)):
        row[slot] = before


@kernel
def prepare_update(
    clocks: Records,
    channels: Records,
    states: Records,
    cases: Records,
    features: Floats,
    mean: Floats,
    covariance: Floats,
    copies: Copies,
    update: Update,
) -> int:
    """Move the states to the end of the window and fill `update`."""
    clock = clocks[0]
    read = 0
    if clock.rows > 0:
        _linearise(clock, channels, cases, features, copies, update.sensitivity)
        read = _measure(clock, channels, cases, mean, copies, update)
    _drift(clock, channels, states, mean, covariance)
    if read == 0:
        return Verdict.NOTHING_READ.value
    return weigh(clock, channels, mean, covariance, update)


@kernel
def _linearise(
    clock: Records, channels: Records, cases: Records, features: Floats, copies: Copies, sensitivity: Floats
) -> None:
    for s in range(len(channels)):
        channel = channels[s]
        t = channel.tracked
        if t < 0:
            continue
        for c in range(1, len(cases)):
            case = cases[c]
            slope = (copies.rows[c, s] - copies.rows[0, s]) / case.delta
            sensitivity[t, case.state] = slope
            if case.slot >= 0:
                sensitivity[t, channels[case.slot].wander] = slope * channels[case.slot].count / clock.rows
        if channel.bias >= 0:
            sensitivity[t, channel.bias] = sensitivity[t, channel.wander] = unit_of(channel, copies.rows[0, s])
        if channel.corrections >= 0:
            for f in range(len(features)):
                sensitivity[t, channel.corrections + f] = feature_value(channels, features[f], copies.rows[0])


@kernel
def _measure(clock: Records, channels: Records, cases: Records, mean: Floats, copies: Copies, update: Update) -> int:
    """Fill h, z and r. Returns how many outputs are used."""
    read = 0
    update.r.fill(0.0)
    for s in range(clock.signals):
        channel = channels[s]
        if not channel.is_output or channel.bias < 0:
            continue
        m = channel.tracked
        used = channel.count > 0 and channel.offset == 0.0 and math.isfinite(copies.rows[0, s] + channel.mean_read)
        update.z[m], update.r[m, m] = 0.0, 1.0
        unit = unit_of(channel, copies.rows[0, s])
        for j in range(len(mean)):
            slope = update.sensitivity[m, j] / unit
            update.h[m, j] = slope if used and math.isfinite(slope) else 0.0
            update.z[m] += update.h[m, j] * mean[j]
        if not used:
            continue
        read += 1
        update.z[m] += channel.mean_read
        ramp = 0.0
        for c in range(1, len(cases)):
            if cases[c].slot >= 0:
                ramp += update.h[m, cases[c].state] * channels[cases[c].slot].change
        white = channel.noise**2 / min(channel.count, INDEPENDENT_READINGS)
        update.r[m, m] = channel.noise_factor * white + (RAMP_ERROR * ramp) ** 2

    for c in range(1, len(cases)):
        if cases[c].slot >= 0:  # an input's noise reaches all outputs at once
            source = channels[cases[c].slot]
            variance = source.noise_factor * source.noise**2 / min(clock.rows, INDEPENDENT_READINGS)
            for m in range(clock.measured):
                for n in range(clock.measured):
                    update.r[m, n] += update.h[m, cases[c].state] * update.h[n, cases[c].state] * variance
    return read


@kernel
def _drift(clock: Records, channels: Records, states: Records, mean: Floats, covariance: Floats) -> None:
    elapsed = clock.elapsed if math.isfinite(clock.elapsed) else 0.0
    for j in range(len(states)):
        covariance[j, j] += states[j].drift_variance * elapsed
    output_decay, input_decay = math.exp(-elapsed / OUTPUT_WANDER_TIME), math.exp(-elapsed / INPUT_WANDER_TIME)
    for s in range(clock.signals):
        channel = channels[s]
        if channel.wander < 0:
            continue
        if channel.is_output:
            decay, variance = output_decay, channel.misfit_factor * channel.misfit**2 * (1.0 - output_decay**2)
        elif channel.offset != 0.0:  # free to follow the fault, and its end
            decay, variance = 1.0, (0.5 * channel.offset) ** 2
        elif channel.count > 0 or clock.rows == 0:
            decay, variance = input_decay, channel.misfit_factor * channel.unmeasured**2 * (1.0 - input_decay**2)
        else:
            decay, variance = 0.0, 0.0
        relax_state(channel.wander, decay, variance, mean, covariance)


@kernel
def relax_state(state: int, decay: float, added_variance: float, mean: Floats, covariance: Floats) -> None:
    mean[state] *= decay
    for j in range(len(mean)):
        covariance[state, j] *= decay
        covariance[j, state] *= decay
    covariance[state, state] += added_variance
