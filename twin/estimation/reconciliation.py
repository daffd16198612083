"""Data reconciliation, as in VDI 2048: the likeliest wear and sensor errors behind one set of steady readings.

This gives the level of each estimate. Its doubt comes from the sensors' calibration, and no amount of data lessens it.
"""

from typing import NamedTuple

import numpy as np

from twin.estimation.small_matrices import finite
from twin.estimation.soft_sensor import Linear, SoftSensor
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats

ITERATIONS, CONVERGED, LONGEST_STEP = 8, 0.01, 1.5  # the last two in standard deviations
DEPOSIT_PRIOR = 2.0  # times the filter's, so that a dirty unit with poor instruments is hardly drawn toward clean


class Reconciled(NamedTuple):
    state: Floats
    covariance: Floats
    gain: Floats  # of the state, on the readings
    linear: Linear


def prior_variance(space: StateSpace) -> Floats:
    states = space.states
    return np.asarray(states["variance"] * states["assessed"] * np.where(states["grows"], DEPOSIT_PRIOR**2, 1.0))


def reconcile(
    sensor: SoftSensor,
    space: StateSpace,
    point: Floats,
    readings: Floats,
    prior: tuple[Floats, Floats],
    start: tuple[Floats, Linear],
) -> Reconciled:
    """Gauss-Newton from `start`. `prior` is a mean and a variance for each state; those with none are held."""
    (mean, variance), (state, linear) = prior, start
    per_sd, low, high = (variance > 0.0) / (np.sqrt(variance) + 1e-12), space.states["low"], space.states["high"]
    for iteration in range(ITERATIONS):
        if iteration:
            linear = sensor.linearise(state, point)
        gain = conditional_gain(linear.jacobian, variance)
        residual = finite(readings - linear.readings) + linear.jacobian @ (state - mean)
        step = np.minimum(np.maximum(mean + gain @ residual, low), high) - state
        length = float(np.abs(step * per_sd).max())
        state = state + step * min(1.0, LONGEST_STEP / max(length, 1e-12))
        if length < CONVERGED:
            break
    return Reconciled(state, np.diag(variance) - gain @ (linear.jacobian * variance), gain, linear)


def conditional_gain(jacobian: Floats, variance: Floats) -> Floats:
    cross = jacobian * variance
    spread = cross @ jacobian.T
    spread.flat[:: len(spread) + 1] += 1e-9 * spread.diagonal() + 1e-18
    return np.asarray(np.linalg.solve(spread, cross).T)


def remaining_sd(jacobian: Floats, variance: Floats) -> Floats:
    """Of each state, after an endless steady test."""
    explained = np.sum(conditional_gain(jacobian, variance) * jacobian.T, axis=1)
    return np.asarray(np.sqrt(np.maximum(variance * (1.0 - explained), 0.0)))
