"""Rating from geometry, sizing, and the MIDREX recuperator of Hajian et al. (2025)."""

import itertools
import math

import cantera
import ht
import numpy as np
import pytest
from fluids.friction import friction_factor

from tests.support.plants import example
from tests.support.recuperators import settings_of, steady
from twin.equipment.settings import SettingError
from twin.studies.changes import changed

CELSIUS = 273.15
# The vendor's tube outlet and shell outlet in degC, and area in m2.
VENDOR = {
    "hot_air": (647.66, 848.30, 438.13),
    "hot_feed": (553.95, 740.68, 212.01),
    "cold_feed": (422.38, 516.94, 480.29),
    "natural_gas": (303.13, 494.80, 49.23),
    "cold_air": (231.25, 362.91, 531.87),
}
COMMON_FACTOR = {f"bundles.{b}.tubes.ha_factor": 0.9 for b in range(5)}
TARGETS = {f"bundles.{b}.design.tube_out": f"{figures[0]} degC" for b, figures in enumerate(VENDOR.values())}


def figures(study):
    return {figure.name: figure.value for figure in study.figures}


def rated(plant, changes=None):
    settings = settings_of(plant)
    model = settings.build()
    solved = steady(model, changes)
    study = settings.rate(model, model.design_parameters, np.array(list(solved.values())))
    return solved | figures(study), study.warnings


def test_midrex_outlets_from_geometry_are_closer_than_the_paper_s():
    solved, _ = rated(example("recuperator-geometry", COMMON_FACTOR))
    for name, (tube_out, shell_out, area) in VENDOR.items():
        assert solved[f"{name}.area"] == pytest.approx(area, rel=1e-3)
        assert solved[f"{name}.tube_out"] - CELSIUS == pytest.approx(tube_out, rel=0.071)
        assert solved[f"{name}.shell_out"] - CELSIUS == pytest.approx(shell_out, rel=0.04)


def test_midrex_shell_outlets_follow_from_the_tube_outlets():
    solved, _ = rated(example("recuperator"))
    for name, (_, shell_out, _) in VENDOR.items():
        assert solved[f"{name}.shell_out"] - CELSIUS == pytest.approx(shell_out, abs=9.0)


def test_midrex_areas():
    """The paper is within 7.8 % on each bundle. Without the tube diameters only the total is that close."""
    sized = figures(settings_of(example("recuperator-geometry", COMMON_FACTOR | TARGETS)).size())
    needed, built = [sized[f"{name}.area_needed"] for name in VENDOR], [area for *_, area in VENDOR.values()]
    assert sum(needed) == pytest.approx(sum(built), rel=0.078)
    assert needed == pytest.approx(built, rel=0.3)


def test_a_bank_agrees_with_ht_and_cantera():
    """Dry air on both sides, so that nothing radiates."""
    tubes = {"diameter": "50 mm", "wall": "2 mm", "length": "2 m", "pitch_across": "100 mm", "pitch_along": "100 mm"}
    bundle = {"name": "tubes", "passes": 4, "material": "steel", "tubes": tubes | {"across": 10, "rows": 24}}
    air = {"N2": 79, "O2": 21}
    changes = {"bundles": [bundle], "shell_fluid": air, "streams.air.fluid": air}
    solved, warnings = rated(example("recuperator-simple", changes))
    gas = cantera.Solution("gri30.yaml")

    def groups(first, second, flux, diameter):
        gas.TPX = (solved[first] + solved[second]) / 2, 101_325.0, air
        prandtl = gas.cp_mass * gas.viscosity / gas.thermal_conductivity
        return flux * diameter / gas.viscosity, prandtl, gas.thermal_conductivity, flux**2 / (2 * gas.density)

    reynolds, prandtl, k, dynamic = groups("shell_in", "tubes.shell_out", solved["shell_flow"] / 1.0, 0.05)
    outside = ht.Nu_Zukauskas_Bejan(reynolds, prandtl, 24, 0.1, 0.1) * k
    assert solved["shell_dp"] == pytest.approx(ht.dP_Zukauskas(reynolds, 24, 0.1, 0.1, 0.05, 2 * dynamic, 1.0), rel=0.3)
    flux = solved["air.flow"] / (60 * math.pi * 0.023**2)
    reynolds, prandtl, k, dynamic = groups("air.in", "tubes.tube_out", flux, 0.046)
    friction = friction_factor(reynolds)
    inside = ht.turbulent_Gnielinski(reynolds, prandtl, friction) * k
    per_metre = 1.0 / (math.pi * outside) + 1.0 / (math.pi * inside) + ht.R_cylinder(0.046, 0.05, 50.0, 1.0)
    assert solved["tubes.ha"] == pytest.approx(480.0 / per_metre, rel=0.02)
    assert solved["tubes.tube_dp"] == pytest.approx((friction * 8.0 / 0.046 + 4.5) * dynamic, rel=0.02)
    assert not warnings


