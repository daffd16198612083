"""Takes each step when it is due."""

import math
import sqlite3
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress

from twin.engine.results import iso_time
from twin.engine.twin import Twin
from twin.errors import InputError, RunError
from twin.kernels import Floats
from twin.plant import Plant
from twin.service.alignment import Feed, Timing
from twin.service.asset import LEAST_LEAP, LiveAsset, Progress
from twin.service.clock import Clock, Trust
from twin.service.edits import RENAME_SHOWN_FOR, missed_renames, stored_assets
from twin.service.group import GROUP_SIZE, Round, groups
from twin.service.ledger import Ledger
from twin.service.metrics import Metrics
from twin.service.problems import Problems, log
from twin.service.settings import StoreSettings
from twin.store import events, leaps, results, states
from twin.store.blocks import Block
from twin.store.database import Database, damaged
from twin.store.events import Action

ROWS_PER_COMMIT = 10_000  # bounds the memory that catching up takes
ROWS_PER_CHECKPOINT = 8000  # a page that several steps rewrite then reaches the store once
STEPS_PER_FORGETTING = 3
STORE_RETRY, OPERATOR_TIMEOUT = 2.0, 30.0  # s
FAILURE_SHOWN_FOR = 600.0  # s
LONGEST_WAIT_FOR_CLOCK, LONGEST_DOUBT = 86_400.0, 600.0  # s


