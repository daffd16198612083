"""Each piece of advice is applied to the fine-grid plant."""

import numpy as np
import pytest

from tests.support.advice import in_hand
from tests.support.plants import during, minutes, new_twin, raised, replay, simulator
from tests.support.preheaters import drawn, healthy
from twin.equipment.air_preheater.kernel import Row

WORN = {"cleanliness": 0.88, "cold_end_leak": 0.02}
SPEEDS = {"speed_range": ["0.2 rpm", "4 rpm"]}


class Loop:
    """A worn unit whose twin has learned it, now held at one load."""

    def __init__(self, seed, load, advice, **held):
        plant = drawn(seed, advice=advice)
        self.fine, self.twin = simulator(plant, seed), new_twin(plant)
        self.times = minutes(1.5)
        self.twin.run(self.times, self.fine.run(self.times, WORN).readings)
        design = self.twin.model.design_row
        self.held = WORN | {name: design[Row[name]] for name in ("gas_in", "air_in", "speed")}
        self.held |= {name: load * design[Row[name]] for name in ("gas_flow", "air_flow")} | held
        self.before, self.advice = self.hold(watched=True)

    def hold(self, watched=False, **changes):
        self.times = self.times[-1] + 60.0 * np.arange(1, 361)
        history = self.fine.run(self.times, self.held | changes)
        truth = {name: values[-120:].mean() for name, values in history.truth.items()}
        truth["cold_end"] = (truth["air_in"] + truth["no_leakage_gas_out"]) / 2 - 273.15
        return truth, self.twin.run(self.times, history.readings).row() if watched else None


@pytest.mark.parametrize(("seed", "load"), [(1, 1.0), (2, 0.6), (3, 0.8)])
def test_speed_advice_on_a_rotor_that_turns_too_slowly(seed, load):
    loop = Loop(seed, load, SPEEDS, speed=0.2 / 60)
    after, _ = loop.hold(speed=loop.advice["speed_advice"] / 60)
    best = max(loop.hold(speed=rpm / 60)[0]["duty"] for rpm in np.geomspace(0.5, 4, 8))
    realised = (after["duty"] - loop.before["duty"]) / 1e3
    assert realised == pytest.approx(loop.advice["speed_advice_gain"], rel=0.2)
    assert realised == pytest.approx((0.999 * best - loop.before["duty"]) / 1e3, rel=0.05)
    assert 1 - after["duty"] / best == pytest.approx(0.001, abs=0.0007)
    assert loop.advice["advice"].startswith("Raise the rotor speed from 0.2")


def test_the_advised_speed_falls_with_load_and_keeps_to_its_range():
    full, half = (Loop(1, load, SPEEDS).advice["speed_advice"] for load in (1.0, 0.5))
    assert half < 0.8 * full
    cramped = Loop(1, 1.0, {"speed_range": ["0.1 rpm", "0.3 rpm"]}).advice
    assert cramped["speed_advice"] == pytest.approx(0.3)
    assert "the highest allowed speed" in cramped["advice"]


@pytest.mark.parametrize(("seed", "load", "change"), [(1, 1.0, 9.0), (2, 0.6, -7.0), (4, 0.7, 14.0)])
def test_air_inlet_advice_holds_the_cold_end(seed, load, change):
    least = Loop(seed, load, {}).before["cold_end"] + change
    loop = Loop(seed, load, {"min_cold_end": f"{least} degC", "unheated_air": "5 degC"})
    air_in = loop.advice["air_in_advice"] + 273.15
    least += in_hand(loop.advice, "the air inlet")
    after, then = loop.hold(watched=True, air_in=air_in)
    assert after["cold_end"] == pytest.approx(least, abs=1.0)
    realised = (after["duty"] - loop.before["duty"]) / 1e3
    assert realised == pytest.approx(loop.advice["air_in_advice_gain"], rel=0.2)

    tried = [loop.hold(air_in=air_in + step)[0] for step in (-2.0, 2.0)]
    best = np.interp(least, [t["cold_end"] for t in tried], [t["duty"] for t in tried])
    assert realised == pytest.approx((best - loop.before["duty"]) / 1e3, rel=0.05)
    heated = after["air_flow"] + after["leakage"] * after["gas_flow"]
    assert loop.advice["preheat_duty"] == pytest.approx(
        heated * 1.007 * (air_in - 278.15), rel=0.05
    )  # it is held within 5 %
    assert then["advice"].startswith("Keep the air inlet")


def test_an_unreachable_cold_end_is_said_and_raised():
    plant = drawn(1, advice={"min_cold_end": "200 degC", "air_in_range": ["20 degC", "90 degC"]})
    results = replay(plant, healthy(1))
    assert results.row()["air_in_advice"] == pytest.approx(90.0)
    assert results.row()["advice"].startswith("No setting of the air inlet meets the constraint.")
    assert [alert for alert, _, _ in raised(results)] == ["cold_end"]


def test_advice_is_withheld_with_the_reason_and_a_fixed_drive_gets_none():
    history = healthy(1)
    history.column("air_in")[during(history.times, 3.5, 4)] = np.nan
    results = replay(drawn(1, advice=SPEEDS), history)
    for step, reason in ((60, "still learning"), (-1, "air_in is not available")):
        assert results.row(step)["speed_advice"] is None
        assert reason in results.row(step)["advice"]
    assert results.row(2000)["speed_advice"] > 0.2
    assert "speed_advice" not in replay(drawn(1), history).row()


def test_advice_does_not_chatter_with_noise():
    loop = Loop(2, 0.8, SPEEDS | {"min_cold_end": "125 degC"})
    times = loop.times[-1] + 60.0 * np.arange(1, 1441)
    results = loop.twin.run(times, loop.fine.run(times, loop.held).readings)
    for column in ("speed_advice", "air_in_advice"):
        assert np.count_nonzero(np.diff(results[column])) <= 3


def test_dew_points_and_the_coldest_metal():
    plant = drawn(4, gas={"N2": 75, "CO2": 12, "H2O": 10, "O2": 3}, advice={"so3": "10 ppm"})
    fine = simulator(plant, 4)
    fine.plant = type(fine.plant)(fine.plant._unit, fine.plant._design, seed=None)  # uniform baskets
    history = fine.run(minutes(1))
    results = replay(plant, history)
    assert results.row()["acid_dew_point"] == pytest.approx(137.3, abs=0.1)
    assert results.row()["water_dew_point"] == pytest.approx(46.1, abs=0.2)  # steam tables, 10.13 kPa
    assert np.median(results["coldest_metal"] + 273.15 - history.truth["cold_end_metal"]) == pytest.approx(0.0, abs=4.0)
