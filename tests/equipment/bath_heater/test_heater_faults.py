"""The twin on fine-grid heaters of random size, units, exponents and burner. Odd seeds have an on/off burner."""

import numpy as np
import pytest

from tests.support.bath_heaters import after, between, drawn, kelvins, replay
from tests.support.plants import DAY, HOUR, MINUTE, START, minutes, new_twin, raised, rms, simulator

SURFACES = ("coil", "fire_tube")
UNJUDGED = ("cleaning_due", "hydrate", "sensor_missing")
BOTH_BURNERS, MODULATING = range(4), (0, 2)


def ramp(times, first, last):
    return np.linspace(first, last, len(times))


def both_foul(times):
    return {"coil.cleanliness": ramp(times, 1.0, 0.82), "fire_tube.cleanliness": ramp(times, 0.97, 0.78)}


def subjects(results):
    return [(alert, subject) for alert, subject, _ in raised(results, *UNJUDGED)]


def check_estimates(history, results, limit, scored=None, surfaces=SURFACES):
    scored = (history.times > START + DAY) & (True if scored is None else scored)
    for name in (f"{surface}.cleanliness" for surface in surfaces):
        errors = (results[name] - history.truth[name])[scored]
        assert rms(errors) < limit, name
        assert np.mean(np.abs(errors) < 2.0 * results[f"{name}_sd"][scored]) >= 0.85, name


