"""What holds for every kind."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.plants import DAY, START, example, minutes, new_twin, simulator
from twin.engine.results import Status
from twin.engine.state import resume, save_state
from twin.equipment import KINDS
from twin.errors import InputError


@cache
def eventful(kind):
    """Fouling, a cleaning, a gap, a sensor's offset and missing readings."""
    plant, times = example(kind), minutes(5, step=120.0)
    fine, day = simulator(plant, 1), (times - START) / DAY
    cleanliness = np.where(day < 4, 1.0 - 0.035 * day, 0.98)
    history = fine.run(times, {name: cleanliness for name in fine.plant.health if name.endswith("cleanliness")})
    readings = history.readings
    readings[(day > 1) & (day < 1.3), 1] += 20.0
    readings[np.random.default_rng(0).random(readings.shape) < 0.01] = np.nan
    kept = (day < 2) | (day > 2.2)
    return plant, times[kept], readings[kept], new_twin(plant).run(times[kept], readings[kept])


def texts(results):
    return {name: [column.values[code] for code in column.codes] for name, column in results.texts.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restarts", [False, True])
def test_chunks_and_restarts_change_nothing(kind, restarts):
    plant, times, readings, whole = eventful(kind)
    assert whole.alerts
    random = np.random.default_rng(3)
    cuts = np.unique(np.concatenate([random.integers(1, len(times), 25), np.arange(1, 12), np.arange(2700, 2790)]))
    twin, parts = new_twin(plant), []
    for own_times, own_readings in zip(np.split(times, cuts), np.split(readings, cuts), strict=True):
        parts.append(twin.run(own_times, own_readings))
        if restarts:
            state, twin = save_state(twin), new_twin(plant)
            assert resume(twin, state) == []
    np.testing.assert_array_equal(np.hstack([part.values for part in parts]), whole.values)
    np.testing.assert_array_equal(np.hstack([part.status for part in parts]), whole.status)
    assert [alert for part in parts for alert in part.alerts] == whole.alerts
    assert repr([cleaning for part in parts for cleaning in part.cleanings]) == repr(whole.cleanings)
    for name, expected in texts(whole).items():
        assert [text for part in parts for text in texts(part)[name]] == expected


@pytest.mark.parametrize("kind", KINDS)
def test_a_prediction_does_not_use_its_own_steps_outlets(kind):
    plant, times, readings, whole = eventful(kind)
    twin = new_twin(plant)
    predicted = [signal.name for signal in twin.model.signals if signal.predicted]
    outlets = [tag for name in predicted if name in twin.settings.tags for tag in twin.settings.tags[name].tag]
    for last in (500, 501):  # one closes a window
        changed = readings[: last + 1].copy()
        changed[last, [twin.tags.index(tag) for tag in outlets]] += 1.0
        results = new_twin(plant).run(times[: last + 1], changed)
        for name in predicted:
            np.testing.assert_array_equal(results[f"{name}_pred"], whole[f"{name}_pred"][: last + 1])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), share=st.sampled_from([0.05, 0.5, 1.0]))
def test_no_rubbish_stops_it_or_spoils_its_state(kind, seed, share):
    plant, times, readings, _ = eventful(kind)
    random, spoiled = np.random.default_rng(seed), readings[:900].copy()
    rubbish = random.choice([0.0, -1.0, 0.3, 1.5, 1e300, np.inf, np.nan], (20, spoiled.shape[1]))
    factors = np.repeat(np.where(random.random(rubbish.shape) < share, rubbish, 1.0), 25, axis=0)
    with np.errstate(all="ignore"):
        spoiled[200:700] *= factors
    twin = new_twin(plant)
    results = twin.run(times[:900], spoiled)
    assert np.isfinite(twin.estimator.filter.mean).all()
    assert np.isfinite(twin.estimator.filter.covariance).all()
    assert results.status[-1] != Status.no_data
    assert np.isfinite(results[twin.model.surfaces[0].cleanliness][-1])


def test_times_must_rise():
    plant, times, readings, _ = eventful("air_preheater")
    twin = new_twin(plant)
    twin.run(times[:5], readings[:5])
    with pytest.raises(InputError, match="2026-01-05T00:08:00Z is not after"):
        twin.run(times[4:6], readings[4:6])
    with pytest.raises(InputError, match=r"a reading of: APH\.GasIn"):
        twin.run(times[5:7], readings[5:7, :3])


def test_a_logged_cleaning_is_recorded_with_what_the_readings_show():
    plant, times = example("air_preheater"), minutes(2)
    history = simulator(plant, 2).run(times, {"cleanliness": np.where(times < START + 1.5 * DAY, 0.85, 0.93)})
    twin, cut = new_twin(plant), 2160
    twin.run(times[:cut], history.readings[:cut])
    twin.log_cleaning()
    (cleaning,) = twin.run(times[cut:], history.readings[cut:]).cleanings
    assert cleaning.origin == "logged"
    assert (cleaning.cleanliness_before, cleaning.cleanliness_after) == pytest.approx((0.85, 0.93), abs=0.012)
    with pytest.raises(InputError, match="no surface 'coil'; it is cleaned as a whole"):
        twin.log_cleaning("coil")
