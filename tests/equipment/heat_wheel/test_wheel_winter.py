"""Wheels that are first watched in January, while their extract air condenses."""

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, days, minutes, new_twin, raised, rms, simulator
from tests.support.wheels import drawn_wheel
from twin.engine.results import Status
from twin.equipment.fine_plant import wander
from twin.physics.fluids import ZERO_CELSIUS


def january(seed, outdoor, humidity, cleanliness, length=6):
    plant, times = drawn_wheel(seed), minutes(length, 5 * MINUTE)
    weather = outdoor - 3.0 * np.cos(2.0 * np.pi * (days(times) - 0.15)) + 2.0 * wander(times, seed, 4 * DAY)
    changes = {
        "outdoor_temp": ZERO_CELSIUS + weather,
        "extract_humidity": humidity + 0.03 * wander(times, seed + 1, DAY),
        "speed": plant.assets["wheel"].design.speed,
        "cleanliness": cleanliness(days(times)),
    }
    history = simulator(plant, seed).run(times, changes)
    return history, new_twin(plant).run(times, history.readings)


WINTERS = [(40, -8.0, 0.3), (41, -3.0, 0.42), (42, 2.0, 0.55)]


@pytest.mark.parametrize(("seed", "outdoor", "humidity"), WINTERS)
def test_it_is_ok_within_two_days_and_finds_its_fouling(seed, outdoor, humidity):
    history, results = january(seed, outdoor, humidity, lambda day: np.interp(day, [2.5, 5.0], [1.0, 0.8]))
    day = days(history.times)
    assert (results.status[day > 2.0] == Status.ok).all()
    ((alert, _, when),) = raised(results, "frost", "cleaning_due")
    assert (alert, when > 3.3) == ("fouling", True)
    errors = (results["cleanliness"] - history.truth["cleanliness"])[day > 2.0]
    assert rms(errors) < 0.04
    assert np.mean(np.abs(errors) < 2.0 * results["cleanliness_sd"][day > 2.0]) > 0.85


@pytest.mark.parametrize(("seed", "outdoor", "humidity"), WINTERS)
def test_a_clean_one_raises_no_fouling(seed, outdoor, humidity):
    history, results = january(seed + 3, outdoor, humidity, np.ones_like, length=4)
    late = days(history.times) > 2.0
    assert raised(results, "frost") == []
    assert np.mean(np.abs(results["cleanliness"] - 1.0)[late] < 2.0 * results["cleanliness_sd"][late]) > 0.85