@pytest.mark.parametrize("seed", range(6))
def test_load_and_set_point_changes_raise_nothing(seed):
    plant = drawn(seed)
    bath = plant.assets["heater"].design.bath_temp
    history, results = replay(plant, seed, 4, lambda times: {"bath_temp": bath + 8.0 * (times // (10 * HOUR) % 2)})
    assert raised(results) == []
    check_estimates(history, results, 0.012)
    assert rms(results["gas_out_pred"][1440:] + 273.15 - history.truth["gas_out"][1440:]) < 0.25
    assert rms(results["hydrate_margin"] - history.truth["hydrate_margin"]) < 0.25
    efficiency = np.average(results["thermal_efficiency"][1440:], weights=results["fuel_heat"][1440:])
    true = history.truth["duty"][1440:].sum() / history.truth["fuel_heat"][1440:].sum()
    assert efficiency == pytest.approx(100.0 * true, abs=1.5)


@pytest.mark.parametrize("seed", BOTH_BURNERS)
@pytest.mark.parametrize("surface", SURFACES)
def test_the_surface_that_fouls_is_named(surface, seed):
    history, results = replay(drawn(seed), seed, 8, lambda times: {f"{surface}.cleanliness": ramp(times, 1.0, 0.8)})
    ((alert, subject, day),) = raised(results, *UNJUDGED)
    assert (alert, subject) == ("fouling", surface)
    assert 3.8 < day < 5.8  # it passes 0.90 on day 4
    check_estimates(history, results, 0.015)


@pytest.mark.parametrize("seed", BOTH_BURNERS)
def test_the_loss_is_the_fuel_that_cleaning_saves(seed):
    plant, dirty = drawn(seed), {"coil.cleanliness": 0.65, "fire_tube.cleanliness": 0.7}
    history, results = replay(plant, seed, 3, lambda times: dirty)
    assert sorted(subjects(results)) == [("fouling", surface) for surface in SURFACES]
    check_estimates(history, results, 0.015)
    cleaned, _ = replay(plant, seed, 3, lambda times: dirty | {"fire_tube.cleanliness": 1.0})
    saved = (history.truth["fuel_heat"] - cleaned.truth["fuel_heat"])[1440:].mean() / 1e3
    assert results["fire_tube.heat_loss"][1440:].mean() == pytest.approx(saved, rel=0.15)
    assert (results["coil.heat_loss"][1440:] > 0.0).all()
    parts = results["coil.heat_loss"] + results["fire_tube.heat_loss"]
    assert results["heat_loss"][1440:] == pytest.approx(parts[1440:], rel=0.08)


@pytest.mark.parametrize("seed", BOTH_BURNERS)
@pytest.mark.parametrize("surface", SURFACES)
def test_a_cleaning_during_a_stop_is_found(surface, seed):
    plant = drawn(seed)

    def changes(times):
        working = 1.0 - between(times, 2.0, 2.3)
        flow = simulator(plant, seed).plant.operation(times)["gas_flow"]
        return {f"{surface}.cleanliness": after(times, 2.1, 0.8, 0.96), "running": working, "gas_flow": flow * working}

    history, results = replay(plant, seed, 4, changes)
    assert subjects(results) == [("fouling", surface), ("cleaning_detected", surface)]
    stopped = results.row(round(2.2 * 1440))
    assert stopped["status"] == "stopped"
    assert np.isnan(results["hydrate_margin"][round(2.2 * 1440)])
    check_estimates(history, results, 0.015, ~between(history.times, 2.0, 2.55))


@pytest.mark.parametrize("seed", BOTH_BURNERS)
def test_a_burner_that_trips_under_flow_raises_hydrate_alone(seed):
    plant = drawn(seed, {"tags.running": {"tag": "running"}} if seed > 1 else {})
    history, results = replay(plant, seed, 2, lambda times: {"running": 1.0 - between(times, 1.0, 1.25)})
    ((alert, _, day),) = raised(results)
    used_up = history.times[np.argmax(history.truth["hydrate_margin"] < 2.0)]
    assert alert == "hydrate"
    assert 0.0 <= START + day * DAY - used_up < 12 * MINUTE
    assert results.alerts[-1].state == "cleared"
    check_estimates(history, results, 0.015)


def spoiled(seed, signal, fault):
    plant = drawn(seed)

    def spoil(history):
        readings, faulty = history.column(signal), between(history.times, 2.0, 3.0)
        if fault == "frozen":
            readings[faulty] = np.quantile(readings[faulty], 0.9)
        elif signal.endswith("flow"):
            readings[faulty] *= fault
        else:
            readings[faulty] += kelvins(plant, signal, fault)

    return replay(plant, seed, 4, spoil=spoil)


@pytest.mark.parametrize(
    ("signal", "fault", "seed"),
    [
        *(("gas_out", fault, seed) for seed, fault in enumerate((3.0, 3.0, -3.0, -3.0))),
        *(("stack_temp", fault, seed) for seed, fault in enumerate((50.0, -50.0, -50.0, 50.0))),
        *((signal, "frozen", seed) for seed in (0, 1) for signal in ("gas_out", "bath_temp", "stack_temp")),
        *(
            (signal, fault, seed)
            for seed in MODULATING
            for signal, fault in (
                ("bath_temp", 4.0),
                ("bath_temp", -4.0),
                ("gas_in", 4.0),
                ("gas_flow", 1.25),
                ("gas_flow", 0.0),
                ("gas_flow", "frozen"),
                ("fuel_flow", 1.25),
                ("fuel_flow", 0.0),
                ("fuel_flow", "frozen"),
            )
        ),
    ],
)
def test_a_bad_sensor_is_named_and_taken_back(signal, fault, seed):
    history, results = spoiled(seed, signal, fault)
    ((alert, subject, day),) = raised(results, *UNJUDGED)
    assert (alert, subject) == ("sensor_fault", signal)
    assert 2.0 < day < 2.15
    assert results.row(-1)["status"] == "ok"
    check_estimates(history, results, 0.015)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize(("signal", "fault"), [("bath_temp", 4.0), ("gas_flow", 1.25), ("fuel_flow", 1.25)])
def test_with_a_cycling_burner_a_bad_input_still_does_not_pass_for_fouling(signal, fault, seed):
    history, results = spoiled(seed, signal, fault)
    assert {alert for alert, _ in subjects(results)} <= {"sensor_fault"}
    check_estimates(history, results, 0.02)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize("signal", ["gas_out", "bath_temp", "stack_temp", "fuel_flow", "gas_flow"])
def test_a_day_without_a_reading(signal, seed):
    history, results = spoiled(seed, signal, np.nan)
    assert [alert[:2] for alert in raised(results)] == [("sensor_missing", signal)]
    check_estimates(history, results, 0.015)
    if signal == "gas_out":
        errors = results["gas_out_pred"] + 273.15 - history.truth["gas_out"]
        assert rms(errors[between(history.times, 2.0, 3.0)]) < 0.25


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("signal", ["fuel_flow", "gas_out", "bath_temp", "gas_in"])
def test_the_sd_owns_up_to_a_sensor_that_was_never_fitted(signal, seed):
    monitored = drawn(seed, {f"tags.{signal}": None})
    history, results = replay(drawn(seed), seed, 10, both_foul, monitored=monitored)
    assert {alert for alert, _ in subjects(results)} <= {"fouling"}
    check_estimates(history, results, 0.2)
    assert any(signal in caveat for caveat in new_twin(monitored).model.caveats)


@pytest.mark.parametrize("seed", [0, 1])
def test_without_the_stack_the_fire_tube_is_left_empty_and_the_coil_is_still_known(seed):
    history, results = replay(drawn(seed), seed, 10, both_foul, monitored=drawn(seed, {"tags.stack_temp": None}))
    assert np.isnan([results[name] for name in ("fire_tube.cleanliness", "thermal_efficiency", "stack_loss")]).all()
    assert subjects(results) == [("fouling", "coil")]
    check_estimates(history, results, 0.015, surfaces=["coil"])


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_an_on_off_burner_need_not_be_declared_where_the_fuel_is_metered(seed):
    monitored = drawn(seed, {"burner": None, "full_fire": None, "bath_mass": None})
    history, results = replay(drawn(seed, {"full_fire": None}), seed, 6, both_foul, monitored=monitored)
    assert sorted(subjects(results)) == [("fouling", surface) for surface in SURFACES]
    check_estimates(history, results, 0.035)


@pytest.mark.parametrize("seed", [*range(6), 17])  # the first snapshot of the last is of a burner that has just lit
def test_hourly_snapshots(seed):
    history, results = replay(drawn(seed), seed, 24, both_foul, step=HOUR)
    assert sorted(subjects(results)) == [("fouling", surface) for surface in SURFACES]
    check_estimates(history, results, 0.015, surfaces=["coil"])
    check_estimates(history, results, 0.07 if seed % 2 else 0.015, history.times > START + 3 * DAY, ["fire_tube"])


@pytest.mark.parametrize("seed", [0, 1])
def test_results_do_not_depend_on_the_chunks(seed):
    plant = drawn(seed)
    history, twin = simulator(plant, seed).run(minutes(0.6)), new_twin(plant)
    whole = new_twin(plant).run(history.times, history.readings)
    chunks = np.array_split(np.arange(len(history.times)), 37)
    parts = [twin.run(history.times[chunk], history.readings[chunk]).values for chunk in chunks]
    np.testing.assert_array_equal(np.hstack(parts), whole.values)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_bath_is_predicted_also_while_its_thermometer_is_out(seed):
    def lose_bath(history):
        history.column("bath_temp")[between(history.times, 1.5, 2.0)] = np.nan

    history, results = replay(drawn(seed), seed, 2, spoil=lose_bath)
    errors = results["bath_temp_pred"] + 273.15 - history.truth["bath_temp"]
    assert rms(errors[between(history.times, 0.5, 1.5)]) < (0.5 if seed % 2 else 0.3)  # a burner lights unannounced
    assert rms(errors[between(history.times, 1.5, 2.0)]) < 2.0


@pytest.mark.parametrize("step", [5 * MINUTE, 15 * MINUTE, HOUR])
def test_on_coarse_rows_the_heat_balance_casts_doubt_on_a_drifting_outlet(step):
    def drift(history):
        history.column("gas_out")[:] -= 4.0 * np.clip((history.times - START) / DAY - 4.0, 0.0, None) / 12.0

    _, results = replay(drawn(0, test_grade=False), 0, 16, spoil=drift, step=step)
    said = [alert.message for alert in results.alerts if alert.state == "raised" and alert.alert not in UNJUDGED]
    assert said
    assert all("gas_out" in message for message in said)
    assert abs(results["coil.cleanliness_change"][-1]) < 2.0 * results["coil.cleanliness_change_sd"][-1]
