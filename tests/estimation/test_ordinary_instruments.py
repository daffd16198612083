"""Fine-grid plants with the instruments that plants have, and no stated accuracy."""

import re
from functools import cache

import numpy as np
import pytest

from tests.support.field import KINDS, STEP, drifted, errors, field_history, new_unit
from tests.support.plants import (
    DAY,
    HOUR,
    START,
    days,
    during,
    example,
    in_tag_units,
    minutes,
    new_twin,
    raised,
    replay,
    rms,
    simulator,
)
from tests.support.preheaters import drawn, drawn_table, plant_of
from twin.engine.alerts import fold
from twin.engine.results import Status
from twin.engine.state import resume, save_state
from twin.errors import InputError

QUIET = ("sensor_missing", "frost", "hydrate", "cold_end", "tube_overheat")  # true of a stop, or of the weather


@cache
def _history(kind, fouling):
    plant = KINDS[kind].drawn(2)
    return plant, field_history(plant, 2, 16, fouling)


def history_of(kind="air_preheater", fouling=0.0):
    plant, history = _history(kind, fouling)
    return plant, history._replace(readings=history.readings.copy())


def subjects(results, *ignoring):
    return [alert[:2] for alert in raised(results, *QUIET, *ignoring)]


def message(results, alert):
    return next(own.message for own in results.alerts if own.alert == alert)


def covered(error, sd):
    return np.mean(np.abs(error) <= 2.0 * sd) >= 0.85


def shift(history, twin, signal, size, first, last=np.inf):
    history.column(signal)[during(history.times, first, last)] += in_tag_units(twin, signal, size)


def run_between(twin, history, first, last):
    rows = during(history.times, first, last)
    return twin.run(history.times[rows], history.readings[rows])


def with_tag(signal, **keys):
    table = drawn_table(2, test_grade=False)
    table["tags"] = {name: tag for name, tag in table["tags"].items() if name not in ("sootblowing", "speed")}
    table["tags"][signal] = table["tags"][signal] | keys
    return plant_of(table)


@pytest.mark.parametrize("kind", ["air_preheater", "heat_wheel", "recuperator", "bath_heater"])
def test_a_healthy_unit_raises_nothing_and_its_change_is_known_far_better_than_its_level(kind):
    plant, history = history_of(kind)
    results = replay(plant, history)
    assert subjects(results) == []
    level, change = errors(history, results, new_twin(plant).model.surfaces[0].cleanliness)
    assert covered(*level)
    assert covered(*change)
    assert rms(change[0]) < 0.01
    assert np.median(change[1]) < 0.5 * np.median(level[1])


@pytest.mark.parametrize("kind", KINDS)
def test_fouling_is_found_by_its_fall(kind):
    plant, history = history_of(kind, 0.2)
    results, surface = replay(plant, history), new_twin(plant).model.surfaces[0]
    assert subjects(results, "blockage", "cleaning_due") == [("fouling", surface.name)]
    assert re.search(r"is down 0\.\d\d since 5 January, to \d\.\d\d ± 0\.\d\d", message(results, "fouling"))
    assert covered(*errors(history, results, surface.cleanliness)[1])


@pytest.mark.parametrize("kind", ["air_preheater", "heat_wheel", "exchanger"])
def test_a_drifting_outlet_is_named_and_not_taken_for_wear(kind):
    plant, history = history_of(kind)
    _, outlet, size = KINDS[kind]
    results = replay(plant, drifted(history, new_twin(plant), outlet, size))
    assert subjects(results) == [("sensor_drift", outlet)]
    assert re.search(r"reads \d+\.\d K low, and moves by \d+\.\d K a week", message(results, "sensor_drift"))
    assert covered(*errors(history, results, "cleanliness")[1])


def test_a_heaters_balance_tells_a_drifting_outlet_from_a_fouled_coil():
    plant, history = history_of("bath_heater")
    results = replay(plant, drifted(history, new_twin(plant), "gas_out", -6.0))
    assert subjects(results, "cleaning_due") == [("sensor_drift", "gas_out")]
    assert covered(*errors(history, results, "coil.cleanliness")[1])


