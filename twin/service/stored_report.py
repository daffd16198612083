"""The report of any period, from a store whose service may be running."""

import math
import sqlite3
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np

from twin.engine.results import Results, Status, Texts
from twin.engine.state import resume
from twin.engine.status import COMPLAINTS
from twin.engine.twin import Twin
from twin.equipment.signals import Quality
from twin.errors import InputError
from twin.kernels import Codes, Floats
from twin.plant import Plant
from twin.report.document import Report
from twin.service.asset import BEFORE_OUTAGE
from twin.store import events, results, states
from twin.store.blocks import Block
from twin.store.database import FILE_NAME, Database, damaged, open_read_only, read_format
from twin.store.schema import FORMAT
from twin.store.transfer import back_up

OF_MEANS = (
    "Where single steps have expired from the store, hourly means stand in for them. Those count all running as ok, "
    "and say nothing of the sensors' quality or the predictions' errors."
)

Reading = Callable[[], AbstractContextManager[sqlite3.Connection]]


@contextmanager
def reader_of(folder: Path) -> Iterator[Reading]:
    """Takes no lock and changes nothing: a store of an older format is read through an upgraded copy."""
    path = folder / FILE_NAME

    @contextmanager
    def reading() -> Iterator[sqlite3.Connection]:
        with closing(open_read_only(path)) as db:
            db.execute("BEGIN")
            yield db

    if not path.is_file():
        raise InputError(f"{folder} is not a data folder: it has no {FILE_NAME}")
    try:
        with reading() as db:
            is_current = read_format(db, path) == FORMAT
        if is_current:
            yield reading
            return
        with tempfile.TemporaryDirectory(prefix="heat-twin-") as copy:
            back_up(folder, Path(copy))
            with closing(Database(Path(copy))) as database:
                yield database.reading
    except (sqlite3.DatabaseError, zlib.error) as error:
        raise damaged(path, error) from error


def stored_report(plant: Plant, reading: Reading, assets: Sequence[str], start: float, end: float) -> Report:
    """From `start` up to but not including `end`."""
    report, end = Report(plant), math.nextafter(end, -math.inf)
    report.remarks = ["The results are those that the service stored at the time."]
    for asset in assets:
        twin = plant.twin(asset)
        with reading() as db:
            state = {part: data for part, data in states.load(db, asset).items() if not part.startswith(BEFORE_OUTAGE)}
            oldest, oldest_row = _oldest(db, asset)
            alerts = [entry.alert for entry in events.alert_history(db, end, [asset], -math.inf, end, sys.maxsize)]
            cleanings, work = events.cleanings(db, asset, start, end), events.work(db, asset, start, end)
        if state:
            resume(twin, state)
        if max(start, oldest) < min(end, oldest_row):
            report.remarks[1:] = [OF_MEANS]
            for means in _steps(twin, reading, start, min(end, math.nextafter(oldest_row, -math.inf)), as_means=True):
                report.add(_with_status(twin, means), as_means=True)
        for steps in _steps(twin, reading, start, end):
            report.add(steps)
        before = {(alert.alert, alert.subject): alert for alert in reversed(alerts) if alert.time < start}
        standing = [alert for alert in before.values() if alert.state == "raised"]
        report.add_events(asset, [*standing, *(alert for alert in reversed(alerts) if alert.time >= start)], cleanings)
        report.finish(twin, work)
    return report


def _oldest(db: sqlite3.Connection, asset: str) -> tuple[float, float]:
    """The first time of which an hourly summary is left, and the first of which the step itself is."""
    hour, *rows = (results.first_time(db, table, asset) for table in ("summaries", "chunks", "recent"))
    if math.isinf(min(rows)) and math.isfinite(hour):
        return hour, db.execute("SELECT max(last) + 1 FROM summaries WHERE asset = ?", (asset,)).fetchone()[0]
    return hour, min(rows)


def _steps(twin: Twin, reading: Reading, start: float, end: float, as_means: bool = False) -> Iterator[Results]:
    while True:
        with reading() as db:  # one long transaction would make the store's log grow
            page = results.page(db, twin.asset, start, end, as_means)
        if not page:
            return
        for _, blocks in groupby(page, lambda block: block.layout):
            yield _of_block(twin, Block.join(list(blocks)))
        start = math.nextafter(page[-1].times[-1], math.inf)


def _with_status(twin: Twin, means: Results) -> Results:
    """A stop keeps the estimates of wear, and an outage none."""
    means.status[np.isfinite(means[twin.model.surfaces[0].cleanliness])] = Status.stopped
    means.status[np.isfinite(means["heat_recovered"])] = Status.ok
    return means


def _of_block(twin: Twin, block: Block) -> Results:
    """In today's columns, whichever it was stored with."""
    stored, unknown = dict(zip(block.layout.columns, block.values, strict=True)), np.full(len(block.times), np.nan)
    values = np.array([stored.get(column.name, unknown) for column in twin.columns], np.float64)
    texts = {}
    for name, column in zip(block.layout.texts, block.texts, strict=True):
        codes = {text: code for code, text in enumerate(dict.fromkeys(column))}
        texts[name] = Texts(np.array([codes[text] for text in column], np.intp), list(codes))
    return _results(twin, block.times.copy(), block.status.copy(), values, texts)


def _results(twin: Twin, times: Floats, status: Codes, values: Floats, texts: dict[str, Texts]) -> Results:
    """The verdicts on the sensors are not stored, but each step's note tells them."""
    names, notes = [column.name for column in twin.columns], [note.split("; ") for note in texts["note"].values]
    quality = np.full((len(times), len(twin.model.signals)), Quality.GOOD, np.int8)
    for slot, signal in enumerate(twin.model.signals):
        if signal.name in names:
            quality[np.isnan(values[names.index(signal.name)]), slot] = Quality.MISSING
        for verdict, words in COMPLAINTS.items():
            is_said = np.array([f"{signal.name} {words}" in note for note in notes])
            quality[is_said[texts["note"].codes], slot] = verdict
    return Results(twin.asset, times, status, twin.columns, values, texts, quality, [], [])