class Stepper:
    def __init__(
        self,
        plant: Plant,
        names: Sequence[str],
        database: Database,
        settings: StoreSettings,
        clock: Clock,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self._database, self._clock, self._problems, self._metrics = database, clock, problems, metrics
        self.assets = _resume_assets(plant, names, database)
        _look_for_renames(plant, names, database, problems, clock.now())
        self.ledger = Ledger(database, settings, names, plant.timezone)
        self.stopping = threading.Event()
        self.committed_at = -math.inf  # on the monotonic clock
        self.last_step: int | None = None
        self._behind_since = math.inf
        self._period, self._tidied_at = plant.period, time.monotonic()
        self._turn = threading.Lock()
        self._groups, self._logged_rows = groups(self.assets.values()), 0
        self._forgot_at = 0
        self._is_ahead = False  # a twin may have taken a step that is not stored

    def step(self, timing: Timing, last_step: int) -> None:
        """Bring every asset up to a step. All that one asset's step changes is in one transaction."""
        with self._turn:
            waiting: list[Progress | Round] = []
            count, rows, self._is_ahead = 0, 0, True
            for progress in (own for group in self._groups for own in group.step(timing, last_step, self._clock.now)):
                waiting += progress
                count += sum(len(own.assets) if isinstance(own, Round) else 1 for own in progress)
                rows += sum(len(block.times) for own in progress for block in own.blocks)
                # The first results are on their way while the rest are computed.
                if count > GROUP_SIZE // 2 or rows >= ROWS_PER_COMMIT:
                    self._commit(waiting)
                    if rows > count and self.stopping.is_set():  # only catching up is cut short
                        return
                    waiting, count, rows = [], 0, 0
            self._commit(waiting)
            self._count(timing, last_step)
            self._is_ahead = False
            if abs(last_step - self._forgot_at) >= STEPS_PER_FORGETTING:
                self._forgot_at = last_step
                for feed, times in self.needs().items():
                    feed.forget(times)

    def finish(self, everything: bool = False) -> None:
        """Between steps: let the twins learn and forecast, and save those states. With `everything`, save them all."""
        if self._is_ahead:
            return
        due = [asset for asset in self.assets.values() if asset.has_work_left or (everything and asset.unsaved_steps)]
        for first in range(0, len(due), GROUP_SIZE):
            with self._turn:
                self._commit([asset.save() for asset in due[first : first + GROUP_SIZE]])

    def needs(self) -> dict[Feed, dict[str, float]]:
        """For each tag, the time after which an asset may still ask for its readings."""
        needs: dict[Feed, dict[str, float]] = {}
        future = self._clock.now() + LEAST_LEAP * self._clock.speed
        for asset in self.assets.values():
            after = asset.needs_readings_after if asset.last_time <= future else -math.inf  # it may yet go back
            for feed, tags, _ in asset.inlets:
                times = needs.setdefault(feed, {})
                for tag in tags:
                    times[tag] = min(times.get(tag, after), after)
        return needs

    def tidy(self) -> None:
        self.finish()
        before, self._tidied_at = self._tidied_at, time.monotonic()
        elapsed = max((self._tidied_at - before) * self._clock.speed, self._period)
        self._until_stored(lambda: self.ledger.tidy(self._clock.now(), elapsed))
        if (
            len(self.assets) > GROUP_SIZE // 2 and self._logged_rows >= ROWS_PER_CHECKPOINT
        ):  # or a step would wait for it
            self._until_stored(self._database.checkpoint)
            self._logged_rows = 0

    def ingest(self, asset: str, times: Floats, readings: Floats) -> None:
        with self._turn:
            self._commit([self.assets[asset].ingest(times, readings)], send=False)

    def instruct(self, action: Action, change: Callable[[Twin], object]) -> None:
        """Change a twin between its steps, and commit that together with the record of who asked."""
        if not self._turn.acquire(timeout=OPERATOR_TIMEOUT):
            raise RunError("the service is busy catching up or cannot write its store; try again")
        try:
            self._commit([self.assets[action.asset].instruct(change)], action=action)
        finally:
            self._turn.release()

    def check_clock(self, now: float, period: float) -> None:
        """Where steps are stored for the future, either they or the clock are wrong."""
        if self._clock.trust is not Trust.DOUBTED:
            for asset in self.assets.values():
                if asset.last_time > now + max(period, LEAST_LEAP * self._clock.speed):
                    self._behind_since = min(self._behind_since, now)
                    if self._is_refuted(asset, now):
                        self._go_back(asset, now)
        latest = max((asset.last_time for asset in self.assets.values()), default=-math.inf)
        if latest > now + period:
            self._problems.report(
                "clock",
                f"this machine's clock is behind the last stored step, {iso_time(latest)}, and no step is taken until "
                "it gets there. Check the clock and NTP.",
                blocks_readiness=True,
            )
        else:
            self._behind_since = math.inf
            self._problems.resolve("clock", "this machine's clock has passed the last stored step")

    def _is_refuted(self, asset: LiveAsset, now: float) -> bool:
        """Whether its latest steps are the wrong ones, and not the clock."""
        with self._database.reading() as db:
            start, landing = leaps.over(db, asset.name, now) or (math.nan, now)
        # A gateway on this machine shares its clock's faults, so the new time must last as long as the old one did.
        if now - self._behind_since < min(asset.last_time - landing, LONGEST_DOUBT):
            return False
        # With no state to go back to, the asset starts afresh. That needs more to speak for it.
        is_far = asset.last_time - now > LONGEST_WAIT_FOR_CLOCK
        return math.isfinite(start) or sum([start == -math.inf, self._clock.trust is Trust.CONFIRMED, is_far]) >= 2

    def _go_back(self, asset: LiveAsset, now: float) -> None:
        name, last = asset.name, iso_time(asset.last_time)
        aside = f"{name} until {last}"

        def move() -> None:
            with self._database.writing() as db:
                leaps.go_back(db, name, now, aside)

        with self._turn:
            self._until_stored(move)
            with self._database.reading() as db:
                asset.restore(*_stored(db, name), _open_alerts(db)[name])
        self._problems.report(
            "future",
            f"steps were taken while this machine's clock was ahead, until {last}. The twins have gone back to before "
            f"that. Those results are kept under keys such as {aside!r}; outputs may hold them under the wrong time.",
            lasting=LONGEST_WAIT_FOR_CLOCK,
        )

    def _commit(self, batch: Sequence[Progress | Round], send: bool = True, action: Action | None = None) -> None:
        self._until_stored(lambda: self.ledger.commit(batch, self._clock.now(), send, action))
        self.committed_at = time.monotonic()
        for progress in batch:
            self._logged_rows += sum(len(block.times) for block in progress.blocks)
            if isinstance(progress, Round):
                for row, name in enumerate(progress.assets):
                    self.assets[name].latest = progress.blocks[0].part(row, row + 1)
                continue
            if progress.is_inset:
                self._metrics.backfilled_rows.inc(sum(map(len, progress.results)))
                self._problems.mention("backfill", f"{progress.asset}: an outage has been filled from late history")
            elif progress.blocks:
                block = progress.blocks[-1]
                self.assets[progress.asset].latest = block if len(block.times) == 1 else block.last()
            if progress.replaces_from is not None:
                self._metrics.backfilled_rows.inc(sum(map(len, progress.results)) - 1)
                message = f"{progress.asset}: the outage from {iso_time(progress.replaces_from)} has been backfilled"
                self._problems.mention("backfill", message)
            if error := progress.error:
                self._metrics.asset_errors.inc()
                outcome = (
                    "is stored as no_data. What the twin has learned"
                    if progress.blocks
                    else "teaches nothing. What the twin had learned"
                )
                self._problems.report(
                    ("asset", type(error).__name__),
                    f"{progress.asset}: a step failed ({error!r}) and {outcome} is kept, and the other assets "
                    "carry on. Please report this.",
                    lasting=FAILURE_SHOWN_FOR,
                    error=error,
                )

    def _until_stored(self, write: Callable[[], None]) -> None:
        """The twins have moved on, so a write that fails is repeated; readings queue up meanwhile."""
        path = self._database.path
        while True:
            try:
                write()
            except sqlite3.OperationalError as error:
                message = f"cannot write the store {path}: {error}. Check its disk's free space and permissions."
                self._problems.report("store", message, blocks_readiness=True)
                if self.stopping.wait(STORE_RETRY):
                    raise RunError(message) from error
            except (sqlite3.DatabaseError, zlib.error) as error:
                raise damaged(path, error) from error
            else:
                self._problems.resolve("store", "the store can be written again")
                return

    def _count(self, timing: Timing, step: int) -> None:
        metrics, step_time = self._metrics, timing.time_of(step)
        taken = 1 if self.last_step is None else max(step - self.last_step, 1)
        metrics.steps.inc(taken)
        delay = self._clock.now() - step_time
        metrics.late_steps.inc(taken - 1 + (delay > timing.period + timing.wait))
        metrics.step_delay.observe(delay / self._clock.speed)
        metrics.last_step.set(step_time)
        self.last_step = step


def _look_for_renames(plant: Plant, names: Sequence[str], database: Database, problems: Problems, now: float) -> None:
    with database.reading() as db, suppress(zlib.error, ValueError):  # damage to an asset that is not run stops nothing
        if set(states.assets(db)) - plant.assets.keys():
            for rename in missed_renames(plant, names, stored_assets(db, database.folder)):
                if (left := RENAME_SHOWN_FOR - max(now - rename.since, 0.0)) > 0.0:
                    problems.report(("rename", rename.new), rename.sentence(), lasting=left)


def _stored(db: sqlite3.Connection, name: str) -> tuple[dict[str, bytes], Block | None]:
    return states.load(db, name), results.last_row(db, name)


def _open_alerts(db: sqlite3.Connection) -> defaultdict[str, set[tuple[str, str]]]:
    found = defaultdict(set)
    for entry in events.open_alerts(db, 0.0):
        found[entry.alert.asset].add((entry.alert.alert, entry.alert.subject))
    return found


def _resume_assets(plant: Plant, names: Sequence[str], database: Database) -> dict[str, LiveAsset]:
    assets = {}
    with database.reading() as db:
        open_alerts = _open_alerts(db)
        for name in names:
            try:
                stored, latest = _stored(db, name)
            except (zlib.error, ValueError, sqlite3.DatabaseError) as error:
                raise damaged(database.path, f"{name}: {error}") from error
            try:
                assets[name] = LiveAsset(plant, name, stored, latest, open_alerts[name])
            except InputError as error:
                plant.twin(name)  # raises again if it is the plant file that is wrong
                raise RunError(f"{database.path} has been left as it is, since {error}") from error
            for note in assets[name].notes:
                log.warning("%s", note)
        if others := sorted(set(states.assets(db)) - set(names)):
            log.warning(
                "the store also holds %d assets that this service does not run, such as %r; they are kept. "
                "If the number of shards has changed, stop and use `twin reshard`, or they start from nothing.",
                len(others),
                others[0],
            )
    return assets
