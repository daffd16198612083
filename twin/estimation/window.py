"""The slow rate: linearise the model over a window of steps and prepare one Kalman update.

The sensitivities come from copies of the model, one per parameter and input, that each take the whole window in a
single step. Each copy keeps its own wall, so they remember the past as the plant does.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.estimation.screening import HOUR
from twin.estimation.steps import feature_value, unit_of
from twin.physics.jit import Floats, Records, kernel

OUTPUT_WANDER_TIME, INPUT_WANDER_TIME = 3 * HOUR, 6 * HOUR
INDEPENDENT_READINGS = 20  # faster sampling than this per window averages no more noise away
RAMP_ERROR = 0.15  # of the change in an output since the last window
STILL = 6.0  # standard deviations of a window's mean
CALIBRATION_TIME = 12 * HOUR
TREND_TIME, TREND_MEMORY = 24 * HOUR, 72 * HOUR
LEAST_STRAYING, MOST_STRAYING = 1e-3, 4.0  # times the variance that the kind gives an input with no sensor
LEAST_NOISE = 0.1  # times the variance that the kind gives
SURPRISE = 25.0  # chi-square
RECOVERY_WINDOWS, RECOVERED_SHARE = 3, 0.35
MISFIT_RATE, MOST_MISFIT = 0.02, 1e4


class Verdict(IntEnum):
    NOTHING_READ = 0
    CALM = 1
    SURPRISED = 2


class Copies(NamedTuple):
    """The model's perturbed copies; the first is not perturbed."""

    parameters: Floats
    rows: Floats
    dt: Floats
    walls: Floats


class Update(NamedTuple):
    """One linear measurement, z = H x + noise, over the measured outputs. Those not read have a zero row."""

    sensitivity: Floats  # of every tracked output and internal to every state, in their own units
    h: Floats
    z: Floats
    r: Floats
    surprise: Floats  # the part of the residuals that the slow states do not explain
    spread: Floats  # its covariance
    work: Floats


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
    return _weigh(clock, channels, mean, covariance, update)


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


@kernel
def _weigh(clock: Records, channels: Records, mean: Floats, covariance: Floats, update: Update) -> int:
    """Test the residuals against what the filter expects. If they pass, learn how well the model fits this plant."""
    outputs, spread, inverse = clock.measured, update.spread, update.work
    for m in range(outputs):
        update.surprise[m] = update.z[m]
        for j in range(len(mean)):
            update.surprise[m] -= update.h[m, j] * mean[j]
        for n in range(m + 1):
            spread[m, n] = spread[n, m] = update.r[m, n] + _product(update.h[m], covariance, update.h[n])

    _invert(spread, inverse)
    for s in range(clock.signals):
        channel = channels[s]
        if channel.is_output and channel.bias >= 0:
            m = channel.tracked
            channel.strain = _dot(inverse[m], update.surprise) / math.sqrt(inverse[m, m])  # given the other outputs
        elif channel.is_input:
            channel.strain = _strain_along(update.h, channel.bias, inverse, update.surprise)
    for s in range(clock.signals):
        channel = channels[s]
        if _is_used(channel, update):
            m = channel.tracked
            update.surprise[m] += mean[channel.wander]
            spread[m, m] += channel.tolerance**2 + 2.0 * channel.misfit_factor * channel.misfit**2

    _invert(spread, inverse)
    if _product(update.surprise, inverse, update.surprise) > SURPRISE:
        return Verdict.SURPRISED.value
    rate = max(MISFIT_RATE, 1.0 / (clock.updates + 10))
    for s in range(clock.signals):
        channel = channels[s]
        if _is_used(channel, update) or (channel.is_input and (channel.relative or not channel.mapped)):
            _adapt(channel, rate)
    return Verdict.CALM.value


