"""Carries the outbox to the outputs."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from connectors.live import Record, RetryLater, Sink
from connectors.sinks import TakesTables
from twin.engine.results import Results
from twin.service.metrics import Metrics
from twin.service.problems import Problems
from twin.store import outbox, set_aside
from twin.store.database import Database
from twin.store.outbox import Parcel
from twin.store.records import event_records, records, table

BATCH, MOST_ROUNDS = 2000, 20
FIRST_RETRY, LONGEST_RETRY, LONGEST_ASKED_WAIT = 0.5, 5.0, 3600.0  # s
STOP_TIMEOUT = 3.0  # s
LOSS_SHOWN_FOR = 600.0  # s


class Courier:
    """One output, in a thread of its own. A record leaves the outbox only once the output has answered for it."""

    def __init__(
        self, name: str, sink: Sink, tells_people: bool, database: Database, problems: Problems, metrics: Metrics
    ) -> None:
        self.name, self.tells_people = name, tells_people
        self._sink, self._database, self._problems, self._metrics = sink, database, problems, metrics
        self._count_turn, self._waiting = threading.Lock(), 0
        self._set_aside = -1  # not counted yet
        self._news, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"output {name}", daemon=True)
        for metric in (metrics.output_up, metrics.waiting, metrics.sent, metrics.set_aside, metrics.dropped):
            metric.labels(name)

    @property
    def waiting(self) -> int:
        return self._waiting

    def parcels(self, records: Iterable[Record]) -> Iterator[Parcel]:
        for record in records:
            try:
                payload = self._sink.encode(record)
            except Exception as error:
                self._metrics.set_aside.labels(self.name).inc()
                message = f"output {self.name} could not encode a record ({error!r}); please report this."
                self._problems.report(("encode", self.name), message, lasting=LOSS_SHOWN_FOR, error=error)
                continue
            if payload is not None:
                yield Parcel(self.name, record.measurement == "twin", record.tags["asset"], record.time, payload)

    def parcels_of_batch(self, results: Results, assets: Sequence[str]) -> Iterator[Parcel]:
        if isinstance(self._sink, TakesTables):
            with suppress(Exception):  # record by record, the one at fault is named and the others go out
                step = table(results, assets)
                own = zip(assets, self._sink.encode_table(step), strict=True)
                rows = [Parcel(self.name, True, asset, step.time, payload) for asset, payload in own]
                return chain(rows, self.parcels(event_records(results)))
        return self.parcels(records(results, assets))

    def count(self, change: int) -> None:
        """Note that records have been committed to the outbox, or have left it."""
        with self._count_turn:
            self._waiting += change
            self._metrics.waiting.labels(self.name).set(self._waiting)
        if change > 0:
            self._news.set()

    def keep_within(self, limit: int) -> None:
        """Once a step. Another process may have discarded what was set aside, or asked to send it again."""
        if self._set_aside:
            self._review_set_aside(limit)
        if (excess := self._waiting - limit) <= 0:
            return
        with self._database.writing() as db:
            dropped = outbox.drop_oldest(db, self.name, excess)
        self.count(-dropped)
        self._metrics.dropped.labels(self.name).inc(dropped)
        self._problems.report(
            ("full", self.name),
            f"the outbox of {self.name} is full at {limit} records, so its oldest results are dropped; they stay in "
            "the local store. Bring the output back, or raise store.outbox_limit.",
            lasting=LOSS_SHOWN_FOR,
        )

    def _review_set_aside(self, limit: int) -> None:
        with self._database.writing() as db:
            returned, kept = set_aside.return_marked(db, self.name), set_aside.count(db, self.name)
            dropped = set_aside.drop_oldest(db, self.name, max(kept - limit, 0))
            self._set_aside = kept - dropped
        self.count(returned)
        self._metrics.dropped.labels(self.name).inc(dropped)
        if kept:
            self._problems.report(
                ("set aside", self.name),
                f"output {self.name} has rejected {kept - dropped:,} records, which are kept"
                f"{'; older ones are dropped at store.outbox_limit' if kept >= limit else ''}. "
                f"`twin set-aside {self._database.folder}` says why, and can send them again.",
            )
        else:
            self._problems.resolve(("set aside", self.name), f"output {self.name} has no rejected records left")

    def start(self) -> None:
        self._thread.start()

    def request_stop(self) -> None:
        self._stopping.set()
        self._news.set()

    def close(self) -> None:
        """What cannot be delivered in a few seconds waits for the next start."""
        self.request_stop()
        if self._thread.ident is None:
            self._sink.close()
        else:
            self._thread.join(STOP_TIMEOUT)

    def _run(self) -> None:
        delay, is_up, rounds = FIRST_RETRY, False, 0
        batch: list[tuple[int, bytes]] = []
        while True:
            self._news.clear()
            is_last_round = self._stopping.is_set()
            try:
                batch = batch or self._next_batch()
                if batch:
                    self._deliver(batch)
                elif not is_up and not is_last_round:
                    self._sink.check()
            except Exception as error:
                asked = error.after if isinstance(error, RetryLater) else None
                if is_last_round:
                    break
                # It got through a part and wants the same again, or else a server always asks for no wait.
                if asked == 0.0 and batch and (rounds := rounds + 1) <= MOST_ROUNDS:
                    continue
                self._report(error)
                if self._stopping.wait(max(delay, min(asked or 0.0, LONGEST_ASKED_WAIT))):
                    break
                delay, is_up, batch = min(2.0 * delay, LONGEST_RETRY), False, []
                continue
            self._metrics.output_up.labels(self.name).set(1)
            self._problems.resolve(("output", self.name), f"output {self.name} works again")
            if not batch:
                if is_last_round:
                    break
                self._news.wait()
            delay, is_up, rounds, batch = FIRST_RETRY, True, 0, []
        self._sink.close()

    def _next_batch(self) -> list[tuple[int, bytes]]:
        with self._database.writing() as db:
            return outbox.oldest(db, self.name, BATCH)

    def _deliver(self, batch: list[tuple[int, bytes]]) -> None:
        rejected = self._sink.send([payload for _, payload in batch])
        with self._database.writing() as db:
            settled = outbox.settle(db, [number for number, _ in batch], rejected)
            self._set_aside = -1 if rejected else self._set_aside
        self.count(-settled)
        self._metrics.sent.labels(self.name).inc(len(batch) - len(rejected))
        if rejected:
            self._metrics.set_aside.labels(self.name).inc(len(rejected))
            first = next(iter(rejected.values()))
            self._problems.mention(("rejected by", self.name), f"output {self.name} rejected a record: {first}")

    def _report(self, error: Exception) -> None:
        self._metrics.output_up.labels(self.name).set(0)
        is_expected = isinstance(error, RetryLater | sqlite3.Error)
        reason = str(error).rstrip(".") if is_expected else f"an internal error ({error!r}); please report this"
        message = f"output {self.name} is not delivering: {reason}. Its records are kept, and sent when it works."
        self._problems.report(("output", self.name), message, cause=reason, error=None if is_expected else error)
