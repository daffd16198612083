"""The reduced model against theory, Cantera and the fine grid."""

import cantera
import ht
import numpy as np
import pytest

from tests.support.plants import example, minutes, rms, simulator
from tests.support.recuperators import (
    bundle_names,
    design_conditions,
    drawn,
    drawn_table,
    held,
    plant_of,
    settings_of,
    steady,
)
from twin.equipment.protocol import Track
from twin.equipment.recuperator.network import LINK, solve_links

ARGON = {"Ar": 100}  # its heat capacity is constant, and it does not radiate


def argon_unit(tube_out, arrangement="counterflow", shell_in=600.0, tube_in=300.0):
    return {
        "kind": "recuperator",
        "shell_fluid": ARGON,
        "design": {"shell_flow": "2 kg/s", "shell_in": f"{shell_in} K"},
        "streams": {"gas": {"fluid": ARGON, "design": {"flow": "1 kg/s", "in": f"{tube_in} K"}}},
        "bundles": [{"name": "b", "arrangement": arrangement, "design": {"tube_out": f"{tube_out} K"}}],
    }


def outlets(plant):
    return [f"{name}.{side}" for name in bundle_names(plant) for side in ("tube_out", "shell_out")]


def enthalpy(composition, temperature):
    gas = cantera.Solution("gri30.yaml")
    gas.TPX = temperature, 101_325.0, {name.upper(): share for name, share in composition.items()}
    return gas.enthalpy_mass


@pytest.mark.parametrize("seed", range(6))
def test_the_design_point_is_reproduced(seed):
    settings = settings_of(drawn(seed))
    solved = steady(settings.build())
    for bundle in settings.bundles:
        assert solved[f"{bundle.name}.tube_out"] == pytest.approx(bundle.design.tube_out, abs=1e-3)
    assert solved["shell_dp"] == pytest.approx(400.0)


@pytest.mark.parametrize(
    ("arrangement", "subtype"),
    [("counterflow", "counterflow"), ("parallel", "parallel"), ("crossflow", "crossflow, mixed Cmax")],
)
@pytest.mark.parametrize(("shell_in", "tube_in"), [(600.0, 300.0), (300.0, 600.0)])
def test_conductance_and_fouling_agree_with_ht(arrangement, subtype, shell_in, tube_in):
    def tube_out(ntu):
        return tube_in + (shell_in - tube_in) * ht.effectiveness_from_NTU(ntu, 0.5, subtype)

    model = settings_of(plant_of(argon_unit(tube_out(1.5), arrangement, shell_in, tube_in))).build()
    assert steady(model)["b.ha"] == pytest.approx(1.5 * 520.3, rel=1e-3)
    fouled = steady(model, {"b.cleanliness": 0.7})
    assert fouled["b.tube_out"] == pytest.approx(tube_out(fouled["b.ha"] / 520.3), abs=0.05)
    assert fouled["b.ha"] == pytest.approx(0.7 * 1.5 * 520.3, rel=0.01)
    assert 300.0 < fouled["b.metal_temp"] < 600.0


def test_bundles_against_the_gas_act_as_one_counterflow_exchanger():
    table = argon_unit(500.0)
    table["bundles"] = [{"name": f"b{b}", "design": {"tube_out": f"{500 - 25 * b} K"}} for b in range(8)]
    solved = steady(settings_of(plant_of(table)).build(), {"gas.flow": 0.6, "shell_flow": 2.4})
    ntu = sum(solved[f"b{b}.ha"] for b in range(8)) / (0.6 * 520.3)
    assert solved["b0.tube_out"] == pytest.approx(300.0 + 300.0 * ht.effectiveness_from_NTU(ntu, 0.25), abs=0.05)


@pytest.mark.parametrize("flow_at", ["inlet", "outlet"])
def test_the_heat_balance_closes_by_cantera_with_a_leak(flow_at):
    table = drawn_table(0)
    table["streams"]["air"]["flow_at"] = flow_at
    settings = settings_of(plant_of(table))
    model = settings.build()
    row = steady(model, {"leakage": 0.1, "b1.cleanliness": 0.7, "shell_in": 1100.0})
    air, feed, gas = settings.streams["air"].fluid, settings.streams["feed"].fluid, settings.shell_fluid
    leak, stack = 0.1 * row["shell_flow"], row["b2.shell_out"]
    delivered = row["air.flow"] - leak * (flow_at == "inlet")
    recovered = delivered * (enthalpy(air, row["b0.tube_out"]) - enthalpy(air, row["air.in"]))
    recovered += row["feed.flow"] * (enthalpy(feed, row["b1.tube_out"]) - enthalpy(feed, row["feed.in"]))
    given = row["shell_flow"] * (enthalpy(gas, 1100.0) - enthalpy(gas, stack))
    assert recovered + leak * (enthalpy(air, stack) - enthalpy(air, row["air.in"])) == pytest.approx(given, rel=0.003)
    assert row["duty"] == pytest.approx(recovered, rel=0.003)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("gas", "air", "cleanliness"), [(0.5, 0.5, 1.0), (1.0, 0.5, 1.0), (1.2, 1.2, 0.7)])
