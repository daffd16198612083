"""Seeded recuperators of different sizes, units, routes and arrangements."""

from functools import cache
from pathlib import Path

import numpy as np
import tomlkit

from tests.support.plants import calibrated, minutes, simulator
from twin.plant import parse_plant

UNITS = [("degC", "Nm3/h", "Pa"), ("degF", "klb/h", "inH2O"), ("K", "t/h", "mbar"), ("°C", "kg/s", "mmH2O")]
# Each bundle's stream, in the order that the gas meets them.
LAYOUTS = [("air", "feed", "air"), ("air", "air"), ("feed", "air", "feed", "air"), ("air", "feed")]
FEED = {"CH4": 30, "H2": 35, "CO": 20, "H2O": 15}


def drawn_table(seed, layout=None, test_grade=True):
    """Bundles are named b0, b1, ... along the gas path. Each takes a drawn share of what it could."""
    random, (degrees, flows, drops) = np.random.default_rng(seed), UNITS[seed % len(UNITS)]
    layout = layout or LAYOUTS[seed % len(LAYOUTS)]
    shell_flow, shell_in = np.exp(random.uniform(1.0, 4.0)), random.uniform(650, 1150)
    tags = {"shell_in": degrees, "shell_flow": flows, "shell_dp": drops, "sootblowing": ""}
    streams, bundles = {}, [{"name": f"b{b}"} for b in range(len(layout))]
    for name in dict.fromkeys(layout):
        route = [b for b in reversed(range(len(layout))) if layout[b] == name]
        inlet = random.uniform(20, 70) if name == "air" else random.uniform(110, 150)
        flow = shell_flow * (random.uniform(0.7, 0.9) if name == "air" else random.uniform(0.25, 0.35))
        rise = (shell_in - inlet) * random.uniform(0.45, 0.55) * (1.0 if route[-1] == 0 else 0.7)
        streams[name] = {"route": [f"b{b}" for b in route], "design": {"flow": f"{flow} kg/s", "in": f"{inlet} degC"}}
        if name == "feed":
            streams[name]["fluid"] = FEED
        tags |= {f"{name}.in": degrees, f"{name}.flow": flows}
        for turn, b in enumerate(route, 1):
            arrangement = ("counterflow", "crossflow", "parallel")[(seed + b) % (3 if len(route) > 1 else 2)]
            bundles[b] |= {
                "arrangement": arrangement,
                "passes": 2,
                "design": {"tube_out": f"{inlet + rise * (turn / len(route)) ** 1.2} degC"},
                "metal_mass": f"{shell_flow * random.uniform(250, 600)} kg",
            }
            tags[f"b{b}.tube_out"] = degrees
    tags[f"b{len(layout) - 1}.shell_out"] = degrees
    tags = {name: {"tag": name, "unit": unit} for name, unit in tags.items()}
    return {
        "kind": "recuperator",
        "design": {"shell_flow": f"{shell_flow} kg/s", "shell_in": f"{shell_in} degC", "shell_dp": "400 Pa"},
        "streams": streams,
        "bundles": bundles,
        "tags": calibrated(tags, "0.3 K", shell_in="0.7 K", shell_flow="4 %", **{".in": "0.1 K"})
        if test_grade
        else tags,
    }


def plant_of(table):
    return parse_plant(tomlkit.dumps({"assets": {"recuperator": table}}), Path("plant.toml"))


def settings_of(plant):
    (settings,) = plant.assets.values()
    return settings


def drawn(seed, without=(), layout=None, test_grade=True):
    table = drawn_table(seed, layout, test_grade)
    table["tags"] = {name: tag for name, tag in table["tags"].items() if name not in without}
    return plant_of(table)


def bundle_names(plant):
    return [bundle.name for bundle in settings_of(plant).bundles]


@cache
def _healthy(seed):
    return simulator(drawn(seed), seed).run(minutes(3))


def healthy(seed):
    """Three days of a new unit, with readings that a test may spoil."""
    history = _healthy(seed)
    return history._replace(readings=history.readings.copy())


def steady(model, changes=None):
    """The steady row by name, with some signals or parameters away from design."""
    row, parameters = model.design_row.copy(), model.design_parameters.copy()
    for name, value in (changes or {}).items():
        if name in model.parameter_slot:
            parameters[model.parameter_slot[name]] = value
        else:
            row[model.slot[name]] = value
    return dict(zip(model.slot, model.steady(parameters[None], row[None])[0].tolist(), strict=True))


def held(fine, conditions, steps=90):
    """What a fine-grid plant returns at each of some minutes of constant conditions."""
    return fine.run(np.full(steps, 60.0), {name: np.full(steps, value) for name, value in conditions.items()})


def design_conditions(model, fine):
    return {name: model.design_row[model.slot[name]] for name in fine.operation(np.zeros(1))} | fine.health
