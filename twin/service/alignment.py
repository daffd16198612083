"""Turns readings, which come when they like, into one value per tag and step."""

import math
import threading
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from connectors.live import Reading
from twin.kernels import Floats

INTERVALS_TO_GO_STALE = 3.0
LEAST_MAX_AGE, LONGEST_USUAL_INTERVAL = 5.0, 1200.0  # s
CLOCK_TOLERANCE, LEAST_SETTING_BACK = 2.0, 10.0  # s
SHORT_RESTART, LONGEST_QUEUE = 300.0, 300.0  # s
_UNTIL_TOLD = 1e18  # a restored value stands for as long as a live one, but gives way to any that the source sends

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

    __slots__ = ("_late_since", "offset", "queued_at")

    def __init__(self) -> None:
        self.offset, self.queued_at = 0.0, -math.inf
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
            # So may the rest of a broker's queue, on a machine that is too busy to read it faster.
            if 0.8 * elapsed < stamp - self._late_since[0] < 1.25 * elapsed and now - self.queued_at > LONGEST_QUEUE:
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

    def note_interval(self, heard_at: float, period: float) -> None:
        interval = heard_at - self.heard_at
        if not abs(interval) < 0.5 * period:
            self.heard_at = heard_at
            if interval > 0.0:
                self.intervals = [*(self.intervals[1:] or [interval] * 2), interval]

    def max_age(self, timing: Timing) -> float:
        """Its usual interval is the median of the last three, so that one silence does not count."""
        usual = min(sorted(self.intervals)[1], LONGEST_USUAL_INTERVAL) if self.intervals else 0.0
        return timing.max_age or max(INTERVALS_TO_GO_STALE * max(timing.period, usual), LEAST_MAX_AGE * timing.speed)

    def cut(self, time: float) -> None:
        """Nothing is known to hold beyond this time."""
        for sample in self.samples:
            sample.trusted_until = min(sample.trusted_until, max(time, sample.time))
            sample.holds_until = min(sample.holds_until, time)


