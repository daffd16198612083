"""The advice is applied to the fine-grid plant, and tube_overheat is raised when it is not followed."""

import tomllib

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support.advice import in_hand
from tests.support.plants import (
    calibrated,
    days,
    during,
    example,
    example_text,
    minutes,
    new_twin,
    raised,
    replay,
    simulator,
)
from tests.support.recuperators import design_conditions, held, settings_of

CELSIUS = 273.15
CEILING = 950.0 + CELSIUS - 10.0  # hot_air's limit, less the default margin
TAGS = tomllib.loads(example_text("recuperator"))["assets"]["recuperator"]["tags"]
THERMOCOUPLE = {"tags": calibrated(TAGS | {"hot_air.metal_temp": {"tag": "Skin", "unit": "degC"}}, "0.9 K")}


def starved(seed, changes=None, share=0.7, noise=1.0):
    """A fouled unit that has followed the load for a day, and is then run with too little air."""
    plant = example("recuperator", changes)
    running, twin = simulator(plant, seed, noise), new_twin(plant)
    dirt = {"hot_air.cleanliness": 0.97, "cold_air.cleanliness": 0.85}
    present = design_conditions(twin.model, running.plant) | dirt
    present["air.flow"] *= share
    times = minutes(1.5)
    usual = running.plant.operation(times)
    late = np.interp(days(times), [1.0, 1.02], [0.0, 1.0])
    history = running.run(times, {name: usual[name] + late * (present[name] - usual[name]) for name in usual} | dirt)
    return running, present, twin.run(times, history.readings)


def closed_loop(seed, signal, changes=None, noise=1.0):
    """The metal's excess over the aim, what that keeps in hand, and the W promised, realised and best."""
    running, present, results = starved(seed, changes, noise=noise)
    column, offset = f"{signal}_advice", CELSIUS * (signal == "shell_in")
    promised = 1e3 * results[f"{column}_gain"][-1]

    def settled(value, name):
        return held(running.plant, present | {signal: value}, 45)[name][-1]

    advised, now = results[column][-1] + offset, present[signal]
    margin = in_hand(results.row(), "the gas inlet" if offset else "the air flow")
    best = brentq(
        lambda value: settled(value, "hot_air.metal_temp") - CEILING + margin, 0.8 * now, 1.5 * now, rtol=1e-5
    )
    realised, most = (settled(value, "duty") - settled(now, "duty") for value in (advised, best))
    return settled(advised, "hot_air.metal_temp") - CEILING + margin, margin, promised, realised, most


@pytest.mark.parametrize(("seed", "noise", "limit"), [(0, 0.25, 1.5), (1, 0.25, 1.5), (2, 0.25, 1.5), (3, 1.0, 2.0)])
@pytest.mark.parametrize("signal", ["air.flow", "shell_in"])
def test_with_a_thermocouple_the_advice_meets_the_limit(seed, noise, limit, signal):
    """The usual 1.2 % of noise on each flow meter moves the advice by about 1 K of metal temperature."""
    excess, _, promised, realised, best = closed_loop(seed, signal, THERMOCOUPLE, noise)
    assert abs(excess) < limit
    assert realised == pytest.approx(promised, rel=0.2)
    assert realised == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("signal", ["air.flow", "shell_in"])
def test_from_the_data_sheet_alone_the_margin_covers_the_error(seed, signal):
    excess, margin, promised, realised, _ = closed_loop(seed, signal)
    assert abs(excess) < margin
    assert realised == pytest.approx(promised, rel=0.2)


def test_too_little_air_raises_tube_overheat_and_says_what_to_do():
    *_, results = starved(0, share=0.6)
    ((subject, day),) = [alert[1:] for alert in raised(results) if alert[0] == "tube_overheat"]
    assert subject == "hot_air"
    assert 1.0 < day < 1.04
    assert "Raise the flow of air" in next(a.message for a in results.alerts if a.alert == "tube_overheat")
    advice = results.row()["advice"]
    assert "Raise the air flow" in advice
    assert "Lower the gas inlet" in advice
    assert "the tubes of hot_air, 10 K under their 950 degC" in advice
    settled = results["air.flow_advice"][during(results.times, 1.2, 1.5)]
    assert np.count_nonzero(np.diff(settled)) <= 14  # of 43 windows, with 1.2 % of noise on each flow
    assert np.ptp(settled) < 0.025 * settled.mean()


def test_a_fan_trip_under_hot_gas_is_an_overheat_and_not_a_stop_or_a_bad_meter():
    plant, times = example("recuperator"), minutes(1.2)
    running = simulator(plant)
    air = running.plant.operation(times)["air.flow"] * (days(times) < 1.0)
    alerts = raised(replay(plant, running.run(times, {"air.flow": air})))
    assert {alert for alert, _, _ in alerts} == {"tube_overheat"}
    assert alerts[0][1] == "hot_air"
    assert 1.0 < alerts[0][2] < 1.0 + 12 / 1440


def test_advice_stays_in_its_range_and_says_when_that_is_not_enough():
    *_, results = starved(0, {"advice.flow_range": ["8 kg/s", "17 kg/s"]})
    assert results["air.flow_advice"][-1] == pytest.approx(17.0)
    assert "No setting of the air flow meets the constraint" in results.row()["advice"]


def test_with_room_to_spare_the_advice_is_a_bound_and_no_call_to_act():
    *_, results = starved(0, share=1.0)
    assert "Keep the air flow at or above" in results.row()["advice"]
    assert "Keep the gas inlet at or below" in results.row()["advice"]
    assert np.isnan(results["air.flow_advice"][:300]).all()  # still learning


def test_no_limit_no_advice():
    assert not settings_of(example("recuperator-simple")).build().levers
