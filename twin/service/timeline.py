"""One tag's samples, its usual interval and its source's clock."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from twin.service.timing import Timing

LONGEST_QUEUE = 300.0  # s

time_of_sample, step_of_sample = attrgetter("time"), attrgetter("step")


@dataclass(slots=True)
class Sample:
    time: float
    step: int  # the first that may use it
    value: float
    replayed: bool
    trusted_from: float
    trusted_until: float
    holds_until: float  # it stands until then at steps where another of the asset's tags shows that the source lived


class SourceClock:
    """Moves a tag's timestamps onto the service's clock, where the two disagree."""

    __slots__ = ("_late_since", "offset", "queued_at")

    def __init__(self) -> None:
        self.offset, self.queued_at = 0.0, -math.inf
        self._late_since: tuple[float, float] | None = None

    @property
    def agrees(self) -> bool:
        return not self.offset and self._late_since is None

    def observe(self, stamp: float, now: float, tolerance: float) -> None:
        lag = now - stamp
        if abs(lag) <= tolerance:
            self.offset, self._late_since = 0.0, None
        elif lag - self.offset < -tolerance:  # nothing is read before it happens
            self.offset, self._late_since = lag, None
        elif lag - self.offset <= tolerance:
            self._late_since = None
        elif self._late_since is None:
            self._late_since = stamp, now
        elif (elapsed := now - self._late_since[1]) >= tolerance:
            # A backlog comes faster than time passes and a stuck stamp slower; a slow clock keeps pace.
            # So may the rest of a broker's queue, on a machine that is too busy to read it faster.
            if 0.8 * elapsed < stamp - self._late_since[0] < 1.25 * elapsed and now - self.queued_at > LONGEST_QUEUE:
                self.offset = lag
            self._late_since = stamp, now


class Rhythm(NamedTuple):
    """How often a tag is heard. Tags that come together share one."""

    heard_at: float
    intervals: tuple[float, ...]  # the last three, or none
    max_age: float

    @classmethod
    def of(cls, intervals: tuple[float, ...], timing: Timing, heard_at: float = math.nan) -> "Rhythm":
        """The usual interval is the median, so that one silence does not count."""
        return cls(heard_at, intervals, timing.age_limit(sorted(intervals)[1] if intervals else 0.0))

    def after(self, heard_at: float, timing: Timing) -> "Rhythm":
        interval = heard_at - self.heard_at
        if abs(interval) < 0.5 * timing.period:
            return self
        if interval > 0.0:
            return Rhythm.of((*(self.intervals[1:] or (interval, interval)), interval), timing, heard_at)
        return Rhythm(heard_at, self.intervals, self.max_age)


class Timeline:
    """One tag's samples in order of time: the newest for each step."""

    __slots__ = ("clock", "rhythm", "samples", "stamp")

    def __init__(self, rhythm: Rhythm) -> None:
        self.samples: list[Sample] = []
        self.clock = SourceClock()
        self.stamp = -math.inf  # the newest that a live reading has carried
        self.rhythm = rhythm

    def insert(self, sample: Sample, most_steps: int) -> None:
        samples, step, time = self.samples, sample.step, sample.time
        place = bisect_left(samples, step, key=step_of_sample)
        if place and samples[place - 1].time >= time:
            place -= 1
        if place == len(samples) or (samples[place].step > step and samples[place].time > time):
            samples.insert(place, sample)
            del samples[: -most_steps - 2]
        elif _supersedes(sample, samples[place]):
            sample.step = samples[place].step
            samples[place] = sample

    def cut(self, time: float) -> None:
        """Nothing is known to hold beyond this time."""
        for sample in self.samples:
            sample.trusted_until = min(sample.trusted_until, max(time, sample.time))
            sample.holds_until = min(sample.holds_until, time)


def _supersedes(new: Sample, old: Sample) -> bool:
    if new.time != old.time:
        return new.time > old.time
    return new.trusted_until == math.inf or not (
        new.replayed and old.trusted_until == math.inf
    )  # history repeats the value that is now live
