"""Advice from a twin that has watched a fouled fine-grid wheel, applied to that wheel."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.advice import in_hand
from tests.support.plants import DAY, MINUTE, START, minutes, new_twin, simulator
from tests.support.wheels import between, drawn_wheel, settled
from twin.equipment.heat_wheel.kernel import Row
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.moist_air import frost_point, vapour_pressure

CLEANLINESS, SETPOINT, MARGIN = 0.85, ZERO_CELSIUS + 17.5, 1.0


class Advised(NamedTuple):
    results: object
    advice: dict
    row: np.ndarray  # the true inputs
    plant: object

    def apply(self, **changes):
        row = self.row.copy()
        for name, value in changes.items():
            row[Row[name]] = value
        return settled(self.plant, row, cleanliness=CLEANLINESS)

    def follow_speed(self):
        return self.apply(speed=self.advice["speed_advice"] / 60.0)

    def frost_margin(self, returned):
        return returned["exhaust_temp"] - frost_point(
            vapour_pressure(*self.row[[Row.extract_temp, Row.extract_humidity]])
        )


@cache
def advised(seed, outdoor, speed_share=1.0, humidity=0.22, **advice):
    """Most of a usual day, then three hours at a steady point."""
    plant, times = drawn_wheel(seed, **advice), minutes(0.9, 2 * MINUTE)
    source, design = simulator(plant, seed), plant.assets["wheel"].design
    usual, ramp = source.plant.operation(times), np.interp(times, START + DAY * np.array([0.7, 0.78]), [0.0, 1.0])
    final = {name: values[-1] for name, values in usual.items()}
    final |= {"outdoor_temp": ZERO_CELSIUS + outdoor, "speed": speed_share * design.speed, "extract_humidity": humidity}
    changes = {name: values + ramp * (final[name] - values) for name, values in usual.items()}
    history = source.run(times, {**changes, "cleanliness": CLEANLINESS})
    results = new_twin(plant).run(times, history.readings)
    row = np.array([final.get(slot.name, np.nan) for slot in Row])
    return Advised(results, results.row(), row, source.plant)


@pytest.mark.parametrize(("seed", "outdoor"), [(0, 10.0), (1, 14.0), (2, 12.0), (3, 16.0)])
def test_the_speed_meets_the_set_point(seed, outdoor):
    case = advised(seed, outdoor)
    before, after = case.apply()["supply_temp"], case.follow_speed()["supply_temp"]
    assert after == pytest.approx(SETPOINT, abs=0.3)
    spared = 1.005 * case.row[Row.supply_flow] * (abs(before - SETPOINT) - abs(after - SETPOINT))
    assert spared == pytest.approx(case.advice["speed_advice_gain"], rel=0.2)
    assert spared > 0.95 * 1.005 * case.row[Row.supply_flow] * abs(before - SETPOINT)
    assert "Lower the wheel's speed" in case.advice["advice"]
    assert "Limit: the supply set point." in case.advice["advice"]


@pytest.mark.parametrize(("seed", "outdoor", "setpoint"), [(4, 3.0, None), (5, 32.0, None), (6, 32.0, "17.5 degC")])
def test_the_speed_recovers_most_in_winter_and_in_summer(seed, outdoor, setpoint):
    case = advised(seed, outdoor, 0.1, supply_setpoint=setpoint)
    before = abs(case.apply()["duty"])
    gained = abs(case.follow_speed()["duty"]) - before
    best = max(abs(case.apply(speed=case.row[Row.speed] * times)["duty"]) for times in range(1, 11)) - before
    assert gained / 1e3 == pytest.approx(case.advice["speed_advice_gain"], rel=0.2)
    assert gained > 0.95 * best
    assert case.advice["speed_advice"] <= 600.0 * case.row[Row.speed] * (1.0 + 1e-9)
    assert ("No setting" in case.advice["advice"]) == bool(setpoint)


# In the wettest case the condensation law errs by a little more than the 0.3 K that holds elsewhere.
FROSTY = [(7, -18.0, 0.16, 0.3), (8, -14.0, 0.22, 0.3), (9, -17.0, 0.3, 0.4)]


@pytest.mark.parametrize(("seed", "outdoor", "humidity", "tolerance"), FROSTY)
def test_the_speed_avoids_frost(seed, outdoor, humidity, tolerance):
    case = advised(seed, outdoor, humidity=humidity)
    before, after = case.apply(), case.follow_speed()
    assert case.frost_margin(before) < 0.0
    assert case.frost_margin(after) == pytest.approx(MARGIN + in_hand(case.advice, "speed"), abs=tolerance)
    assert (after["duty"] - before["duty"]) / 1e3 == pytest.approx(case.advice["speed_advice_gain"], rel=0.2)
    assert "Limit: a frost margin of 1 K." in case.advice["advice"]


@pytest.mark.parametrize(("seed", "outdoor", "humidity", "tolerance"), FROSTY)
def test_the_preheat_avoids_frost(seed, outdoor, humidity, tolerance):
    case = advised(seed, outdoor, humidity=humidity)
    inlet = case.advice["air_in_advice"]
    before, after = case.apply(), case.apply(outdoor_temp=ZERO_CELSIUS + inlet)
    assert case.frost_margin(after) == pytest.approx(MARGIN + in_hand(case.advice, "before the wheel"), abs=tolerance)
    assert (after["duty"] - before["duty"]) / 1e3 == pytest.approx(case.advice["air_in_advice_gain"], rel=0.2)
    assert case.advice["preheat_duty"] / (1.005 * case.row[Row.supply_flow]) == pytest.approx(inlet - outdoor, abs=0.3)


def test_mild_weather_needs_no_preheat_and_the_advice_does_not_chatter():
    case = advised(0, 10.0)
    assert case.advice["air_in_advice"] is None
    assert "no preheat is needed" in case.advice["advice"]
    assert len(set(case.results["speed_advice"][between(case.results.times, 0.82)])) <= 3


def test_free_cooling_gets_the_lowest_speed_and_a_resting_wheel_is_left_alone():
    assert advised(10, 19.0).advice["speed_advice"] == pytest.approx(0.2)
    resting = advised(10, 19.0, 0.0).advice
    assert resting["speed_advice"] is None
    assert "no recovery is wanted" in resting["advice"]


def test_advice_is_withheld_while_learning_and_a_fixed_drive_gets_none():
    early = advised(0, 10.0).results.row(10)
    assert early["speed_advice"] is None
    assert "still learning" in early["advice"]
    assert "speed_advice" not in [column.name for column in new_twin(drawn_wheel(0, speed_range=None)).columns]
