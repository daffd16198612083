"""Lets a fleet's step and its sources take turns.

Side by side they pass the interpreter's lock to and fro at every kernel and every socket call, which slows both.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_HOLD, LONGEST_CATCH_UP, LULL = 0.3, 0.1, 0.002  # s


class RightOfWay:
    def __init__(self) -> None:
        self._released = threading.Event()
        self._held_until = 0.0
        self._deliveries = 0

    def give_way(self) -> None:
        """For a source, after each delivery. What comes meanwhile waits in its socket."""
        self._deliveries += 1
        if (left := self._held_until - time.monotonic()) > 0.0:
            self._released.wait(left)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the sources back for a moment, then wait while they catch up, so that no broker's queue overflows."""
        before = self._deliveries
        self._released.clear()
        self._held_until = time.monotonic() + LONGEST_HOLD
        try:
            yield
        finally:
            self._held_until = 0.0
            self._released.set()
        deadline = time.monotonic() + LONGEST_CATCH_UP
        while self._deliveries != before and time.monotonic() < deadline:
            before = self._deliveries
            time.sleep(LULL)
