"""Rotors from their dimensions, beside the two published cases."""

import numpy as np
import pytest

from tests.support.plants import example
from twin.equipment.heat_wheel.anchor import anchor
from twin.errors import InputError
from twin.physics.rotor_grid import rotor_grid, turn
from twin.studies.rating import Rater

MASHHAD, POLYESTER = "air_preheater-geometry", "heat_wheel-geometry"


def rating(name, changes=None, in_file=None):
    plant = example(name, in_file)
    return Rater(plant, next(iter(plant.assets))).rate(changes or {})


def rate(name, changes=None, in_file=None):
    rated = rating(name, changes, in_file)
    return {figure.name: figure.value for figure in (*rated.results, *rated.details)}


def along(name, key, values, result, changes=None):
    return np.array([rate(name, {**(changes or {}), key: value})[result] for value in values])


def test_mashhad_air_outlet():
    assert rate(MASHHAD)["air_out"] == pytest.approx(250.0, abs=10.0)  # measured
    assert rate(MASHHAD)["effectiveness"] == pytest.approx(0.71, abs=0.03)
    assert not rating(MASHHAD).warnings


def test_mashhad_speed_curve():
    """The thesis's CFD has no leakage. At 0.1 rpm it prints 231 degC, which is more than the matrix can carry."""
    speeds = ["0.1 rpm", "1 rpm", "4 rpm", "6 rpm"]
    crawling, slow, advised, fast = along(MASHHAD, "speed", speeds, "air_out", {"design.leakage": "0 %"})
    assert (slow, advised, fast) == pytest.approx((254.0, 259.0, 259.0), abs=6.0)
    assert 0.3 < advised - slow < 5.0
    assert fast - advised < 0.1
    most_carried = rate(MASHHAD)["matrix_mass"] * 510.5 * 0.1 / 60.0 * (323.0 - 70.0)
    assert 190.0 < crawling < 70.0 + most_carried / (38.74 * 1005.0) < 231.0


def test_mashhad_loses_by_turning_too_fast():
    duty = along(MASHHAD, "speed", ["0.5 rpm", "2 rpm", "8 rpm"], "duty")
    assert duty.argmax() == 1


@pytest.mark.parametrize("result", ["air_out", "gas_dp"])
def test_mashhad_plates(result):
    profiles = along(MASHHAD, "geometry.profile", ["notched_flat", "double_undulated", "corrugated"], result)
    assert (np.diff(profiles) > 0.0).all()
    assert (np.diff(along(MASHHAD, "geometry.spacing", ["3 mm", "4 mm", "5 mm"], result)) < 0.0).all()


def test_polyester_wheel_has_the_published_groups():
    rated = rate(POLYESTER)
    assert 2.0 * rated["ntu"] == pytest.approx(29.0, rel=0.05)
    assert rated["matrix_capacity_ratio"] == pytest.approx(4.6, rel=0.03)
    assert rated["supply.film_coefficient"] == pytest.approx(200.0, rel=0.04)


def test_polyester_wheel_trends():
    """The paper prints 78.5 to 75.5 %; its own inputs give the figures below."""
    by_flow = along(POLYESTER, "load", [f"{flow / 300}" for flow in (150, 200, 250, 300)], "effectiveness")
    assert by_flow == pytest.approx([0.964, 0.952, 0.940, 0.928], abs=0.004)
    by_speed = along(POLYESTER, "speed", ["20 rpm", "30 rpm", "60 rpm"], "effectiveness")
    assert ((np.diff(by_speed) > 0.0) & (np.diff(by_speed) < 0.01)).all()
    assert (np.diff(along(POLYESTER, "geometry.nusselt", ["4", "7", "10"], "effectiveness")) > 0.0).all()
    assert along(POLYESTER, "geometry.porosity", ["0.6", "0.92", "0.98"], "effectiveness").argmax() == 1


def revolutions(outdoor, count=150):
    """The supply's effectiveness and the matrix's profile after each revolution, from a matrix at room temperature."""
    unit, _, _ = anchor(example(POLYESTER).assets["wheel"])
    room = unit.extract_temp
    grid = rotor_grid([16, 16], 48, unit.matrix.heat_capacity, unit.matrix.axial_conductance, room, room)
    grid.rates[:], grid.conductances[:] = unit.supply_flow * 1005.0, 2.0 * unit.conductance / 48
    grid.inlets[:] = unit.extract_temp, outdoor
    shares = []
    for _ in range(count):
        turn(grid, unit.speed, 1.0 / unit.speed)
        shares.append((np.append(grid.faces[1, 0], grid.wall.mean(axis=1)) - outdoor) / (unit.extract_temp - outdoor))
    return np.array(shares)[:, 0], np.array(shares)[:, 1:]


