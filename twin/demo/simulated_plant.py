"""The demo's plant: its file, the weeks behind it, and its readings from now on."""

import hashlib
import os
import tomllib
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import tomlkit

from twin.demo.story import HEALTH, HISTORY_DAYS, tell
from twin.equipment.examples import example_plant
from twin.kernels import Floats
from twin.plant import Plant, parse_plant, read_text
from twin.simulation.simulator import History, Simulator
from twin.units import DAY, HOUR

NAMESPACE = "urn:heat-twin:demo"
# Seconds from the start of the demo: every five minutes, then every minute for the last day.
PAST = np.concatenate([np.arange(-HISTORY_DAYS * DAY, -DAY, 300.0), np.arange(-DAY, 1.0, 60.0)])
SETTLING = np.arange(-3 * HOUR, 1.0, 60.0)  # brings a new simulator to the state that the history ended in
PARTS = 20  # of the history, after each of which the progress is told
# The default is for thermometers strapped onto a pipe, whose errors would swamp the exchanger's little scale.
CALIBRATED = {"demo-hx": dict.fromkeys(("hot_in", "hot_out", "cold_in", "cold_out"), "0.2 K")}
_SHAPE_THE_PAST = ("demo", "equipment", "physics", "simulation")


def demo_plant(opcua_url: str, period: float, influx: Mapping[str, Any] | None, folder: Path) -> Plant:
    """One asset of each kind, from the example plant files. Their keys say that they are not real."""
    assets: dict[str, Any] = {}
    for kind in HEALTH:
        examples = tomllib.loads(read_text(example_plant(kind)))["assets"]
        assets |= {f"demo-{key}": table for key, table in examples.items()}
    for asset, accuracies in CALIBRATED.items():
        for signal, accuracy in accuracies.items():
            assets[asset]["tags"][signal]["accuracy"] = accuracy
    source = {"kind": "opcua", "url": opcua_url, "security": "none", "address": f"nsu={NAMESPACE};s={{tag}}"}
    document = {
        "period": f"{period:g} s",
        "sources": {"simulator": source | {"sampling": "50 ms", "backfill": "0 s"}},
        "assets": assets,
        **({"influx": influx} if influx is not None else {}),
    }
    return parse_plant(tomlkit.dumps(document), folder / "demo.toml")


class SimulatedPlant:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._simulators: dict[str, Simulator] = {}

    def past(self, asset: str, progress: Callable[[float], None] = lambda _: None) -> Floats:
        """An asset's readings at PAST. Simulating them takes far longer than a start may, so they are cached."""
        progress(0.0)
        self._simulators[asset] = Simulator(self._plant.assets[asset], ordinary=True)
        path, digest = platformdirs.user_cache_path("heat-twin") / f"{asset}-history.npz", self._digest()
        unreadable = suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with unreadable, path.open("rb") as file, np.load(file) as cached:
            if cached["digest"] == digest:
                readings = cached["readings"]
                self._run(asset, SETTLING)
                return readings
        parts = []
        for elapsed in np.array_split(PAST, PARTS):
            parts.append(self._run(asset, elapsed).readings)
            progress(len(parts) / PARTS)
        _keep(path, {"digest": digest, "readings": (readings := np.concatenate(parts))})
        return readings

    def readings(self, elapsed: Floats) -> dict[str, float]:
        """Go on through these seconds from the start of the demo, and read every tag at the last."""
        histories = [self._run(asset, elapsed) for asset in self._simulators]
        return {tag: x for told in histories for tag, x in zip(told.tags, told.readings[-1].tolist(), strict=True)}

    def _run(self, asset: str, elapsed: Floats) -> History:
        return tell(self._plant.assets[asset].kind, self._simulators[asset], elapsed)

    def _digest(self) -> str:
        digest, package = hashlib.sha256(repr(self._plant.document["assets"]).encode()), Path(__file__).parents[1]
        for part in _SHAPE_THE_PAST:
            for source in sorted((package / part).rglob("*.py")):
                digest.update(source.read_bytes())
        return digest.hexdigest()


def _keep(path: Path, arrays: Mapping[str, Any]) -> None:
    """A cache that cannot be written only makes the next start slower."""
    draft = path.with_suffix(f".{os.getpid()}.npz")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(draft, **arrays)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