def test_a_drifting_fuel_meter_is_not_taken_for_a_change_in_the_fire_tube():
    plant, history = history_of("bath_heater")
    results = replay(plant, drifted(history, new_twin(plant), "fuel_flow", 0.2))
    assert subjects(results) == [("sensor_drift", "fuel_flow")]
    assert np.nanmax(np.abs(results["fire_tube.cleanliness_change"])) < 0.01


def test_without_a_balance_the_sd_covers_a_drift_and_the_alert_names_both_causes():
    plant = KINDS["bath_heater"].drawn(3)  # its burner cycles between the rows
    history = field_history(plant, 3, 40)
    results = replay(plant, drifted(history, new_twin(plant), "gas_out", -4.0))
    assert covered(*errors(history, results, "coil.cleanliness")[1])
    assert re.search(r"would also fit if gas_out .* read \d\.\d K low", message(results, "fouling"))


def test_a_burner_that_cycles_in_time_with_the_rows_is_no_fault_of_the_stack():
    plant = KINDS["bath_heater"].drawn(4)  # late on its second day, eleven snapshots in a row catch it lit
    assert subjects(new_unit(plant, 4)) == []


def test_a_small_drift_is_not_laid_on_the_most_accurate_sensor_that_would_fit():
    plant, history = history_of()
    history = drifted(history, new_twin(plant), "gas_flow", -0.04)
    assert subjects(replay(plant, history)) == []


def test_clean_exchangers_are_within_their_sd_whatever_errors_their_sensors_have():
    units = [new_unit(KINDS["exchanger"].drawn(seed), seed) for seed in range(40)]
    assert covered(
        *np.array([(results["cleanliness"][-1] - 1.0, results["cleanliness_sd"][-1]) for results in units]).T
    )
    assert sum(len(subjects(results)) for results in units) <= 1


def test_a_level_that_reads_low_within_its_doubt_brings_no_cleaning_forward():
    plant, times = example("exchanger"), minutes(14, STEP)
    history = simulator(plant, 1, ordinary=True).run(times, {"cleanliness": 1.0 - 0.003 * days(times)})
    results = replay(plant, history)
    assert results["cleanliness"][-1] < history.truth["cleanliness"][-1] - 0.1
    assert subjects(results) == []
    assert results["days_to_cleaning_low"][-1] < 0.5 * results["days_to_cleaning"][-1]


def test_two_sensors_that_drift_at_once_are_both_named():
    plant, history = history_of()
    twin = new_twin(plant)
    results = replay(plant, drifted(drifted(history, twin, "gas_dp", -0.45), twin, "air_out", -12.0))
    assert sorted(subjects(results)) == [("sensor_drift", "air_out"), ("sensor_drift", "gas_dp")]
    assert abs(results["cleanliness_change"][-1]) < 0.03


def test_a_drift_while_the_unit_fouls_gives_both_alerts_and_a_wide_sd():
    plant, history = history_of(fouling=0.2)
    results = replay(plant, drifted(history, new_twin(plant), "air_out", -16.0))
    assert {alert for alert, _ in subjects(results, "blockage", "cleaning_due")} == {"fouling", "sensor_drift"}
    assert covered(*errors(history, results, "cleanliness")[1])


def test_a_recalibration_ends_a_drift_and_is_no_fault():
    plant, history = history_of()
    error = -12.0 * np.clip((days(history.times) - 3.0) / 9.0, 0.0, 1.0) * (days(history.times) < 13.5)
    history.column("air_out")[:] += in_tag_units(new_twin(plant), "air_out", error)
    alerts = [(a.alert, a.state) for a in replay(plant, history).alerts if a.alert not in QUIET]
    assert alerts == [("sensor_drift", "raised"), ("sensor_drift", "cleared")]


