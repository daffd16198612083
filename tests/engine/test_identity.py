import json

import pytest

from tests.support.plants import example
from twin.engine.identity import edit_since, identify


def settings(kind, changes=None):
    (own,) = example(kind, changes).assets.values()
    return own


def edit(kind, changes, before=None):
    return edit_since(json.loads(json.dumps(identify(settings(kind, before)))), settings(kind, changes))


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("recuperator", {"bundles.0.area": "440 m2", "bundles.1.area": None}),
        ("recuperator", {"bundles.0.max_metal_temp": "900 degC", "bundles.2.max_metal_temp": "600 degC"}),
        ("recuperator", {"bundles.0.metal_mass": "15 t", "bundles.0.passes": 1}),
        ("recuperator", {"design.shell_in": "2057 degF"}),
        ("bath_heater", {"coil_area": "21 m2", "fire_tube_area": "9 m2", "bath_mass": "7 t"}),
        ("heat_wheel", {"area": "1500 m2", "volumes_at": "standard"}),
        ("heat_wheel", {"tags.supply_temp": {"tag": "AHU.Supply", "unit": "degC", "accuracy": "0.1 K", "scale": 1}}),
    ],
)
def test_an_edit_that_leaves_the_learning_right_costs_nothing(kind, changes):
    assert edit(kind, changes) == ([], set())


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("recuperator", "bundles.1.design.tube_out", "550 degC"),
        ("recuperator", "streams.air.design.in", "60 degC"),
        ("recuperator", "bundles.0.arrangement", "parallel"),
        ("heat_wheel", "purge", None),
        ("heat_wheel", "design.supply_flow", "11100 m3/h"),
        ("heat_wheel", "design.extract_dp", "170 Pa"),
    ],
)
def test_an_edit_of_the_equipment_is_named(kind, key, value):
    found = edit(kind, {key: value})
    assert found.model == [key]
    assert key in found.sentences("a")[0]


def test_an_area_counts_where_it_gives_the_clean_conductance():
    assert edit("recuperator-geometry", {"bundles.0.area": "400 m2"}).model == ["bundles.0.area"]


def test_a_pressure_drop_sensor_that_comes_or_goes_with_its_design_value_keeps_the_estimates():
    without = {"design.extract_dp": None, "tags.extract_dp": None}
    assert edit("heat_wheel", {}, without) == edit("heat_wheel", without) == ([], {"extract_dp"})
    assert edit("heat_wheel", without, {"tags.extract_dp": None}) == ([], set())


def test_another_tag_or_unit_is_another_sensor():
    changes = {"tags.speed": {"tag": "AHU.WheelSpeed", "unit": "%"}, "tags.supply_temp": {"tag": "T", "unit": "degC"}}
    assert edit("heat_wheel", changes) == ([], {"speed", "supply_temp"})
