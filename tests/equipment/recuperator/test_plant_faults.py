"""What happens to the unit is found, on fine-grid plants of drawn sizes, units, routes and exponents."""

import itertools

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, days, during, example, minutes, new_twin, raised, replay, rms, simulator
from tests.support.recuperators import (
    bundle_names,
    design_conditions,
    drawn,
    drawn_table,
    healthy,
    held,
    plant_of,
    settings_of,
)
from twin.engine.results import Status

CELSIUS = 273.15


def faults(results):
    return raised(results, "cleaning_due")


def named(results):
    return [(alert, subject) for alert, subject, _ in faults(results)]


def assert_tracked(results, history, plant, scored, limit=0.012):
    for name in bundle_names(plant):
        error = (results[f"{name}.cleanliness"] - history.truth[f"{name}.cleanliness"])[scored]
        assert rms(error) < limit, name
        assert np.mean(np.abs(error) < 2.0 * results[f"{name}.cleanliness_sd"][scored]) > 0.85, name


@pytest.mark.parametrize("seed", range(4))
def test_a_healthy_unit_is_quiet_and_its_unmeasured_temperatures_are_known(seed):
    plant, history = drawn(seed), healthy(seed)
    results, scored = replay(plant, history), during(history.times, 1, 3)
    assert raised(results) == []
    assert_tracked(results, history, plant, scored)
    assert (results.status[scored] == Status.ok).mean() > 0.99
    assert rms((results["b0.shell_out_pred"] + CELSIUS - history.truth["b0.shell_out"])[scored]) < 5.0
    assert rms(results["dp_ratio"][scored] - 1.0) < 0.03
    metal_error = (results["b0.metal_temp_pred"] + CELSIUS - history.truth["b0.metal_temp"])[scored]
    assert (np.abs(metal_error) < 2.0 * results["b0.metal_temp_pred_sd"][scored]).all()


@pytest.mark.parametrize(("seed", "bundle"), list(enumerate(bundle_names(example("recuperator")))))
def test_the_bundle_that_fouls_is_named(seed, bundle):
    plant, times = example("recuperator"), minutes(5, 2 * MINUTE)
    history = simulator(plant, seed).run(times, {f"{bundle}.cleanliness": np.interp(days(times), [1, 5], [1.0, 0.82])})
    results = replay(plant, history)
    assert named(results) == [("fouling", bundle)]
    assert 3.2 < faults(results)[0][2] < 4.3  # it crosses 0.90 at 3.2 days
    assert_tracked(results, history, plant, during(times, 1, 5))
    assert max(bundle_names(plant), key=lambda name: results[f"{name}.heat_loss"][-1]) == bundle


