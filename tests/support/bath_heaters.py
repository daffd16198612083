"""Heaters of random size, units and burner, and their simulated histories."""

import numpy as np

from tests.support.plants import DAY, MINUTE, START, calibrated, example, minutes, new_twin, simulator
from twin.units import Dimension, conversion

TEMPERATURES = ("gas_in", "gas_out", "bath_temp", "stack_temp", "ambient_temp")
UNITS = (
    ("degC", "Nm3/h", "Sm3/h", "barg"),
    ("degF", "MMSCFD", "scfh", "psig"),
    ("K", "t/h", "kg/h", "MPa"),
)


def drawn(seed, changes=None, test_grade=True):
    """Odd seeds have an on/off burner."""
    random = np.random.default_rng(1000 + seed)
    size, gas_in = 10 ** random.uniform(-1.0, 0.4), random.uniform(4.0, 14.0)
    gas_out = random.uniform(35.0, 42.0)
    own = {
        "design.gas_flow": f"{60_000 * size:.0f} Sm3/h",
        "design.gas_pressure": f"{random.uniform(50.0, 62.0):.1f} barg",
        "design.gas_in": f"{gas_in:.1f} degC",
        "design.gas_out": f"{gas_out:.1f} degC",
        "design.bath_temp": f"{gas_out + random.uniform(20.0, 35.0):.1f} degC",
        "design.stack_temp": f"{random.uniform(280.0, 480.0):.0f} degC",
        "design.fuel_flow": None,
        "bath_mass": f"{size * random.uniform(14.0, 28.0):.2f} t",
        "excess_air": f"{random.uniform(15.0, 45.0):.0f} %",
    }
    temperature, gas_flow, fuel_flow, pressure = UNITS[seed % len(UNITS)]
    units = dict.fromkeys(TEMPERATURES, temperature) | {"gas_flow": gas_flow, "fuel_flow": fuel_flow}
    units |= dict.fromkeys(("gas_pressure", "outlet_pressure"), pressure)
    tags = {f"tags.{name}": {"tag": name, "unit": unit} for name, unit in units.items()}
    others = {"stack_temp": "1.7 K", "ambient_temp": "1 K", "gas_flow": "1 %", "fuel_flow": "3 %"}
    own |= calibrated(tags, "0.1 K", **others) if test_grade else tags
    if seed % 2:
        fuel = example("bath_heater", own).assets["heater"].model().unit.fuel_flow
        own |= {"burner": "on_off", "full_fire": f"{fuel * random.uniform(1.2, 1.6):.5f} kg/s"}
    return example("bath_heater", own | (changes or {}))


def after(times, day, before, since):
    return np.where(times < START + day * DAY, before, since)


def between(times, first, last):
    return (times >= START + first * DAY) & (times < START + last * DAY)


def kelvins(plant, signal, difference):
    """A temperature difference in the unit of a signal's tag."""
    return difference / conversion(plant.assets["heater"].tags[signal].unit, Dimension.TEMPERATURE).factor


def replay(plant, seed, days, changes=None, spoil=None, step=MINUTE, monitored=None):
    """The history and its results. `changes` is a function of the times, and `spoil` one of the history.

    `monitored` is the plant file that the twin is given, if not the true one.
    """
    times = minutes(days, step)
    history = simulator(plant, seed).run(times, changes(times) if changes else None)
    if spoil:
        spoil(history)
    twin = new_twin(monitored or plant)
    return history, twin.run(times, np.column_stack([history.column(tag) for tag in twin.tags]))
