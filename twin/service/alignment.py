"""Turns readings, which come when they like, into one value per tag and step."""

import math
import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from connectors.live import Reading
from twin.kernels import Floats
from twin.service.timeline import Rhythm, Sample, SourceClock, Timeline, step_of_sample, time_of_sample
from twin.service.timing import Timing

__all__ = ["Feed", "Timing"]

CLOCK_TOLERANCE, LEAST_SETTING_BACK = 2.0, 10.0  # s
SHORT_RESTART = 300.0  # s
_UNTIL_TOLD = 1e18  # a restored value stands for as long as a live one, but gives way to any that the source sends
_NEVER = -math.inf  # one object for all samples

_as_tuple = attrgetter(*(field.name for field in fields(Sample)))


class Feed:
    """What one source has delivered. Any thread may use it."""

    def __init__(self, tags: Iterable[str], on_change: bool, timing: Timing) -> None:
        self.on_change, self._timing = on_change, timing
        self.connected = False
        self.counts: Counter[str] = Counter()  # of readings, by outcome
        unheard = Rhythm.of((), timing)
        self._timelines = {tag: Timeline(unheard) for tag in tags}
        self._undated: set[str] = set()
        self._clocks_agree = True  # no tag's is off or under suspicion, so none needs a look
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
            for reading in self._add_ordinary(readings, now):
                self.counts[self._add(self._timelines[reading.tag], reading, now)] += 1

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
                sample = samples[bisect_right(samples, time, key=time_of_sample) - 1]
            if sample.time > time or not sample.trusted_from <= time <= sample.trusted_until:
                break
            row.append(sample.value)
        else:
            return row
        return self._row_with_gaps([timelines[tag].samples for tag in tags], time)

    def _row_with_gaps(self, timelines: Sequence[list[Sample]], time: float) -> list[float]:
        """Where a tag has no trusted reading, the asset's other tags say whether its last one still stands."""
        row, has_history = [math.nan] * len(timelines), False
        held, unchanged = [], []
        for column, samples in enumerate(timelines):
            if place := bisect_right(samples, time, key=time_of_sample):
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
            return sum(
                bisect_right(own, end, key=time_of_sample) - bisect_right(own, start, key=time_of_sample)
                for own in timelines
            )

    def standing(self, now: float) -> dict[str, Any]:
        """What `restore` needs after a restart. It is fit for JSON."""
        with self._turn:
            tags = {
                tag: [own.rhythm.intervals, own.clock.offset, [*map(_as_tuple, own.samples)]]
                for tag, own in self._timelines.items()
            }
            return {"until": now if self.connected else self._changed_at, "tags": tags}

    def restore(self, standing: Mapping[str, Any], now: float, queues_changes: bool) -> None:
        """The restart then counts as a broken connection, unless it was short and no change can have been missed."""
        self._changed_at = self._now = until = standing["until"]
        holds = queues_changes and 0.0 <= now - until <= SHORT_RESTART
        for tag in standing["tags"].keys() & self._timelines.keys():
            timeline, (intervals, timeline.clock.offset, samples) = self._timelines[tag], standing["tags"][tag]
            timeline.samples = [Sample(*sample) for sample in samples]
            self._clocks_agree &= timeline.clock.agrees
            timeline.rhythm = Rhythm.of(tuple(intervals), self._timing)
            for sample in timeline.samples:
                sample.step = math.ceil(sample.time / self._timing.period)  # which may have been changed
            if self.on_change or any(sample.trusted_until >= _UNTIL_TOLD for sample in timeline.samples):
                timeline.cut(_UNTIL_TOLD if holds and self.on_change else until)

    def forget(self, needed_after: Mapping[str, float]) -> None:
        """Drop each tag's samples that no step after the given time can use."""
        with self._turn:
            for tag, time in needed_after.items():
                samples = self._timelines[tag].samples
                if samples and samples[-1].time <= time:
                    del samples[:-1]
                else:
                    del samples[: max(bisect_right(samples, time, key=time_of_sample) - 1, 0)]

    def undated(self) -> set[str]:
        """The tags that are missing although a reading has come, since its age is unknown."""
        with self._turn:
            latest = {tag: self._timelines[tag].samples[-1:] for tag in self._undated}
            return {
                tag for tag, own in latest.items() if all(max(x.trusted_until, x.holds_until) < self._now for x in own)
            }

    def is_in_time(self, now: float) -> bool:
        """Whether a reading stands at the steps that are due now."""
        with self._turn:
            latest = (own.samples[-1] for own in self._timelines.values() if own.samples)
            return any(sample.trusted_until >= now - self._timing.wait for sample in latest)

    def wrong_clock(self) -> tuple[str, float] | None:
        """The tag whose timestamps are furthest off, and the seconds by which they are ahead."""
        with self._turn:
            self._clocks_agree = self._clocks_agree or all(own.clock.agrees for own in self._timelines.values())
            if self._clocks_agree:
                return None
            tag, timeline = max(self._timelines.items(), key=lambda item: abs(item[1].clock.offset))
            return (tag, -timeline.clock.offset) if timeline.clock.offset else None

    def _keep_time(self, now: float) -> None:
        """What was heard while the clock was ahead has no place in time any more."""
        if now < self._now - LEAST_SETTING_BACK * self._timing.speed:
            self._changed_at, self.in_step_at = min(self._changed_at, now), -math.inf
            for timeline in self._timelines.values():
                del timeline.samples[bisect_right(timeline.samples, now / self._timing.period, key=step_of_sample) :]
                timeline.stamp, timeline.clock = -math.inf, SourceClock()
        self._now = now

    def _add_ordinary(self, readings: Sequence[Reading], now: float) -> Iterator[Reading]:
        """A short cut for each that is live, good, punctual and its tag's newest. Yields the others in their turn."""
        timing, timelines = self._timing, self._timelines
        most_steps, tolerance = timing.most_steps, CLOCK_TOLERANCE * timing.speed
        earliest, latest = now - tolerance, now + tolerance
        added, step, time_of_last, trusted_from, trusted_until = 0, 0, math.nan, 0.0, 0.0
        holds_until = math.inf if self.on_change else _NEVER
        old_rhythm = rhythm = None
        for reading in readings:
            tag, value, stamp, replayed, queued, lost = reading
            if (timeline := timelines.get(tag)) is None:
                continue
            samples, time = timeline.samples, now if stamp is None or stamp > now else stamp
            if (
                (replayed or queued or lost)
                or value - value != 0.0
                or not (samples and time > samples[-1].time >= 0.0)
                or not (stamp is None or (earliest < stamp < latest and stamp >= timeline.stamp))
            ):
                yield reading
                continue
            if stamp is not None:
                timeline.stamp, self.in_step_at = stamp, now
                if not self._clocks_agree:
                    timeline.clock.observe(stamp, now, tolerance)
            # Neighbours mostly have one time and one past, and then share all that follows from those.
            if rhythm is None or time != time_of_last or timeline.rhythm != old_rhythm:
                time_of_last, old_rhythm, rhythm = time, timeline.rhythm, timeline.rhythm.after(now, timing)
                step, (trusted_from, trusted_until) = self._first_step(time, now), self._trust(time, now, rhythm)
            timeline.rhythm = rhythm
            sample = Sample(time_of_last, step, value, False, trusted_from, trusted_until, holds_until)
            if step > samples[-1].step and len(samples) <= most_steps:
                samples.append(sample)
            else:
                timeline.insert(sample, most_steps)
            if self._undated:
                self._undated.discard(tag)
            added += 1
        if added:
            self.counts["good"] += added

    def _add(self, timeline: Timeline, reading: Reading, now: float) -> str:
        if reading.lost:
            timeline.cut(now)
            return "bad"
        timing, samples = self._timing, timeline.samples
        value = reading.value if math.isfinite(reading.value) else math.nan
        if (time := self._place_in_time(timeline, reading, now)) is not None:
            timeline.rhythm = timeline.rhythm.after(time if reading.replayed else now, timing)
            trusted_from, trusted_until = self._trust(time, now, timeline.rhythm, reading.replayed)
        elif reading.queued and now < (
            expiry := math.inf if self.on_change else self._changed_at + timeline.rhythm.max_age
        ):
            # It is the latest word, and no older than the break in the connection.
            time, trusted_from, trusted_until = now, now, expiry
        elif self.on_change and not (samples and samples[-1].holds_until == math.inf):
            time, trusted_from, trusted_until = samples[-1].time if samples else 0.0, math.inf, -math.inf
        else:
            self._undated.add(reading.tag)
            return "unknown_age"
        self._undated.discard(reading.tag)
        step, holds_until = self._first_step(time, now), math.inf if self.on_change else _NEVER
        sample = Sample(time, step, value, reading.replayed, trusted_from, trusted_until, holds_until)

        outcome = "good" if value == value else "bad"
        if samples and time <= samples[-1].time:
            last = samples[-1]
            outcome = "out_of_order" if time < last.time else "duplicate" if value == last.value else outcome
        timeline.insert(sample, timing.most_steps)
        return outcome

    def _first_step(self, time: float, now: float) -> int:
        period = self._timing.period
        return max(math.ceil(time / period), int(now / period) - self._timing.most_steps)

    def _trust(self, time: float, now: float, rhythm: Rhythm, replayed: bool = False) -> tuple[float, float]:
        """From when and until when a reading of that time may be used."""
        if self.on_change and not replayed:
            return self._changed_at if self.connected else now, math.inf
        return time, time + rhythm.max_age

    def _place_in_time(self, timeline: Timeline, reading: Reading, now: float) -> float | None:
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
        self._clocks_agree &= timeline.clock.agrees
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


def _bridges(last: Sample, following: Sample) -> bool:
    """Whether a value held through a break: its next change was recorded, or it came back the same."""
    return following.replayed or following.value == last.value
