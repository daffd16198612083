"""What every live source and every sink looks like to the service."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Reading(NamedTuple):
    tag: str
    value: float  # NaN where the source says that it is bad, stale or not a number
    time: float | None  # the source's own, s since 1970 UTC, where it gives one
    replayed: bool = False  # stored earlier and handed over now: retained, or from history
    queued: bool = False  # replayed, and known to have been sent since the last connection ended
    lost: bool = False  # no reading at all: the link to the tag's sender has ended, and its value is NaN


# Makes one from a tuple of all its fields, at half the cost.
new_reading = partial(tuple.__new__, Reading)


class Listener(Protocol):
    """Takes what a source hears. A source may call it from any thread, and it never raises or blocks."""

    def readings(self, readings: Sequence[Reading]) -> None: ...

    def connected(self) -> None:
        """The source is up and subscribed, and has handed over any history that it could fetch."""

    def disconnected(self, reason: str) -> None:
        """No earlier reading can be trusted to hold. `reason` says what to check, and holds no secret."""

    def rejected(self, cause: str, detail: str) -> None:
        """A payload or a tag could not be used. `cause` is one of a few fixed words, fit for a metric's label."""


class Source(Protocol):
    reports_on_change: bool  # a silent tag still holds its value for as long as the connection is healthy

    async def run(self, tags: Sequence[str], listener: Listener, since: float | None) -> None:
        """Subscribe to `tags` and reconnect for ever, until cancelled. Backfill from `since` where possible."""


class Record(NamedTuple):
    """A result row (`twin`), an alert (`twin_alerts`) or a cleaning (`twin_cleanings`) on its way out."""

    measurement: str
    time: float
    tags: Mapping[str, str]
    fields: Mapping[str, float | str]  # what is unknown is left out
    zone: str = "UTC"  # the IANA zone of the people who may read it


class Table(NamedTuple):
    """The result records of one step of several assets."""

    time: float
    assets: Sequence[str]
    names: Sequence[str]
    numbers: "NDArray[np.float64]"  # by asset and name; NaN is unknown
    texts: Mapping[str, Sequence[str]]  # by name and asset; an empty one is unknown, and each asset has one that is not


class RetryLater(Exception):
    """Nothing is wrong with the data: keep it all and send it again. The message says what to check."""

    def __init__(self, message: str, after: float | None = None) -> None:
        super().__init__(message)
        self.after = after  # s, where the receiver asked for a wait


class Sink(Protocol):
    """A receiver behind the outbox. Sending the same payload twice must be harmless."""

    def encode(self, record: Record) -> bytes | None:
        """The payload to keep in the outbox, or None if this sink does not want the record."""

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        """Deliver them, blocking for a bounded time. Returns the reason for each that is rejected for good, by index.

        Raises RetryLater if they should all be sent again.
        """

    def check(self) -> str:
        """Try the connection without writing a result, and describe the receiver. Raises RetryLater if it fails."""

    def close(self) -> None: ...
