from math import nan

import pytest
from numpy.testing import assert_array_equal

from connectors.history import HistoryError, read_history
from tests.support.exports import read


@pytest.fixture
def column(save):
    def run(*cells, header="T", separator=";", **options):
        lines = [f"2026-01-05 10:{minute:02}{separator}{cell}\n" for minute, cell in enumerate(cells)]
        return read(save(f"time{separator}{header}\n" + "".join(lines)), tags=["T"], **options)[1].ravel()

    return run


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "0.5"], [1234, 0.5]),
        (["1.234", "1.234.567"], [1234, 1_234_567]),
        (["1.234,5", "1 234,5", "1'234,5", "1,5E+03"], [1234.5, 1234.5, 1234.5, 1500]),
        (["1,23,456.5", ".5", "+2.", " 7 "], [123_456.5, 0.5, 2, 7]),
        (["\u22121.5", "1.5-", "(1.5)", "'1.5"], [-1.5, -1.5, -1.5, 1.5]),
        (["\u06f1\u066b\u06f2\u06f3\u06f4", "\u0661\u066c\u0662\u0663\u0664", "\u06f2/\u06f5"], [1.234, 1234, 2.5]),
        (["21.5 °C", "21.5°C {ok}", "21.5 °C {fault}"], [21.5, 21.5, nan]),
        (["1.5", "12abc", "1.2.3", "3/4", "<5", "inf", "3.4028235e38", "-", "Off", "1 2"], [1.5, *[nan] * 9]),
    ],
)
def test_numbers(column, cells, meant):
    assert_array_equal(column(*cells), meant)


def test_a_mark_that_nothing_explains_stops_and_the_option_settles_it(column):
    with pytest.raises(HistoryError, match=r"'1.234' could set off decimals or thousands.*--read decimal=point"):
        column("1.234", "987")
    assert_array_equal(column("1.234", "987", decimal="comma"), [1234, 987])
    assert_array_equal(column("1.234", "987", decimal="point"), [1.234, 987])
    assert_array_equal(column("1.234", "987", separator=","), [1.234, 987])


def test_other_columns_explain_a_mark(column):
    assert_array_equal(column("1.234;0,5", header="T;Other"), [1234])
    assert_array_equal(column("1.234;22.500;130.250", header="T;A;B"), [1.234])


def test_words_are_states_only_for_a_switch(column):
    assert_array_equal(column("On", "OFF", "true", "Stopped", "1", "Bad", resting=["T"]), [1, 0, 1, 0, 1, nan])
    assert_array_equal(column("Off", "Off"), [nan, nan])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Validity", "1", "0"),
        ("Quality", "192", "24"),
        ("Quality", "0xC0", "0x40"),
        ("Status", "0", "-2144272384"),
        ("Status", "0", "2"),
        ("T_Q", "Good", "UncertainLastUsableValue"),
        ("Questionable", "False", "True"),
        ("IsGood", "TRUE", "FALSE"),
    ],
)
def test_a_reading_of_bad_quality_is_missing(column, header, good, bad):
    assert_array_equal(column(*[f"1.5;{good}"] * 5, f"253;{bad}", header=f"T;{header}"), [1.5] * 5 + [nan])


def test_quality_codes_that_could_go_either_way_stop_and_the_option_settles_it(column):
    with pytest.raises(HistoryError, match=r"codes 0, 1.*--read good_quality=0"):
        column("1.5;0", "2.5;1", header="T;Quality")
    assert_array_equal(column("1.5;0", "2.5;1", header="T;Quality", good_quality="1"), [nan, 2.5])


def test_the_plants_status_is_not_taken_for_a_quality(column):
    assert_array_equal(column("1.5;2;1", "2.5;3;0", header="T;Other;Status"), [1.5, 2.5])
    assert_array_equal(column("1.5;1", "2.5;0", header="T;Fan status"), [1.5, 2.5])


def test_units_are_collected_from_wherever_they_stand(save):
    path = save("""
        time,A (°F),B,C,D,D unit
        ,,[t/h],,,
        2026-01-05 10:00,1.5,2.5,3.5 mbar,4.5,rpm
        time,A (°C),B,C,D,D unit
        2026-01-05 10:01,1.5,2.5,3.5 Pa,4.5,rpm
    """)
    with read_history([path], list("ABCD")) as found:
        units = {tag: list(texts) for tag, texts in found.units.items()}
    assert units == {"A": ["°F", "°C"], "B": ["t/h"], "C": ["mbar", "Pa"], "D": ["rpm"]}


def test_a_few_conflicts_cancel_out_and_many_stop(save):
    def file(name, values):
        return save("time,T\n" + "".join(f"2026-01-05 10:0{x},{value}\n" for x, value in enumerate(values)), name)

    first = file("a.csv", [1.5, 2.5, "", 4.5])
    _, found, summary = read(first, file("b.csv", [1.5001, 9.5, 3.5, "Bad"]), tags=["T"])
    assert_array_equal(found.ravel(), [1.5, nan, 3.5, 4.5])
    assert "at 1 time with differing values" in summary
    other = file("c.csv", [6.5, 7.5, 8.5, 9.5])
    with pytest.raises(HistoryError, match=r"T has different values for the same time 3 times.*duplicates=first"):
        read(first, other, tags=["T"])
    assert_array_equal(read(first, other, tags=["T"], duplicates="first")[1].ravel(), [1.5, 2.5, 8.5, 4.5])
    assert_array_equal(read(first, other, tags=["T"], duplicates="last")[1].ravel(), [6.5, 7.5, 8.5, 9.5])
