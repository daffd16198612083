"""Plant time."""

import time


class Clock:
    """The system's time or, given a `start`, a simulated time that runs `speed` times as fast."""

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
