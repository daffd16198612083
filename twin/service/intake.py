"""Runs the sources, and passes what they hear to their feeds."""

import asyncio
import math
import threading
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from connectors.live import Reading, Source
from twin.service.alignment import Feed
from twin.service.clock import Clock
from twin.service.metrics import Metrics
from twin.service.problems import Problems, log

RESTART_DELAY, STOP_TIMEOUT = 5.0, 4.0  # s
REJECTION_SHOWN_FOR = 600.0  # s
NOTABLE_CLOCK_ERROR = 10.0  # s
PULSE, LEAST_PAUSE, LOSS_NOTICED_WITHIN = 0.5, 3.0, 15.0  # s


class Intake:
    """One source, in a thread of its own so that it cannot hold up another. It is the source's Listener."""

    def __init__(
        self,
        name: str,
        source: Source,
        feed: Feed,
        clock: Clock,
        problems: Problems,
        metrics: Metrics,
    ) -> None:
        self.name, self.feed = name, feed
        self._source, self._clock, self._problems, self._metrics = source, clock, problems, metrics
        self.has_answered = threading.Event()  # its first attempt to connect has ended, one way or the other
        self._has_connected = False
        self._counted: Counter[str] = Counter()
        self._loop = asyncio.new_event_loop()
        self._stopping = asyncio.Event()
        self._thread: threading.Thread | None = None
        self._awake_at, self._pause = math.nan, (-math.inf, -math.inf)
        self._renew_since: float | None = None
        metrics.source_up.labels(name).set(0)

    def start(self, since: float | None) -> None:
        self._thread = threading.Thread(target=self._run, args=(since,), name=f"source {self.name}", daemon=True)
        self._thread.start()

    def request_stop(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._stopping.set)

    def close(self) -> None:
        self.request_stop()
        if self._thread is None:
            self._loop.close()
        else:
            self._thread.join(STOP_TIMEOUT)

    def readings(self, readings: Sequence[Reading]) -> None:
        self._clock.hear(readings)
        self.feed.add(readings, self._clock.now())

    def clock_has_jumped(self) -> None:
        """A source that sends only changes is asked again, since nothing says what held across the jump."""
        if self.feed.on_change and self.feed.connected:
            self.feed.drop(since := self._last_heard())
            self._renew_since = since

    def _last_heard(self) -> float:
        """A connection that is found dead just after this process was paused may have died as the pause began."""
        now, speed = self._clock.now(), self._clock.speed
        if now - self._awake_at > LEAST_PAUSE * speed:
            self._pause = self._awake_at, now
        self._awake_at = now
        return self._pause[0] if 0.0 <= now - self._pause[1] < LOSS_NOTICED_WITHIN * speed else now

    def connected(self) -> None:
        self.feed.connect(self._clock.now())
        self._pause = -math.inf, -math.inf
        self._metrics.source_up.labels(self.name).set(1)
        message = f"source {self.name} is connected"
        if not (self._has_connected or self.has_answered.is_set()):
            log.info("%s", message)
        self._problems.resolve(("source", self.name), message)
        self._has_connected = True
        self.has_answered.set()

    def disconnected(self, reason: str, error: Exception | None = None) -> None:
        self.feed.drop(self._last_heard())
        self._metrics.source_up.labels(self.name).set(0)
        if not self._stopping.is_set():
            message = f"source {self.name} is not connected: {reason}"
            self._problems.report(("source", self.name), message, blocks_readiness=True, cause=reason, error=error)
        self.has_answered.set()

    def rejected(self, cause: str, detail: str) -> None:
        if cause == "late" and self.feed.is_in_time(self._clock.now()):
            return
        self._metrics.rejected.labels(self.name, cause).inc()
        message = f"source {self.name}: {detail}"
        self._problems.report(("rejected", self.name, cause), message, lasting=REJECTION_SHOWN_FOR)

    def take_stock(self) -> None:
        """Once a step: bring the counts up to date, and say why readings are corrected or not used."""
        for outcome, count in dict(self.feed.counts).items():
            self._metrics.readings.labels(self.name, outcome).inc(count - self._counted[outcome])
            self._counted[outcome] = count
        if undated := self.feed.undated():
            self._problems.report(
                ("undated", self.name),
                f"source {self.name}: {len(undated)} of its tags, such as {min(undated)}, have only a retained or "
                "queued message without a timestamp. That may be days old, so they are missing until they are sent "
                "again. Check that the gateway is publishing; if it sends only changes, set reports_on_change.",
            )
        else:
            self._problems.resolve(("undated", self.name), f"source {self.name}: its retained tags have been sent anew")
        tag, ahead = self.feed.wrong_clock() or ("", 0.0)
        if abs(ahead) > NOTABLE_CLOCK_ERROR * self._clock.speed and self._clock.speed == 1.0:
            self._problems.report(
                ("clock", self.name),
                f"source {self.name}: the timestamps of {tag} are {abs(ahead):.0f} s "
                f"{'ahead of' if ahead > 0.0 else 'behind'} this machine's clock, and are corrected by as much. "
                "Check the time, time zone and NTP on both: results carry this machine's time.",
            )
        else:
            self._problems.resolve(("clock", self.name), f"source {self.name}: its clock agrees with this machine's")

    def _run(self, since: float | None) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            while not self._stopping.is_set():
                runner.run(self._listen(since))
                since, self._renew_since = self._renew_since, None

    async def _listen(self, since: float | None) -> None:
        subscription = asyncio.create_task(self._subscribe(since))
        while not self._stopping.is_set() and self._renew_since is None:
            self._last_heard()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), PULSE)
        subscription.cancel()
        await asyncio.wait([subscription])

    async def _subscribe(self, since: float | None) -> None:
        while True:
            try:
                await self._source.run(self.feed.tags, self, since)
            except Exception as error:
                since = self._clock.now() if self.feed.connected else since
                self.disconnected(f"an internal error ({error!r}). It is started again; please report this.", error)
            await asyncio.sleep(RESTART_DELAY)
