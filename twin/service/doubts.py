"""Holds each asset's first live readings against its design point, as `twin check` does."""

import math
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from twin.checks.doubts import examine
from twin.kernels import Floats
from twin.service.asset import LiveAsset
from twin.service.problems import Problems, log

# One moment may be a start-up or an analyser's calibration, so a doubt is only logged until it has lasted.
LOOK_AGAIN_AFTER, LOOKS_TO_SHOW = 600.0, 3  # the first in s of plant time
SHARE_OF_PERIOD = 0.02  # that looking may take, so that no step waits for a fleet's


@dataclass
class _Watch:
    asset: LiveAsset
    due: float = -math.inf
    doubted: int = 0  # looks so far


class Doubts:
    """An asset is looked at until its readings have once fitted."""

    def __init__(self, assets: Iterable[LiveAsset], problems: Problems, period: float) -> None:
        self._waiting = deque(map(_Watch, assets))
        self._problems, self._time_allowed = problems, SHARE_OF_PERIOD * period

    def look(self, step_time: float) -> None:
        deadline = time.monotonic() + self._time_allowed
        for _ in range(len(self._waiting)):
            watch = self._waiting.popleft()
            if watch.due <= step_time and np.isfinite(raw := watch.asset.read([step_time])).mean() > 0.5:
                watch.due = math.inf if self._fits(watch, raw) else step_time + LOOK_AGAIN_AFTER
            if watch.due < math.inf:
                self._waiting.append(watch)
            if time.monotonic() > deadline:
                return

    def _fits(self, watch: _Watch, raw: Floats) -> bool:
        name, twin, raised = watch.asset.name, watch.asset.twin, watch.asset.alert_states()
        # A broken sensor has its own alert, and says nothing of the design point.
        broken = [
            tag for signal, own in twin.settings.tags.items() if raised.get(("sensor_fault", signal)) for tag in own.tag
        ]
        raw = np.where(np.isin(twin.tags, broken), np.nan, raw)
        try:
            verdict = examine(twin, raw, with_balance=False)  # which holds only if the unit is steady
        except Exception:  # a check must not stop the service
            log.debug("%s could not be checked", name, exc_info=True)
            return False
        if not verdict.is_judged:
            return False
        if not verdict.doubts:
            self._problems.resolve(("doubt", name), f"{name}: its readings now fit its design point")
            return True
        watch.doubted, doubts = watch.doubted + 1, " ".join(verdict.doubts)
        if watch.doubted == 1:
            log.warning("%s That rests on one moment, and will be looked at again.", doubts)
        elif watch.doubted >= LOOKS_TO_SHOW:
            self._problems.report(("doubt", name), f"{doubts} Its results are in doubt; `twin check` says more.")
        return False
