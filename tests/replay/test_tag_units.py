"""A tag whose unit changes from cell to cell, or from table to table, is read in the plant file's unit."""

from math import nan

import pytest
from numpy.testing import assert_array_equal

from connectors.history import read_history
from twin.equipment.settings import Tag
from twin.replay.tag_units import contradicts, into_one_unit


def read(tmp_path, content, unit):
    tag, path = Tag(tag="T", unit=unit), tmp_path / "history.csv"
    path.write_text(content.format(*(f"2026-01-05 10:0{minute}" for minute in range(4))), encoding="utf-8")
    with read_history([path], ["T"], conversions=lambda _, units: into_one_unit(units, tag)) as history:
        refused = [found for found in history.units["T"] if contradicts(found, tag)]
        return history.series("T").values, refused, " ".join(history.summary())


@pytest.mark.parametrize(
    ("content", "unit", "meant"),
    [
        ("time,T\n{},1.02 kPa\n{},998 Pa\n{},\n{},0.6129 kPa\n", "Pa", [1020, 998, nan, 612.9]),
        ("time,T\n{},998 Pa\n{},1.02 kPa\n{},500 mPa\n", "kPa", [0.998, 1.02, nan]),
        ("time,T (Pa)\n{},998\n{},1.02 kPa\n", "Pa", [998, 1020]),
        ("time,tag,value,u\n{},T,212,°F\n{},T,100,°C\n{},T,373.15,deg K\n", "degC", [100, 100, 100]),
        ("time,T (t/h)\n{},36\n{},72\ntime,T (kg/s)\n{},30\n{},40\n", "kg/s", [10, 20, 30, 40]),
    ],
)
def test_several_units_are_converted(tmp_path, content, unit, meant):
    values, refused, summary = read(tmp_path, content, unit)
    assert_array_equal(values, meant)
    assert not refused
    assert "Converted readings whose unit changes: T from" in summary


@pytest.mark.parametrize(
    ("content", "unit", "wrong"),
    [
        ("time,T\n{},1.02 kPa\n{},1.03 kPa\n", "Pa", ["kPa"]),
        ("time,T\n{},998 Pa\n{},1.02 K\n", "Pa", ["K"]),
        ("time,T\n{},2 barg\n{},300 kPa\n", "barg", ["kPa"]),
        ("time,T (°F)\n,°C\n{},100\n{},101\n", "degC", ["°F"]),
    ],
)
def test_what_is_not_a_plain_change_of_unit_still_contradicts_the_plant_file(tmp_path, content, unit, wrong):
    assert read(tmp_path, content, unit)[1] == wrong
