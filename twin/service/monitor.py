"""What the page may ask of the running service. Every method may be called from any thread."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from twin.engine.results import Cleaning
from twin.engine.twin import Twin
from twin.plant import Plant
from twin.report.chart import Series
from twin.store.events import Action, AlertEntry

__all__ = ["Action", "AlertEntry", "Monitor", "Series"]


class Monitor(Protocol):
    plant: Plant
    assets: Sequence[str]  # of this shard
    period: float  # s of plant time between steps
    speed: float  # s of plant time per real second: 1, except in the demo
    simulated: bool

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

    def latest(self) -> Mapping[str, Mapping[str, Any]]:
        """Each asset's last committed Results.row(); an asset with none yet has the status no_data."""

    def snapshot(self, asset: str) -> Twin:
        """A private copy of the asset's twin as it is now."""

    def series(self, asset: str, columns: Sequence[str], start: float, end: float, buckets: int) -> Series: ...

    def rows(self, asset: str, start: float, end: float) -> Iterator[Mapping[str, Any]]:
        """Every stored row in order, as Results.row() gave it to seven digits, without holding them all in memory."""

    def open_alerts(self) -> list[AlertEntry]: ...

    def alert_history(self, asset: str | None, start: float, end: float, limit: int) -> list[AlertEntry]:
        """Raised and cleared, newest first."""

    def actions(self, asset: str | None, start: float, end: float, limit: int) -> list[Action]: ...

    def cleanings(self, asset: str, start: float, end: float) -> list[Cleaning]: ...

    def acknowledge(self, alert_id: int, comment: str) -> None:
        """Like the two below, it is committed when it returns, and raises KeyError for an unknown id or asset."""

    def shelve(self, alert_id: int, duration: float, comment: str) -> None:
        """Mute this alert of this asset and subject for `duration` s; zero unshelves it."""

    def log_cleaning(self, asset: str, surface: str | None, comment: str) -> None: ...
