"""District heating, over the end of one season and the start of the next."""

import numpy as np
import pytest

from tests.support.plants import days, raised, replay, rms
from tests.support.substations import SUMMER, substation, two_seasons

CASES = [("duty", 0), ("hot_flow", 3)]


def watch(meter, seed, cleanliness, length):
    """Returns the alerts, and the error in the change at each running hour after the first week."""
    history = two_seasons(meter, seed, cleanliness, length)
    on, true = history.truth["on"], history.truth["cleanliness"]
    assert 0.3 < np.mean((history.column("hot_out") < history.column("cold_in"))[on]) < 0.5
    results = replay(substation(meter), history)
    errors = (results["cleanliness_change"] - (true - true[0]))[on & (days(history.times) > 7)]
    return [(alert, day) for alert, _, day in raised(results, "cleaning_due")], errors[np.isfinite(errors)]


@pytest.mark.parametrize(("meter", "seed"), CASES)
def test_a_healthy_one_raises_nothing(meter, seed):
    alerts, errors = watch(meter, seed, np.ones_like, SUMMER[1] + 20)
    assert alerts == []
    assert rms(errors) < 0.04


@pytest.mark.parametrize(("meter", "seed"), CASES)
def test_fouling_is_found(meter, seed):
    ((alert, day),), errors = watch(meter, seed, lambda day: np.interp(day, [12, 40], [0.95, 0.65]), 45)
    assert (alert, 18 < day < 40) == ("fouling", True)
    assert rms(errors) < 0.08


@pytest.mark.parametrize(("meter", "seed"), CASES)
def test_a_cleaning_in_the_season_is_found(meter, seed):
    alerts, _ = watch(meter, seed, lambda day: np.where(day < 25, 0.65, 0.98), 35)
    ((alert, day),) = [found for found in alerts if found[0] != "fouling"]
    assert (alert, 25 < day < 28) == ("cleaning_detected", True)


@pytest.mark.parametrize(("meter", "seed"), CASES)
def test_a_cleaning_in_the_summer_is_found(meter, seed):
    alerts, _ = watch(meter, seed, lambda day: np.where(day < 100, 0.65, 0.98), SUMMER[1] + 15)
    ((alert, day),) = [found for found in alerts if found[0] != "fouling"]
    assert (alert, SUMMER[1] < day < SUMMER[1] + 7) == ("cleaning_detected", True)