def test_a_bundle_s_heat_loss_is_what_cleaning_it_gains_on_the_fine_grid():
    plant, times = example("recuperator"), minutes(1.5)
    dirt = {"hot_air.cleanliness": 0.75, "cold_air.cleanliness": 0.7}
    running = simulator(plant, 2)
    present = design_conditions(settings_of(plant).build(), running.plant) | dirt
    results = replay(plant, running.run(times, present))
    before = held(running.plant, present)["duty"][-1]
    for name, cleaned in (("hot_air.", ["hot_air"]), ("cold_air.", ["cold_air"]), ("", ["hot_air", "cold_air"])):
        after = held(running.plant, present | {f"{bundle}.cleanliness": 1.0 for bundle in cleaned})["duty"][-1]
        assert 1e3 * results[f"{name}heat_loss"][-60:].mean() == pytest.approx(after - before, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_dirty_start_then_a_partial_cleaning_in_a_stop(seed):
    plant, times = drawn(seed), minutes(4)
    running = simulator(plant, seed)
    usual, level = running.plant.operation(times), np.interp(days(times), [2, 2.05, 2.4, 2.45], [1, 0, 0, 1])
    changes = {name: values * level for name, values in usual.items() if name.endswith("flow")}
    changes["shell_in"] = 320.0 + (usual["shell_in"] - 320.0) * level
    changes |= {"b0.cleanliness": np.where(days(times) < 2.2, 0.75, 0.95), "b1.cleanliness": 0.96}
    history = running.run(times, changes)
    results = replay(plant, history)
    assert named(results) == [("fouling", "b0"), ("cleaning_detected", "b0")]
    assert (results.status[during(times, 2.07, 2.39)] == Status.stopped).all()
    assert_tracked(results, history, plant, during(times, 1, 2) | during(times, 2.7, 4), limit=0.015)


@pytest.mark.parametrize("seed", range(4))
def test_a_cleaning_while_running_is_not_blamed_on_the_sensor(seed):
    plant, times = drawn(seed), minutes(3)
    history = simulator(plant, seed).run(times, {"b1.cleanliness": np.where(days(times) < 2, 0.8, 0.97)})
    results = replay(plant, history)
    assert named(results) == [("fouling", "b1"), ("cleaning_detected", "b1")]
    assert_tracked(results, history, plant, during(times, 2.2, 3), limit=0.015)


@pytest.mark.parametrize("seed", range(2))
def test_soot_blows_are_recorded_and_raise_nothing(seed):
    plant, times = drawn(seed), minutes(4)
    hours = days(times) % 1 * 24
    changes = {"sootblowing": 1.0 * (hours < 0.3), "b0.cleanliness": 0.98 - 0.03 * hours / 24}
    history = simulator(plant, seed).run(times, changes)
    results = replay(plant, history)
    assert faults(results) == []
    blows = [c for c in results.cleanings if c.surface == "b0" and c.origin == "sootblowing"]
    assert len(blows) == 3
    assert np.mean([c.cleanliness_after - c.cleanliness_before for c in blows]) == pytest.approx(0.03, abs=0.012)


@pytest.mark.parametrize("seed", range(2))
def test_blockage_is_not_fouling(seed):
    plant, times = drawn(seed), minutes(4)
    history = simulator(plant, seed).run(times, {"dp_ratio": np.interp(days(times), [1, 4], [1.0, 1.6])})
    results = replay(plant, history)
    assert named(results) == [("blockage", "")]
    assert rms((results["dp_ratio"] - history.truth["dp_ratio"])[during(times, 1, 4)]) < 0.04


@pytest.mark.parametrize(("seed", "flow_at"), [(0, "outlet"), (1, "outlet"), (2, "inlet"), (3, "outlet"), (4, "inlet")])
def test_a_burst_tube_shows_in_the_heat_balance(seed, flow_at):
    table, times = drawn_table(seed), minutes(3)
    table["streams"]["air"]["flow_at"] = flow_at
    plant = plant_of(table) if seed < 4 else example("recuperator")
    history = simulator(plant, seed).run(times, {"tube_leak": 0.1 * (days(times) > 1.5)})
    results, after = replay(plant, history), during(times, 2, 3)
    assert named(results) == [("leakage", "")]
    assert 1.5 < faults(results)[0][2] < 1.7
    error = (results["leakage"] - 100.0 * history.truth["leakage"])[after]
    assert np.mean(np.abs(error) < 2.0 * results["leakage_sd"][after]) > 0.85
    assert rms(error) < 2.5
    assert_tracked(results, history, plant, after, limit=0.03)


def test_a_leak_that_was_always_there_gets_a_wide_sd():
    plant, times = example("recuperator"), minutes(1)
    leaking, tight = (replay(plant, simulator(plant).run(times, {"tube_leak": leak})) for leak in (0.15, 0.0))
    assert abs(leaking["leakage"][-1] - 15.0) < 2.0 * leaking["leakage_sd"][-1]
    assert tight["leakage_sd"][-1] < 3.0


def test_where_a_leak_cannot_show_it_is_left_empty_with_the_reason():
    plant = drawn(0, without=["b2.shell_out"])
    assert np.isnan(replay(plant, healthy(0))["leakage"]).all()
    assert "Tube leakage cannot be estimated: the heat balance lacks b2.shell_out." in new_twin(plant).model.caveats
    assert any(
        "every stream is a liquid or a fuel" in caveat for caveat in new_twin(drawn(0, layout=("feed",))).model.caveats
    )
    # Here the air leaves the tubes about as hot as the gas leaves the shell.
    level = {"bundles.0.design.tube_out": "480 degC", "tags.shell_flow": {"tag": "F", "unit": "Nm3/h"}}
    assert any("nearly the temperature" in c for c in new_twin(example("recuperator-simple", level)).model.caveats)


@pytest.mark.parametrize("seed", range(3))
def test_the_short_file_finds_fouling_with_no_gas_meter(seed):
    plant, times = example("recuperator-simple"), minutes(5)
    history = simulator(plant, seed).run(times, {"tubes.cleanliness": np.interp(days(times), [1, 5], [1.0, 0.82])})
    results = replay(plant, history)
    assert named(results) == [("fouling", "tubes")]
    assert_tracked(results, history, plant, during(times, 1, 5))
    np.testing.assert_array_equal(results["cleanliness"], results["tubes.cleanliness"])


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_bundle_with_no_sensor_of_its_own_gets_a_wide_sd_that_holds_the_truth(seed):
    table_of_all, times = drawn(seed), minutes(4)
    last = bundle_names(table_of_all)[-1]
    history = simulator(table_of_all, seed).run(
        times, {f"{last}.cleanliness": np.interp(days(times), [1, 4], [1, 0.85])}
    )
    plant = drawn(seed, without=[f"{last}.tube_out", f"{last}.shell_out"])
    results, scored = replay(plant, history), during(times, 1, 4)
    assert_tracked(results, history, plant, scored, limit=0.15)
    assert results[f"{last}.cleanliness_sd"][-1] > 3.0 * replay(table_of_all, history)[f"{last}.cleanliness_sd"][-1]
    assert any(f"the fouling of {last} is mixed up" in caveat for caveat in new_twin(plant).model.caveats)


def test_hourly_rows_are_enough():
    plant, times = drawn(0), minutes(12, DAY / 24)
    history = simulator(plant).run(times, {"b0.cleanliness": np.interp(days(times), [3, 12], [1.0, 0.82])})
    results = replay(plant, history)
    assert named(results) == [("fouling", "b0")]
    assert_tracked(results, history, plant, during(times, 2, 12), limit=0.02)


def test_chunks_change_nothing():
    plant = example("recuperator")
    history, twin = simulator(plant).run(minutes(0.6)), new_twin(plant)
    edges = [0, 1, 8, 300, 301, len(history.times)]
    parts = [twin.run(history.times[a:b], history.readings[a:b]).values for a, b in itertools.pairwise(edges)]
    np.testing.assert_array_equal(np.hstack(parts), replay(plant, history).values)
