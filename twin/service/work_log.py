"""Work that people log, also after the fact, set beside what the twin made of the readings at that time."""

import math
from sqlite3 import Connection

import numpy as np

from twin.engine.results import Cleaning
from twin.engine.twin import Twin
from twin.store import events, results
from twin.units import DAY, HOUR

FRESH_HOURS, SETTLED_HOURS = 6, 24  # of running since the work
LONGEST_STOP, SLACK = 90 * DAY, 12 * HOUR  # SLACK: how much too late a person may have put the work's time


def running_hours(db: Connection, asset: str, start: float, end: float) -> list[float]:
    """The middle of each hour in which the unit ran."""
    hours = max(math.ceil((end - start) / HOUR), 1)
    times, _, (duty,), _ = results.thin(db, asset, ["heat_recovered"], start, end, hours)
    return times[np.isfinite(duty)].tolist()


def is_fresh(db: Connection, asset: str, done_at: float, now: float) -> bool:
    """Whether telling the twin still helps. Later it has followed the change, and would look for a second one."""
    return len(running_hours(db, asset, done_at, now)) <= FRESH_HOURS


def noticed(db: Connection, asset: str, surface: str, start: float, end: float) -> bool:
    found = events.cleanings(db, asset, start, end)
    return any(cleaning.origin != "sootblowing" and surface in ("", cleaning.surface) for cleaning in found)


def unnoticed_cleanings(db: Connection, twin: Twin, surface: str, done_at: float, now: float) -> list[Cleaning]:
    """From the stored results: the last hour of running before the work, against an hour a day of running later."""
    asset = twin.asset
    before = running_hours(db, asset, done_at - LONGEST_STOP, math.nextafter(done_at, -math.inf))[-1:]
    after = running_hours(db, asset, done_at, min(now, done_at + LONGEST_STOP))[:SETTLED_HOURS][-1:]
    found = []
    for own in twin.model.surfaces if before and after else ():
        if surface in ("", own.name) and not noticed(db, asset, own.name, done_at - SLACK, after[0]):
            names = [own.cleanliness, own.blockage or ""]
            hours = [results.thin(db, asset, names, at - HOUR / 2, at + HOUR / 2, 1)[2] for at in (*before, *after)]
            figures = np.hstack(hours).ravel().tolist()
            if math.isfinite(figures[1] - figures[0]):
                found.append(Cleaning(done_at, asset, own.name, "logged", *figures))
    return found


def measure_others(db: Connection, twin: Twin, withdrawn_at: float, now: float) -> None:
    """A cleaning that has been taken back may have stood for another entry too, such as its correction."""
    for entry in events.work(db, twin.asset, withdrawn_at - LONGEST_STOP, withdrawn_at + SLACK):
        if entry.action == "cleaned" and entry.done_at and not is_fresh(db, twin.asset, entry.done_at, now):
            for cleaning in unnoticed_cleanings(db, twin, entry.about, entry.done_at, now):
                events.add_cleaning(db, cleaning)
