"""What a command that runs the service sets up for the whole process: its log and its signals."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from twin.service.problems import LEAST_REPEAT_INTERVAL, Secrets, log

if TYPE_CHECKING:
    from twin.plant import Plant


class _Formatter(logging.Formatter):
    def __init__(self, secrets: Secrets) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        self.converter, self._secrets = time.gmtime, secrets

    def format(self, record: logging.LogRecord) -> str:
        return self._secrets.hide(super().format(record))


def log_to_stderr(plant: "Plant") -> None:
    """Log the service's own messages, and a library's warnings at most once a minute each."""
    logged_at: dict[tuple[str, int], float] = {}

    def is_news(record: logging.LogRecord) -> bool:
        place, now = (record.pathname, record.lineno), time.monotonic()
        if record.name != log.name and now < logged_at.get(place, -LEAST_REPEAT_INTERVAL) + LEAST_REPEAT_INTERVAL:
            return False
        logged_at[place] = now
        return True

    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(Secrets(plant.document)))
    handler.addFilter(is_news)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    log.setLevel(logging.INFO)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the source says the same once, with what to check


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C or SIGTERM. A second signal ends the process at once, which loses nothing committed."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]

    def handle(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        stop()

    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