@pytest.mark.parametrize("signal", ["air_out", "gas_in"])
def test_a_steady_offset_is_used_again_and_reported_until_it_is_accepted(signal):
    plant, history = history_of()
    twin = new_twin(plant)
    shift(history, twin, signal, 15.0, 4.0)
    before = run_between(twin, history, 0, 8)
    assert subjects(before) == [("sensor_fault", signal)]
    assert Status.degraded in before.status
    assert (before.status[days(before.times) > 6.0] == Status.ok).all()
    twin.accept_offset(signal)
    after = run_between(twin, history, 8, 16)
    assert [(alert.alert, alert.state) for alert in after.alerts] == [("sensor_fault", "cleared")]
    assert np.abs(after["cleanliness_change"]).max() < 0.02
    with pytest.raises(InputError, match="no offset in gas_out"):
        twin.accept_offset("gas_out")


@pytest.mark.parametrize("offset", ["-8 K", "-14.4 degF", -8.0])
def test_an_offset_in_the_plant_file_is_added_last(offset):
    plant, history = history_of()
    expected = run_between(new_twin(plant), history, 0, 1)
    history.column("air_out")[:] += 8.0  # its tag is in K
    results = run_between(new_twin(with_tag("air_out", offset=offset)), history, 0, 1)
    assert results["air_out"] == pytest.approx(expected["air_out"])
    assert results["cleanliness"] == pytest.approx(expected["cleanliness"], abs=1e-4)


def test_a_new_offset_moves_the_level_and_leaves_the_change():
    plant, history = history_of()
    first, second, fresh = new_twin(plant), *(new_twin(with_tag("air_out", offset="-6 K")) for _ in range(2))
    run_between(first, history, 0, 5)
    assert resume(second, save_state(first)) == []
    results, expected = run_between(second, history, 5, 7), run_between(fresh, history, 0, 7)
    assert subjects(results) == []
    assert results["cleanliness"][-1] == pytest.approx(expected["cleanliness"][-1], abs=0.015)
    assert np.abs(results["cleanliness_change"]).max() < 0.01


def test_changes_count_from_the_reference_period():
    _, history = history_of(fouling=0.2)
    plant = drawn(2, ("sootblowing", "speed"), test_grade=False, reference={"from": "2026-01-14", "to": "2026-01-16"})
    twin, true = new_twin(plant), history.truth["cleanliness"]
    results = run_between(twin, history, 0, 13)
    assert twin.reference == (START + 9 * DAY, START + 11 * DAY)
    assert np.isnan(results["cleanliness_change"][days(results.times) < 9]).all()
    fall = true[len(results) - 1] - true[during(history.times, 9, 11)].mean()
    assert results["cleanliness_change"][-1] == pytest.approx(fall, abs=0.015)
    twin.new_reference()
    assert run_between(twin, history, 13, 16)["cleanliness_change"][-1] == pytest.approx(-0.2 / 12 * 2, abs=0.015)


def faults_shown(results):
    """How many sensors each listed `sensor_fault` stands for."""
    faults = [alert for alert in results.alerts if (alert.alert, alert.state) == ("sensor_fault", "raised")]
    return [1 + len(others) for _, others in fold(faults)]


@pytest.mark.parametrize(
    ("kind", "outlets"), [("air_preheater", ("gas_out", "air_out")), ("heat_wheel", ("supply_temp", "exhaust_temp"))]
)
@pytest.mark.parametrize("day", [0.0, 3.4])
def test_swapped_outlets_are_named_and_blame_no_equipment(kind, outlets, day):
    plant, history = history_of(kind)
    rows, (one, other) = days(history.times) >= day, map(history.column, outlets)
    one[rows], other[rows] = other[rows], one[rows]
    results = run_between(new_twin(plant), history, 0, 5)
    assert set(subjects(results)) == {("sensor_fault", name) for name in outlets}
    assert raised(results, *QUIET)[0][2] < day + 2 / 24
    assert "look swapped" in message(results, "sensor_fault")
    assert faults_shown(results) == [2]
    assert abs(results["cleanliness"][-1] - 1.0) < 2.0 * results["cleanliness_sd"][-1]


def test_temperatures_that_all_read_zero_are_not_believed():
    plant, history = history_of("heat_wheel")
    rows = during(history.times, 3.4, 3.4 + 1 / 24)
    for tag in (tag for tag in history.tags if tag.endswith("_temp")):
        history.column(tag)[rows] = 0.0
    results = run_between(new_twin(plant), history, 0, 4)
    assert (results.status[rows[: len(results)]] == Status.degraded).all()
    assert {alert for alert, _ in subjects(results)} == {"sensor_fault"}
    assert faults_shown(results) == [4]


