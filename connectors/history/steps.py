"""Lines several tags up on common times."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from connectors.history.gaps import Logging, hold, how_logged
from connectors.history.merge import Merged
from connectors.history.notes import Notes
from connectors.history.numbers import BLANK, Floats
from connectors.history.scratch import Scratch, Stored
from connectors.history.settings import MOST_READINGS, HistoryError, settle
from connectors.history.zones import SECOND, Times

_PERIODS = np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600]) * SECOND


class Steps:
    """Rising times, and at each a reading of each tag or NaN. Valid until its History is closed."""

    def __init__(self, tags: Sequence[str], times: Stored, columns: Sequence[Stored]) -> None:
        self.tags, self._times, self._columns = list(tags), times, columns

    def __len__(self) -> int:
        return len(self._times)

    def read(self, start: int = 0, stop: int | None = None) -> tuple[Floats, Floats]:
        """The times in s since 1970, and the readings with a column for each tag."""
        times = self._times.read(start, stop) / SECOND
        readings = np.empty((len(times), len(self._columns)))
        for place, column in enumerate(self._columns):
            readings[:, place] = column.read(start, stop)
        readings[readings == BLANK] = np.nan
        return times, readings

    def blocks(self, rows: int) -> Iterator[tuple[Floats, Floats]]:
        return (self.read(start, start + rows) for start in range(0, len(self), rows))


def line_up(
    tags: Sequence[str],
    series: Mapping[str, Merged],
    resting: Collection[str],
    gaps: str,
    scratch: Scratch,
    notes: Notes,
) -> Steps:
    clocks: dict[Stored, list[Stored]] = {}
    for tag in tags:
        clocks.setdefault(series[tag].times, []).append(series[tag].values)
    stored_times, columns = series[tags[0]].times, {tag: series[tag].values for tag in tags}
    own_times = (_without_events(clock.read(), values, notes) for clock, values in clocks.items())
    times, ends = _common_times(own_times, notes) if len(clocks) > 1 else [next(own_times)] * 2
    if len(clocks) > 1 or len(times) < len(stored_times):
        stored_times = scratch.store(times)
        columns = {tag: scratch.store(_at_steps(series[tag], ends)) for tag in columns}

    blanks = {tag: np.count_nonzero(column.read() == BLANK) for tag, column in columns.items()}
    logging = {}
    if gaps == "auto" and any(blanks.values()):
        logging = {tag: how_logged(times, column.read(), series[tag].wide) for tag, column in columns.items()}
    for tag in (tag for tag, count in blanks.items() if count):
        on_change = [other for other, kind in logging.items() if kind is Logging.ON_CHANGE and other != tag]
        among_such = bool(on_change) and Logging.EVERY_STEP not in logging.values()
        kind, held = logging.get(tag, Logging.EVERY_STEP), 0
        if gaps == "hold" or kind in (Logging.SLOWER, Logging.ON_CHANGE) or among_such:
            values = columns[tag].read()
            is_constant = among_such and blanks[tag] == len(times) - 1
            for_ever = gaps == "hold" or is_constant or (tag in resting and kind is not Logging.SLOWER)
            held = hold(times, values, kind, for_ever)
            columns[tag] = scratch.store(values)
        why = "at a slower rate" if kind is Logging.SLOWER else "on change"
        sentence = f"Held the last value {{count}} for tags logged {why}: {{of}}."
        notes.add(
            sentence + (f" If they were missing, {settle('gaps', 'missing')}." if logging else ""), tag, held, "time"
        )
        sentence = "Read {count} as missing: {of}."
        hint = f" If those tags are logged only on change, {settle('gaps', 'hold')}." if logging else ""
        notes.add(sentence + hint, tag, int(blanks[tag]) - held, "blank")
    return Steps(tags, stored_times, [columns[tag] for tag in tags])


def _without_events(times: Times, columns: Sequence[Stored], notes: Notes) -> Times:
    """A row with no reading is a step only where one was due. Between two that came on time it is an event."""
    empty = np.arange(len(times))
    for column in columns:
        empty = empty[~np.isfinite(column.read()[empty])] if len(empty) else empty
    if len(empty) in (0, len(times)):
        return times
    read = np.concatenate([[-np.inf], np.delete(times, empty), [np.inf]])
    after = np.searchsorted(read, times[empty])
    nearest = np.minimum(read[after] - times[empty], times[empty] - read[after - 1])
    events = empty[nearest < 0.9 * np.median(np.diff(times))]
    notes.add("Made no step for {count} with no reading, between the regular ones.", "", len(events), "row")
    return np.delete(times, events)


def _common_times(clocks: Iterator[Times], notes: Notes) -> tuple[Times, Times]:
    """The steps, and the time of the latest reading that each may take."""
    union, closest, usual = np.empty(0, np.int64), np.inf, np.inf
    for own in clocks:
        if not np.array_equal(own, union):
            union = np.concatenate([union, own])
            union.sort(kind="stable")
            union = union[np.diff(union, prepend=union[:1] - 1) > 0]
        if len(union) > MOST_READINGS:
            raise HistoryError(f"the tags of one asset have over {MOST_READINGS:,} different times, the limit")
        if len(own) > 2:
            low, median = np.percentile(np.diff(own), [5, 50])
            closest, usual = min(closest, low), min(usual, median)
    spacing = np.diff(union)
    if not np.isfinite(closest) or np.mean(spacing < closest / 2) < 0.2:
        return union, union

    # The tags are not stamped together. A step for each stamp would count every reading many times over.
    firsts = np.flatnonzero(np.concatenate([[True], spacing >= closest / 2]))
    starts, ends = union[firsts], union[np.append(firsts[1:], len(union)) - 1]
    if (ends - starts).max() <= closest / 4:
        notes.add("Readings stamped moments apart were taken as one scan, at the time of its first.", "")
        return starts, ends
    period = int(_PERIODS[max(np.searchsorted(_PERIODS, 1.05 * usual) - 1, 0)])
    notes.add(
        "The tags have times of their own, so each step takes their latest readings, every {of}.",
        f"{period / SECOND:g} s",
    )
    steps = np.unique(-(-union // period)) * period
    return steps, steps


def _at_steps(series: Merged, ends: Times) -> Floats:
    own = series.values.read()
    has_entry = own != BLANK
    own, steps = own[has_entry], np.searchsorted(ends, series.times.read()[has_entry])
    is_latest = np.diff(steps, append=len(ends)) > 0
    values = np.full(len(ends), BLANK)
    values[steps[is_latest]] = own[is_latest]
    return values
