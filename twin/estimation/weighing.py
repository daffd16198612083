"""Tests a window's residuals for a surprise, and learns from the calm ones how well the model fits this plant."""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.estimation.small_matrices import dot, invert, product
from twin.kernels import Floats, Records, kernel

SURPRISE = 25.0  # chi-square
MISFIT_RATE = 0.02  # per window
# Bounds on the learned variances, over those that the kind gives.
LEAST_NOISE, MOST_MISFIT = 0.1, 1e4
LEAST_STRAYING, MOST_STRAYING = 1e-3, 4.0  # of an input


class Verdict(IntEnum):
    NOTHING_READ = 0
    CALM = 1
    SURPRISED = 2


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
def weigh(clock: Records, channels: Records, mean: Floats, covariance: Floats, update: Update) -> int:
    """Test the residuals against what the filter expects. If they pass, learn how well the model fits this plant."""
    outputs, spread, inverse = clock.measured, update.spread, update.work
    for m in range(outputs):
        update.surprise[m] = update.z[m]
        for j in range(len(mean)):
            update.surprise[m] -= update.h[m, j] * mean[j]
        for n in range(m + 1):
            spread[m, n] = spread[n, m] = update.r[m, n] + product(update.h[m], covariance, update.h[n])

    invert(spread, inverse)
    for s in range(clock.signals):
        channel = channels[s]
        if channel.is_output and channel.bias >= 0:
            m = channel.tracked
            channel.strain = dot(inverse[m], update.surprise) / math.sqrt(inverse[m, m])  # given the other outputs
        elif channel.is_input:
            channel.strain = _strain_along(update.h, channel.bias, inverse, update.surprise)
    for s in range(clock.signals):
        channel = channels[s]
        if _is_used(channel, update):
            m = channel.tracked
            update.surprise[m] += mean[channel.wander]
            spread[m, m] += channel.tolerance**2 + 2.0 * channel.misfit_factor * channel.misfit**2

    invert(spread, inverse)
    if product(update.surprise, inverse, update.surprise) > SURPRISE:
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
