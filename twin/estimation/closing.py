"""Takes over a window's update: trends, calibration, the wall, uncertainties and the recovery of blamed sensors."""

import math

from twin.estimation.small_matrices import product
from twin.estimation.steps import unit_of
from twin.estimation.window import Copies
from twin.kernels import Floats, Records, kernel
from twin.units import HOUR

CALIBRATION_TIME = 12 * HOUR
TREND_TIME, TREND_MEMORY = 24 * HOUR, 72 * HOUR
RECOVERY_WINDOWS, RECOVERED_SHARE = 3, 0.35


@kernel
def close_window(
    clocks: Records,
    channels: Records,
    states: Records,
    cases: Records,
    mean: Floats,
    covariance: Floats,
    wall: Floats,
    wall_memory: Floats,
    copies: Copies,
    sensitivity: Floats,
    updated: Floats,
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
            variance = product(sensitivity[channel.tracked], covariance, sensitivity[channel.tracked])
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
    change = channel.mean_read - channel.last_read
    if math.isfinite(change):
        channel.change_variance += (change**2 - channel.change_variance) / min(clock.updates, 300)
    channel.calm_read, channel.last_read = channel.last_read, channel.mean_read
