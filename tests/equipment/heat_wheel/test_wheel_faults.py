"""The twin on the fine-grid wheel. Each seed draws a size, a material, units and flow exponents."""

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, START, minutes, new_twin, raised, rms, simulator
from tests.support.wheels import between, course, daily, drawn_wheel, night_stops
from twin.engine.results import Status
from twin.physics.fluids import ZERO_CELSIUS


def watch(seed, days, operate, spoil=None, **wheel):
    """`operate` changes the plant's usual operation, and `spoil` the readings."""
    plant, times = drawn_wheel(seed, **wheel), minutes(days, 2 * MINUTE)
    source = simulator(plant, seed)
    history = source.run(times, operate(source.plant.operation(times), times))
    if spoil:
        spoil(history, times)
    return history, new_twin(plant).run(times, history.readings)


def as_usual(usual, times):
    return {}


def notes(results):
    return " ".join(results.texts["note"].values)


def assert_tracks(history, results, limit=0.02, scored=None):
    scored = between(history.times, 1.0) if scored is None else scored
    errors = (results["cleanliness"] - history.truth["cleanliness"])[scored]
    assert rms(errors) < limit
    assert np.mean(np.abs(errors) < 2.0 * results["cleanliness_sd"][scored]) > 0.85


def assert_quiet(history, results, limit=0.02):
    assert raised(results) == []
    assert_tracks(history, results, limit)


@pytest.mark.parametrize(("seed", "summer"), [(0, False), (1, True), (2, True), (3, False)])
def test_night_stops_raise_nothing_and_blanked_outlets_are_predicted(seed, summer):
    def blank(history, times):
        for name in ("supply_temp", "exhaust_temp"):
            history.column(name)[between(times, 1.4, 1.7)] = np.nan

    history, results = watch(seed, 2, night_stops, blank, summer=summer)
    assert raised(results, "sensor_missing") == []
    assert_tracks(history, results)
    assert (results.status[daily(history.times, 21.2, 4.9)] == Status.stopped).all()
    for name in ("supply_temp", "exhaust_temp"):
        errors = results[f"{name}_pred"] + ZERO_CELSIUS - history.truth[name]
        assert rms(errors[between(history.times, 1.4, 1.7)]) < 0.15


@pytest.mark.parametrize(("seed", "without"), [(4, ()), (5, ("speed",)), (6, ("extract_humidity",))])
def test_a_spring_day_with_free_cooling_raises_nothing(seed, without):
    def spring(usual, times):
        outdoor = course(times, (0.8, -2), (1.1, 14), (1.3, 24), (1.5, 27), (1.8, 15), (2.0, 4))
        full = drawn_wheel(seed).assets["wheel"].design.speed
        share = np.interp(outdoor - ZERO_CELSIUS, [8, 10, 15, 16.5, 24, 24.1], [1, 0.5, 0.1, 0, 0, 1])
        return {"outdoor_temp": outdoor, "speed": full * share}

    history, results = watch(seed, 2.2, spring, without=without)
    assert_quiet(history, results)
    assert "too alike" in notes(results)
    assert ("may be slowed" if "speed" in without else "at rest") in notes(results)


@pytest.mark.parametrize("seed", [7, 8])
def test_a_bypass_raises_nothing(seed):
    def opens(usual, times):
        days = (times - START) / DAY
        return {"bypass": np.interp(days, [0.8, 0.81, 1.0, 1.1, 1.3, 1.31], [0.0, 0.4, 0.4, 1.0, 1.0, 0.0])}

    history, results = watch(seed, 1.6, opens)
    assert_quiet(history, results)
    assert "bypass is open" in notes(results)


@pytest.mark.parametrize(
    ("seed", "stopped", "without"), [(9, "belt_grip", ()), (10, "supply_flow", ()), (11, "speed", ("defrost",))]
)
def test_defrost_cycles_raise_nothing(seed, stopped, without):
    def cycles(usual, times):
        defrosting = between(times, 0.7) & (times % 5400.0 < 720.0)
        return {"defrost": 1.0 * defrosting, stopped: usual.get(stopped, 1.0) * ~defrosting}

    assert_quiet(*watch(seed, 1.5, cycles, without=without))


def humid(usual, times):
    humidity = np.interp((times - START) / DAY, [1.0, 1.1, 1.5, 1.6], [0.22, 0.6, 0.6, 0.22])
    return {"extract_humidity": humidity, "outdoor_temp": 276.0 + 0.3 * (usual["outdoor_temp"] - 279.0)}


@pytest.mark.parametrize("seed", [0, 18, 20, 34])
def test_unseen_water_in_a_wheel_that_is_slowed_is_no_swap_and_its_drying_no_cleaning(seed):
    _, results = watch(seed, 3, humid, without=("extract_humidity",))
    assert raised(results) == []
    assert np.nanmax(np.abs(results["cleanliness"][between(results.times, 1.0)] - 1.0)) < 0.15


@pytest.mark.parametrize(
    ("seed", "without", "limit"), [(12, (), 0.03), (14, (), 0.03), (0, ("extract_humidity",), 0.1)]
)
def test_condensation_raises_nothing(seed, without, limit):
    history, results = watch(seed, 1.8, humid, without=without)
    assert_quiet(history, results, limit)
    assert "paused" not in notes(results)


