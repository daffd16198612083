"""Seeded draws of heat wheels, and their days of operation."""

from pathlib import Path

import numpy as np
import tomlkit

from tests.support.plants import DAY, HOUR, START, calibrated
from twin.equipment.heat_wheel.kernel import Row
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.materials import MATERIALS
from twin.plant import parse_plant

TEMPERATURES = ("outdoor_temp", "extract_temp", "supply_temp", "exhaust_temp")
# How much of each unit 1 kg/s is.
FLOW_UNITS = {"kg/s": 1.0, "m3/h": 2990.0, "cfm": 1760.0, "L/s": 830.0, "kg/h": 3600.0}


def drawn_wheel(seed, *, summer=False, without=(), test_grade=True, **advice):
    """A wheel of random size, material and units. Each tag is named like its signal."""
    random = np.random.default_rng([7, seed])
    material = ("aluminium", "polymer", "steel")[seed % 3]
    flow_unit, degrees = list(FLOW_UNITS)[seed % 5], ("degC", "degF")[seed % 2]
    flow, imbalance = np.exp(random.uniform(np.log(0.1), np.log(20.0))), random.uniform(0.92, 1.1)
    speed, effectiveness = random.uniform(8.0, 14.0), random.uniform(0.68, 0.8)
    outdoor, extract = (33.0, 24.0) if summer else (random.uniform(-12.0, 0.0), random.uniform(20.0, 23.0))
    mass = random.uniform(3.5, 7.0) * flow * 1005.0 * 60.0 / speed / MATERIALS[material].specific_heat

    def temperature(celsius):
        return f"{celsius * 1.8 + 32.0 if degrees == 'degF' else celsius:.3f} {degrees}"

    units = {
        **dict.fromkeys(TEMPERATURES, degrees),
        "supply_flow": flow_unit,
        "extract_flow": flow_unit,
        "speed": ("rpm", "%")[seed % 4 == 3],
        "extract_dp": ("Pa", "inH2O")[seed % 2],
        "extract_humidity": "%",
        "bypass": "%",
        "defrost": "",
    }
    asset = {
        "kind": "heat_wheel",
        "material": material,
        "matrix_mass": f"{mass:.4g} kg",
        "depth": "200 mm",
        "purge": f"{random.choice([0, 3])} %",
        "design": {
            "supply_flow": f"{flow * FLOW_UNITS[flow_unit]:.5g} {flow_unit}",
            "extract_flow": f"{flow * imbalance * FLOW_UNITS[flow_unit]:.5g} {flow_unit}",
            "outdoor_temp": temperature(outdoor),
            "extract_temp": temperature(extract),
            "supply_temp": temperature(outdoor + effectiveness * min(imbalance, 1.0) * (extract - outdoor)),
            "speed": f"{speed:.2f} rpm",
            "extract_dp": f"{random.uniform(80, 220):.0f} Pa",
        },
        "tags": {name: {"tag": name, "unit": unit} for name, unit in units.items() if name not in without},
        "advice": {"speed_range": ["0.2 rpm", f"{speed:.2f} rpm"], "supply_setpoint": "17.5 degC", **advice},
    }
    asset["advice"] = {key: value for key, value in asset["advice"].items() if value is not None}
    if test_grade:
        asset["tags"] = calibrated(asset["tags"], "0.04 K", extract_flow="0.5 %" if "supply_flow" in without else "5 %")
    for key in set(without) & asset.keys():
        del asset[key]
    return parse_plant(tomlkit.dumps({"assets": {"wheel": asset}}), Path("plant.toml"))


def between(times, first_day, last_day=np.inf):
    return (times >= START + first_day * DAY) & (times < START + last_day * DAY)


def daily(times, first_hour, last_hour):
    return (times % DAY / HOUR - first_hour) % 24.0 < (last_hour - first_hour) % 24.0


def night_stops(usual, times):
    """The fans and the wheel stand from 21:00 to 05:00."""
    on = ~daily(times, 21.0, 5.0)
    return {name: usual[name] * on for name in ("supply_flow", "extract_flow", "speed")}


def course(times, *points):
    """A temperature that runs straight through (day, degC) points."""
    days, celsius = np.transpose(points)
    return ZERO_CELSIUS + np.interp((times - START) / DAY, days, celsius)


def settled(plant, row, steps=8, **health):
    """What a fine-grid wheel returns after some minutes at one row's inputs, averaged over whole revolutions."""
    speed = row[Row.speed]
    conditions = {slot.name: row[slot] for slot in Row} | dict(plant.health) | health
    dt = np.full(steps, np.ceil(60.0 * speed) / speed)
    returned = plant.run(dt, {name: np.full(steps, value) for name, value in conditions.items()})
    return {name: values[-1] for name, values in returned.items()}
