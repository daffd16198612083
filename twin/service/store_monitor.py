"""Answers the page from the store and the running service."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, Protocol

from prometheus_client import generate_latest

from twin.engine.results import Cleaning, Status
from twin.engine.twin import Twin
from twin.equipment.protocol import Column
from twin.plant import Plant
from twin.report.document import Report
from twin.service import work_log
from twin.service.asset import LiveAsset
from twin.service.clock import Clock
from twin.service.metrics import Metrics
from twin.service.monitor import Action, AlertEntry, Series
from twin.service.problems import Problems
from twin.service.stepper import Stepper
from twin.service.stored_report import stored_report
from twin.store import events, results
from twin.store.database import Database


class Vitals(Protocol):
    def alive(self) -> bool: ...

    def starting(self) -> list[str]: ...


class StoreMonitor:
    """The service's Monitor; see there for what each method promises."""

    def __init__(
        self,
        plant: Plant,
        stepper: Stepper,
        database: Database,
        clock: Clock,
        problems: Problems,
        metrics: Metrics,
        vitals: Vitals,
        simulated: bool,
    ) -> None:
        self.plant, self.period, self.speed, self.simulated = plant, plant.period, clock.speed, simulated
        self.assets: Sequence[str] = list(stepper.assets)
        self._stepper, self._database, self._clock = stepper, database, clock
        self._problems, self._metrics, self._vitals = problems, metrics, vitals
        self._reporting = threading.Lock()
        with database.reading() as db:
            (self.session_key,) = db.execute("SELECT value FROM meta WHERE key = 'session_key'").fetchone()

    def now(self) -> float:
        return self._clock.now()

    def alive(self) -> bool:
        return self._vitals.alive()

    def unready(self) -> list[str]:
        return self._vitals.starting() + self._problems.current(only_blocking=True)

    def problems(self) -> list[str]:
        return self._vitals.starting() + self._problems.current()

    def metrics(self) -> bytes:
        metrics, assets = self._metrics, self._stepper.assets.values()
        statuses = Counter(int(asset.latest.status[-1]) if asset.latest else Status.no_data for asset in assets)
        for status in Status:
            metrics.assets.labels(status.name).set(statuses[status])
        severities = Counter(entry.alert.severity for entry in self.open_alerts())
        for severity in ("info", "warning", "critical"):
            metrics.open_alerts.labels(severity).set(severities[severity])
        metrics.store_bytes.set(self._database.size())
        return generate_latest(metrics.registry)

    def latest(self, columns: Container[str] | None = None) -> Mapping[str, Mapping[str, Any]]:
        return _LatestRows(self._stepper.assets, columns)

    def snapshot(self, asset: str) -> Twin:
        return self._stepper.assets[asset].snapshot()

    def peek(self, asset: str) -> Twin:
        return self._stepper.assets[asset].twin

    def columns(self, asset: str, start: float, end: float) -> list[Column]:
        present = self.peek(asset).columns if asset in self._stepper.assets else []
        with self._database.reading() as db:
            stored = results.units(db, asset, start, end)
        former = stored.keys() - {column.name for column in present}
        return [
            *present,
            *(Column(name, unit, "No longer computed") for name, unit in stored.items() if name in former),
        ]

    def series(self, asset: str, columns: Sequence[str], start: float, end: float, buckets: int) -> Series:
        with self._database.reading() as db:
            return Series(*results.thin(db, asset, columns, start, end, max(buckets, 1)))

    def rows(self, asset: str, start: float, end: float) -> Iterator[Mapping[str, Any]]:
        # A transaction that stayed open for a slow download would make the store's log grow.
        while True:
            with self._database.reading() as db:
                page = results.page(db, asset, start, end)
            if not page:
                return
            for block in page:
                yield from block.rows(asset)
            start = math.nextafter(page[-1].times[-1], math.inf)

    def report(self, assets: Sequence[str], start: float, end: float) -> Report:
        with self._reporting:
            return stored_report(self.plant, self._database.reading, assets, start, end)

    def open_alerts(self) -> list[AlertEntry]:
        with self._database.reading() as db:
            return [entry for entry in events.open_alerts(db, self.now()) if entry.alert.asset in self._stepper.assets]

    def unseen_alerts(self) -> list[AlertEntry]:
        with self._database.reading() as db:
            return [x for x in events.unseen_alerts(db, self.now()) if x.alert.asset in self._stepper.assets]

    def alert_history(self, asset: str | None, start: float, end: float, limit: int) -> list[AlertEntry]:
        with self._database.reading() as db:
            return events.alert_history(db, self.now(), self.assets if asset is None else [asset], start, end, limit)

    def actions(self, asset: str | None, start: float, end: float, limit: int) -> list[Action]:
        with self._database.reading() as db:
            return events.actions(db, self.assets if asset is None else [asset], start, end, limit)

    def cleanings(self, asset: str, start: float, end: float) -> list[Cleaning]:
        with self._database.reading() as db:
            return events.cleanings(db, asset, start, end)

    def work(self, asset: str, start: float, end: float) -> list[Action]:
        with self._database.reading() as db:
            return events.work(db, asset, start, end)

    def acknowledge(self, alert_id: int, comment: str, user: str = "") -> None:
        with self._database.writing() as db:
            events.acknowledge(db, alert_id, self.now(), comment, user)

    def shelve(self, alert_id: int, duration: float, comment: str, user: str = "") -> None:
        with self._database.writing() as db:
            events.shelve(db, alert_id, self.now(), duration, comment, user)

    def log_cleaning(
        self, asset: str, surface: str | None, comment: str, user: str = "", done_at: float | None = None
    ) -> None:
        twin, now = self.snapshot(asset), self.now()
        twin.log_cleaning(surface)  # on the copy, to refuse an unknown surface by name
        action = Action(now, asset, "cleaned", surface or "", comment, user, done_at := done_at or now)
        with self._database.reading() as db:
            is_fresh = work_log.is_fresh(db, asset, done_at, now)
            is_news = is_fresh and not work_log.noticed(db, asset, action.about, done_at, now)
            found = [] if is_fresh else work_log.unnoticed_cleanings(db, twin, action.about, done_at, now)
        if is_news:
            self._stepper.instruct(action, lambda live: live.log_cleaning(surface))
            return
        with self._database.writing() as db:
            events.add_action(db, action)
            for cleaning in found:
                events.add_cleaning(db, cleaning)

    def withdraw(self, action_id: int, comment: str, user: str) -> None:
        with self._database.writing() as db:
            entry = events.withdraw(db, action_id, self.now(), comment, user)
            if entry.action == "cleaned" and entry.done_at and entry.asset in self._stepper.assets:
                work_log.measure_others(db, self.peek(entry.asset), entry.done_at, self.now())

    def instruct(self, action: Action, change: Callable[[Twin], object]) -> None:
        change(self.snapshot(action.asset))  # what the twin refuses must not leave the live one half changed
        with self._database.reading() as db:
            is_fresh = work_log.is_fresh(db, action.asset, action.done_at or action.time, action.time)
        self._stepper.instruct(action, change if is_fresh else lambda _: None)


class _LatestRows(Mapping[str, Mapping[str, Any]]):
    def __init__(self, assets: Mapping[str, LiveAsset], columns: Container[str] | None) -> None:
        self._assets, self._columns = assets, columns

    def __len__(self) -> int:
        return len(self._assets)

    def __iter__(self) -> Iterator[str]:
        return iter(self._assets)

    def __getitem__(self, name: str) -> dict[str, Any]:
        asset = self._assets[name]
        if block := asset.latest:
            return next(block.rows(name, self._columns))
        unknown = dict.fromkeys(column.name for column in asset.twin.columns)
        note = "no step has been taken yet"
        return {"time": None, "asset": name, "status": Status.no_data.name, **unknown, "note": note, "advice": None}
