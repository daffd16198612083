"""Commits the assets' progress, with everything that it sends out, and keeps the store in trim."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from sqlite3 import Connection

from connectors.live import Record
from twin.engine.results import Results
from twin.service.asset import Progress
from twin.service.courier import Courier
from twin.service.group import Round
from twin.service.settings import StoreSettings
from twin.store import events, leaps, notes, outbox, results, states
from twin.store.database import Database
from twin.store.events import Action
from twin.store.outbox import Parcel
from twin.store.records import alert_record, records

STEPS_PER_ROUND = 100  # in so many steps, every asset has its turn at being tidied
AGEING_PACE, AGE_SAVED_EVERY = 2.0, 3600.0  # times the time that the service has run; s


class Ledger:
    def __init__(self, database: Database, settings: StoreSettings, assets: Sequence[str], zone: str) -> None:
        self._database, self._settings, self._zone = database, settings, zone
        self.couriers: list[Courier] = []
        self._running = set(assets)
        with database.reading() as db:
            self._unpacked = Counter(results.unpacked_rows(db))
            self._turns = deque(sorted({*assets, *states.assets(db)}))  # neighbours share their pages
            self._aged_to = notes.load(db, "aged_to") or max(
                (last for _, last in results.spans(db, self._turns).values() if last > -math.inf), default=math.inf
            )
        self._saved_age = -math.inf

    def horizon(self, now: float) -> float:
        """The time from which retention counts back. No clock can move it much faster than the service runs."""
        return min(self._aged_to, now)

    def commit(
        self, progress: Sequence[Progress | Round], now: float, send: bool = True, action: Action | None = None
    ) -> None:
        """One transaction. If it fails nothing has changed, and it may be tried again."""
        with self._database.writing() as db:
            for layout in {block.layout.id: block.layout for own in progress for block in own.blocks}.values():
                results.add_layout(db, layout)
            for own in progress:
                if isinstance(own, Round):
                    _store_round(db, own)
                else:
                    _store(db, own, is_live=send)
            parcels = list(self._parcels(db, progress, now)) if send and self.couriers else []
            outbox.add(db, parcels)
            if action:
                events.add_action(db, action)
        added = Counter(parcel.output for parcel in parcels)
        for courier in self.couriers:
            courier.count(added[courier.name])
        for own in progress:
            if isinstance(own, Round):
                self._unpacked.update(own.assets)
            else:
                self._unpacked[own.asset] += sum(len(block.times) for block in own.blocks)

    def tidy(self, now: float, elapsed: float) -> None:
        """A little at each step, so that no step waits for a whole fleet's."""
        settings = self._settings
        self._aged_to = horizon = min(self._aged_to + AGEING_PACE * elapsed, now)
        for courier in self.couriers:
            courier.keep_within(settings.outbox_limit)
        with self._database.writing() as db:
            if abs(horizon - self._saved_age) >= AGE_SAVED_EVERY:
                notes.save(db, "aged_to", horizon)
                self._saved_age = horizon
            for _ in range(math.ceil(len(self._turns) / STEPS_PER_ROUND)):
                asset = self._turns[0]
                self._turns.rotate(-1)
                # The last rows of an asset that is not run would lengthen every search of the recent ones.
                if self._unpacked[asset] >= (results.CHUNK_ROWS if asset in self._running else 1):
                    results.pack(db, asset)
                    del self._unpacked[asset]
                history_from = horizon - max(settings.keep_summaries, settings.keep_results)
                results.expire(db, asset, horizon - settings.keep_results, history_from)
                events.expire(db, asset, history_from)
                leaps.expire(db, asset, now)

    def _parcels(self, db: Connection, progress: Sequence[Progress | Round], now: float) -> Iterator[Parcel]:
        alerts = (alert for own in progress for block in own.results for alert in block.alerts)
        news = [alert_record(x)._replace(zone=self._zone) for x in alerts if not events.is_shelved(db, x, now)]
        for courier in self.couriers:
            if courier.tells_people:
                yield from courier.parcels(news)
                continue
            for own in progress:
                if isinstance(own, Round):
                    yield from courier.parcels_of_batch(own.results[0], own.assets)
                else:
                    yield from courier.parcels(_records(own))


def _store(db: Connection, progress: Progress, is_live: bool) -> None:
    if progress.leap:
        leaps.add(db, progress.asset, *progress.leap)
    if progress.state is not None:
        states.save_packed(db, progress.asset, progress.state)
    if progress.replaces_from is not None:
        results.remove_from(db, progress.asset, progress.replaces_from)
    for block, own in zip(progress.blocks, progress.results, strict=True):
        (results.overwrite if progress.is_inset else results.append)(db, progress.asset, block)
        _store_events(db, own, is_live)


def _store_round(db: Connection, taken: Round) -> None:
    (block,), (own,) = taken.blocks, taken.results
    results.append_each(db, taken.assets, block)
    states.add_to_journals(db, float(block.times[0]), zip(taken.assets, taken.journal_entries, strict=True))
    _store_events(db, own, is_live=True)


def _store_events(db: Connection, own: Results, is_live: bool) -> None:
    for alert in own.alerts:
        events.add_alert(db, alert, keep_listed=is_live)
    for cleaning in own.cleanings:
        events.add_cleaning(db, cleaning)


def _records(progress: Progress) -> Iterator[Record]:
    for own in progress.results:
        # InfluxDB merges the fields of a point that is written again, so the outage's note must be written over.
        blank = dict.fromkeys(own.texts, "") if progress.replaces_from is not None or progress.is_inset else None
        for record in records(own):
            yield (
                record._replace(fields={**blank, **record.fields}) if blank and record.measurement == "twin" else record
            )
