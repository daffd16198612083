"""Turns the times of a table's rows into UTC, using their order to tell the two passes of a repeated hour apart.

Polars has to be told which pass each row is of.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from connectors.history.clock import Clock, DayCodes
from connectors.history.notes import Notes
from connectors.history.scratch import Scratch, Stored
from connectors.history.settings import HistoryError, HistorySettings, settle
from connectors.history.zones import DAY, Times, offsets, wall_text

DROPPED = np.iinfo(np.int64).min
_BLOCK = 2**20  # rows


class Stamps:
    """The times of the rows that hold one tag, or in a wide table all tags, in the file's order."""

    def __init__(self, scratch: Scratch) -> None:
        self.codes, self.of_day, self.rows = (Stored(scratch, dtype) for dtype in (np.int32, np.int64, np.uint32))
        self.times = Stored(scratch, np.int64)  # UTC, or DROPPED; filled by `resolve`

    def append(self, codes: DayCodes, of_day: Times, rows: NDArray[np.intp]) -> None:
        self.codes.append(codes)
        self.of_day.append(of_day)
        self.rows.append(rows)


class _Repeated(NamedTuple):
    """A row in an hour that came twice."""

    row: int
    wall: int
    run: int  # which Stamps
    direction: int  # of that run: 1 oldest first, -1 newest first, 0 in no order


def resolve(clock: Clock, runs: Sequence[Stamps], settings: HistorySettings, notes: Notes) -> None:
    starts, is_local = clock.starts()

    def local_block(stamps: Stamps, at: int) -> tuple[Times, Times, Times]:
        codes = stamps.codes.read(at, at + _BLOCK)
        wall, local = starts[codes] + stamps.of_day.read(at, at + _BLOCK), is_local[codes]
        if not local.any():
            return wall, np.zeros_like(wall), np.zeros_like(wall)
        notes.add("Times without a zone were read as {of}.", str(clock.zone))
        before, after = offsets(wall, clock.zone)
        return wall, before * local, after * local

    repeated: list[_Repeated] = []
    if clock.zone.utcoffset(None) is None:
        for run, stamps in enumerate(runs):
            for at in range(0, len(stamps.codes), _BLOCK):
                wall, before, after = local_block(stamps, at)
                if len(twice := np.flatnonzero(before > after)):
                    rows, direction = stamps.rows.read(at, at + _BLOCK)[twice].tolist(), _direction(wall)
                    repeated += [_Repeated(*x, run, direction) for x in zip(rows, wall[twice].tolist(), strict=True)]
    second, unclear = _tell_passes(repeated, clock, notes)

    for stamps in runs:
        for at in range(0, len(stamps.codes), _BLOCK):
            wall, before, after = local_block(stamps, at)
            times = wall - before
            if len(near := np.flatnonzero(before != after)):
                rows = stamps.rows.read(at, at + _BLOCK)[near]
                times[near] = wall[near] - np.where(np.isin(rows, second), after[near], before[near])
                skipped = before[near] < after[near]
                if len(lost := near[skipped | np.isin(rows, unclear)]):
                    if settings.unclear_times == "stop":
                        raise _unclear_error(clock, wall[lost[0]], bool(before[lost[0]] < after[lost[0]]))
                    notes.add("Dropped {count} whose time a clock change left unclear.", "", len(lost), "row")
                    times[lost] = DROPPED
            stamps.times.append(times)


def _direction(wall: Times) -> int:
    steps = np.diff(wall)
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    if min(rising, falling) > 1 + 0.1 * max(rising, falling):
        return 0
    return 1 if rising >= falling else -1


def _tell_passes(repeated: list[_Repeated], clock: Clock, notes: Notes) -> tuple[list[int], list[int]]:
    """The rows of the second pass, and those that could be of either."""
    nights: dict[int, dict[int, list[_Repeated]]] = {}
    for entry in repeated:
        nights.setdefault(entry.wall // DAY, {}).setdefault(entry.run, []).append(entry)
    second: list[int] = []
    unclear: list[int] = []
    for runs in nights.values():
        # Where all tags run through the hour together, one that was logged only once in it can be placed too.
        longest = max(runs.values(), key=len)
        together = sorted(entry for run in runs.values() for entry in run)
        step_back = _after_step_back(together, longest[0].direction)
        if step_back and _follows_time(runs, step_back):
            second += step_back
            continue
        for run in runs.values():
            walls, direction = [entry.wall for entry in run], run[0].direction
            if step_back := _after_step_back(run, direction):
                second += step_back
            elif direction and len(run) == 2 and walls[0] == walls[1]:  # hourly rows
                second.append(run[::direction][1].row)
            elif len(set(walls)) < len(walls):
                unclear += [entry.row for entry in run]
            else:
                sentence = "An hour that the clocks repeated is there only once, and was read as the first: {of}."
                notes.add(sentence, f"{wall_text(longest[0].wall)} in {clock.source}")
    return second, unclear


def _after_step_back(entries: list[_Repeated], direction: int) -> list[int]:
    """The rows after the clock stepped back, if it did so exactly once."""
    ordered = entries[:: direction or 1]
    back = np.flatnonzero(np.diff([entry.wall for entry in ordered]) < 0)
    return [entry.row for entry in ordered[back[0] + 1 :]] if direction and len(back) == 1 else []


def _follows_time(runs: dict[int, list[_Repeated]], second: list[int]) -> bool:
    """False where the step back is only the next tag's rows beginning."""
    late = set(second)
    return any(len({entry.row in late for entry in run}) == 2 for run in runs.values())


def _unclear_error(clock: Clock, wall: int, skipped: bool) -> HistoryError:
    if skipped:
        return HistoryError(
            f"{clock.source}: {wall_text(wall)} does not exist in {clock.zone}, where the clocks skipped that hour. "
            f"If the logger ignores summer time, {settle('timezone', 'UTC+HH:MM')}. "
            f"To leave such rows out, {settle('unclear_times', 'drop')}"
        )
    return HistoryError(
        f"{clock.source}: {wall_text(wall)} came twice in {clock.zone}, and the order of the rows does not show "
        f"which is which. Export the file in order of time or with zones; or, to leave that hour out, "
        f"{settle('unclear_times', 'drop')}"
    )
