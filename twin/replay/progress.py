"""Shows on stderr how far a long replay has come."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from twin.kernels import on_first_compile

QUIET_TIME, LOG_INTERVAL = 2.0, 5.0  # s; a short run shows nothing


class Progress:
    """One line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + QUIET_TIME
        self._width = 0

    def show(self, stage: str, share: float) -> None:
        if time.monotonic() < self._due or not 0.0 < share < 1.0:
            return
        self._due = time.monotonic() + (0.2 if self._on_terminal else LOG_INTERVAL)
        text = f"{stage} {share:.0%}"
        if self._on_terminal:
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(text)
        else:
            print(text, file=sys.stderr, flush=True)

    def say(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


@contextmanager
def shown_progress() -> Iterator[Progress]:
    progress = Progress()
    try:
        with on_first_compile(lambda: progress.say("compiling the models, which takes a while; later runs reuse them")):
            yield progress
    finally:
        progress.clear()
