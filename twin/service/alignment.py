"""Turns readings, which come when they like, into one value per tag and step."""

import math
import threading
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from connectors.live import Reading
from twin.kernels import Floats

INTERVALS_TO_GO_STALE = 3.0
LEAST_MAX_AGE, LONGEST_USUAL_INTERVAL = 5.0, 1200.0  # s
CLOCK_TOLERANCE = 2.0  # s

_time, _step = attrgetter("time"), attrgetter("step")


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

    def times(self, after: float, last_step: int) -> list[float]:
        """The steps after a time, as far back as is allowed."""
        first = max(self.step_at(after), last_step - self.most_steps) + 1 if after > -math.inf else last_step
        return [self.time_of(step) for step in range(first, last_step + 1)]


@dataclass(slots=True)
class _Sample:
    time: float
    step: int  # the first that may use it
    value: float
    replayed: bool
    trusted_from: float
    trusted_until: float
    holds_until: float  # it stands until then at steps where another of the asset's tags shows that the source lived


class _SourceClock:
    """Moves a tag's timestamps onto the service's clock, where the two disagree."""

    __slots__ = ("_late_since", "offset")

    def __init__(self) -> None:
        self.offset = 0.0
        self._late_since: tuple[float, float] | None = None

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
            if 0.8 * elapsed < stamp - self._late_since[0] < 1.25 * elapsed:
                self.offset = lag
            self._late_since = stamp, now


class _Timeline:
    """One tag's samples in order of time: the newest for each step."""

    __slots__ = ("clock", "heard_at", "intervals", "samples", "stamp")

    def __init__(self) -> None:
        self.samples: list[_Sample] = []
        self.clock = _SourceClock()
        self.stamp = -math.inf  # the newest that a live reading has carried
        self.heard_at = math.nan
        self.intervals: list[float] = []

    def usual_interval(self, heard_at: float, period: float) -> float:
        """The median of the last three, so that one silence does not count."""
        interval = heard_at - self.heard_at
        if not abs(interval) < 0.5 * period:
            self.heard_at = heard_at
            if interval > 0.0:
                self.intervals = [*(self.intervals[1:] or [interval] * 2), interval]
        return min(sorted(self.intervals)[1], LONGEST_USUAL_INTERVAL) if self.intervals else 0.0


