"""Fills the steps of an outage whose readings come after the twin has gone on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from twin.engine.results import Results
from twin.engine.state import save_state
from twin.engine.twin import Twin
from twin.kernels import Floats
from twin.store.states import Packed

HISTORY_AWAITED, HISTORY_QUIET = 900.0, 2.0  # s after the outage or its latest reading

State = Mapping[str, bytes]


@dataclass
class Gap:
    """Steps that are stored as no_data. A copy of the twin takes them, so that no later result changes."""

    times: list[float]
    states: list[State]  # from before the first of them, and after the latest that was filled
    changed_at: float
    samples: int = -1  # that the feeds held for it by then
    is_read: bool = False

    def is_ready(self, samples: int, now: float, speed: float) -> bool:
        """History may come tag by tag, and a step is filled only once, so it must have stopped coming."""
        if samples != self.samples:
            self.samples, self.changed_at, self.is_read = samples, now, False
        return not self.is_read and now - self.changed_at >= HISTORY_QUIET * speed

    def is_awaited(self, now: float, oldest: float) -> bool:
        is_recent = not self.is_read or now - self.changed_at < HISTORY_AWAITED
        return bool(self.times) and self.times[-1] > oldest and is_recent

    def fill(self, readings: Floats, period: float, resumed: Callable[[State], Twin]) -> Iterator[Results]:
        """The results of each run of steps that now has readings. Alerts stay the live twin's to give."""
        times, known = np.array(self.times), np.isfinite(readings).any(axis=1)
        self.times, self.is_read = times[~known].tolist(), True
        if not len(rows := np.flatnonzero(known)):
            return
        twin = next(twin for twin in map(resumed, reversed(self.states)) if twin.last_time < times[rows[0]])
        for run in np.split(rows, np.flatnonzero(np.diff(times[rows]) > 1.5 * period) + 1):
            yield replace(twin.run(times[run], readings[run]), alerts=[], cleanings=[])
        self.states[1:], self.samples = [Packed(save_state(twin))], -1
