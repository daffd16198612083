"""How long a result may be shown as the present one."""

import math
import time

LEAST_LIFE = 60.0  # s
STEPS_OF_LIFE = 3


class Freshness:
    """A result lives for `stale_after`, or else for a few of its asset's steps, which are learned from the times."""

    def __init__(self, stale_after: float | None) -> None:
        self._stale_after = stale_after
        self._last: dict[str, float] = {}
        self._step: dict[str, float] = {}

    def is_superseded(self, asset: str, moment: float) -> bool:
        """Steps that are computed again after an outage arrive after later ones.

        A step from a clock that was ahead must not hold back the rest.
        """
        return moment < self._last.get(asset, -math.inf) <= time.time() + LEAST_LIFE

    def seconds_left(self, asset: str, moment: float) -> float:
        """Call it for each result in turn. The answer is negative for one that is stale already."""
        if self.is_superseded(asset, moment):
            return -math.inf
        if (step := moment - self._last.get(asset, math.inf)) > 0.0:
            self._step[asset] = min(step, self._step.get(asset, step))
        self._last[asset] = moment
        life = self._stale_after or max(LEAST_LIFE, STEPS_OF_LIFE * self._step.get(asset, 0.0))
        return life - max(time.time() - moment, 0.0)