class Feed:
    """What one source has delivered. Any thread may use it."""

    def __init__(self, tags: Iterable[str], on_change: bool, timing: Timing) -> None:
        self.on_change, self._timing = on_change, timing
        self.connected = False
        self.counts: Counter[str] = Counter()  # of readings, by outcome
        self._timelines = {tag: _Timeline() for tag in tags}
        self._undated: set[str] = set()
        self._changed_at = -math.inf  # when it last connected or dropped
        self._now = -math.inf
        self.in_step_at = -math.inf  # when a reading last came whose timestamp was the present
        self._turn = threading.Lock()

    @property
    def tags(self) -> list[str]:
        return list(self._timelines)

    @property
    def received(self) -> int:
        with self._turn:
            return self.counts.total()

    def add(self, readings: Sequence[Reading], now: float) -> None:
        with self._turn:
            self._keep_time(now)
            for reading in readings:
                if (timeline := self._timelines.get(reading.tag)) is not None:
                    self.counts[self._add(timeline, reading, now)] += 1

    def connect(self, now: float) -> None:
        with self._turn:
            self._keep_time(now)
            if not self.connected:
                self.connected, self._changed_at = True, now

    def drop(self, now: float) -> None:
        """A value that is sent at intervals has its own age limit, and stands again if the source is soon back."""
        with self._turn:
            if self.connected:
                self.connected, self._changed_at = False, now
            for timeline in self._timelines.values() if self.on_change else ():
                timeline.cut(now)

    def values(self, tags: Sequence[str], times: Sequence[float]) -> Floats:
        """A row for each time and a column for each of one asset's tags, with NaN for no reading."""
        with self._turn:
            rows = [self._row(tags, time) for time in times]
        return np.array(rows).reshape(len(times), len(tags))

    def rows(self, tag_lists: Iterable[Sequence[str]], time: float) -> list[list[float]]:
        """One step of many assets: for each one's tags, the row that `values` gives."""
        with self._turn:
            return [self._row(tags, time) for tags in tag_lists]

    def _row(self, tags: Sequence[str], time: float) -> list[float]:
        if not self.connected and time > self._changed_at:
            return [math.nan] * len(tags)
        row, timelines = [], self._timelines
        for tag in tags:
            if not (samples := timelines[tag].samples):
                break
            sample = samples[-1]
            if sample.time > time:
                sample = samples[bisect_right(samples, time, key=_time) - 1]
            if sample.time > time or not sample.trusted_from <= time <= sample.trusted_until:
                break
            row.append(sample.value)
        else:
            return row
        return self._row_with_gaps([timelines[tag].samples for tag in tags], time)

    def _row_with_gaps(self, timelines: Sequence[list[_Sample]], time: float) -> list[float]:
        """Where a tag has no trusted reading, the asset's other tags say whether its last one still stands."""
        row, has_history = [math.nan] * len(timelines), False
        held, unchanged = [], []
        for column, samples in enumerate(timelines):
            if place := bisect_right(samples, time, key=_time):
                sample = samples[place - 1]
                if sample.trusted_from <= time <= sample.trusted_until:
                    row[column] = sample.value
                    has_history |= sample.replayed
                elif time <= sample.holds_until:
                    held.append((column, sample.value))
                elif self.on_change and place < len(samples) and _bridges(sample, samples[place]):
                    unchanged.append((column, sample.value))
        if (held or unchanged) and any(map(math.isfinite, row)):
            for column, value in held + unchanged * has_history:
                row[column] = value
        return row

    def count(self, tags: Sequence[str], start: float, end: float) -> int:
        """How many samples there are after `start` and up to `end`."""
        with self._turn:
            timelines = [self._timelines[tag].samples for tag in tags]
            return sum(bisect_right(own, end, key=_time) - bisect_right(own, start, key=_time) for own in timelines)

    def standing(self, now: float) -> dict[str, Any]:
        """What `restore` needs after a restart. It is fit for JSON."""
        with self._turn:
            tags = {
                tag: [own.intervals, own.clock.offset, [*map(astuple, own.samples)]]
                for tag, own in self._timelines.items()
            }
            return {"until": now if self.connected else self._changed_at, "tags": tags}

    def restore(self, standing: Mapping[str, Any], now: float, queues_changes: bool) -> None:
        """The restart then counts as a broken connection, unless it was short and no change can have been missed."""
        self._changed_at = self._now = until = standing["until"]
        holds = queues_changes and 0.0 <= now - until <= SHORT_RESTART
        for tag in standing["tags"].keys() & self._timelines.keys():
            timeline, (intervals, timeline.clock.offset, samples) = self._timelines[tag], standing["tags"][tag]
            timeline.intervals, timeline.samples = intervals, [_Sample(*sample) for sample in samples]
            for sample in timeline.samples:
                sample.step = math.ceil(sample.time / self._timing.period)  # which may have been changed
            if self.on_change or any(sample.trusted_until >= _UNTIL_TOLD for sample in timeline.samples):
                timeline.cut(_UNTIL_TOLD if holds and self.on_change else until)

    def forget(self, needed_after: Mapping[str, float]) -> None:
        """Drop each tag's samples that no step after the given time can use."""
        with self._turn:
            for tag, time in needed_after.items():
                samples = self._timelines[tag].samples
                del samples[: max(bisect_right(samples, time, key=_time) - 1, 0)]

    def undated(self) -> set[str]:
        """The tags that are missing although a reading has come, since its age is unknown."""
        with self._turn:
            latest = {tag: self._timelines[tag].samples[-1:] for tag in self._undated}
            return {
                tag for tag, own in latest.items() if all(max(x.trusted_until, x.holds_until) < self._now for x in own)
            }

    def wrong_clock(self) -> tuple[str, float] | None:
        """The tag whose timestamps are furthest off, and the seconds by which they are ahead."""
        tag, timeline = max(self._timelines.items(), key=lambda item: abs(item[1].clock.offset))
        return (tag, -timeline.clock.offset) if timeline.clock.offset else None

    def _keep_time(self, now: float) -> None:
        """What was heard while the clock was ahead has no place in time any more."""
        if now < self._now - LEAST_SETTING_BACK * self._timing.speed:
            self._changed_at, self.in_step_at = min(self._changed_at, now), -math.inf
            for timeline in self._timelines.values():
                del timeline.samples[bisect_right(timeline.samples, now / self._timing.period, key=_step) :]
                timeline.stamp, timeline.clock = -math.inf, _SourceClock()
        self._now = now

    def _add(self, timeline: _Timeline, reading: Reading, now: float) -> str:
        if reading.lost:
            timeline.cut(now)
            return "bad"
        timing, samples = self._timing, timeline.samples
        value = reading.value if math.isfinite(reading.value) else math.nan
        if (time := self._place_in_time(timeline, reading, now)) is not None:
            timeline.note_interval(time if reading.replayed else now, timing.period)
            trusted_from, trusted_until = time, time + timeline.max_age(timing)
            if self.on_change and not reading.replayed:
                trusted_from, trusted_until = self._changed_at if self.connected else now, math.inf
        elif reading.queued and now < (
            expiry := math.inf if self.on_change else self._changed_at + timeline.max_age(timing)
        ):
            # It is the latest word, and no older than the break in the connection.
            time, trusted_from, trusted_until = now, now, expiry
        elif self.on_change and not (samples and samples[-1].holds_until == math.inf):
            time, trusted_from, trusted_until = samples[-1].time if samples else 0.0, math.inf, -math.inf
        else:
            self._undated.add(reading.tag)
            return "unknown_age"
        self._undated.discard(reading.tag)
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
        if reading.queued:
            timeline.clock.queued_at = now
        if reading.replayed:
            time = stamp + timeline.clock.offset
            return max(min(time, now), 0.0) if time <= now + tolerance else None
        timeline.clock.observe(stamp, now, tolerance)
        time = max(min(stamp + timeline.clock.offset, now), 0.0)
        if time >= now - tolerance:
            self.in_step_at = now
        is_in_order, timeline.stamp = stamp >= timeline.stamp, max(stamp, timeline.stamp)
        last = timeline.samples[-1] if timeline.samples else None
        if self.on_change and last and (time < last.time or (time == last.time and last.replayed)):
            # These describe the present whatever their stamp, and may not be sent again.
            is_first = last.trusted_until < math.inf
            if is_in_order or is_first or not (math.isfinite(reading.value) and math.isfinite(last.value)):
                timeline.stamp = stamp
                return now
        return time


def _bridges(last: _Sample, following: _Sample) -> bool:
    """Whether a value held through a break: its next change was recorded, or it came back the same."""
    return following.replayed or following.value == last.value


def _supersedes(new: _Sample, old: _Sample) -> bool:
    if new.time != old.time:
        return new.time > old.time
    return new.trusted_until == math.inf or not (
        new.replayed and old.trusted_until == math.inf
    )  # history repeats the value that is now live
