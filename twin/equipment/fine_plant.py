"""The contract for a kind's fine-grid plant, and the slow random signals that drive one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from twin.kernels import Floats
from twin.units import HOUR


class FinePlant(ABC):
    """A resolved model that shares only fluid properties with the reduced one. It drives the demo and the tests.

    Its seed draws what no data sheet tells: flow exponents, uneven deposits and the like.
    """

    health: Mapping[str, float]  # the conditions that `run` can be given, at their values for a new unit

    @abstractmethod
    def operation(self, times: Floats) -> dict[str, Floats]:
        """Typical true values of the inputs. Each depends on its time alone, however the times are split up."""

    @abstractmethod
    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        """Go on by steps of at most a minute, given every key of `operation` and of `health`.

        Returns the true value, in SI, of each output signal and of the result columns that have one.
        """


def wander(times: Floats, seed: int, period: float) -> Floats:
    """A smooth random signal of unit variance that varies over about `period`."""
    random = np.random.default_rng(seed)
    periods, phases = period * random.uniform(0.4, 2.5, 6), random.uniform(0.0, 2.0 * np.pi, 6)
    return np.sin(2.0 * np.pi * times[:, None] / periods + phases).sum(axis=1) / np.sqrt(3.0)


def load_following(
    times: Floats, seed: int, lowest: float = 0.5, hold: float = 3 * HOUR, ramp: float = 1500.0
) -> Floats:
    """A load between `lowest` and 1 that ramps to a new random level after each `hold`."""
    levels = np.clip(np.random.default_rng(seed).uniform(lowest, 1.12, 4096), lowest, 1.0)
    turn = np.floor(times / hold).astype(np.int64)
    progress = np.minimum((times - turn * hold) / ramp, 1.0)
    before, after = levels[(turn - 1) % len(levels)], levels[turn % len(levels)]
    return before + (after - before) * progress
