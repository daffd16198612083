"""Lets a command that is told to end remove its temporary files first, as it does on Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 10.0  # s


@contextmanager
def tidying_on_sigterm() -> Iterator[None]:
    """The process still ends by the signal: once it has tidied, on a second one, or when patience runs out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    end = threading.Timer(PATIENCE, os.kill, (os.getpid(), signal.SIGTERM))

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        end.start()  # a library's callback may swallow the exception
        raise SystemExit(128 + signal.SIGTERM)  # the status of a container's first process, which outlives the signal

    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        if end.ident:
            signal.raise_signal(signal.SIGTERM)
        signal.signal(signal.SIGTERM, before)
