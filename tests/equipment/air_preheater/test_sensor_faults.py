"""A bad sensor is dropped, named and taken back, and the estimates do not move."""

import numpy as np
import pytest

from tests.support.plants import days, during, in_tag_units, minutes, new_twin, raised, replay, rms, simulator
from tests.support.preheaters import drawn, drawn_table, healthy, plant_of
from twin.engine.results import Status

FIRST, LAST = 2.1, 2.9


def frozen(readings, spoiled, _):
    readings[spoiled] = readings[spoiled][0]


def shifted(change):
    def spoil(readings, spoiled, convert):
        readings[spoiled] += convert(change)

    return spoil


def scaled(factor):
    def spoil(readings, spoiled, _):
        readings[spoiled] *= factor

    return spoil


def stuck_at(value):
    def spoil(readings, spoiled, _):
        readings[spoiled] = value + 0.02 * np.sin(np.arange(spoiled.sum()))

    return spoil


FAULTS = {
    "air_out frozen": frozen,
    "gas_in frozen": frozen,
    "gas_flow frozen": frozen,
    "gas_dp frozen": frozen,
    "gas_out high": shifted(6.0),
    "gas_out low": shifted(-8.0),
    "air_out high": shifted(8.0),
    "air_out low": shifted(-60.0),
    "gas_in low": shifted(-25.0),
    "gas_in high": shifted(15.0),
    "air_in high": shifted(15.0),
    "o2_out high": shifted(0.015),
    "o2_in high": shifted(0.015),
    "o2_out in air": stuck_at(20.9),
    "o2_in in air": stuck_at(20.9),
    "gas_flow high": scaled(1.2),
    "air_flow low": scaled(0.8),
    "gas_flow zero": scaled(0.0),
    "air_flow zero": scaled(0.0),
    "gas_dp low": scaled(0.6),
    "speed zero": scaled(0.0),
    "gas_in burnt out": stuck_at(3276.7),
}


def assert_unmoved(results, history):
    scored = during(history.times, 1.5, 4)
    assert np.abs(results["cleanliness"][scored] - 1.0).max() < 0.02
    assert np.abs(results["leakage_excess"][scored]).max() < 1.0
    assert np.abs(results["dp_ratio"][scored] - 1.0).max() < 0.06


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("fault", FAULTS)
def test_the_sensor_is_named_and_taken_back(fault, seed):
    plant, history, signal = drawn(seed), healthy(seed), fault.split()[0]
    spoiled = during(history.times, FIRST, LAST)
    FAULTS[fault](history.column(signal), spoiled, lambda change: in_tag_units(new_twin(plant), signal, change))
    results = replay(plant, history)

    assert [(a.alert, a.subject, a.state) for a in results.alerts] == [
        ("sensor_fault", signal, "raised"),
        ("sensor_fault", signal, "cleared"),
    ]
    assert FIRST < days(results.alerts[0].time) < FIRST + 2 / 24
    assert LAST < days(results.alerts[1].time) < LAST + 2 / 24
    assert signal in results.alerts[0].message
    known = during(history.times, FIRST + 0.1, LAST)
    assert (results.status[known] == Status.degraded).all()
    assert rms((results["air_out_pred"] + 273.15 - history.truth["air_out"])[known]) < 3.0
    assert_unmoved(results, history)


@pytest.mark.parametrize("seed", range(1, 5))
def test_lone_spikes_are_dropped_without_an_alert(seed):
    plant, history = drawn(seed), healthy(seed)
    random = np.random.default_rng(seed)
    for tag in ("gas_in", "air_in", "gas_out", "air_out", "gas_flow", "air_flow", "o2_in", "o2_out", "gas_dp"):
        steps = random.choice(np.arange(10, len(history.times), 7), 12, replace=False)
        history.column(tag)[steps] *= random.choice([0.0, -1.0, 1.6, 5.0, np.inf], 12)
    results = replay(plant, history)
    assert not results.alerts
    assert np.nanmax(np.abs(results["air_out_pred"] + 273.15 - history.truth["air_out"])[1440:]) < 6.0
    assert_unmoved(results, history)


@pytest.mark.parametrize("signal", ["gas_in", "air_in", "gas_flow", "air_flow", "o2_in", "speed"])
def test_a_missing_input_does_not_poison_the_state(signal):
    plant, history = drawn(1), healthy(1)
    history.column(signal)[during(history.times, FIRST, LAST)] = np.nan
    results = replay(plant, history)
    assert [(alert, subject) for alert, subject, _ in raised(results)] == [("sensor_missing", signal)]
    assert np.isfinite(results["air_out_pred"]).all()
    assert_unmoved(results, history)


def test_a_lost_source_is_one_alert_and_no_numbers():
    plant, history = drawn(1), healthy(1)
    lost = during(history.times, FIRST, LAST)
    history.readings[lost] = np.nan
    results = replay(plant, history)
    assert [(alert, subject) for alert, subject, _ in raised(results)] == [("sensor_missing", "")]
    assert (results.status[lost] == Status.no_data).all()
    assert np.isnan(results.values[:, lost]).all()
    assert results.status[-1] == Status.ok


@pytest.mark.parametrize("probes", [2, 3, 5])
@pytest.mark.parametrize("fault", [shifted(14.0), frozen, stuck_at(1400.0)], ids=["offset", "frozen", "range"])
def test_one_bad_probe_in_a_stratified_duct(probes, fault):
    table = drawn_table(4)
    table["tags"]["gas_out"]["tag"] = tags = [f"TE{index}" for index in range(probes)]
    plant = plant_of(table)
    history = simulator(plant, 4).run(minutes(2.5))
    for tag, stratification in zip(tags, np.linspace(-9.0, 9.0, probes), strict=True):
        history.column(tag)[:] += stratification
    spoiled = during(history.times, 1.5, 2.0)
    fault(history.column("TE0"), spoiled, lambda change: change)
    results = replay(plant, history)
    assert [(a.alert, a.subject, a.state) for a in results.alerts] == [
        ("sensor_fault", "gas_out", "raised"),
        ("sensor_fault", "gas_out", "cleared"),
    ]
    assert "TE0" in results.alerts[0].message
    assert "TE1" not in results.alerts[0].message
    assert rms((results["gas_out"] + 273.15 - history.truth["gas_out"])[spoiled]) < 0.8


def test_coarse_readings_that_rest_for_hours_are_not_frozen():
    plant, history = drawn(4), healthy(4)
    held = history.column("air_in")
    for step in range(1, len(held)):  # a historian's deadband
        if abs(held[step] - held[step - 1]) < 1.2:
            held[step] = held[step - 1]
    assert not replay(plant, history).alerts


def test_a_slowly_drifting_gas_meter_is_not_fouling():
    plant, history = drawn(3), healthy(3)
    history.column("gas_flow")[:] *= 1.0 + 0.005 * days(history.times)
    results = replay(plant, history)
    assert not results.alerts
    assert_unmoved(results, history)
