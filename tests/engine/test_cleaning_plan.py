"""The forecast, through the whole twin, on hourly histories of the fine-grid preheater."""

import math
import re
from functools import cache

import numpy as np
import pytest

from tests.support.plants import DAY, HOUR, START, days, minutes, new_twin, raised, replay, simulator
from tests.support.preheaters import drawn

PRICED = {"prices": {"fuel": "30 /MWh", "efficiency": "100 %"}}


def limit_fouling(limit=0.9):
    return 1 / limit - 1


@cache
def history_of(shape, length):
    times = minutes(length, step=HOUR / 3)
    day = days(times)
    fouling = {
        "linear": limit_fouling() * day / 14,
        "levelling": 0.07 * -np.expm1(-day / 3),
        "washed": 0.012 * np.where(day < 8, day, day - 8),
        "flat": 0.0 * day + 0.05,
    }[shape]
    return simulator(drawn(1), 1).run(times, {"cleanliness": 1 / (1 + fouling)})


def test_linear_fouling_is_dated_and_raised():
    history = history_of("linear", 11)
    twin = new_twin(drawn(1))
    results = twin.run(history.times, history.readings)
    row = results.row(int(np.searchsorted(history.times, START + 10 * DAY)))
    assert row["days_to_cleaning"] == pytest.approx(4.0, abs=1.5)
    assert row["days_to_cleaning_low"] < 4.0 < row["days_to_cleaning_high"]
    assert re.match(r"Clean the unit about 2026-01-(18|19|20) ", row["advice"])
    ((alert, _, day),) = raised(results)
    assert alert == "cleaning_due"
    assert day == pytest.approx(7.25, abs=1.5)
    low, middle, high = twin.forecast.outlook("", START + DAY * np.array([14.0]))
    assert low[0] < 0.9 < high[0]
    assert middle[0] == pytest.approx(0.9, abs=0.008)
    assert math.isnan(results["days_to_cleaning"][50])


def test_the_cheapest_date_is_that_of_the_theory():
    """With a loss that grows as k t and a cleaning that costs C, the best interval is sqrt(2 C / k)."""
    history = history_of("linear", 11)
    late = days(history.times) > 5
    loss = replay(drawn(1), history)["heat_loss"] * 24 * 0.030  # a day
    growth = loss[late].mean() / days(history.times)[late].mean()
    row = replay(drawn(1, advice={"cleaning_cost": growth * 20**2 / 2}, **PRICED), history).row()
    assert 11 + row["days_to_cleaning"] == pytest.approx(20, rel=0.12)
    assert "the cheapest date" in row["advice"]


@pytest.mark.parametrize(
    ("shape", "settings", "reason"),
    [
        ("flat", {}, "no fouling trend"),
        ("levelling", {}, "levels off"),
        ("levelling", {"advice": {"cleaning_cost": 50_000}, **PRICED}, "would not pay"),
    ],
)
def test_no_date_is_given_without_cause(shape, settings, reason):
    results = replay(drawn(1, **settings), history_of(shape, 12))
    assert results.row()["days_to_cleaning"] is None
    assert reason in results.row()["advice"]


def test_a_cleaning_starts_the_forecast_again():
    history = history_of("washed", 13)
    results = replay(drawn(1), history)
    assert [alert.state for alert in results.alerts if alert.alert == "cleaning_due"][:2] == ["raised", "cleared"]
    assert math.isnan(results["days_to_cleaning"][np.searchsorted(history.times, START + 9 * DAY)])
    assert results.row()["days_to_cleaning"] == pytest.approx(8 + limit_fouling() / 0.012 - 13, abs=1.5)


def test_a_blockage_alone_is_dated_by_its_fan_power():
    times = minutes(11, step=HOUR / 3)
    history = simulator(drawn(1), 1).run(times, {"dp_ratio": 1.0 + 0.03 * days(times)})
    fans = {"fans": {"air_rise": "6 kPa", "gas_rise": "4 kPa"}, "prices": PRICED["prices"] | {"electricity": "90 /MWh"}}
    late = days(times) > 5
    growth = (replay(drawn(1, **fans), history)["fan_loss"] * 24 * 0.090)[late].mean() / days(times)[late].mean()
    advice = {"cleaning_cost": growth * 20**2 / 2}
    row = replay(drawn(1, advice=advice, **fans), history).row()
    assert 11 + row["days_to_cleaning"] == pytest.approx(20, rel=0.12)
    assert "kW of fan power" in row["advice"]
    assert replay(drawn(1, advice=advice, **PRICED), history).row()["days_to_cleaning"] is None
