import itertools

import numpy as np
import pytest

from tests.support.plants import example, minutes, new_twin, rms, simulator
from tests.support.wheels import drawn_wheel, settled
from twin.equipment.heat_wheel.anchor import anchor
from twin.equipment.heat_wheel.fine import FineWheel
from twin.equipment.heat_wheel.kernel import BALANCE, Row, Unknown
from twin.errors import InputError
from twin.physics.exchanger import WALL_CELLS
from twin.physics.fluids import ZERO_CELSIUS, mean_heat_capacity

OUTLETS = [Row.supply_temp, Row.exhaust_temp]


def model_of(changes=None):
    return example("heat_wheel", changes).assets["wheel"].build()


def solve(model, parameters=None, **inputs):
    row = model.design_row.copy()
    for name, value in inputs.items():
        row[Row[name]] = value
    return model.steady((model.design_parameters if parameters is None else parameters)[None], row[None])[0]


def errors_against_the_fine_grid(seed, points):
    settings = drawn_wheel(seed).assets["wheel"]
    model, (unit, _, design) = settings.build(), anchor(settings)
    plant = FineWheel(unit, design, None)
    for outdoor, load, matrix_ratio, humidity in points:
        row = solve(
            model,
            outdoor_temp=ZERO_CELSIUS + outdoor,
            supply_flow=load * unit.supply_flow,
            extract_flow=load * unit.extract_flow,
            speed=matrix_ratio * load * unit.supply_flow * 1005.0 / unit.matrix.heat_capacity,
            extract_humidity=humidity,
        )
        fine = settled(plant, row)
        yield [row[outlet] - fine[outlet.name] for outlet in OUTLETS]


@pytest.mark.parametrize("seed", range(3))
def test_dry_it_follows_the_fine_grid_down_to_a_crawl(seed):
    points = itertools.product([-10.0, 34.0], [0.5, 1.0], [0.1, 0.5, 1.0, 2.0, 6.0], [0.0])
    assert np.abs(list(errors_against_the_fine_grid(seed, points))).max() < 0.15


@pytest.mark.parametrize("seed", range(3, 6))
def test_wet_it_follows_the_fine_grid(seed):
    """None of these wheels or points went into the fit. A dry model errs here by over 1 K."""
    points = itertools.product([-8.0, 1.0], [0.8], [0.5, 0.8, 2.0, 4.0], [0.35, 0.5])
    assert rms(list(errors_against_the_fine_grid(seed, points))) < 0.35


def test_a_slow_wheel_carries_its_own_heat_capacity():
    model = model_of({"purge": None, "depth": None})
    assert solve(model, speed=0.2 / 60)[Row.duty] == pytest.approx(135.0 * 900.0 * 0.2 / 60 * 27.0, rel=0.01)
    at_rest = solve(model, speed=0.0)
    assert at_rest[OUTLETS] == pytest.approx(at_rest[[Row.outdoor_temp, Row.extract_temp]], abs=1e-6)


def test_effectiveness_is_the_same_in_summer_and_with_no_difference():
    model = model_of()
    found = [solve(model, outdoor_temp=295.15 + rise)[Row.effectiveness] for rise in (-10.0, 0.0, 10.0)]
    assert found == pytest.approx([found[1]] * 3, abs=0.003)
    assert solve(model, outdoor_temp=305.15)[Row.duty] < 0.0


@pytest.mark.parametrize("dt", [1.0, 60.0, 3600.0])
def test_energy_is_conserved_at_any_step(dt):
    model = model_of()
    unit, state, rows = model.unit, np.zeros((1, model.state_size)), np.tile(model.design_row, (40, 1))
    parameters = np.tile(model.design_parameters, (40, 1))
    model.simulate(parameters[:1], rows[:1].copy(), np.array([np.inf]), state)
    before = state[0, :WALL_CELLS].mean()
    rows[:, Row.outdoor_temp], rows[:, Row.bypass] = 283.15, 0.2
    model.simulate(parameters, rows, np.full(40, dt), state)
    purge = unit.purge * 0.8 * unit.supply_flow
    into = unit.extract_flow * (295.15 - rows[:, Row.exhaust_temp]) + purge * (283.15 - rows[:, Row.exhaust_temp])
    into += unit.supply_flow * (283.15 - rows[:, Row.supply_temp])
    stored = unit.matrix.heat_capacity * (state[0, :WALL_CELLS].mean() - before)
    assert mean_heat_capacity(unit.air, 283.15, 295.15) * into.sum() * dt == pytest.approx(stored, rel=1e-6)


