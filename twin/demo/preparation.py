"""What the page is told while the demo's assets are compiled, simulated and learned."""

from collections.abc import Container, Mapping
from typing import Any

from twin.errors import RunError
from twin.plant import Plant
from twin.service.monitor import AlertEntry, Monitor


class Preparation:
    """A Monitor from the start. It answers for the service until there is one, and holds the clock until it is live."""

    def __init__(self, plant: Plant, start: float, speed: float) -> None:
        self.plant, self.assets, self.period, self.speed = plant, list(plant.assets), plant.period, speed
        self.simulated, self.session_key = True, ""  # the demo has no named users
        self.service: Monitor | None = None
        self.is_live, self._start = False, start
        self.progress: dict[str, str | None] = dict.fromkeys(plant.assets, "waiting for its turn")  # None when ready

    def __getattr__(self, name: str) -> Any:
        if self.service is None:
            raise RunError("The demo is still compiling its models.")
        return getattr(self.service, name)

    def now(self) -> float:
        return self.service.now() if self.service and self.is_live else self._start

    def alive(self) -> bool:
        return self.service is None or self.service.alive()

    def unready(self) -> list[str]:
        return self.service.unready() if self.service and self.is_live else ["the demo is being prepared"]

    def problems(self) -> list[str]:
        return self.service.problems() if self.service and self.is_live else []

    def latest(self, columns: Container[str] | None = None) -> Mapping[str, Mapping[str, Any]]:
        unready = {
            asset: {"time": None, "asset": asset, "status": "no_data", "note": doing, "preparing": True}
            for asset, doing in self.progress.items()
            if doing
        }
        return {**(self.service.latest(columns) if self.service else {}), **unready}

    def open_alerts(self) -> list[AlertEntry]:
        return self.service.open_alerts() if self.service else []

    def unseen_alerts(self) -> list[AlertEntry]:
        return self.service.unseen_alerts() if self.service else []