def test_steady_states_agree_with_the_fine_grid(seed, gas, air, cleanliness):
    plant = drawn(seed)
    model, fine = settings_of(plant).build(), settings_of(plant).fine_plant(None)
    conditions = design_conditions(model, fine)
    changes = {"shell_flow": gas * conditions["shell_flow"], "air.flow": air * conditions["air.flow"]}
    changes["b0.cleanliness"] = cleanliness
    reduced, resolved = steady(model, changes), held(fine, conditions | changes)
    for name in outlets(plant):
        assert reduced[name] == pytest.approx(resolved[name][-1], abs=0.006 * model.span)
    for name in bundle_names(plant):
        assert reduced[f"{name}.metal_temp"] == pytest.approx(resolved[f"{name}.metal_temp"][-1], abs=0.02 * model.span)
    assert reduced["shell_dp"] == pytest.approx(resolved["shell_dp"][-1], rel=0.01)


def stepped(model, row, dt, steps):
    """From the steady design point to new inputs."""
    rows = np.vstack([model.design_row, np.tile(row, (steps, 1))])
    parameters = np.tile(model.design_parameters, (steps + 1, 1))
    model.simulate(parameters, rows, np.array([np.inf] + [dt] * steps), np.zeros((1, model.state_size)))
    return rows[1:]


@pytest.mark.parametrize("seed", range(4))
def test_a_step_of_the_gas_inlet_follows_the_fine_grid(seed):
    plant = drawn(seed)
    model, fine = settings_of(plant).build(), settings_of(plant).fine_plant(None)
    row, conditions = model.design_row.copy(), design_conditions(model, fine)
    row[model.slot["shell_in"]] = conditions["shell_in"] = conditions["shell_in"] - 100.0
    reduced, resolved = stepped(model, row, 2.0, 900)[29::30], held(fine, conditions, 30)
    for name in outlets(plant):
        assert np.abs(reduced[:, model.slot[name]] - resolved[name]).max() < 10.0
    first = reduced[:, model.slot["b0.tube_out"]]
    assert first[0] - first[-1] > 15.0  # so the storage is what has been tested


def test_the_walls_give_up_what_they_lose_in_temperature():
    table = argon_unit(500.0)
    table["bundles"][0]["metal_mass"] = "100 kg"
    model = settings_of(plant_of(table)).build()
    row = model.design_row.copy()
    row[model.slot["shell_in"]] = 300.0
    rows, start = stepped(model, row, 5.0, 600), steady(model)
    carried = 520.3 * (2.0 * (rows[:, model.slot["b.shell_out"]] - 300.0) + rows[:, model.slot["b.tube_out"]] - 300.0)
    # The wall lay midway between two streams whose difference decays exponentially from 200 K to 100 K.
    mean_gap = 100.0 / np.log(2.0)
    mean_wall = (500.0 - 2.0 * (mean_gap - 100.0)) + mean_gap / 2
    assert start["b.shell_out"] == pytest.approx(500.0, abs=0.01)
    assert 5.0 * carried.sum() == pytest.approx(100.0 * 530.0 * (mean_wall - 300.0), rel=0.005)


@pytest.mark.parametrize("dt", [1.0, 60.0, 3600.0])
@pytest.mark.parametrize(
    "stopped", [["shell_flow"], ["air.flow"], ["shell_flow", "air.flow", "feed.flow", "fuel.flow"]]
)
def test_any_step_is_stable_down_to_no_flow(dt, stopped):
    plant = example("recuperator")
    model = settings_of(plant).build()
    row = model.design_row.copy()
    row[[model.slot[name] for name in stopped]] = 0.0
    temperatures = stepped(model, row, dt, 200)[:, [model.slot[name] for name in outlets(plant)]]
    assert temperatures.min() > 298.15 - 25.0
    assert temperatures.max() < 1398.15 + 25.0


