"""The live service: sources in, steps on the period, results to the store and on to the outputs."""

import math
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from connectors.live import Sink
from connectors.sinks import HoldsState, open_sink
from connectors.sources import open_source
from twin.checks.drafts import refuse_draft
from twin.engine.results import iso_time
from twin.errors import InputError, RunError
from twin.kernels import Floats
from twin.plant import KeyPath, Plant
from twin.service.alignment import Feed, Timing
from twin.service.clock import Clock, GuardedClock
from twin.service.courier import Courier
from twin.service.doubts import Doubts
from twin.service.intake import Intake
from twin.service.metrics import Metrics
from twin.service.monitor import Monitor
from twin.service.problems import Problems, Secrets, log
from twin.service.report_mail import Postbox, ReportMail
from twin.service.settings import LiveSettings, require_sources
from twin.service.shards import Shard
from twin.service.stepper import Stepper
from twin.service.store_monitor import StoreMonitor
from twin.service.warm_up import warm_up
from twin.store import notes, outbox
from twin.store.database import Database

MOST_HELD_READINGS, MOST_STEPS_BACK, LEAST_STEPS_BACK = 1_000_000, 20_000, 10  # these bound a backfill's memory
FIRST_CONNECTION_WAIT = 5.0  # s
LEAST_PAUSE, LEAST_CATCHING_UP, LONGEST_CATCHING_UP, QUIET = 2.0, 1.0, 20.0, 0.25  # s
LONGEST_SLEEP = 1.0  # s; the clock may be set meanwhile
TELLS_PEOPLE = ("webhook", "email")

Connector = TypeVar("Connector")


