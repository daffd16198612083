"""Plant files and simulated histories for tests."""

import re
from pathlib import Path

import numpy as np
import tomlkit

from twin.plant import parse_plant
from twin.simulation.simulator import Simulator

CONFIG = Path(__file__).parents[2] / "config"
START = 1_767_571_200.0  # 2026-01-05T00:00:00Z
MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0


def example_text(kind, changes=None):
    """An example plant file with keys of its asset changed: {"design.gas_in": "300 degC", "tags.o2_in": None}."""
    document = tomlkit.parse((CONFIG / f"{kind}.toml").read_text(encoding="utf-8")).unwrap()
    (asset,) = document["assets"].values()
    for key, value in (changes or {}).items():
        *path, last = key.split(".", 1) if key.startswith(("tags.", "alerts.")) else key.split(".")
        table = asset
        for part in path:
            table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return tomlkit.dumps(document)


def example(kind, changes=None):
    return parse_plant(example_text(kind, changes), Path("plant.toml"))


def sibling(table, share):
    """An asset's table with every figure that has a unit, but those of its tags, larger by a share."""
    if isinstance(table, dict):
        return {key: item if key in ("tags", "window") else sibling(item, share) for key, item in table.items()}
    if isinstance(table, list):
        return [sibling(item, share) for item in table]
    if isinstance(table, str) and (quantity := re.fullmatch(r"(-?[\d.]+) (\S+)", table)):
        return f"{float(quantity[1]) * (1.0 + share):.8g} {quantity[2]}"
    return table


def calibrated(tags, temperature, **others):
    """The tags with the accuracy of a performance test stated. `others` go by the end of the signal's name."""
    by_ending = {"flow": "0.5 %", "dp": "0.5 %", "o2_in": "0.03 %", "o2_out": "0.03 %"} | others
    stated = {}
    for name, tag in tags.items():
        endings = [ending for ending in by_ending if name.endswith(ending)]
        accuracy = by_ending[max(endings, key=len)] if endings else None
        accuracy = accuracy or (temperature if tag.get("unit") in ("degC", "degF", "K", "°C", "°F") else None)
        stated[name] = {"accuracy": accuracy, **tag} if accuracy else tag
    return stated


def new_twin(plant):
    (asset,) = plant.assets
    return plant.twin(asset)


def simulator(plant, seed=0, noise=1.0, ordinary=False):
    (settings,) = plant.assets.values()
    return Simulator(settings, seed, noise, ordinary)


def minutes(days, step=MINUTE):
    return START + np.arange(0.0, days * DAY, step)


def days(times):
    return (times - START) / DAY


def during(times, first_day, last_day):
    return (days(times) >= first_day) & (days(times) < last_day)


def replay(plant, history):
    """The plant may lack some of the history's tags."""
    twin = new_twin(plant)
    return twin.run(history.times, np.column_stack([history.column(tag) for tag in twin.tags]))


def in_tag_units(twin, signal, change):
    """A change in SI, as the signal's tag would show it."""
    return change / twin.screen.probes["factor"][twin.screen.probes["signal"] == twin.model.slot[signal]][0]


def miscalibrate(history, twin, random):
    """Give each sensor a constant error, drawn from the accuracy that the twin takes it to have."""
    for signal in twin.model.signals:
        if signal.name in twin.settings.tags and signal.accuracy:
            error = signal.accuracy * random.standard_normal()
            for readings in map(history.column, twin.settings.tags[signal.name].tag):
                readings += readings * error if signal.relative else in_tag_units(twin, signal.name, error)


def raised(results, *ignoring):
    """(alert, subject, days from START) of each alert raised."""
    alerts = [alert for alert in results.alerts if alert.state == "raised" and alert.alert not in ignoring]
    return [(alert.alert, alert.subject, (alert.time - START) / DAY) for alert in alerts]


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
