"""Writes releases/VERSION/ with the installed code: a store of every kind, and what a client finds.

Run `make fixture` on the commit that is released, and commit the folder. Later code is tested against each.
"""

import hashlib
import json
import math
import sys
import tempfile
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import tomlkit

import twin
from twin.equipment import KINDS
from twin.service.clock import Clock
from twin.service.service import Service
from twin.simulation.simulator import Simulator
from twin.store import outbox
from twin.store.database import Database
from twin.store.transfer import back_up

ROOT = Path(twin.__file__).parents[1]
START, PERIOD = 1_767_571_200.0, 300.0
CLEANED_AT, PACKED, STORED, STEPS = 200, 570, 576, 600
EVER = -math.inf, math.inf


def contents(monitor):
    """All that the page can read from a store, as JSON holds it."""

    def of(asset):
        rows = list(monitor.rows(asset, *EVER))
        hourly = monitor.series(
            asset, [next(name for name in rows[0] if name.endswith("_pred"))], START, START + 2e5, 4
        )
        return {
            "rows": [len(rows), hashlib.sha256(json.dumps(rows, sort_keys=True).encode()).hexdigest()],
            "last_row": rows[-1],
            "highs": hourly.high.round(3).tolist(),
            "alerts": [
                {**entry._asdict(), "alert": entry.alert._asdict()}
                for entry in monitor.alert_history(asset, *EVER, 1000)
            ],
            "cleanings": [cleaning._asdict() for cleaning in monitor.cleanings(asset, *EVER)],
            "actions": [action._asdict() for action in monitor.actions(asset, *EVER, 1000)],
        }

    return json.loads(json.dumps({asset: of(asset) for asset in monitor.assets}), parse_constant=lambda _: None)


def history_of(settings):
    """A fouled unit that is partly cleaned, and then loses its last sensor."""
    simulator, steps = Simulator(settings, seed=1), np.arange(STEPS)
    surfaces = [name for name in simulator.plant.health if name.endswith("cleanliness")]
    history = simulator.run(START + PERIOD * steps, {surfaces[0]: np.where(steps < CLEANED_AT, 0.65, 0.8)})
    history.readings[PACKED - 60 :, -1] = np.nan
    return history


def write(folder):
    folder.mkdir(parents=True)
    examples = [tomllib.loads((ROOT / "config" / f"{kind}.toml").read_text(encoding="utf-8")) for kind in KINDS]
    assets = {name: table for example in examples for name, table in example["assets"].items()}
    (folder / "plant.toml").write_text(tomlkit.dumps({"period": f"{PERIOD:g} s", "assets": assets}), encoding="utf-8")
    plant, following = twin.load_plant(folder / "plant.toml"), {}
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch) / "data"
        with Service(plant, data, clock=Clock(START + PERIOD * STORED, speed=1e-9)) as service:
            for name, settings in plant.assets.items():
                times, tags, readings, _ = history_of(settings)
                service.ingest(name, times[:CLEANED_AT], readings[:CLEANED_AT])
                service.monitor.log_cleaning(name, None, "washed")
                service.ingest(name, times[CLEANED_AT:PACKED], readings[CLEANED_AT:PACKED])
                for step in range(PACKED, STORED):
                    service.ingest(name, times[step : step + 1], readings[step : step + 1])
                library = twin.AssetTwin(plant, name)
                rows = [dict(zip(tags, row, strict=True)) for row in readings.round(4).tolist()]
                last = [library.step(time, row) for time, row in zip(times[:STORED], rows, strict=False)][-1]
                (folder / f"{name}.json").write_text(json.dumps(last.row) + "\n", encoding="utf-8")
                (folder / f"{name}.state").write_bytes(library.save())
                following[name] = list(zip(times[STORED:].tolist(), rows[STORED:], strict=True))
            for entry in service.monitor.open_alerts()[::2]:
                service.monitor.acknowledge(entry.id, "seen by Jürgen")
                service.monitor.shelve(entry.id, 86_400.0, "until tomorrow")
            expected = contents(service.monitor)
        with closing(Database(data)) as database, database.writing() as db:
            lines = [f"twin,asset={name} ha=1 {START:.0f}000".encode() for name in assets]
            outbox.add(
                db, [outbox.Parcel("influx", True, *own) for own in zip(assets, [START] * 99, lines, strict=False)]
            )
            outbox.settle(db, [1], {0: "field type conflict"})
        back_up(data, Path(scratch) / "copy")
        (folder / "twin.db").write_bytes((Path(scratch) / "copy" / "twin.db").read_bytes())
    (folder / "contents.json").write_text(json.dumps(expected, indent=1) + "\n", encoding="utf-8")
    (folder / "next_readings.json").write_text(json.dumps(following).replace("NaN", "null") + "\n", encoding="utf-8")


def write_findings(folder):
    from client import findings

    with tempfile.TemporaryDirectory() as scratch:
        (folder / "findings.txt").write_text("\n".join(findings(folder, Path(scratch))) + "\n", encoding="utf-8")


if __name__ == "__main__":
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    if (target := Path(__file__).parent / "releases" / version).exists():
        sys.exit(f"{target} exists, and a release's store is never written again. Raise the version first.")
    write(target)
    write_findings(target)
