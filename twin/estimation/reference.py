"""The period that changes are counted from."""

import math

import numpy as np

from twin.estimation.clock import LEARNING_TIME
from twin.estimation.small_matrices import finite
from twin.kernels import Records, record_type
from twin.units import HOUR

USUAL_LENGTH = 48 * HOUR  # of running

# `given` is the plant file's period, as it was when the rest was counted.
REFERENCE_MEMORY = dict.fromkeys(("start", "end", "running_time", "given_start", "given_end"), np.float64)


class Reference:
    def __init__(self, accounts: Records) -> None:
        self.memory = np.array([(math.nan, math.nan, 0.0, math.nan, math.nan)], record_type(**REFERENCE_MEMORY))
        self._own, self._accounts = self.memory[0], accounts

    @property
    def period(self) -> tuple[float, float] | None:
        """Once it has begun. Its end is NaN until that is known."""
        return (float(self._own.start), float(self._own.end)) if self._own.running_time else None

    def give(self, start: float, end: float) -> None:
        """The plant file's is taken up only when it is new, so that one set from the page outlasts a restart."""
        if not np.array_equal([start, end], [self._own.given_start, self._own.given_end], equal_nan=True):
            self._own.given_start, self._own.given_end = start, end
            self.begin(start, end)

    def begin(self, start: float = math.nan, end: float = math.nan) -> None:
        """With no period, the next two days of running."""
        self._own.start, self._own.end, self._own.running_time = start, end, 0.0
        self._accounts["reference"] = self._accounts["best"] = math.nan

    def count(self, time: float, learned_time: float, dt: float) -> None:
        """Take in a review that came after `dt` of running."""
        accounts = self._accounts
        start, end, running_time, *given = self.memory.item()
        if math.isnan(start):  # a new twin's includes the hours in which it was learning
            running_time = learned_time if learned_time < 2.0 * LEARNING_TIME else 0.0
            start, dt = time - running_time, 1.0
        if time < start or time > end:
            return
        running_time += dt
        share = 1.0 if np.isnan(accounts["reference"]).all() else dt / running_time
        accounts["reference"] = (1.0 - share) * finite(accounts["reference"]) + share * accounts["change"]
        accounts["reference_variance"] = accounts["settled_variance"] - accounts["open_variance"]
        if math.isnan(end) and running_time >= USUAL_LENGTH:
            end = time
        self.memory[0] = (start, end, running_time, *given)