def test_radiation_keeps_the_conductance_up_at_low_flow_but_not_in_cooler_gas():
    def ha(share, changes):
        model = settings_of(example("recuperator", {"bundles.0.radiation_share": share})).build()
        return steady(model, changes)["hot_air.ha"]

    assert ha(0.7, {"shell_flow": 13.0}) > 1.03 * ha(0.0, {"shell_flow": 13.0})
    assert ha(0.7, {"shell_in": 1000.0}) < 0.9 * ha(0.0, {"shell_in": 1000.0})


def test_a_deposit_cools_the_metal_from_outside_and_heats_it_from_inside():
    outside, inside = (
        steady(settings_of(example("recuperator", {"bundles.0.deposits": side})).build(), {"hot_air.cleanliness": 0.8})
        for side in ("outside", "inside")
    )
    assert outside["hot_air.metal_temp"] < 905.0 + 273.15 - 20.0
    assert inside["hot_air.metal_temp"] > 905.0 + 273.15 + 20.0


def test_the_profile_runs_through_every_outlet():
    model = settings_of(example("recuperator")).build()
    profile, solved = model.profile(model.design_parameters, model.design_row), steady(model)
    gas, tubes = (profile.curves[name].reshape(5, -1) for name in ("gas", "tube stream"))
    names = [surface.name for surface in model.surfaces]
    assert gas[:, -1] == pytest.approx([solved[f"{name}.shell_out"] for name in names])
    assert tubes[:, 0] == pytest.approx([solved[f"{name}.tube_out"] for name in names])
    assert (np.diff(profile.curves["gas"]) <= 1e-9).all()
    assert (gas > tubes).all()


def test_the_fine_grid_does_not_depend_on_how_it_is_called():
    times, whole, parts = minutes(0.2), simulator(drawn(0), noise=0.0), simulator(drawn(0), noise=0.0)
    joined = np.vstack([parts.run(times[:100]).readings, parts.run(times[100:]).readings])
    assert rms(joined - whole.run(times).readings) < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_bundles_on_any_routes_meet_their_own_equations(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 30))
    links = np.zeros(count, LINK).view(np.recarray)
    for route in np.array_split(random.permutation(count), min(1 + seed % 4, count)):
        links.upstream[route] = [-1, *route[:-1]]
    links.shell_by_tube, links.tube_by_shell, links.leak_weight = random.uniform(0.0, 0.9, (3, count))
    links.shell_by_shell, links.tube_by_tube = 1.0 - links.shell_by_tube, 1.0 - links.tube_by_shell
    links.shell_offset, links.tube_offset = random.normal(0.0, 5.0, (2, count))
    links.tube_in = inlets = random.uniform(300.0, 400.0, count)

    solve_links(np.asarray(links), 1000.0, np.full((count + 1, count + 1), np.nan))

    behind = links.shell_out + links.leak_weight * (links.tube_out - links.shell_out)
    shell_in = np.append(1000.0, behind[:-1])
    tube_in = np.where(links.upstream < 0, inlets, links.tube_out[links.upstream])
    shell_out = links.shell_offset + links.shell_by_shell * shell_in + links.shell_by_tube * tube_in
    tube_out = links.tube_offset + links.tube_by_shell * shell_in + links.tube_by_tube * tube_in
    np.testing.assert_allclose([links.shell_out, links.tube_out], [shell_out, tube_out], rtol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_a_bundle_s_heat_loss_is_the_duty_that_the_unit_gains_with_it_clean(seed):
    plant = drawn(seed)
    model = settings_of(plant).build()
    worn = {f"{name}.cleanliness": 0.6 + 0.1 * b for b, name in enumerate(bundle_names(plant))} | {"leakage": 0.05}
    now = steady(model, worn)
    parameters = np.array([[worn.get(parameter.name, parameter.design) for parameter in model.parameters]])
    rows, calm = np.array([list(now.values())]), np.zeros(1)
    results = model.report(Track(rows, rows, 0.0 * rows, parameters, 0.0 * parameters, calm + 1.0, calm, calm))
    for name in bundle_names(plant):
        gain = steady(model, worn | {f"{name}.cleanliness": 1.0})["duty"] - now["duty"]
        assert results[f"{name}.heat_loss"][0] == pytest.approx(gain, rel=1e-9)