class Service:
    """Opens the store and resumes the twins. `start` goes live, and `close`, or leaving a `with` block, stops."""

    def __init__(
        self,
        plant: Plant,
        data: Path,
        *,
        shard: Shard | None = None,
        clock: Clock | None = None,
        simulated: bool = False,
    ) -> None:
        self.plant, self.shard, self.clock = plant, shard or Shard(), clock or GuardedClock()
        refuse_draft(plant, filter(self.shard.holds, plant.assets))
        self.settings = LiveSettings.of(plant)
        self._problems, self._metrics = Problems(Secrets(plant.document)), Metrics()
        self._intakes: list[Intake] = []
        self._thread = threading.Thread(target=self._run, name="steps", daemon=True)
        self._stop_requested = self._is_stepping = False
        self._failure: BaseException | None = None
        self._beat = time.monotonic()
        with ExitStack() as stack:
            self._database = Database(Path(data))
            stack.callback(self._database.close)
            names = [name for name in plant.assets if self.shard.holds(name)]
            self._stepper = Stepper(
                plant, names, self._database, self.settings.store, self.clock, self._problems, self._metrics
            )
            self._resources = stack.pop_all()
        tags = sum(len(asset.twin.points) for asset in self._stepper.assets.values())
        steps_back = min(self.settings.service.backfill / plant.period, MOST_HELD_READINGS / max(tags, 1))
        steps_back = min(max(steps_back, LEAST_STEPS_BACK), MOST_STEPS_BACK)
        own, speed = self.settings.service, self.clock.speed
        self._timing = Timing(plant.period, int(steps_back), own.max_age, speed, own.wait * speed)
        self.monitor: Monitor = StoreMonitor(
            plant, self._stepper, self._database, self.clock, self._problems, self._metrics, self, simulated
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ingest(self, asset: str, times: Floats, readings: Floats) -> None:
        """Before `start`: run an asset over earlier readings, as Twin.run takes them. Stored, but not sent out."""
        self._stepper.ingest(asset, times, readings)

    def start(self) -> None:
        """Compile, connect and take steps, all in threads. Raises InputError if a source or output is unusable."""
        require_sources(self.plant)
        self._make_intakes()
        self._make_couriers()
        self._thread.start()

    def request_stop(self) -> None:
        """Make `wait` return. It takes no lock, so a signal handler may call it."""
        self._stop_requested = True

    def wait(self) -> None:
        """Block until a stop is requested. Raises RunError if the service has had to stop by itself."""
        while not self._stop_requested:
            time.sleep(0.1)
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        """Finish the step in hand, deliver what can be delivered in a few seconds, and release the store."""
        self._stepper.stopping.set()
        for intake in self._intakes:
            intake.request_stop()
        if self._is_stepping:  # compiling cannot be interrupted, and need not be waited for
            self._thread.join()
        with suppress(RunError):  # the journals would do, but an upgrade or an edit then changes no step that is past
            self._stepper.finish(everything=True)
        couriers = self._stepper.ledger.couriers
        for courier in couriers:
            courier.request_stop()
        for courier in couriers:
            courier.close()
        for intake in self._intakes:
            intake.close()
        with suppress(sqlite3.Error), self._database.writing() as db:  # a full disk must not hold up the stop
            for intake in self._intakes:
                notes.save(db, f"standing:{intake.name}", intake.feed.standing(self.clock.now()))
        self._resources.close()

    @property
    def is_compiling(self) -> bool:
        return self._thread.is_alive() and not self._is_stepping

    def alive(self) -> bool:
        if not self._is_stepping:
            return self._failure is None
        patience = max(120.0, 3.0 * self.plant.period / self.clock.speed)
        return self._thread.is_alive() and time.monotonic() - max(self._beat, self._stepper.committed_at) < patience

    def starting(self) -> list[str]:
        """What has yet to happen for the first time."""
        waiting = [
            f"source {intake.name} is connecting" for intake in self._intakes if not intake.has_answered.is_set()
        ]
        return waiting + ["no step has been taken yet"] * (self._stepper.last_step is None)

    def _make_intakes(self) -> None:
        default = next(iter(self.settings.sources))
        wanted = {name: asset.tags_by_source(default) for name, asset in self._stepper.assets.items()}
        for name, block in self.settings.sources.items():
            readers = {asset: by_source[name] for asset, by_source in wanted.items() if name in by_source}
            if not readers:
                continue
            source = self._connector(("sources", name), partial(open_source, block), timezone=self.plant.timezone)
            feed = Feed(
                (tag for own in readers.values() for tag in own.values()), source.reports_on_change, self._timing
            )
            # Taken once: after a kill, it would be out of date.
            with suppress(sqlite3.OperationalError), self._database.writing() as db:
                if standing := notes.take(db, f"standing:{name}"):
                    feed.restore(standing, self.clock.now(), block.kind == "mqtt" and not block.only_sparkplug)
            for asset, tags in readers.items():
                self._stepper.assets[asset].connect(feed, tags)
            self._intakes.append(Intake(name, source, feed, self.clock, self._problems, self._metrics))

    def _make_couriers(self) -> None:
        with self._database.reading() as db:
            waiting = outbox.waiting(db)
        for key, block in self.settings.outputs.items():
            # The kind is part of the name, since another kind could not read what waits under it.
            name = "influx" if key == ("influx",) else f"{block.kind}:{key[-1]}"
            sink = self._connector(key, partial(_open_output, block))
            tells_people = name.partition(":")[0] in TELLS_PEOPLE
            if isinstance(sink, HoldsState):
                for asset in self._stepper.assets.values():
                    sink.declare(asset.name, {c.name: c.unit for c in asset.twin.columns}, asset.alert_states())
            courier = Courier(name, sink, tells_people, self._database, self._problems, self._metrics)
            courier.count(waiting.pop(name, 0))
            self._stepper.ledger.couriers.append(courier)
            if isinstance(sink, Postbox) and block.report:
                mail = ReportMail(name, block.report, sink, self.monitor, self._database, self._problems)
                mail.start()
                self._resources.callback(mail.close)
        for name, count in waiting.items():
            with self._database.writing() as db:
                outbox.expire(
                    db, name, self._stepper.ledger.horizon(self.clock.now()) - self.settings.store.keep_results
                )
            log.warning("%d records wait for the output %s, which the plant file no longer has", count, name)

    def _connector(self, key: KeyPath, make: Callable[..., Connector], **options: str) -> Connector:
        # Brokers know a client by this name, so it lasts as long as the store and differs between stores.
        name = f"{key[-1]}-{self._database.identity}" + (f"-{self.shard.number}" if self.shard.total > 1 else "")
        try:
            return make(name, self.plant.path.parent, **options)
        except ValueError as error:
            raise InputError(f"{self.plant.path}: {'.'.join(map(str, key))}.{error}") from error

    def _run(self) -> None:
        try:
            self._compile()
            self._is_stepping = True
            # A broker's queue is read only once, and could not be placed in time.
            while not self._check_clock() and not self._stepper.stopping.wait(LONGEST_SLEEP):
                self._beat = time.monotonic()
            if not self._stepper.stopping.is_set():
                self._connect()
                self._take_steps()
        except RunError as error:
            self._failure = error
        except BaseException as error:
            log.exception("the service has failed")
            self._failure = RunError(f"the service has stopped on an internal error ({error!r}); please report this")
        self.request_stop()

    def _compile(self) -> None:
        assets = self._stepper.assets.values()
        for name in {asset.twin.settings.kind: asset.name for asset in assets}.values():
            try:
                warm_up(self.plant.twin(name))
            except Exception:  # its own steps will say what is wrong, and the other kinds must run
                log.debug("%s failed while warming up", name, exc_info=True)

    def _connect(self) -> None:
        self._beat = time.monotonic()
        for courier in self._stepper.ledger.couriers:
            courier.start()
        oldest_usable = self.clock.now() - self._timing.most_steps * self.plant.period
        needs = self._stepper.needs()
        for intake in self._intakes:
            resumed = [after for after in needs[intake.feed].values() if after > -math.inf]
            intake.start(max(min(resumed), oldest_usable) if resumed else None)
        deadline = time.monotonic() + FIRST_CONNECTION_WAIT
        while time.monotonic() < deadline and not all(intake.has_answered.is_set() for intake in self._intakes):
            if self._stepper.stopping.wait(0.02):
                return

    def _check_clock(self) -> bool:
        """Say what is wrong with it, and return whether it can be used."""
        now, jump = self.clock.now(), self.clock.ignored_jump
        if not self.clock.is_set:
            message = (
                f"this machine's clock shows {iso_time(now)}, so it has not been set. No step is taken until it is."
            )
            self._problems.report("unset clock", message, blocks_readiness=True)
            return False
        self._problems.resolve("unset clock", "this machine's clock has been set")
        if jump:
            self._problems.report(
                "jump",
                f"this machine's clock has jumped {'ahead' if jump > 0.0 else 'back'} by {abs(jump):,.0f} s, and the "
                "readings do not bear that out. Steps go on by the time counted from before. Check the clock and NTP.",
            )
        else:
            self._problems.resolve("jump", "steps follow this machine's clock again")
        return True

    def _catch_up(self, feeds: Sequence[Feed], pause: float) -> None:
        """After a pause, let the sources notice a dead connection, make a new one, and hand over what was kept."""
        began, now = time.monotonic(), self.clock.now()
        counts = [-1] * len(feeds)
        while (waited := time.monotonic() - began) < LONGEST_CATCHING_UP and not self._stepper.stopping.wait(QUIET):
            before, counts = counts, [feed.received for feed in feeds]
            # Readings without times never show that they are fresh, but a backlog is read faster than it was sent.
            flowing = (old != new and own.in_step_at < now for own, old, new in zip(feeds, before, counts, strict=True))
            if (
                waited >= LEAST_CATCHING_UP
                and all(own.connected for own in feeds)
                and (waited > pause or not any(flowing))
            ):
                return

    def _take_steps(self) -> None:
        clock, timing, stepper, wait = self.clock, self._timing, self._stepper, self._timing.wait
        doubts = Doubts(stepper.assets.values(), self._problems, timing.period / clock.speed)
        # The first step is the first after connecting: one from before could only be no_data.
        taken, jumps = timing.step_at(clock.now()), clock.jumps
        live = [intake.feed for intake in self._intakes if intake.feed.connected]
        idle = _idle_time()
        while not stepper.stopping.is_set():
            self._check_clock()
            self._beat, now = time.monotonic(), clock.now()
            before, idle = idle, _idle_time()
            due, pause = timing.step_at(now - wait), (now - wait - timing.time_of(taken + 1)) / clock.speed
            pause = min(pause, idle - before)  # to be late from work is no pause, and waiting would make it worse
            if clock.jumps != jumps:
                jumps, pause = clock.jumps, math.inf
                for intake in self._intakes:
                    intake.clock_has_jumped()
            if pause > LEAST_PAUSE:
                self._catch_up(live, pause)
                idle = _idle_time()
                if clock.jumps != jumps or stepper.stopping.is_set():
                    continue
            if due > taken or now < timing.time_of(taken) - timing.period:
                live = [intake.feed for intake in self._intakes if intake.feed.connected]
                stepper.check_clock(now, timing.period)
                stepper.step(timing, due)
                taken = due
                for intake in self._intakes:
                    intake.take_stock()
                doubts.look(timing.time_of(due))
                stepper.tidy()
            else:
                stepper.stopping.wait(min((timing.time_of(taken + 1) + wait - now) / clock.speed, LONGEST_SLEEP))


def _idle_time() -> float:
    """A clock that runs only while this process does not."""
    return time.monotonic() - time.process_time()


def _open_output(settings: Any, name: str, base_dir: Path) -> Sink:
    return open_sink(settings, base_dir)