class Feed:
    """What one source has delivered. Any thread may use it."""

    def __init__(self, tags: Iterable[str], on_change: bool, timing: Timing) -> None:
        self.on_change, self._timing = on_change, timing
        self.connected = False
        self.counts: Counter[str] = Counter()  # of readings, by outcome
        self._timelines = {tag: _Timeline() for tag in tags}
        self._undated: set[str] = set()
        self._changed_at = -math.inf  # when it last connected or dropped
        self._turn = threading.Lock()

    @property
    def tags(self) -> list[str]:
        return list(self._timelines)

    def add(self, readings: Sequence[Reading], now: float) -> None:
        with self._turn:
            for reading in readings:
                if (timeline := self._timelines.get(reading.tag)) is not None:
                    self.counts[self._add(timeline, reading, now)] += 1

    def connect(self, now: float) -> None:
        with self._turn:
            if not self.connected:
                self.connected, self._changed_at = True, now

    def drop(self, now: float) -> None:
        with self._turn:
            if self.connected:
                self.connected, self._changed_at = False, now
            for timeline in self._timelines.values():
                for sample in timeline.samples:
                    sample.trusted_until = min(sample.trusted_until, now)
                    sample.holds_until = min(sample.holds_until, now)

    def values(self, tags: Sequence[str], times: Sequence[float]) -> Floats:
        """A row for each time and a column for each of one asset's tags, with NaN for no reading."""
        rows = []
        with self._turn:
            timelines = [self._timelines[tag].samples for tag in tags]
            for time in times:
                row, held = [math.nan] * len(tags), []
                rows.append(row)
                if not self.connected and time > self._changed_at:
                    continue
                for column, samples in enumerate(timelines):
                    if place := bisect_right(samples, time, key=_time):
                        sample = samples[place - 1]
                        if sample.trusted_from <= time <= sample.trusted_until:
                            row[column] = sample.value
                        elif time <= sample.holds_until:
                            held.append((column, sample.value))
                if held and any(map(math.isfinite, row)):
                    for column, value in held:
                        row[column] = value
        return np.array(rows).reshape(len(times), len(tags))

    def forget(self, needed_after: Mapping[str, float]) -> None:
        """Drop each tag's samples that no step after the given time can use."""
        with self._turn:
            for tag, time in needed_after.items():
                samples = self._timelines[tag].samples
                del samples[: max(bisect_right(samples, time, key=_time) - 1, 0)]

    def undated(self) -> set[str]:
        """The tags of which nothing has come but readings of unknown age."""
        with self._turn:
            self._undated = {tag for tag in self._undated if not self._timelines[tag].samples}
            return set(self._undated)

    def wrong_clock(self) -> tuple[str, float] | None:
        """The tag whose timestamps are furthest off, and the seconds by which they are ahead."""
        tag, timeline = max(self._timelines.items(), key=lambda item: abs(item[1].clock.offset))
        return (tag, -timeline.clock.offset) if timeline.clock.offset else None

    def _add(self, timeline: _Timeline, reading: Reading, now: float) -> str:
        timing, samples = self._timing, timeline.samples
        value = reading.value if math.isfinite(reading.value) else math.nan
        time = self._place_in_time(timeline, reading, now)
        if time is None:
            if not self.on_change or (samples and samples[-1].holds_until == math.inf):
                self._undated.add(reading.tag)
                return "unknown_age"
            time, trusted_from, trusted_until = samples[-1].time if samples else 0.0, math.inf, -math.inf
        else:
            usual = timeline.usual_interval(time if reading.replayed else now, timing.period)
            max_age = max(INTERVALS_TO_GO_STALE * max(timing.period, usual), LEAST_MAX_AGE * timing.speed)
            trusted_from, trusted_until = time, time + (timing.max_age or max_age)
            if not reading.replayed:
                trusted_from = self._changed_at if self.connected else now
                trusted_until = math.inf if self.on_change else trusted_until
        step = max(math.ceil(time / timing.period), int(now / timing.period) - timing.most_steps)
        holds_until = math.inf if self.on_change else -math.inf
        sample = _Sample(time, step, value, reading.replayed, trusted_from, trusted_until, holds_until)

        outcome = "good" if value == value else "bad"
        if samples and time <= samples[-1].time:
            last = samples[-1]
            outcome = "out_of_order" if time < last.time else "duplicate" if value == last.value else outcome
        place = bisect_left(samples, step, key=_step)
        if place and samples[place - 1].time >= time:
            place -= 1
        if place == len(samples) or (samples[place].step > step and samples[place].time > time):
            samples.insert(place, sample)
            del samples[: -timing.most_steps - 2]
        elif _supersedes(sample, samples[place]):
            sample.step = samples[place].step
            samples[place] = sample
        return outcome

    def _place_in_time(self, timeline: _Timeline, reading: Reading, now: float) -> float | None:
        """The reading's time by the service's clock, or None where its age is unknown."""
        stamp, tolerance = reading.time, CLOCK_TOLERANCE * self._timing.speed
        if stamp is None or not math.isfinite(stamp):
            return None if reading.replayed else now
        if reading.replayed:
            time = stamp + timeline.clock.offset
            return max(min(time, now), 0.0) if time <= now + tolerance else None
        timeline.clock.observe(stamp, now, tolerance)
        time = max(min(stamp + timeline.clock.offset, now), 0.0)
        is_in_order, timeline.stamp = stamp >= timeline.stamp, max(stamp, timeline.stamp)
        last = timeline.samples[-1] if timeline.samples else None
        if self.on_change and last and (time < last.time or (time == last.time and last.replayed)):
            # These describe the present whatever their stamp, and may not be sent again.
            is_first = last.trusted_until < math.inf
            if is_in_order or is_first or not (math.isfinite(reading.value) and math.isfinite(last.value)):
                timeline.stamp = stamp
                return now
        return time


def _supersedes(new: _Sample, old: _Sample) -> bool:
    if new.time != old.time:
        return new.time > old.time
    return not (new.replayed and old.trusted_until == math.inf)  # history repeats the value that is now live
