"""What happens to the plant, on the fine grid: each cause must be found, and must not pass for another."""

import numpy as np
import pytest

from tests.support.plants import days, during, minutes, raised, replay, rms, simulator
from tests.support.preheaters import drawn, healthy
from twin.engine.results import Status

SEEDS = range(1, 5)


def names(results, *ignoring):
    return sorted(alert for alert, _, _ in raised(results, "cleaning_due", *ignoring))


def assert_tracks(results, history, scored, cleanliness=0.01, leakage=0.3, dp_ratio=0.02):
    for column, limit, scale in (("cleanliness", cleanliness, 1), ("leakage", leakage, 100), ("dp_ratio", dp_ratio, 1)):
        error = (results[column] - scale * history.truth[column])[scored]
        assert rms(error) < limit, column
        assert np.mean(np.abs(error) < 2 * results[f"{column}_sd"][scored]) > 0.85, column


def fouling(times, first_day=1.0, per_day=0.025):
    grown = np.maximum(days(times) - first_day, 0.0) * per_day
    return {"cleanliness": 1.0 - grown, "dp_ratio": 1.0 + 3.0 * grown}


def shut_down(plant, times, first_day, last_day):
    """Flows and the gas inlet fall away over half an hour, and come back likewise."""
    fired = np.interp(days(times), [first_day, first_day + 0.02, last_day, last_day + 0.02], [1, 0, 0, 1])
    usual = plant.operation(times)
    return {
        "gas_flow": usual["gas_flow"] * fired,
        "air_flow": usual["air_flow"] * fired,
        "gas_in": usual["air_in"] + (usual["gas_in"] - usual["air_in"]) * fired,
        "o2_in": 0.2095 + (usual["o2_in"] - 0.2095) * (fired > 0.3),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_load_swings_on_a_healthy_unit_are_not_fouling(seed):
    history = healthy(seed)
    results = replay(drawn(seed), history)
    assert not results.alerts
    assert results.status[0] == Status.learning
    assert (results.status[during(history.times, 0.5, 4)] == Status.ok).all()
    assert_tracks(results, history, during(history.times, 1.5, 4))
    assert np.abs(results["efficiency_drift"][during(history.times, 1.5, 4)]).max() < 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_outlets_are_predicted_while_their_sensors_are_missing(seed):
    history = healthy(seed)
    blank = during(history.times, 3.0, 3.5)
    history.column("gas_out")[blank] = history.column("air_out")[blank] = np.nan
    results = replay(drawn(seed), history)
    for outlet in ("gas_out", "air_out"):
        error = (results[f"{outlet}_pred"] + 273.15 - history.truth[outlet])[blank]
        assert rms(error) < 1.0
        assert np.mean(np.abs(error) < 2 * results[f"{outlet}_pred_sd"][blank]) > 0.85
    assert (results.status[blank] == Status.degraded).all()
    assert {(alert, subject) for alert, subject, _ in raised(results)} == {
        ("sensor_missing", "gas_out"),
        ("sensor_missing", "air_out"),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_fouling_then_a_partial_wash_with_a_gas_meter_that_reads_high(seed):
    plant, times = drawn(seed, tri_sector=seed == 2), minutes(9)
    fine, health = simulator(plant, seed), fouling(times)
    washed = days(times) > 7.2
    health["cleanliness"][washed], health["dp_ratio"][washed] = 0.96, 1.1
    history = fine.run(times, health | shut_down(fine.plant, times, 7.0, 7.5))
    history.column("gas_flow")[:] *= 1.06
    results = replay(plant, history)

    assert names(results) == ["blockage", "cleaning_detected", "fouling"]
    when = {alert: day for alert, _, day in raised(results)}
    assert 5.0 < when["fouling"] < 6.0  # the truth crosses 0.90 on day 5
    assert 5.0 < when["blockage"] < 6.0
    assert 7.5 < when["cleaning_detected"] < 7.7
    assert {alert.alert for alert in results.alerts if alert.state == "cleared"} >= {"fouling", "blockage"}
    assert (results.status[during(times, 7.03, 7.5)] == Status.stopped).all()
    assert_tracks(results, history, during(times, 2, 7) | during(times, 7.7, 9), dp_ratio=0.03)
    (cleaning,) = results.cleanings
    assert (cleaning.cleanliness_before, cleaning.cleanliness_after) == pytest.approx((0.85, 0.96), abs=0.02)

    for without, limits in ((["gas_flow"], (0.02, 0.3, 0.04)), (["o2_in", "o2_out"], (0.02, 1.8, 0.05))):
        fewer = replay(drawn(seed, without, tri_sector=seed == 2), history)
        assert names(fewer) == ["blockage", "cleaning_detected", "fouling"]
        assert_tracks(fewer, history, during(times, 2, 7) | during(times, 7.7, 9), *limits)
    assert np.nanmin(fewer["leakage_sd"]) > 3 * np.nanmedian(results["leakage_sd"])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_unit_that_is_dirty_from_the_first_day(seed):
    plant, times = drawn(seed), minutes(2.5)
    history = simulator(plant, seed).run(times, {"cleanliness": (0.8, 0.6)[seed % 2], "dp_ratio": 1.6})
    results = replay(plant, history)
    assert names(results) == ["blockage", "fouling"]
    assert_tracks(results, history, during(times, 1.5, 2.5), cleanliness=0.02, dp_ratio=0.04)


@pytest.mark.parametrize("seed", SEEDS)
def test_blockage_alone_is_not_fouling(seed):
    plant, times = drawn(seed), minutes(4.5)
    history = simulator(plant, seed).run(times, {"dp_ratio": fouling(times, first_day=0.0, per_day=0.028)["dp_ratio"]})
    results = replay(plant, history)
    assert names(results) == ["blockage"]
    assert_tracks(results, history, during(times, 1.5, 4), dp_ratio=0.04)


@pytest.mark.parametrize(("seed", "hot_share"), [(1, 0.0), (2, 1.0), (3, 0.5), (4, 0.2)])
def test_a_failed_seal_is_leakage_and_no_improvement(seed, hot_share):
    plant, times = drawn(seed), minutes(3)
    extra = 0.07 * (days(times) > 2.0)
    history = simulator(plant, seed).run(
        times, {"hot_end_leak": hot_share * extra, "cold_end_leak": (1 - hot_share) * extra}
    )
    results = replay(plant, history)
    ((alert, _, day),) = raised(results)
    assert alert == "leakage"
    assert 2.0 < day < 2.0 + 2 / 24
    after = during(times, 2.2, 3)
    assert_tracks(results, history, after, cleanliness=0.015, leakage=0.4, dp_ratio=0.03)
    assert results["efficiency_drift"][after].mean() < 0.3
    assert not results.cleanings


def test_errors_do_not_add_up_over_many_overhauls():
    """Fast fouling and a seal failure, then a wash and a repair at once, five times over."""
    plant, times = drawn(4), minutes(6)
    worn, failed = days(times) * (days(times) < 5.5), 0.03 * during(times, 3, 5.5)
    health = {
        "cleanliness": 0.97 - 0.03 * worn,
        "dp_ratio": 1.05 + 0.06 * worn,
        "cold_end_leak": failed,
        "hot_end_leak": failed,
    }
    once = simulator(plant, 4).run(times, health)
    truth = {name: np.tile(values, 5) for name, values in once.truth.items()}
    history = once._replace(times=minutes(30), readings=np.tile(once.readings, (5, 1)), truth=truth)
    results = replay(plant, history)
    assert len(results.cleanings) == 5
    assert_tracks(results, history, during(history.times, 24, 27) | during(history.times, 27.2, 29.5), 0.012, 0.4, 0.04)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tag_shows_it", [False, True])
def test_a_stalled_rotor(seed, tag_shows_it):
    plant, times = drawn(seed), minutes(1.5)
    fine, stalled = simulator(plant, seed), during(times, 1.0, 1.02)
    history = fine.run(times, {"speed": fine.plant.operation(times)["speed"] * ~stalled})
    if not tag_shows_it:
        history.column("speed")[:] = history.column("speed")[0]
    results = replay(plant, history)
    ((alert, _, day),) = raised(results)
    assert alert == "rotor_stopped"
    assert 1.0 <= day <= 1.0 + 6 / 1440
    assert results.alerts[-1].state == "cleared"
    assert not (results["heat_recovered"][during(times, 1.005, 1.02)] > 0.01 * results["heat_recovered"][0]).any()
    assert_tracks(results, history, during(times, 0.9, 1.5) & ~during(times, 1.0, 1.05))


@pytest.mark.parametrize(("seed", "gas_rate", "air_rate"), [(1, 6, 4), (2, 3, 3), (3, 25, 15), (4, 0, 8)])
def test_a_fire_is_not_an_outlier(seed, gas_rate, air_rate):
    plant, history = drawn(seed), healthy(seed)
    burning = np.clip((days(history.times) - 3.9) * 1440, 0, 20) * (1.8 if seed == 1 else 1.0)
    history.column("gas_out")[:] += gas_rate * burning
    history.column("air_out")[:] += air_rate * burning
    alert, _, day = raised(replay(plant, history))[0]
    assert alert == "fire_risk"
    assert 3.9 < day <= 3.9 + 8 / 1440


def test_a_fire_after_shutdown():
    plant, times = drawn(4), minutes(1.3)
    fine = simulator(plant, 4)
    history = fine.run(times, shut_down(fine.plant, times, 1.0, 2.0))
    assert not raised(replay(plant, history))
    history.column("air_out")[:] += 8 * np.clip((days(times) - 1.2) * 1440, 0, 60)
    assert names(replay(plant, history)) == ["fire_risk"]


@pytest.mark.parametrize("seed", SEEDS)
def test_an_open_bypass_is_modelled_and_is_not_fouling(seed):
    plant, times = drawn(seed), minutes(3)
    is_open = during(times, 1.5, 2.0)
    history = simulator(plant, seed).run(times, {"bypass": 0.35 * is_open})
    results = replay(plant, history)
    assert not results.alerts
    assert "bypass" in results.row(np.flatnonzero(is_open)[100])["note"]
    assert rms((results["air_out_pred"] + 273.15 - history.truth["air_out"])[is_open]) < 2.0
    assert_tracks(results, history, during(times, 1.2, 3), leakage=0.5)


@pytest.mark.parametrize("seed", SEEDS)
def test_soot_blows_are_recorded_with_what_they_recover(seed):
    plant, times = drawn(seed), minutes(4)
    cycle = days(times) % 1.0
    blowing = (cycle > 0.97) & (days(times) < 3.5)
    history = simulator(plant, seed).run(times, {"cleanliness": 0.97 - 0.025 * cycle, "sootblowing": 1.0 * blowing})
    history.column("gas_out")[blowing] -= 9.0  # the steam
    history.column("gas_dp")[blowing] *= 1.15
    results = replay(plant, history)
    assert not raised(results)
    assert [cleaning.origin for cleaning in results.cleanings] == ["sootblowing"] * 3
    recovered = [cleaning.cleanliness_after - cleaning.cleanliness_before for cleaning in results.cleanings[1:]]
    assert recovered == pytest.approx([0.022] * 2, abs=0.009)


@pytest.mark.parametrize("seed", SEEDS)
def test_hourly_snapshots_with_gaps(seed):
    plant, times = drawn(seed), minutes(14, step=3600.0)
    history = simulator(plant, seed).run(times, fouling(times, first_day=3, per_day=0.013))
    kept = ~during(times, 5, 6.5)
    history = history._replace(
        times=times[kept], readings=history.readings[kept], truth={k: v[kept] for k, v in history.truth.items()}
    )
    results = replay(plant, history)
    assert names(results) == ["blockage", "fouling"]
    assert_tracks(results, history, during(history.times, 4, 14), 0.025, 0.5, 0.05)