def test_noise_in_the_flows_ratio_is_averaged_but_a_step_is_followed():
    model = model_of()
    for change, least, most in ((0.02, 0.1, 0.3), (0.2, 0.999, 1.001)):
        state, rows = np.zeros((1, model.state_size)), np.tile(model.design_row, (2, 1))
        rows[1, Row.supply_flow] *= np.exp(change)
        model.simulate(np.tile(model.design_parameters, (2, 1)), rows, np.array([np.inf, 60.0]), state)
        assert least < (state[0, BALANCE] - np.log(11000 / 10500)) / change < most


def test_a_learned_storage_keeps_the_design_point():
    model = model_of()
    for log_storage in (-0.7, 0.7):
        parameters = model.design_parameters.copy()
        parameters[Unknown.log_storage] = log_storage
        assert solve(model, parameters)[Row.supply_temp] == pytest.approx(ZERO_CELSIUS + 15.2, abs=0.01)


def test_carry_over_is_the_channels_air_less_the_purge():
    channels = 135.0 / 2700.0 * 0.9 / 0.1  # m3
    carried = channels * 1.253 * 12.0 / 60.0 / (11000.0 / 3600.0 * 1.204)
    assert solve(model_of({"purge": None}))[Row.carry_over] == pytest.approx(carried, rel=0.002)
    assert solve(model_of())[Row.carry_over] == pytest.approx(carried - 0.02, rel=0.005)
    assert solve(model_of(), speed=0.05)[Row.carry_over] == 0.0


@pytest.mark.parametrize(("volumes_at", "density"), [("standard", 1.204), ("inlet", 1.394)])
def test_volumes_become_mass(volumes_at, density):
    twin = new_twin(example("heat_wheel", {"volumes_at": volumes_at}))
    read = {"AHU.Outdoor": -20.0, "AHU.SupplyFlow": 7200.0}
    results = twin.run([0.0], [[read.get(tag, np.nan) for tag in twin.tags]])
    assert results["supply_flow"][0] == pytest.approx(2.0 * density, rel=0.001)


def test_chunks_change_nothing():
    plant, times = example("heat_wheel"), minutes(0.7)
    readings = simulator(plant).run(times).readings
    whole, twin = new_twin(plant).run(times, readings), new_twin(plant)
    parts = [twin.run(times[part], readings[part]).values for part in np.split(np.arange(len(times)), [1, 8, 500, 777])]
    np.testing.assert_array_equal(np.hstack(parts), whole.values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.supply_temp": "23 degC"}, "supply_temp: .*second law"),
        ({"design.supply_temp": None}, "supply_temp: this key is required"),
        ({"design.extract_flow": "5000 m3/h"}, "supply_temp: .*more heat than .* at most"),
        ({"design.exhaust_temp": "12 degC"}, "exhaust_temp: .*does not close"),
        ({"design.outdoor_temp": "21 degC", "design.supply_temp": "21.5 degC"}, "at least 2 K away"),
        ({"design.extract_temp": "300 degC"}, "use the kind air_preheater"),
        ({"design.extract_dp": None}, "since extract_dp has a tag"),
        ({"matrix_mass": None}, "speed advice needs"),
        ({"advice.speed_range": ["9 rpm", "1 rpm"]}, "lowest value, then a higher"),
    ],
)
def test_a_bad_file_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        new_twin(example("heat_wheel", changes))
