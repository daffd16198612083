"""Advice is safe on drawn units of every kind: worn, with miscalibrated sensors, at a point that the twin has not seen.

The limits are drawn about the unit's own temperatures, so that some are crossed, some near and some far.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from tests.support import bath_heaters, preheaters, wheels
from tests.support.advice import in_hand
from tests.support.plants import MINUTE, days, example, minutes, miscalibrate, new_twin, simulator
from tests.support.recuperators import held
from twin.equipment import KINDS
from twin.physics.moist_air import frost_point, vapour_pressure
from twin.units import result_scale

CELSIUS = 273.15
SEEDS = range(6)
TEST_GRADE = (0, 1)  # the other seeds have ordinary instruments
SLACK = 0.3  # K: the ripple of a fine-grid plant's settled temperatures


class Draw(NamedTuple):
    plant: object
    changes: dict  # the health, and the inputs of the last hours as shares of design or ("at", value)
    rooms: dict[str, Callable]  # by the twin's column for each limit: the true K left to the plant file's limit
    least: float = 0.0  # of those columns


def preheater(seed, random):
    design = preheaters.drawn(seed).assets["aph"].model()
    row = dict(zip(design.slot, design.steady(design.design_parameters[None], design.design_row[None])[0], strict=True))
    least = (row["air_in"] + row["no_leakage_gas_out"]) / 2 + random.uniform(-30.0, 0.0)
    advice = {"speed_range": ["0.3 rpm", "4 rpm"], "min_cold_end": f"{least} K", "unheated_air": "5 degC"}
    plant = preheaters.drawn(
        seed, test_grade=seed in TEST_GRADE, advice=advice | {"so3": f"{10 ** random.uniform(-2.0, 1.3)} ppm"}
    )
    acid, load = plant.assets["aph"].model().cold_end.dew_points["acid"], random.uniform(0.55, 1.0)
    changes = {"cleanliness": random.uniform(0.8, 1.0), "cold_end_leak": random.uniform(0.0, 0.04)}
    changes |= {"gas_flow": load, "air_flow": load, "speed": random.uniform(0.4, 1.5)}
    rooms = {
        "cold_end_margin": lambda true: (true["air_in"] + true["no_leakage_gas_out"]) / 2 - least,
        "acid_margin": lambda true: true["cold_end_metal"] - acid,
    }
    return Draw(plant, changes, rooms)


def wheel(seed, random):
    changes = {"cleanliness": random.uniform(0.8, 1.0), "speed": random.uniform(0.1, 1.0)}
    changes |= {"outdoor_temp": ("at", CELSIUS + random.uniform(-22.0, -8.0))}
    changes |= {"extract_humidity": ("at", random.uniform(0.15, 0.3))}

    def room(true):
        return true["exhaust_temp"] - frost_point(vapour_pressure(true["extract_temp"], true["extract_humidity"])) - 1.0

    return Draw(wheels.drawn_wheel(seed, test_grade=seed in TEST_GRADE), changes, {"frost_margin": room})


def recuperator(seed, random):
    """Only odd seeds have a thermocouple on the metal."""
    most, skin = random.uniform(900.0, 980.0), {"tags.hot_air.metal_temp": {"tag": "Skin", "unit": "degC"}}
    plant = example("recuperator", {"bundles.0.max_metal_temp": f"{most} degC"} | (skin if seed % 2 else {}))
    changes = {f"{name}.cleanliness": random.uniform(0.8, 1.0) for name in ("hot_air", "cold_air")}
    rooms = {
        "hot_air.metal_margin": lambda true: most + CELSIUS - 10.0 - true["hot_air.metal_temp"],
        "hot_feed.metal_margin": lambda true: 760.0 + CELSIUS - 10.0 - true["hot_feed.metal_temp"],
    }
    return Draw(plant, changes | {"air.flow": random.uniform(0.65, 1.05)}, rooms)


def bath_heater(seed, random):
    margin = random.uniform(3.0, 12.0)
    advice = {
        "advice.hydrate_margin": f"{margin} K",
        "advice.bath_range": ["30 degC", f"{random.uniform(55, 90)} degC"],
    }
    changes = {"coil.cleanliness": random.uniform(0.7, 1.0), "gas_flow": random.uniform(0.35, 0.9)}
    changes["bath_temp"] = ("at", CELSIUS + random.uniform(42.0, 65.0))
    return Draw(
        bath_heaters.drawn(seed, advice, seed in TEST_GRADE),
        changes,
        {"hydrate_margin": lambda t: t["hydrate_margin"] - margin},
        margin,
    )


DRAWS = {"air_preheater": preheater, "heat_wheel": wheel, "recuperator": recuperator, "bath_heater": bath_heater}
# Which way each setting must not go while a limit is crossed. The preheater's speed may be wrong either way.
UNSAFE = {"air_in": -1, "outdoor_temp": -1, "air.flow": -1, "shell_in": 1, "bath_temp": -1}


@cache
def watched(kind, seed):
    random = np.random.default_rng([18, seed])
    draw = DRAWS[kind](seed, random)
    running, twin, times = simulator(draw.plant, seed), new_twin(draw.plant), minutes(1.0, 2 * MINUTE)
    usual, late = running.plant.operation(times), np.interp(days(times), [0.75, 0.8], [0.0, 1.0])
    point = {name: twin.model.design_row[twin.model.slot[name]] for name in usual} | dict(running.plant.health)
    for name, change in draw.changes.items():
        point[name] = change[1] if isinstance(change, tuple) else change * (point[name] if name in usual else 1.0)
    history = running.run(times, point | {name: own + late * (point[name] - own) for name, own in usual.items()})
    miscalibrate(history, twin, random)
    return draw, running.plant, point, twin, history, twin.run(times, history.readings)


def test_every_kind_that_gives_advice_is_drawn():
    assert {kind for kind in KINDS if new_twin(example(kind)).model.levers} == DRAWS.keys()


@pytest.mark.parametrize("kind", DRAWS)
def test_following_the_advice_keeps_each_limit_or_does_not_worsen_it(kind):
    followed = 0
    for seed in SEEDS:
        draw, fine, point, twin, _, results = watched(kind, seed)

        def rooms(conditions, draw=draw, fine=fine):
            returned = held(fine, conditions, 360 if kind == "bath_heater" else 10 if kind == "heat_wheel" else 70)
            true = conditions | {name: values[-len(values) // 3 :].mean() for name, values in returned.items()}
            return np.array([room(true) for room in draw.rooms.values()])

        before = rooms(point)
        for lever in twin.model.levers:
            # The operator goes by the plant's own instrument, so the setting moves by what the advice moves it.
            factor, _ = result_scale(lever.column.unit)
            advised, read = results[lever.column.name][-1], results[lever.signal][-30:].mean()
            if np.isfinite(advised):
                moved = point[lever.signal] + factor * (advised - read)
                moved = point[lever.signal] * advised / read if lever.relative_step else moved
                after = rooms(point | {lever.signal: moved})
                assert (after > np.minimum(before, 0.0) - SLACK).all(), (seed, lever.noun, before, after)
                followed += 1
    assert followed >= len(SEEDS) - 2


@pytest.mark.parametrize("kind", DRAWS)
def test_advice_never_moves_toward_a_limit_that_the_twin_believes_crossed(kind):
    judged = 0
    for seed in SEEDS:
        draw, _, _, twin, _, results = watched(kind, seed)
        crossed = np.any([results[column] < draw.least for column in draw.rooms], axis=0)
        for lever in twin.model.levers:
            if unsafe := UNSAFE.get(lever.signal, (kind == "heat_wheel") * 1):
                advised = results[lever.column.name]
                toward = unsafe * (advised - results[lever.signal])[crossed & np.isfinite(advised)]
                assert (toward <= 1e-9).all(), (seed, lever.noun, toward.max())
                judged += len(toward)
    assert judged > 50


@pytest.mark.parametrize("kind", DRAWS)
def test_advice_waits_until_the_plant_is_learned(kind):
    *_, twin, _, results = watched(kind, 0)
    learning = np.array(["still learning" in note for note in results.texts["advice"].values])
    learning = learning[results.texts["advice"].codes]
    assert learning[:90].all()
    assert all(np.isnan(results[lever.column.name][learning]).all() for lever in twin.model.levers)


def test_below_the_acid_dew_point_the_air_inlet_and_the_speed_are_not_lowered():
    history = simulator(example("air_preheater"), 1).run(minutes(1.0, 2 * MINUTE))

    def last_row(changes):
        return new_twin(example("air_preheater", changes)).run(history.times, history.readings).row()

    sweet, sour = (last_row({"advice.min_cold_end": "60 degC", "advice.fuel_sulphur": s}) for s in (None, "0.8 %"))
    assert sweet["air_in_advice"] < sweet["air_in"] - 10.0
    assert sweet["speed_advice"] < 0.8 * sweet["speed"]
    assert sour["acid_margin"] < 0.0
    assert sour["air_in_advice"] == pytest.approx(sour["air_in"], abs=1.5)
    assert sour["speed_advice"] == pytest.approx(sour["speed"], rel=0.05)
    assert "Lower" not in sour["advice"]
    assert "acid dew point of 139 degC. That is crossed already." in sour["advice"]


@pytest.mark.parametrize(
    ("kind", "signal", "column", "noun", "safer", "held"),
    [
        ("air_preheater", "gas_out", "air_in_advice", "the air inlet", 1, {}),
        ("heat_wheel", "exhaust_temp", "air_in_advice", "before the wheel", 1, {"outdoor_temp": CELSIUS - 18.0}),
        ("recuperator", "shell_in", "shell_in_advice", "the gas inlet", -1, {"air.flow": 14.0}),
        ("bath_heater", "gas_out", "bath_temp_advice", "the bath temperature", 1, {"gas_flow": 6.0}),
    ],
)
def test_the_margin_grows_with_the_uncertainty(kind, signal, column, noun, safer, held):
    changes = {"advice.min_cold_end": "100 degC"} if kind == "air_preheater" else {}
    plant, times = example(kind, changes), minutes(1.0, 2 * MINUTE)
    running, late = simulator(plant, 1), days(times) > 0.8
    usual = running.plant.operation(times)
    history = running.run(times, {name: np.where(late, value, usual[name]) for name, value in held.items()})
    tag = next(iter(plant.assets.values())).tags[signal]

    def last_row(accuracy):
        own = {f"tags.{signal}": {"tag": list(tag.tag), "unit": tag.unit, "accuracy": accuracy}}
        return new_twin(example(kind, changes | own)).run(times, history.readings).row()

    good, poor = last_row("0.3 K"), last_row("12 K" if kind == "recuperator" else "3 K")
    assert in_hand(poor, noun) > in_hand(good, noun) + 0.5
    assert safer * (poor[column] - good[column]) > 1.0


@pytest.mark.parametrize("kind", DRAWS)
def test_advice_near_its_limits_does_not_depend_on_the_blocks(kind):
    draw, _, _, _, history, whole = watched(kind, 2)
    twin = new_twin(draw.plant)
    parts = [twin.run(history.times[i : i + 7], history.readings[i : i + 7]) for i in range(0, len(whole), 7)]
    said = [part.row(step)["advice"] for part in parts for step in range(len(part))]
    assert said == [whole.row(step)["advice"] for step in range(len(whole))]
