import math

import numpy as np
import pytest

from tests.support.plants import example, minutes, new_twin, replay, rms, simulator
from tests.support.preheaters import drawn, drawn_table, healthy, plant_of
from twin.equipment.air_preheater.anchor import anchor
from twin.equipment.air_preheater.fine import FinePreheater
from twin.equipment.air_preheater.kernel import Row, Unknown
from twin.physics.fluids import enthalpy_rise


def stepped(model, rows, dt, parameters=None):
    """Returns the rows and the wall after each."""
    parameters = model.design_parameters if parameters is None else parameters
    rows, wall, walls = rows.copy(), np.zeros((1, model.state_size)), []
    for step in range(len(rows)):
        model.simulate(parameters[None], rows[step : step + 1], np.array([dt if step else math.inf]), wall)
        walls.append(wall[0].copy())
    return rows, np.array(walls)


def rough_rows(model, count, seed):
    random, rows = np.random.default_rng(seed), np.tile(model.design_row, (count, 1))
    for slot in (Row.gas_flow, Row.air_flow, Row.primary_flow, Row.speed):
        rows[:, slot] *= np.repeat(random.choice([0.3, 0.6, 1.0, 1.2], count // 10), 10)
    rows[:, Row.gas_in] += np.repeat(random.uniform(-80, 30, count // 10), 10)
    rows[:, Row.bypass] = np.repeat(random.choice([0.0, 0.3], count // 10), 10)
    rows[40:50, Row.speed] = 0.0
    return rows


@pytest.mark.parametrize("tri_sector", [False, True])
@pytest.mark.parametrize("metered_at", ["outlet", "fan"])
def test_the_design_point_is_reproduced(tri_sector, metered_at):
    plant = drawn(3, tri_sector=tri_sector, air_flow_at=metered_at)
    model, design = new_twin(plant).model, plant.assets["aph"].design
    (row,) = model.steady(model.design_parameters[None], model.design_row[None])
    assert row[Row.air_out] == pytest.approx(design.air_out, abs=1e-4)
    assert row[Row.primary_out] == pytest.approx(design.primary_out or math.nan, abs=1e-4, nan_ok=True)
    assert row[Row.leakage] == pytest.approx(design.leakage)
    assert row[Row.gas_dp] == pytest.approx(design.gas_dp, rel=0.005)


@pytest.mark.parametrize("dt", [1.0, 10.0, 60.0, 600.0, 3600.0])
@pytest.mark.parametrize("tri_sector", [False, True])
def test_energy_is_conserved_and_the_step_is_stable(dt, tri_sector):
    model = new_twin(drawn(2, tri_sector=tri_sector)).model
    unit, (rows, walls) = model.unit, stepped(model, rough_rows(model, 200, 0), dt)
    gained = stored = lost = 0.0
    for row, before, after in zip(rows[1:], walls, walls[1:], strict=False):
        gained += dt * row[Row.air_flow] * enthalpy_rise(unit.air, row[Row.air_in], row[Row.air_out])
        if tri_sector:
            gained += dt * row[Row.primary_flow] * enthalpy_rise(unit.air, row[Row.primary_in], row[Row.primary_out])
        leak = row[Row.leakage] * row[Row.gas_flow]
        gained += dt * leak * enthalpy_rise(unit.air, row[Row.mixed_air_in], row[Row.gas_out])
        lost += dt * row[Row.gas_flow] * enthalpy_rise(unit.gas, row[Row.gas_out], row[Row.gas_in])
        stored += unit.matrix.heat_capacity * (after - before).mean()
    assert gained + stored == pytest.approx(lost, rel=1e-5)
    for values in (walls, rows[:, [Row.gas_out, Row.air_out]]):
        assert rows[:, Row.air_in].min() - 1 < values.min() <= values.max() < rows[:, Row.gas_in].max() + 1


@pytest.mark.parametrize("tri_sector", [False, True])
def test_it_follows_the_fine_grid_through_load_ramps(tri_sector):
    plant = drawn(4, tri_sector=tri_sector, exponents={"leakage": 0.6})
    model, (unit, _, design) = new_twin(plant).model, anchor(plant.assets["aph"])
    fine, times = FinePreheater(unit, design, seed=None), minutes(1)
    conditions = fine.operation(times) | {name: np.full(len(times), value) for name, value in fine.health.items()}
    truth = fine.run(np.full(len(times), 60.0), conditions)
    rows = np.tile(model.design_row, (len(times), 1))
    for name in conditions.keys() & Row.__members__.keys():
        rows[:, Row[name]] = conditions[name]
    transient, _ = stepped(model, rows, 60.0)
    steady = model.steady(np.tile(model.design_parameters, (len(rows), 1)), rows)
    for outlet in (Row.gas_out, Row.air_out, Row.primary_out)[: 2 + tri_sector]:
        assert rms((transient[:, outlet] - truth[outlet.name])[60:]) < (1.2 if tri_sector else 0.8)
    assert rms((steady[:, Row.air_out] - truth["air_out"])[60:]) > 2 * rms(
        (transient[:, Row.air_out] - truth["air_out"])[60:]
    )


def test_cold_end_leakage_only_dilutes_and_hot_end_leakage_costs_heat():
    model = new_twin(drawn(1)).model
    parameters = np.tile(model.design_parameters, (3, 1))
    parameters[1:, Unknown.leakage] += 0.05
    parameters[1:, Unknown.hot_end_shift] = 0.05 * (np.array([0.0, 1.0]) - model.unit.hot_end_share)
    new, cold, hot = model.steady(parameters, np.tile(model.design_row, (3, 1)))
    assert cold[Row.air_out] == pytest.approx(new[Row.air_out])
    assert cold[Row.no_leakage_gas_out] == pytest.approx(new[Row.no_leakage_gas_out])
    assert cold[Row.gas_out] < new[Row.gas_out] - 2
    assert hot[Row.air_out] < new[Row.air_out] - 1


def test_a_rotor_at_rest_exchanges_nothing():
    model = new_twin(drawn(1)).model
    row = model.design_row.copy()
    row[Row.speed] = 0.0
    assert model.steady(model.design_parameters[None], row[None])[0, Row.air_out] == pytest.approx(
        row[Row.air_in], abs=0.01
    )


def test_the_performance_test_figures():
    history = healthy(2)
    results, truth = replay(drawn(2), history), history.truth
    span = truth["gas_in"] - truth["air_in"]
    drop = truth["gas_in"] - truth["no_leakage_gas_out"]
    assert np.mean(results["o2_leakage"] - 100 * truth["leakage"]) == pytest.approx(0.0, abs=0.03)
    assert np.mean(results["no_leakage_gas_out"] + 273.15 - truth["no_leakage_gas_out"]) == pytest.approx(0.0, abs=0.05)
    assert np.mean(results["gas_side_effectiveness"] - drop / span) == pytest.approx(0.0, abs=3e-4)
    assert np.mean(results["x_ratio"] - drop / (truth["air_out"] - truth["air_in"])) == pytest.approx(0.0, abs=3e-4)


@pytest.mark.parametrize(("basis", "factor"), [("dry", 0.90), ("wet", 1.0)])
def test_the_oxygen_basis_gives_the_usual_factor(basis, factor):
    twin = new_twin(example("air_preheater", {"o2_basis": basis}))
    assert 1 / twin.model.unit.moles_ratio == pytest.approx(factor, abs=0.025)


def test_fouling_and_ha_are_two_views_of_one_estimate():
    table = drawn_table(1) | {"area": "9000 m2"}
    history = simulator(plant_of(table), 1).run(minutes(1), {"cleanliness": 0.8})
    twin = new_twin(plant_of(table))
    row = twin.run(history.times, history.readings).row()
    assert row["fouling"] == pytest.approx(9000 * 0.25 / twin.model.unit.conductance, rel=0.08)
    assert row["heat_loss"] / row["heat_recovered"] == pytest.approx(
        row["effectiveness_clean"] / row["effectiveness"] - 1
    )
    assert replay(drawn(1), history).row()["fouling"] is None


def test_what_is_not_measured_is_empty_or_wide_and_is_said():
    plant = drawn(1, without=("gas_dp", "gas_out", "air_out"))
    row, caveats = replay(plant, healthy(1)).row(), " ".join(new_twin(plant).model.caveats)
    assert row["dp_ratio"] is None
    assert row["cleanliness_sd"] > 0.1
    assert "fouling cannot be estimated" in caveats
    assert "blockage cannot be estimated" in caveats