def test_a_correlation_outside_its_range_warns():
    _, warnings = rated(example("recuperator-geometry"), {"shell_flow": 5.0, "air.flow": 1.0})
    assert any(warning.startswith("hot_air: the shell-side Re") and "Jakob" in warning for warning in warnings)
    assert any(warning.startswith("hot_air: the tube-side Re") for warning in warnings)


def test_stated_outlets_and_geometry_can_be_mixed():
    whole, _ = rated(example("recuperator-geometry"))
    changes = {"bundles.1.tubes": None, "bundles.1.design.tube_out": f"{whole['hot_feed.tube_out']} K"}
    mixed, _ = rated(example("recuperator-geometry", changes))
    for name in VENDOR:
        assert mixed[f"{name}.tube_out"] == pytest.approx(whole[f"{name}.tube_out"], abs=0.01)


def test_calibration_keeps_the_data_sheet_and_lets_dimensions_matter():
    stated = {"design.shell_dp": "500 Pa", "bundles.0.design.tube_dp": "3 kPa", "bundles.0.area": "450 m2"}
    plant = example("recuperator-geometry", TARGETS | stated)
    calibration = settings_of(plant).calibration()
    same, _ = rated(changed(plant, "recuperator", calibration))
    assert [same[f"{name}.tube_out"] - CELSIUS for name in VENDOR] == pytest.approx(
        [v[0] for v in VENDOR.values()], abs=0.01
    )
    assert (same["shell_dp"], same["hot_air.tube_dp"]) == pytest.approx((500.0, 3000.0))
    deeper, _ = rated(changed(plant, "recuperator", calibration | {"bundles.0.tubes.rows": 24}))
    assert deeper["hot_air.tube_out"] > same["hot_air.tube_out"] + 10.0


def as_built(across, rows):
    changes = {"bundles.0.design": None, "bundles.0.tubes.across": across, "bundles.0.tubes.rows": rows}
    return rated(example("recuperator-sizing", changes))[0]


@pytest.mark.parametrize("limit", [150.0, 60.0])
def test_sizing_finds_the_smallest_bank_that_rating_accepts(limit):
    sized = figures(settings_of(example("recuperator-sizing", {"sizing": {"max_shell_dp": f"{limit} Pa"}})).size())

    def acceptable(solved):
        hot_enough = solved["tubes.tube_out"] >= 480.0 + CELSIUS
        return hot_enough and solved["shell_dp"] <= limit and solved["tubes.tube_dp"] <= 3000.0

    across, rows = sized["tubes.across"], sized["tubes.rows"]
    assert acceptable(as_built(across, rows))
    smaller = [(a, r) for a, r in itertools.product(range(14, 34), range(2, 40, 2)) if 0.8 < a * r / across / rows < 1]
    assert len(smaller) > 10
    assert not any(acceptable(as_built(*counts)) for counts in smaller)


def test_the_limit_on_the_gas_is_shared_among_the_bundles():
    free = COMMON_FACTOR | TARGETS | {f"bundles.{b}.tubes.{key}": None for b in range(5) for key in ("across", "rows")}
    loose, tight = (
        figures(settings_of(example("recuperator-geometry", free | {"sizing.max_shell_dp": limit})).size())
        for limit in ("1000 Pa", "400 Pa")
    )
    assert sum(tight[f"{name}.shell_dp"] for name in VENDOR) <= 400.0 < loose["shell_dp"] <= 1000.0
    assert tight["area"] > loose["area"]


def test_a_fouling_allowance_adds_its_resistance():
    sized = figures(settings_of(example("recuperator-sizing")).size())
    resistance = 1.0 / sized["tubes.overall_coefficient"] + 0.002
    needed = steady(settings_of(example("recuperator-sizing")).build())["tubes.ha"]
    assert sized["tubes.area"] >= sized["tubes.area_needed"] == pytest.approx(needed * resistance)


@pytest.mark.parametrize(
    ("changes", "key", "reason"),
    [
        ({"sizing.max_shell_dp": "5 Pa"}, "sizing.max_shell_dp", "at least"),
        ({"bundles.0.max_tube_dp": "50 Pa"}, "bundles.0.max_tube_dp", "at least"),
        ({"bundles.0.design.tube_out": "890 degC"}, "bundles.0.design.tube_out", "second law"),
        ({"bundles.0.tubes.length": "2 cm"}, "bundles.0.design.tube_out", "over 400 rows"),
        ({"bundles.0.tubes": None}, "bundles.0.tubes", "diameter"),
    ],
)
def test_an_impossible_target_gives_the_reason(changes, key, reason):
    with pytest.raises(SettingError, match=reason) as caught:
        settings_of(example("recuperator-sizing", changes)).size()
    assert caught.value.key == key
