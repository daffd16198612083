"""Plant time."""

import math
import threading
import time
from collections.abc import Sequence
from enum import Enum, auto

from connectors.live import Reading

EARLIEST = 1_735_689_600.0  # 2025-01-01; a clock that shows less has not been set
SMALL_ERROR = 10.0  # s
LEAST_LEAD = 2.0  # s by which a reading must be from the future to show that time has been missed
PATIENCE = 30.0  # s for which a jump is doubted while no timestamp says anything
WITNESS_LIFE = 1200.0  # s for which a timestamp counts


class Trust(Enum):
    """What the readings say of the clock."""

    CONFIRMED = auto()
    PRESUMED = auto()  # they carry no times
    DOUBTED = auto()


class Clock:
    """The system's time or, given a `start`, a simulated time that runs `speed` times as fast."""

    jumps = 0  # that it has followed
    ignored_jump = 0.0  # s
    is_set = True
    trust = Trust.PRESUMED

    def __init__(self, start: float | None = None, speed: float = 1.0) -> None:
        self.speed = speed
        self._anchor: tuple[float, float] | None = None
        if start is not None or speed != 1.0:
            self.restart(time.time() if start is None else start)

    def restart(self, start: float) -> None:
        self._anchor = start, time.monotonic()

    def now(self) -> float:
        """Seconds since 1970, UTC."""
        if self._anchor is None:
            return time.time()
        start, started = self._anchor
        return start + self.speed * (time.monotonic() - started)

    def hear(self, readings: Sequence[Reading]) -> None:
        """Take their timestamps as witnesses of the time."""


class GuardedClock(Clock):
    """The system's time, but it counts on through a jump until the readings bear that out, or cannot.

    A jump may be a fault, a correction, or a machine that was frozen. Only the readings' timestamps tell them apart.
    """

    def __init__(self) -> None:
        super().__init__()
        self._turn = threading.RLock()
        self._started = time.monotonic()
        self._epoch = time.time() - self._started  # the time at which the monotonic clock showed zero
        self._jumped_at = math.inf
        self._agreed_at = self._disagreed_at = -math.inf
        self._lead = 0.0  # the most by which a source's clock has been ahead
        self.trust = Trust.DOUBTED

    def now(self) -> float:
        with self._turn:
            ticks = time.monotonic()
            jump = time.time() - ticks - self._epoch
            if abs(jump) <= SMALL_ERROR:
                self._epoch, self.ignored_jump, self._jumped_at = self._epoch + jump, 0.0, math.inf
            else:
                self.ignored_jump, self._jumped_at = jump, min(self._jumped_at, ticks)
                is_refuted = self._agreed_at > max(self._jumped_at, ticks - WITNESS_LIFE)
                if not self.is_set or (ticks - self._jumped_at > PATIENCE and not is_refuted):
                    self._follow(ticks)
            self.is_set, self.trust = self._epoch + ticks >= EARLIEST, self._trust(ticks)
            return self._epoch + ticks

    def hear(self, readings: Sequence[Reading]) -> None:
        newest, stamp = None, -math.inf
        for reading in readings:
            if (own := reading.time) is not None and (newest is None or own > stamp):
                newest, stamp = reading, own
        if newest is None:
            return
        with self._turn:
            lead, jump, ticks = stamp - self.now(), self.ignored_jump, time.monotonic()
            fits_jump = not newest.replayed and abs(lead - jump) < min(abs(lead), SMALL_ERROR)
            if jump and (fits_jump or self._lead + LEAST_LEAD < lead < jump + LEAST_LEAD):
                lead -= self._follow(ticks)
            if abs(lead) <= SMALL_ERROR:
                self._agreed_at = ticks
            elif lead > 0.0 or not newest.replayed:
                self._disagreed_at = ticks
            self._lead = max(self._lead, lead)

    def _follow(self, ticks: float) -> float:
        """Returns how far that has moved the time."""
        if self._epoch + self.ignored_jump + ticks < EARLIEST:
            return 0.0
        jump, self.ignored_jump, self._jumped_at = self.ignored_jump, 0.0, math.inf
        self._epoch, self._lead, self.jumps = self._epoch + jump, 0.0, self.jumps + 1
        self._agreed_at = self._disagreed_at = -math.inf
        return jump

    def _trust(self, ticks: float) -> Trust:
        if ticks - self._agreed_at < WITNESS_LIFE:
            return Trust.CONFIRMED
        is_unopposed = ticks - self._disagreed_at > WITNESS_LIFE and ticks - self._started > PATIENCE
        return Trust.PRESUMED if is_unopposed else Trust.DOUBTED