def test_an_outlet_far_below_the_cold_inlet_is_named_on_the_first_day():
    plant, history = history_of()
    history.column("gas_out")[:] = history.column("air_in") - 35.0
    results = run_between(new_twin(plant), history, 0, 1)
    assert subjects(results) == [("sensor_fault", "gas_out")]
    assert Status.ok not in results.status


def test_without_the_gas_inlet_no_cleaning_is_advised_and_the_budget_agrees():
    _, history = history_of()
    plant = drawn(2, ("sootblowing", "speed", "gas_in"), test_grade=False)
    results, (budget, *_) = replay(plant, history), new_twin(plant).error_budget()
    assert subjects(results) == []
    assert np.isnan(results["days_to_cleaning"]).all()
    assert covered(*errors(history, results, "cleanliness")[0])
    assert results["cleanliness_sd"][-1] == pytest.approx(budget.sd, rel=0.2)
    assert budget.options[0][:2] == ("add", ("gas_in",))


def test_the_budget_says_what_a_calibration_buys():
    (budget, *_) = new_twin(with_tag("air_out")).error_budget()
    (signal,), promised = next(option[1:] for option in budget.options if option.action == "calibrate")
    model = new_twin(with_tag(signal)).model
    own = model.signals[model.slot[signal]]
    stated = f"{20 * own.accuracy} %" if own.relative else f"{0.2 * own.accuracy} K"
    _, history = history_of()
    results = run_between(new_twin(with_tag(signal, accuracy=stated)), history, 0, 3)
    assert results["cleanliness_sd"][-1] / results["cleanliness"][-1] == pytest.approx(promised, rel=0.3)
    assert f"{signal} limits it" in budget.sentence()


def test_several_probes_earn_a_smaller_doubt():
    one, four = (new_twin(with_tag("air_out", tag=tags)).model for tags in (["a"], list("abcd")))
    assert four.signals[four.slot["air_out"]].accuracy == pytest.approx(one.signals[one.slot["air_out"]].accuracy / 2)


def test_after_a_long_gap_the_estimates_are_uncertain_again():
    plant, history = history_of()
    twin = new_twin(plant)
    before = run_between(twin, history, 0, 5)
    rows = during(history.times, 5, 8)
    after = twin.run(history.times[rows] + 90 * DAY, history.readings[rows])
    assert after["cleanliness_change_sd"][0] > 10.0 * before["cleanliness_change_sd"][-1]
    assert after["cleanliness_change_sd"][-1] < 3.0 * before["cleanliness_change_sd"][-1]
    assert subjects(after) == []


def test_a_sudden_rise_in_pressure_drop_is_a_blockage():
    plant, history = history_of()
    history.column("gas_dp")[days(history.times) > 4.0] *= 1.7
    assert subjects(run_between(new_twin(plant), history, 0, 6)) == [("blockage", "")]


def test_a_unit_that_pauses_every_hour_still_learns_from_most_of_its_running():
    plant, times = drawn(2, test_grade=False), minutes(2, STEP)
    blowing = times % HOUR < 2 * STEP
    history, twin = simulator(plant, 2).run(times, {"bypass": 0.1 * blowing}), new_twin(plant)
    twin.run(history.times, history.readings)
    assert twin.estimator.clock.learned_time > 0.9 * 2 * DAY * np.mean(~blowing)


def test_two_probes_whose_difference_moves_with_load_raise_nothing():
    _, history = history_of()
    twin, read = new_twin(with_tag("gas_out", tag=["left", "right"])), history.column("gas_out")
    load = history.truth["gas_flow"] / history.truth["gas_flow"].max()
    apart = 40.0 * (1.0 - load)
    columns = {"left": read + apart / 2, "right": read - apart / 2}
    block = np.column_stack([columns[tag] if tag in columns else history.column(tag) for tag in twin.tags])
    assert subjects(twin.run(history.times, block)) == []
