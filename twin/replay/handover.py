"""Fills the service's store, so that the service goes on from the history's end."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from twin.engine.identity import edit_since
from twin.engine.results import iso_time
from twin.engine.state import resume
from twin.engine.twin import Twin
from twin.errors import InputError, RunError
from twin.replay.blocks import TELLING, Done, Work
from twin.replay.inputs import CHECKED_ROWS
from twin.replay.origins import Span
from twin.service.work_log import running_hours
from twin.store import events, results, states
from twin.store.blocks import Block, Layout
from twin.store.database import Database, damaged

CLOCK_TOLERANCE = 60.0  # s
HOURS_TO_OUTDATE = 24  # of running after a history's end, beyond which the stored state knows the present better


class Handover:
    """Nothing goes to the outbox, so old alerts tell nobody."""

    def __init__(self, db: sqlite3.Connection, folder: Path, replace: bool, writer: ThreadPoolExecutor) -> None:
        self._db, self._folder, self._replace, self._writer = db, folder, replace, writer
        self._written: Future[None] | None = None
        self._were_open = events.open_alerts(db, 0.0)
        self._outdated: set[str] = set()  # the assets whose stored state stays
        self.summary: list[str] = []

    def plan(self, twin: Twin, steps: Span) -> Work:
        """A history that follows the stored rows goes on from their state. Any other must be allowed to replace."""
        db, asset, (start, end) = self._db, twin.asset, steps.period
        stored, latest = states.load(db, asset), results.last_row(db, asset)
        last = -math.inf if latest is None else float(latest.times[-1])
        if end > time.time() + CLOCK_TOLERANCE:
            self.summary.append(
                f"{asset}: the history ends in the future, at {iso_time(end)}, and the service takes no step until "
                "then. Check the time zone."
            )
        if not stored and latest is None:
            return Work(twin, steps)
        if self._replace:
            self._make_room(twin, steps, stored.get("layout"), last)
            return Work(twin, steps, self._logged(asset, start, end))
        self.summary += resume(twin, stored) if stored else []
        if start <= (last := max(last, twin.last_time)):
            onward = f"To go on from there, add --from {iso_time(math.floor(last) + 1)}. " * (end > last)
            raise InputError(
                f"--data: {self._folder} already holds {asset} up to {iso_time(last)}, and has been left as it is. "
                f"{onward}To compute the history's period and the learned state anew, add --replace."
            )
        results.pack(db, asset)
        self.summary.append(f"{asset}: went on from what the store had learned.")
        return Work(twin, steps, self._logged(asset, start, end), stored or None)

    def add(self, done: Done) -> None:
        """One block is written while the twin runs the next."""
        self.flush()
        self._written = self._writer.submit(self._write, done)

    def flush(self) -> None:
        if self._written:
            self._written.result()

    def _make_room(self, twin: Twin, steps: Span, layout: bytes | None, last: float) -> None:
        db, asset, (start, end) = self._db, twin.asset, steps.period
        if not any(np.isfinite(readings).any() for _, readings in steps.blocks(CHECKED_ROWS)):
            raise InputError(f"--replace: the history has no good reading for {asset}; the store is left as it is")
        still_fits = layout and not edit_since(json.loads(layout), twin.settings).sentences(asset)
        if still_fits and last > end and len(running_hours(db, asset, end, last)) > HOURS_TO_OUTDATE:
            self._outdated.add(asset)
            said = "replaced the rows of the history's period. What was learned since is kept, with the open alerts."
        else:
            said = "replaced what was learned, and the rows of the history's period."
            if (first := (results.span(db, asset) or steps.period)[0]) < start:
                said += f" What it had learned since {iso_time(first)} is forgotten; replay from then to have it back."
        kept = f" Its later rows, up to {iso_time(last)}, are as they were." if last > end else ""
        self.summary.append(f"{asset}: {said}{kept}")
        results.clear(db, asset, start, end)
        events.clear(db, asset, start, end)

    def _logged(self, asset: str, start: float, end: float) -> list[events.Action]:
        """Work counts from when it was done, unless it was taken back, and the rest from when it was said."""
        said = events.actions(self._db, [asset], start, end, 2**62)
        others = [action for action in reversed(said) if action.action in TELLING.keys() - set(events.WORK)]
        return events.work(self._db, asset, start, end) + others

    def _write(self, done: Done) -> None:
        db, asset = self._db, done.asset
        if done.results:
            results.add_layout(db, layout := Layout.of(done.results))
            results.add_chunks(db, asset, Block.of(done.results, layout))
        for alert in done.alerts:
            events.add_alert(db, alert)
        for cleaning in done.cleanings:
            events.add_cleaning(db, cleaning)
        if done.is_last and self._replace:
            own = [entry for entry in self._were_open if entry.alert.asset == asset]
            events.restore_open(db, asset, own, exactly=asset in self._outdated)
        if done.is_last and asset not in self._outdated:
            states.save(db, asset, {**dict.fromkeys(states.load(db, asset)), **done.state})


@contextmanager
def handing_over(folder: Path, replace: bool) -> Iterator[Handover]:
    """One transaction, under the lock that the service takes: a run that fails or is killed changes nothing."""
    with closing(Database(folder)) as database:
        try:
            with database.writing() as db, ThreadPoolExecutor(1) as writer:
                yield (handover := Handover(db, folder, replace, writer))
                handover.flush()
        except sqlite3.OperationalError as error:
            raise RunError(f"cannot write the store {database.path}: {error}. It has been left as it was.") from error
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise damaged(database.path, error) from error
