"""What the page may ask of the running service. Every method may be called from any thread."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, Protocol

from twin.engine.results import Cleaning
from twin.engine.twin import Twin
from twin.equipment.protocol import Column
from twin.plant import Plant
from twin.report.chart import Series
from twin.report.document import Report
from twin.store.events import Action, AlertEntry

__all__ = ["Action", "AlertEntry", "Monitor", "Series"]


class Monitor(Protocol):
    plant: Plant
    assets: Sequence[str]  # of this shard
    period: float  # s of plant time between steps
    speed: float  # s of plant time per real second: 1, except in the demo
    simulated: bool
    session_key: str  # a secret of this store, which signs the users' cookies

    def now(self) -> float:
        """Plant time."""

    def alive(self) -> bool:
        """For /healthz: steps are being taken."""

    def unready(self) -> list[str]:
        """For /readyz: what is not working yet. Holds no secret."""

    def problems(self) -> list[str]:
        """All that is wrong at present: `unready`, and troubles that do not stop the results. Holds no secret."""

    def metrics(self) -> bytes:
        """In Prometheus's text format."""

    def latest(self, columns: Container[str] | None = None) -> Mapping[str, Mapping[str, Any]]:
        """Each asset's last committed Results.row(); an asset with none yet has the status no_data.

        `columns` picks some of the numbers. A row is made when it is asked for.
        """

    def snapshot(self, asset: str) -> Twin:
        """A private copy of the asset's twin as it is now."""

    def peek(self, asset: str) -> Twin:
        """The live twin itself, which costs nothing. Only read it, and expect it to be in the middle of a step."""

    def columns(self, asset: str, start: float, end: float) -> list[Column]:
        """The twin's, then any others that are stored for a period. The asset may have left the plant file."""

    def series(self, asset: str, columns: Sequence[str], start: float, end: float, buckets: int) -> Series: ...

    def rows(self, asset: str, start: float, end: float) -> Iterator[Mapping[str, Any]]:
        """Every stored row in order, as Results.row() gave it to seven digits, without holding them all in memory."""

    def report(self, assets: Sequence[str], start: float, end: float) -> Report:
        """Made from the stored results, one at a time."""

    def open_alerts(self) -> list[AlertEntry]: ...

    def unseen_alerts(self) -> list[AlertEntry]:
        """Those that have cleared before anyone acknowledged them."""

    def alert_history(self, asset: str | None, start: float, end: float, limit: int) -> list[AlertEntry]:
        """Raised and cleared, newest first."""

    def actions(self, asset: str | None, start: float, end: float, limit: int) -> list[Action]: ...

    def cleanings(self, asset: str, start: float, end: float) -> list[Cleaning]: ...

    def work(self, asset: str, start: float, end: float) -> list[Action]:
        """The logged cleanings and seal repairs that stand, by the time when they were done."""

    def acknowledge(self, alert_id: int, comment: str, user: str = "") -> None:
        """Like those below, it is committed when it returns, and raises KeyError for an unknown id or asset."""

    def shelve(self, alert_id: int, duration: float, comment: str, user: str = "") -> None:
        """Mute this alert of this asset and subject for `duration` s; zero unshelves it."""

    def log_cleaning(
        self, asset: str, surface: str | None, comment: str, user: str = "", done_at: float | None = None
    ) -> None:
        """`done_at` is now unless given."""

    def withdraw(self, action_id: int, comment: str, user: str) -> None:
        """Take back an entry of work."""

    def instruct(self, action: Action, change: Callable[[Twin], object]) -> None:
        """Change the action's twin, and record the action. Work that is long past is only recorded."""
