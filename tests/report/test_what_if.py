"""The answers are checked against the fine-grid plants, which share no solver with the twin."""

import numpy as np
import pytest

from tests.support.exchangers import service
from tests.support.plants import HOUR, example, minutes, new_twin, simulator
from twin.physics.fluids import ZERO_CELSIUS
from twin.report import what_if


class Case:
    """A twin that has learned a worn plant, which is then held at one operating point."""

    def __init__(self, kind, health):
        plant = example(kind)
        self.twin, self.plant = new_twin(plant), simulator(plant)
        history = self.plant.run(minutes(2.0, 300.0), health)
        self.twin.run(history.times, history.readings)
        self.time = history.times[-1]
        self.held = {name: x[0] for name, x in self.plant.plant.operation(history.times[-1:]).items()} | health
        steady = self._settle({})
        self.twin.run(steady.times, steady.readings)
        self.before = steady.truth

    def _settle(self, changes):
        times = self.time + np.arange(300.0, 4 * HOUR, 300.0)
        self.time = times[-1]
        return self.plant.run(times, self.held | changes)

    def true_changes(self, changes):
        return {name: values[-1] - self.before[name][-1] for name, values in self._settle(changes).truth.items()}


@pytest.fixture(scope="module")
def preheater():
    return Case("air_preheater", {"cleanliness": 0.8, "dp_ratio": 1.4})


def changes_in(answer):
    return {outcome.name: outcome.then - outcome.now for outcome in answer.outcomes}


@pytest.mark.parametrize("name", ["condenser", "feedwater heater", "substation"])
def test_an_exchanger_with_steam_or_an_unmetered_flow_can_be_asked(name):
    twin = new_twin(service(name))
    offered = {item.name: item for item in what_if.inputs(twin)}
    assert what_if.answer(twin, {"cold_in": offered["cold_in"].value + 3.0}, []).gain < 0.0


def test_changing_nothing_gains_nothing(preheater):
    answer = what_if.answer(preheater.twin, {}, [])
    assert (answer.gain, set(changes_in(answer).values())) == (0.0, {0.0})


@pytest.mark.parametrize(
    ("inputs", "clean", "in_si"),
    [
        ({}, [""], {"cleanliness": 1.0, "dp_ratio": 1.0}),
        ({"air_in": 80.0}, [], {"air_in": 80.0 + ZERO_CELSIUS}),
        ({"air_flow": 30.0}, [], {"air_flow": 30.0}),
    ],
)
def test_outlets_and_gain_are_those_of_the_plant(preheater, inputs, clean, in_si):
    answer, true = what_if.answer(preheater.twin, inputs, clean), preheater.true_changes(in_si)
    assert answer.gain == pytest.approx(true["duty"] / 1e3, rel=0.15)
    for outlet in ("gas_out", "air_out"):
        assert changes_in(answer)[outlet] == pytest.approx(true[outlet], rel=0.15, abs=0.5)


def test_it_warns_of_a_broken_limit_and_of_extrapolation(preheater):
    warnings = " ".join(what_if.answer(preheater.twin, {"air_in": -45.0, "gas_flow": 9.0}, []).warnings)
    for part in ("limit of the cold_end alert", "Gas flow is far from", "not normal operation"):
        assert part in warnings


def test_a_heater_gains_by_burning_less():
    heater = Case("bath_heater", {"coil.cleanliness": 0.8, "fire_tube.cleanliness": 0.8})
    answer = what_if.answer(heater.twin, {}, ["fire_tube"])
    true = heater.true_changes({"fire_tube.cleanliness": 1.0})
    assert answer.gain > 0.0
    assert changes_in(answer)["fuel_flow"] == pytest.approx(true["fuel_flow"], rel=0.25)
    assert what_if.answer(heater.twin, {}, ["coil"]).verdict.startswith("Turned down to the same outlet")


def test_a_twin_that_has_not_run_says_so():
    assert "not been seen running" in what_if.answer(new_twin(example("heat_wheel")), {}, []).warnings[0]