@pytest.mark.parametrize("seed", [14, 15])
def test_a_wheel_of_unknown_mass_learns_it_when_slowed(seed):
    def mild(usual, times):
        share = np.interp(times % (DAY / 3), [0, DAY / 6, DAY / 3], [1.0, 0.0, 1.0]) ** 3
        return {"speed": usual["speed"].max() * (0.06 + 0.94 * share)}

    history, results = watch(seed, 1.6, mild, without=("matrix_mass",), speed_range=None)
    assert_quiet(history, results, 0.03)
    errors = results["supply_temp_pred"] + ZERO_CELSIUS - history.truth["supply_temp"]
    assert rms(errors[between(history.times, 1.0)]) < 0.15


@pytest.mark.parametrize(("seed", "summer"), [(16, False), (17, True), (18, False)])
def test_a_broken_belt_is_raised_within_minutes(seed, summer):
    history, results = watch(
        seed, 1.5, lambda usual, times: {"belt_grip": 1.0 - between(times, 1.0, 1.2)}, summer=summer
    )
    ((alert, _, day),) = raised(results)
    assert alert == "rotor_stopped"
    assert 1.0 < day < 1.0 + 15 * MINUTE / DAY
    assert results.alerts[-1].state == "cleared"
    assert_tracks(history, results)


def test_a_belt_that_is_broken_from_the_start_is_raised_and_not_learned():
    _, results = watch(22, 0.6, lambda usual, times: {"belt_grip": 0.0})
    assert [alert for alert, _, _ in raised(results)] == ["rotor_stopped"]


def test_a_wheel_that_stands_in_the_cold_is_raised_though_its_tag_says_so():
    def stands(usual, times):
        return {"outdoor_temp": 274.0, "speed": usual["speed"] * ~between(times, 0.6)}

    ((alert, _, day),) = raised(watch(19, 0.8, stands)[1])
    assert alert == "rotor_stopped"
    assert 0.6 < day < 0.6 + 45 * MINUTE / DAY


@pytest.mark.parametrize("seed", [1, 20])
def test_frost_is_raised_before_ice_builds_up_and_is_not_fouling(seed):
    def cold_snap(usual, times):
        outdoor = course(times, (0.7, 3), (1.0, -22), (1.2, -22), (1.4, 3))
        return {"outdoor_temp": outdoor, "speed": usual["speed"].max(), "extract_humidity": 0.3}

    history, results = watch(seed, 1.7, cold_snap)
    ((alert, _, day),) = raised(results)
    ice = history.truth["ice"]
    assert alert == "frost"
    assert "ice may be forming" in notes(results)
    assert ice[between(history.times, 0.0, day)].max() < 0.05 * ice.max()
    assert results.alerts[-1].state == "cleared"
    assert_tracks(history, results, 0.03)


@pytest.mark.parametrize("seed", [21, 22, 23])
def test_fouling_and_a_cleaning(seed):
    def fouls(usual, times):
        days, cleaned = (times - START) / DAY, between(times, 3.0)
        return {
            **night_stops(usual, times),
            "cleanliness": np.where(cleaned, 0.98, 0.915 - 0.03 * days),
            "dp_ratio": np.where(cleaned, 1.03, 1.2 + 0.08 * days),
        }

    history, results = watch(seed, 3.8, fouls)
    found = {alert: day for alert, _, day in raised(results, "cleaning_due")}
    assert found.keys() == {"fouling", "blockage", "cleaning_detected"}
    assert 0.75 < found["fouling"] < 3.0
    assert 1.25 < found["blockage"] < 3.0
    assert 3.2 < found["cleaning_detected"] < 3.4
    assert_tracks(history, results, 0.025, between(history.times, 1.0, 3.0) | between(history.times, 3.4))


@pytest.mark.parametrize(
    ("seed", "signal", "fault"),
    [
        (24, "supply_temp", lambda read: read + 2.0),
        (25, "exhaust_temp", lambda read: read - 12.0),
        (26, "outdoor_temp", lambda read: read + 4.0),
        (27, "extract_temp", lambda read: read[0]),
        (28, "supply_flow", lambda read: 0.0),
        (29, "extract_flow", lambda read: 1.3 * read),
        (30, "speed", lambda read: 0.0),
        (31, "extract_humidity", lambda read: -25.0),
    ],
)
def test_a_failed_sensor_is_named_and_taken_back(seed, signal, fault):
    def spoil(history, times):
        failed = between(times, 1.0, 1.3)
        history.column(signal)[failed] = fault(history.column(signal)[failed])

    history, results = watch(seed, 1.6, as_usual, spoil)
    ((alert, subject, day),) = raised(results)
    assert (alert, subject) == ("sensor_fault", signal)
    assert 1.0 < day < 1.1
    assert results.status[-1] == Status.ok
    assert_tracks(history, results)


@pytest.mark.parametrize("seed", [32, 34])
def test_ordinary_calibration_errors_raise_nothing(seed):
    def miscalibrate(history, times):
        random = np.random.default_rng(seed)
        for name in ("outdoor_temp", "extract_temp", "supply_temp", "exhaust_temp"):
            history.column(name)[:] += random.uniform(-0.15, 0.15)
        history.column("extract_flow")[:] *= 1.06

    _, results = watch(seed, 1.6, as_usual, miscalibrate)
    assert raised(results) == []
    assert results["cleanliness"][-1] == pytest.approx(1.0, abs=0.05)
