"""The extended Kalman filter around filterpy's update: time update, innovation test and adaptive noise.

Its task is to predict the readings. Many mixes of wear and sensor error do that equally well, and it may settle on
any of them: what is published of the plant comes from the assessment.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.estimation.clock import running_time
from twin.estimation.small_matrices import dot, invert, multiply
from twin.estimation.state_space import FIRST_MISFIT, StateSpace, unit_of
from twin.estimation.window import INDEPENDENT_READINGS, Window
from twin.kernels import Floats, Records, kernel, record_type
from twin.units import DAY, HOUR

OUTPUT_WANDER_TIME, INPUT_WANDER_TIME = 3 * HOUR, 6 * HOUR
MISFIT_LASTS = 10 * DAY  # in so long, an output's lasting error may move by as much as it wanders
TREND_TIME, TREND_MEMORY = 24 * HOUR, 72 * HOUR
RAMP_ERROR = 0.15  # of the recent change in an output
SURPRISE = 25.0  # chi-square
OUTLIER = 3.0  # standard deviations, beyond which one window counts for less
ADAPTATION = 0.02  # per window
# Bounds on the learned variances, over those that the kind gives.
LEAST_NOISE, MOST_MISFIT = 0.1, 1e4
LEAST_STRAYING, MOST_STRAYING = 1e-3, 4.0  # of an input

NOISE_MEMORY = {
    "noise_factor": np.float64,  # the learned variances over those that the kind gives
    "misfit_factor": np.float64,
    "last_innovation": np.float64,
    "sd": np.float64,  # of one step's prediction
}
NOISE = record_type(innovation=np.float64, **NOISE_MEMORY)  # in standard deviations, given the other outputs


class Verdict(IntEnum):
    NOTHING_READ = 0
    CALM = 1
    SURPRISED = 2


class Filter(NamedTuple):
    mean: Floats
    covariance: Floats
    trend: Floats  # of each parameter, per second
    centre: Floats  # the row from which the corrections count
    noise: Records
    hp: Floats  # scratch space for one row of H P


class Measurement(NamedTuple):
    """z = H x + noise, over the measured outputs. Those not read have a zero row."""

    h: Floats
    z: Floats
    r: Floats
    surprise: Floats  # the part of the residuals that the slow states do not explain
    spread: Floats  # its covariance
    inverse: Floats


def new_filter(space: StateSpace) -> tuple[Filter, Measurement]:
    noise, size = np.zeros(space.signals, NOISE), space.measurements
    noise["noise_factor"] = noise["misfit_factor"] = np.where(space.sensors["is_output"][: len(noise)], FIRST_MISFIT, 1)
    noise["sd"] = math.nan
    states, vector, matrix = space.states, np.zeros(size), np.zeros((size, size))
    return (
        Filter(
            states["prior"].copy(),
            np.diag(states["variance"]),
            np.zeros(space.parameters),
            space.sensors["design"].copy(),
            noise,
            np.zeros(len(states)),
        ),
        Measurement(np.zeros((size, len(states))), vector, matrix, vector.copy(), matrix.copy(), matrix.copy()),
    )


@kernel
def measure(space: StateSpace, own: Filter, window: Window, steps: int, faults: Records, out: Measurement) -> int:
    """Fill h, z and r. Returns how many outputs are used."""
    read = 0
    out.r.fill(0.0)
    for s in range(space.signals):
        sensor, sums = space.sensors[s], window.sums[s]
        m = sensor.measurement
        if m < 0:
            continue
        used = faults[s].offset == 0.0 and math.isfinite(window.copies.rows[0, s] + sums.mean_read)
        for j in range(len(own.mean)):
            out.h[m, j] = window.jacobian[m, j] if used and math.isfinite(window.jacobian[m, j]) else 0.0
        out.z[m], out.r[m, m] = 0.0, 1.0
        if used:
            read, ramp = read + 1, 0.0
            for other in range(space.signals):
                if space.sensors[other].is_input:
                    ramp += out.h[m, space.sensors[other].bias] * window.sums[other].change
            white = own.noise[s].noise_factor * sensor.noise**2 / min(sums.count, INDEPENDENT_READINGS)
            out.z[m], out.r[m, m] = dot(out.h[m], own.mean) + sums.mean_read, white + (RAMP_ERROR * ramp) ** 2
    for s in range(space.signals):
        source = space.sensors[s]
        variance = own.noise[s].noise_factor * source.noise**2 / min(steps, INDEPENDENT_READINGS)
        for m in range(space.measurements if source.is_input else 0):  # an input's noise reaches all outputs at once
            for n in range(space.measurements):
                out.r[m, n] += out.h[m, source.bias] * out.h[n, source.bias] * variance
    return read


@kernel
def time_update(space: StateSpace, own: Filter, window: Window, clock: Records, faults: Records) -> None:
    elapsed = clock.elapsed if math.isfinite(clock.elapsed) else 0.0
    for j in range(len(own.mean)):
        own.covariance[j, j] += space.states[j].process_noise * elapsed
    output_decay, input_decay = math.exp(-elapsed / OUTPUT_WANDER_TIME), math.exp(-elapsed / INPUT_WANDER_TIME)
    for s in range(space.signals):
        sensor, factor = space.sensors[s], own.noise[s].misfit_factor
        if sensor.wander < 0:
            continue
        if sensor.is_output:
            decay, variance = output_decay, factor * sensor.misfit**2 * (1.0 - output_decay**2)
            # Or a quick drift would stay in the wander, which would widen for it, and no review would see it.
            own.covariance[sensor.bias, sensor.bias] += factor * sensor.misfit**2 * elapsed / MISFIT_LASTS
        elif faults[s].offset != 0.0:  # free to follow the fault, and its end
            decay, variance = 1.0, (0.5 * faults[s].offset) ** 2
        elif window.sums[s].count > 0 or clock.rows == 0:
            decay, variance = input_decay, factor * sensor.unmeasured**2 * (1.0 - input_decay**2)
        else:
            decay, variance = 0.0, 0.0
        relax(own.mean, own.covariance, sensor.wander, decay, variance)


@kernel
def relax(mean: Floats, covariance: Floats, state: int, decay: float, added_variance: float) -> None:
    mean[state] *= decay
    for j in range(len(mean)):
        covariance[state, j] *= decay
        covariance[j, state] *= decay
    covariance[state, state] += added_variance


@kernel
def weigh_innovation(space: StateSpace, own: Filter, updates: int, measured: Measurement) -> int:
    """Test the residuals against what the filter expects. If they pass, learn how well the model fits this plant."""
    h, surprise, spread, inverse = measured.h, measured.surprise, measured.spread, measured.inverse
    for m in range(space.measurements):
        surprise[m] = measured.z[m] - dot(h[m], own.mean)
        multiply(h[m], own.covariance, own.hp)
        for n in range(m + 1):
            spread[m, n] = spread[n, m] = measured.r[m, n] + dot(own.hp, h[n])
    invert(spread, inverse)
    for s in range(space.signals):
        if space.sensors[s].bias >= 0:
            own.noise[s].innovation = _innovation_along(h, space.sensors[s].bias, inverse, surprise)
    for s in range(space.signals):
        sensor = space.sensors[s]
        if sensor.measurement >= 0 and h[sensor.measurement, sensor.bias] != 0.0:
            m = sensor.measurement
            surprise[m] += own.mean[sensor.wander]
            spread[m, m] += sensor.tolerance**2 + 2.0 * own.noise[s].misfit_factor * sensor.misfit**2
    invert(spread, inverse)
    chi_square = 0.0
    for m in range(space.measurements):
        chi_square += surprise[m] * dot(inverse[m], surprise)
    if chi_square > SURPRISE:
        return Verdict.SURPRISED.value

    for s in range(space.signals):
        sensor, noise = space.sensors[s], own.noise[s]
        if sensor.bias < 0 or not math.isfinite(noise.innovation):
            continue
        if sensor.is_output and abs(noise.innovation) > OUTLIER > abs(noise.last_innovation):
            measured.r[sensor.measurement, sensor.measurement] *= noise.innovation**2
        if sensor.is_output or sensor.relative or not sensor.mapped:
            _adapt(sensor, noise, max(ADAPTATION, 1.0 / (updates + 10)))
    return Verdict.CALM.value


@kernel
def _innovation_along(h: Floats, state: int, inverse: Floats, residuals: Floats) -> float:
    """The part of the residuals that looks like an error in one state, in standard deviations."""
    along, variance = 0.0, 0.0
    for m in range(len(residuals)):
        for n in range(len(residuals) if h[m, state] != 0.0 else 0):
            along += h[m, state] * inverse[m, n] * residuals[n]
            variance += h[m, state] * inverse[m, n] * h[n, state]
    return along / math.sqrt(variance)


@kernel
def _adapt(sensor: Records, own: Records, rate: float) -> None:
    """Innovations larger than expected call for more noise, and those that follow one another for more wander."""
    now, last = min(max(own.innovation, -2.5), 2.5), min(max(own.last_innovation, -2.5), 2.5)
    noise = own.noise_factor * math.exp(rate * (now**2 - 1.0))
    wander = own.misfit_factor * math.exp(rate * (0.5 * (now**2 - 1.0) + now * last))
    own.last_innovation = own.innovation
    own.noise_factor = min(max(noise, LEAST_NOISE), MOST_MISFIT if sensor.is_output else MOST_STRAYING)
    if sensor.is_output:
        own.misfit_factor = min(max(wander, 1.0), MOST_MISFIT)
    elif not sensor.mapped:
        own.misfit_factor = min(max(wander, LEAST_STRAYING), MOST_STRAYING)


@kernel
def shorten_step(space: StateSpace, mean: Floats, updated: Floats) -> None:
    """Go only as far toward `updated` as the linearisation holds."""
    excess = 1.0
    for j in range(space.parameters):
        excess = max(excess, abs(updated[j] - mean[j]) / space.states[j].longest_step)
    for j in range(len(mean) if excess > 1.0 else 0):
        updated[j] = mean[j] + (updated[j] - mean[j]) / excess


@kernel
def follow_trends(space: StateSpace, own: Filter, clock: Records, settled: bool, updated: Floats) -> None:
    """Let deposits go on growing. A random walk alone lags steady fouling, and takes the lag for model error."""
    elapsed = min(running_time(clock), 0.1 * TREND_TIME)
    for j in range(space.parameters):
        if space.states[j].grows:
            own.trend[j] += settled * (updated[j] - own.mean[j]) / TREND_TIME - own.trend[j] * elapsed / TREND_MEMORY
            if own.trend[j] * space.states[j].grows < 0.0:  # nothing would stop it where the outlets are pinched
                own.trend[j] = 0.0
            updated[j] += own.trend[j] * elapsed


@kernel
def note_prediction_sd(space: StateSpace, own: Filter, window: Window) -> None:
    for s in range(space.signals):
        sensor = space.sensors[s]
        if sensor.measurement < 0:
            continue
        slopes = window.jacobian[sensor.measurement]
        multiply(slopes, own.covariance, own.hp)
        variance = dot(own.hp, slopes)
        for other in range(space.signals):
            source = space.sensors[other]
            if source.is_input:  # one step's prediction also carries the noise of that step's inputs
                variance += own.noise[other].noise_factor * (slopes[source.bias] * source.noise) ** 2
        if math.isfinite(variance):
            own.noise[s].sd = math.sqrt(max(variance, 0.0)) * unit_of(sensor, window.copies.rows[0, s])


@kernel
def misfit(space: StateSpace, noise: Records) -> float:
    """How many times its least the model's error in the outlet temperatures is at present."""
    total, outlets = 0.0, 0
    for s in range(space.signals):
        if space.sensors[s].corrections >= 0 or space.sensors[s].inlet >= 0:
            total, outlets = total + noise[s].misfit_factor, outlets + 1
    return math.sqrt(total / outlets) if outlets else 1.0