@kernel
def _adapt(channel: Records, rate: float) -> None:
    """Residuals larger than expected call for more noise, and residuals that follow one another for more wander."""
    if not math.isfinite(channel.strain):
        return
    strain = min(max(channel.strain, -2.5), 2.5)
    noise = channel.noise_factor * math.exp(rate * (strain**2 - 1.0))
    wander = channel.misfit_factor * math.exp(rate * (0.5 * (strain**2 - 1.0) + strain * channel.last_strain))
    channel.last_strain = strain
    if channel.is_output:
        channel.noise_factor, channel.misfit_factor = (
            min(max(noise, LEAST_NOISE), MOST_MISFIT),
            min(max(wander, 1.0), MOST_MISFIT),
        )
    else:
        channel.noise_factor = min(max(noise, LEAST_NOISE), MOST_STRAYING)
        channel.misfit_factor = 1.0 if channel.mapped else min(max(wander, LEAST_STRAYING), MOST_STRAYING)


@kernel
def _strain_along(h: Floats, state: int, inverse: Floats, residuals: Floats) -> float:
    """The part of the residuals that looks like an error in one state, in standard deviations."""
    along, variance = 0.0, 0.0
    for m in range(len(residuals)):
        for n in range(len(residuals)):
            along += h[m, state] * inverse[m, n] * residuals[n]
            variance += h[m, state] * inverse[m, n] * h[n, state]
    return along / math.sqrt(variance)


@kernel
def _is_used(channel: Records, update: Update) -> bool:
    return channel.is_output and channel.bias >= 0 and update.h[channel.tracked, channel.bias] != 0.0


@kernel
def close_window(
    clocks: Records,
    channels: Records,
    states: Records,
    cases: Records,
    mean: Floats,
    updated: Floats,
    covariance: Floats,
    wall: Floats,
    wall_memory: Floats,
    copies: Copies,
    sensitivity: Floats,
    learned: bool,
) -> bool:
    """Take `updated` as the new mean, move the wall to where that would have left it, and start the next window.

    Returns whether a jump is still being followed.
    """
    clock = clocks[0]
    if learned:
        _follow_trends(clock, states, mean, updated)
        _hold_calibration(clock, states, updated, covariance)
    for j in range(len(mean)):
        updated[j] = min(max(updated[j], states[j].low), states[j].high)
    for c in range(1, len(cases) if clock.rows > 0 else 0):
        case = cases[c]
        change = updated[case.state] - mean[case.state]
        if case.slot >= 0 and channels[case.slot].count > 0:
            change += updated[channels[case.slot].wander] - mean[channels[case.slot].wander]
        for w in range(wall.shape[1]):
            slope = (copies.walls[c, w] - copies.walls[0, w]) / case.delta
            wall_memory[c, w] = slope if math.isfinite(slope) else 0.0
            wall[0, w] += wall_memory[c, w] * change
    for w in range(wall.shape[1]):
        wall_memory[0, w] = wall[0, w]
    for j in range(len(mean)):
        mean[j] = updated[j]
    if learned:
        clock.updates, clock.surprises = clock.updates + 1, 0
        clock.learned_time += min(clock.elapsed, max(2.0 * clock.window, clock.usual_dt))

    misfit, temperatures = 0.0, 0
    for s in range(len(channels)):
        channel = channels[s]
        if channel.tracked >= 0 and clock.rows > 0:
            variance = _product(sensitivity[channel.tracked], covariance, sensitivity[channel.tracked])
            for c in range(1, len(cases) if channel.is_output else 0):
                if cases[c].slot >= 0:  # one step's prediction also carries the noise of that step's inputs
                    source = channels[cases[c].slot]
                    variance += source.noise_factor * (sensitivity[channel.tracked, source.bias] * source.noise) ** 2
            channel.sd = math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else channel.sd
        if channel.corrections >= 0 or channel.inlet >= 0:
            misfit += channel.misfit_factor
            temperatures += 1
        if channel.offset != 0.0:
            _watch_recovery(channel, mean, learned)
        if channel.floats and clock.rows > 0 and clock.learned_time < CALIBRATION_TIME:
            channel.centre += (copies.rows[0, s] - channel.centre) / (clock.updates + 1)
        if channel.is_input and learned:
            _note_calm_reading(clock, channel)
        channel.total, channel.total_read, channel.count = 0.0, 0.0, 0
    clock.misfit = math.sqrt(misfit / temperatures) if temperatures else 1.0
    clock.rows = 0
    return clock.following > 0


