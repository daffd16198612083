"""Seeded preheaters of different sizes, units and layouts."""

from functools import cache
from pathlib import Path

import numpy as np
import tomlkit

from tests.support.plants import calibrated, minutes, simulator
from twin.plant import parse_plant

UNITS = [
    {"temperature": "degC", "flow": "t/h", "dp": "mbar"},
    {"temperature": "degF", "flow": "klb/h", "dp": "inH2O"},
    {"temperature": "K", "flow": "Nm3/h", "dp": "mmH2O"},
    {"temperature": "°C", "flow": "m3/h", "dp": "Pa"},
]


def drawn_table(seed, tri_sector=False, test_grade=True):
    random, units = np.random.default_rng(seed), UNITS[seed % len(UNITS)]
    gas_flow, gas_in, air_in = np.exp(random.uniform(2.5, 5.7)), random.uniform(290, 400), random.uniform(25, 80)
    air_flow, air_out = gas_flow * random.uniform(0.78, 0.9), air_in + random.uniform(0.68, 0.84) * (gas_in - air_in)
    design = {
        "gas_flow": f"{gas_flow} kg/s",
        "air_flow": f"{air_flow * (0.75 if tri_sector else 1.0)} kg/s",
        "gas_in": f"{gas_in} degC",
        "air_in": f"{air_in} degC",
        "air_out": f"{air_out} degC",
        "speed": f"{random.uniform(1.0, 2.0)} rpm",
        "leakage": f"{random.uniform(5, 11)} %",
        "gas_dp": f"{random.uniform(500, 1300)} Pa",
    }
    signals = dict.fromkeys(("gas_in", "air_in", "gas_out", "air_out"), units["temperature"])
    signals |= {"gas_flow": units["flow"], "air_flow": units["flow"], "gas_dp": units["dp"]}
    signals |= {"speed": "rpm", "o2_in": "%", "o2_out": "%", "bypass": "%", "sootblowing": ""}
    if tri_sector:
        design |= {
            "primary_flow": f"{0.25 * air_flow} kg/s",
            "primary_in": f"{air_in + 12} degC",
            "primary_out": f"{air_out - 6} degC",
        }
        signals |= {
            "primary_flow": units["flow"],
            "primary_in": units["temperature"],
            "primary_out": units["temperature"],
        }
    tags = {name: {"tag": name, "unit": unit} for name, unit in signals.items()}
    return {
        "kind": "air_preheater",
        "matrix_mass": f"{gas_flow * random.uniform(500, 1000)} kg",
        "o2_basis": ("wet", "dry")[seed % 2],
        "design": design,
        "tags": calibrated(tags, "0.2 K", gas_flow="5 %") if test_grade else tags,
    }


def plant_of(table):
    return parse_plant(tomlkit.dumps({"assets": {"aph": table}}), Path("plant.toml"))


def drawn(seed, without=(), tri_sector=False, test_grade=True, **settings):
    table = drawn_table(seed, tri_sector, test_grade) | settings
    table["tags"] = {name: tag for name, tag in table["tags"].items() if name not in without}
    return plant_of(table)


@cache
def _healthy(seed):
    return simulator(drawn(seed), seed).run(minutes(4))


def healthy(seed):
    """Four days of a new unit, with readings that a test may spoil."""
    history = _healthy(seed)
    return history._replace(readings=history.readings.copy())
