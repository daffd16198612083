"""Makes a live source of an archive, by asking it for what is new."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import UTC, datetime
from typing import NamedTuple

import polars as pl

from connectors.archive.pages import HOUR, before, pages
from connectors.archive.protocol import Archive
from connectors.archive.settings import PolledSettings
from connectors.live import Listener, Reading
from connectors.values import FIRST_RETRY, LONGEST_RETRY, Unreachable, quoted

OVERLAP = 120.0  # s that are read again at each poll, since a historian stores some tags later than others
INTERVALS_TO_BE_LATE, LEAST_LATENESS = 3.0, 30.0  # the second in s
BACKLOG_AWAITED = 900.0  # s after a tag has resumed
SHARE_FOR_LOOKING_BACK = 0.05  # of the time


class PolledSource:
    """Every reading is handed over as stored earlier. So a historian whose collector has died gives no data."""

    def __init__(self, settings: PolledSettings, open_archive: Callable[[], Archive]) -> None:
        open_archive().close()  # to fail now if a certificate or a driver is unusable
        self._settings, self._open_archive = settings, open_archive
        self.reports_on_change = settings.reports_on_change
        self._units: dict[str, str] = {}  # the first that was stated for each tag

    async def run(self, tags: Sequence[str], listener: Listener, since: float | None) -> None:
        stop, failures = threading.Event(), list[Exception]()

        def follow() -> None:
            try:
                self._follow(tags, listener, since, stop)
            except Exception as error:
                failures.append(error)

        # A daemon, since a query cannot be interrupted and must not hold up the exit.
        thread = threading.Thread(target=follow, name="polling", daemon=True)
        thread.start()
        try:
            while not failures:
                await asyncio.sleep(0.5)
            raise failures[0]
        finally:
            stop.set()
            await asyncio.to_thread(thread.join, 1.0)

    def _follow(self, tags: Sequence[str], listener: Listener, since: float | None, stop: threading.Event) -> None:
        settings, delay = self._settings, FIRST_RETRY
        while not stop.is_set():
            start = time.time() if since is None else max(since, time.time() - settings.backfill)
            connection = _Connection(settings, tags, listener, min(start, time.time()), self._units)
            try:
                with closing(self._open_archive()) as archive:
                    connection.catch_up(archive)
                    listener.connected()
                    delay = FIRST_RETRY
                    while not stop.wait(settings.poll):
                        connection.poll(archive)
                        connection.look_back(archive)
            except (Unreachable, ValueError) as failure:
                if not stop.is_set():
                    listener.disconnected(str(failure))
            since = connection.newest if connection.latest else since
            delay = min(2 * delay, LONGEST_RETRY)
            stop.wait(delay)


class _Hole(NamedTuple):
    """Between two readings of a tag. A collector that is back may send the present first, and its backlog later."""

    after: float
    before: float
    awaited_until: float


class _Connection:
    """What has been handed over since the last outage."""

    def __init__(
        self, settings: PolledSettings, tags: Sequence[str], listener: Listener, start: float, units: dict[str, str]
    ) -> None:
        self._settings, self._tags, self._listener, self._start, self._units = settings, tags, listener, start, units
        self._holes: dict[str, _Hole] = {}
        self._polled_from, self._next_look_back = start, -math.inf
        self.latest: dict[str, float] = {}  # the time of each tag's last reading
        self._intervals: dict[str, float] = {}
        self._reported: set[str] = set()

    @property
    def newest(self) -> float:
        return max([self._start, *self.latest.values()])

    def catch_up(self, archive: Archive) -> None:
        self._hand_over(before(archive, self._tags, self._start))
        self.poll(archive)

    def poll(self, archive: Archive) -> None:
        now = time.time()
        # From the newest reading on, since a collector may yet deliver all that it has kept back.
        start = max(max(self.latest.values(), default=self._start), now - self._settings.backfill - self._settings.poll)
        self._polled_from = min(start, now) - OVERLAP
        for page in pages(archive, self._tags, self._polled_from, now):
            self._hand_over(page)
        for tag in archive.absent.keys() - self._reported:
            self._listener.rejected("address", f"{tag}: {archive.absent[tag]}")
        self._reported = set(archive.absent)
        self._check_lateness(now)

    def look_back(self, archive: Archive) -> None:
        """Read what a poll does not reach: the tags that are behind the others, and the holes."""
        if (began := time.monotonic()) < self._next_look_back:
            return
        now = time.time()
        self._holes = {tag: hole for tag, hole in self._holes.items() if now < hole.awaited_until}
        behind = (tag for tag in self._tags if self.latest.get(tag, -math.inf) < self._polled_from)
        starts = {tag: max(self.latest.get(tag, -math.inf), now - HOUR) for tag in behind}
        starts |= {tag: max(hole.after, now - self._settings.backfill) for tag, hole in self._holes.items()}
        for page in pages(archive, list(starts), min(starts.values(), default=now), now):
            self._hand_over(page, into_holes=True)
        self._next_look_back = began + (time.monotonic() - began) / SHARE_FOR_LOOKING_BACK

    def _hand_over(self, readings: pl.DataFrame, into_holes: bool = False) -> None:
        news: dict[tuple[str, float], float] = {}
        for milliseconds, tag, value, unit in readings.select("time", "tag", "value", "unit").iter_rows():
            stamp, value = milliseconds / 1000, math.nan if value is None else value
            if (earlier := news.get((tag, stamp))) is not None:
                if math.isfinite(earlier) and value != earlier:
                    news[tag, stamp] = math.nan
                    self._listener.rejected("ambiguous", f"{tag} has several values for one time; narrow the query")
            elif stamp > (last := self.latest.get(tag, -math.inf)):
                self._note_hole(tag, last, stamp)
                news[tag, stamp], self.latest[tag], self._intervals[tag] = value, stamp, stamp - last
            elif into_holes and (hole := self._holes.get(tag)) and hole.after < stamp < hole.before:
                news[tag, stamp], self._holes[tag] = value, hole._replace(after=stamp)
            if unit and (tag, stamp) in news and unit != (first := self._units.setdefault(tag, unit)):
                news[tag, stamp], change = math.nan, f"{tag} has changed from {quoted(first)} to {quoted(unit)}"
                self._listener.rejected("unit", f"{change}, and is not used. Check the plant file, and restart.")
        if news:
            self._listener.readings([Reading(tag, value, stamp, True) for (tag, stamp), value in news.items()])

    def _note_hole(self, tag: str, last: float, stamp: float) -> None:
        """Of each tag, the longest is kept."""
        if stamp - last > INTERVALS_TO_BE_LATE * self._intervals.get(tag, math.inf):
            known = self._holes.get(tag)
            if not known or stamp - last > known.before - known.after:
                self._holes[tag] = _Hole(last, stamp, time.time() + BACKLOG_AWAITED)

    def _check_lateness(self, now: float) -> None:
        if self.latest:
            interval = max(min(self._intervals.values()), self._settings.poll)
            if now - (newest := max(self.latest.values())) > max(INTERVALS_TO_BE_LATE * interval, LEAST_LATENESS):
                self._listener.rejected(
                    "late",
                    f"its newest reading is from {datetime.fromtimestamp(newest, UTC):%Y-%m-%d %H:%M:%S} UTC. Check "
                    "the historian's collector and time zone; if it always stores late, raise wait under [service].",
                )