@kernel
def _follow_trends(clock: Records, states: Records, mean: Floats, updated: Floats) -> None:
    """Let deposits go on growing. A random walk alone lags steady fouling, and takes the lag for model error."""
    if clock.following > 0:  # a jump, and the settling after it, is no trend
        clock.jumped_at = clock.learned_time
    settled = clock.learned_time - clock.jumped_at > CALIBRATION_TIME
    elapsed = min(clock.elapsed, max(2.0 * clock.window, clock.usual_dt), 0.1 * TREND_TIME)
    for j in range(clock.parameters):
        state = states[j]
        if state.grows:
            state.trend += settled * (updated[j] - mean[j]) / TREND_TIME - state.trend * elapsed / TREND_MEMORY
            updated[j] += state.trend * elapsed


@kernel
def _hold_calibration(clock: Records, states: Records, mean: Floats, covariance: Floats) -> None:
    """Draw the sensors' biases back to their first estimates, along the directions that the readings leave open.

    Over thousands of windows the model's own small errors would otherwise pass for knowledge of those directions.
    """
    rate = min(clock.elapsed / CALIBRATION_TIME, 0.1)
    for b in range(len(states)):
        state = states[b]
        if state.bias_variance == 0.0:
            continue
        if state.age < CALIBRATION_TIME:
            state.anchor, state.age = mean[b], state.age + rate * CALIBRATION_TIME
            if state.age >= CALIBRATION_TIME and covariance[b, b] > state.bias_variance:
                _settle(b, state.bias_variance, covariance)
        pull = rate * (mean[b] - state.anchor) / max(state.bias_variance, covariance[b, b])
        for j in range(len(mean)):
            mean[j] -= covariance[b, j] * pull


@kernel
def _settle(state: int, variance: float, covariance: Floats) -> None:
    """Lower one state's variance, and with it all that depends on that state."""
    shrink = (1.0 - variance / covariance[state, state]) / covariance[state, state]
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            if i != state and j != state:
                covariance[i, j] -= shrink * covariance[i, state] * covariance[state, j]
    kept = variance / covariance[state, state]
    for j in range(len(covariance)):
        covariance[j, state] = covariance[state, j] = kept * covariance[state, j]


@kernel
def _watch_recovery(channel: Records, mean: Floats, learned: bool) -> None:
    if channel.is_output and channel.count > 0:
        error, doubt = channel.mean_read, 2.0 * channel.sd / unit_of(channel, channel.total / channel.count)
    elif channel.is_input and learned:
        error, doubt = mean[channel.wander], 0.0
    else:
        return
    channel.recovering = channel.recovering + 1 if abs(error) < max(RECOVERED_SHARE * abs(channel.offset), doubt) else 0
    if channel.recovering >= RECOVERY_WINDOWS:
        channel.offset, channel.recovering = 0.0, 0


@kernel
def _note_calm_reading(clock: Records, channel: Records) -> None:
    change = channel.mean_read - channel.calm_read
    if math.isfinite(change):
        channel.change_variance += (change**2 - channel.change_variance) / min(clock.updates, 300)
    channel.calm_read = channel.mean_read


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def _product(left: Floats, matrix: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        if left[i] != 0.0:
            row = 0.0
            for j in range(len(right)):
                row += matrix[i, j] * right[j]
            total += left[i] * row
    return total


@kernel
def _invert(matrix: Floats, inverse: Floats) -> None:
    """Gauss-Jordan for a small positive definite matrix; LAPACK would allocate."""
    size = len(matrix)
    for m in range(size):
        for n in range(size):
            inverse[m, n] = matrix[m, n]
    for k in range(size):
        pivot = 1.0 / inverse[k, k]
        inverse[k, k] = 1.0
        for n in range(size):
            inverse[k, n] *= pivot
        for m in range(size):
            if m != k:
                factor, inverse[m, k] = inverse[m, k], 0.0
                for n in range(size):
                    inverse[m, n] -= factor * inverse[k, n]