def test_polyester_wheel_settles_as_published():
    (effectiveness, profiles), (_, winter) = revolutions(308.15), revolutions(273.15)
    unsettled = np.abs(profiles - profiles[-1]).max(axis=1)
    assert unsettled[19] > 0.02
    assert unsettled[29] < 0.01
    assert unsettled[39] < 0.002
    depth = np.arange(profiles.shape[1])
    assert np.abs(profiles[-1] - np.polyval(np.polyfit(depth, profiles[-1], 1), depth)).max() < 0.03
    assert winter == pytest.approx(profiles, abs=1e-9)
    assert rate(POLYESTER)["effectiveness"] == pytest.approx(effectiveness[-1], abs=0.002)


def test_pressure_drop_is_poiseuille_flow_with_its_ends():
    rated = rate(POLYESTER)
    viscosity, gap = 1.87e-5, 0.45e-3
    between_plates = 12.0 * viscosity * rated["supply.face_velocity"] / 0.925 * 0.0395 / gap**2
    assert between_plates < rated["supply_dp"] < 1.04 * between_plates


@pytest.mark.parametrize("name", [MASHHAD, POLYESTER])
def test_any_two_dimensions_give_the_same_matrix(name):
    rated = rate(name)
    given = {
        "geometry.hydraulic_diameter": None,
        "geometry.thickness": f"{rated['thickness']} mm",
        "geometry.porosity": rated["porosity"],
    }
    assert rate(name, in_file=given) == pytest.approx(rated)


@pytest.mark.parametrize(
    ("name", "outlet", "value", "drop", "depth"),
    [(MASHHAD, "air_out", 250.0, "gas_dp", 1.0), (POLYESTER, "supply_temp", 26.7, "supply_dp", 0.0395)],
)
def test_a_design_point_anchors_and_the_geometry_scales_it(name, outlet, value, drop, depth):
    measured = {f"design.{outlet}": f"{value} degC", f"design.{drop}": "500 Pa"}
    anchored = rate(name, in_file=measured)
    assert (anchored[outlet], anchored[drop]) == pytest.approx((value, 500.0), rel=0.005)
    same, deeper = (rate(name, {"geometry.depth": f"{times * depth} m"}, measured) for times in (1.0, 1.5))
    assert same[outlet] == pytest.approx(value, abs=0.02)
    assert same[drop] == pytest.approx(anchored[drop], rel=0.001)
    assert deeper["ha"] / anchored["ha"] == pytest.approx(1.5, rel=0.04)
    assert deeper[drop] / anchored[drop] == pytest.approx(1.5, rel=0.08)


def test_a_tri_sector_from_geometry():
    primary = {"design.primary_flow": "8 kg/s", "design.primary_in": "70 degC", "design.air_flow": "30.74 kg/s"}
    rated = rate(MASHHAD, in_file=primary)
    assert (rated["air_out"], rated["primary_out"]) == pytest.approx([rate(MASHHAD)["air_out"]] * 2, abs=0.05)


@pytest.mark.parametrize("name", [MASHHAD, POLYESTER])
def test_the_twin_takes_its_area_from_the_geometry(name):
    inlet = "gas_in" if name == MASHHAD else "outdoor_temp"
    plant = example(name, {f"tags.{inlet}": {"tag": "T", "unit": "K"}})
    twin = plant.twin(next(iter(plant.assets)))
    results = twin.run([0.0], [[twin.model.design_row[twin.model.slot[inlet]]]])
    assert results["fouling"][0] == pytest.approx(0.0, abs=1e-9)


def test_warns_where_the_flow_is_no_longer_laminar():
    assert any("air side: Re = " in warning for warning in rating(MASHHAD, {"geometry.spacing": "8 mm"}).warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry.hub": "6 m"}, "geometry.hub: .* less than the diameter"),
        ({"geometry.porosity": 0.8}, "geometry.porosity: .* exactly two"),
        ({"geometry.thickness": None}, "geometry.thickness: expected exactly two"),
        ({"geometry.spacing": "3 mm"}, "only one of the two"),
        ({"geometry.hydraulic_diameter": "5.6 m"}, "check the units"),
        ({"geometry.profile": "corugated"}, "did you mean 'corrugated'"),
        ({"matrix_mass": "28 t"}, "matrix_mass: .* the geometry table gives it"),
        ({"geometry": None}, "design.air_out: this key is required"),
        ({"design.air_in": "400 degC"}, "design.air_in: .* below gas_in"),
    ],
)
def test_bad_geometry_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        example(MASHHAD, changes)
