"""When the steps are, and how long a reading serves them."""

import math
from typing import NamedTuple

INTERVALS_TO_GO_STALE = 3.0
LEAST_MAX_AGE, LONGEST_USUAL_INTERVAL = 5.0, 1200.0  # s


class Timing(NamedTuple):
    """In seconds of plant time."""

    period: float
    most_steps: int  # how far back a reading can still be used
    max_age: float | None = None
    speed: float = 1.0
    wait: float = 0.0  # from a step's time until it is due

    def step_at(self, time: float) -> int:
        """The last step at or before a time."""
        step = math.floor(time / self.period)
        return step + (self.time_of(step + 1) <= time) - (self.time_of(step) > time)

    def time_of(self, step: int) -> float:
        return round(step * self.period, 3)

    def age_limit(self, usual_interval: float) -> float:
        """How long a reading stands, if its tag is sent at that interval."""
        # Comparisons, since this runs for each reading and min and max cost several times as much.
        interval = usual_interval if usual_interval < LONGEST_USUAL_INTERVAL else LONGEST_USUAL_INTERVAL
        limit = INTERVALS_TO_GO_STALE * (interval if interval > self.period else self.period)
        least = LEAST_MAX_AGE * self.speed
        return self.max_age or (limit if limit > least else least)

    def times(self, after: float, last_step: int) -> list[float]:
        """The steps after a time, as far back as is allowed."""
        first = max(self.step_at(after), last_step - self.most_steps) + 1 if after > -math.inf else last_step
        return [self.time_of(step) for step in range(first, last_step + 1)]
