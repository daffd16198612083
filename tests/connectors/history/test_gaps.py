"""A blank is a missing reading, unless the tag is logged on change or at a slower rate."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from tests.support.exports import read

TAGS = ["in", "out", "flow", "speed", "running"]
START = 1_767_571_200
LAYOUTS = pytest.mark.parametrize("layout", ["wide", "long"])


def clean(rows=2000, decimals=1, seed=0):
    """Noisy readings, a flow that rests at zero for a while, a constant and a switch."""
    generator = np.random.default_rng(seed)
    values = np.array([320.0, 170.0, 45.0, 2.7, 1.0]) + generator.normal(size=(rows, 5)) * [0.3, 0.2, 0.5, 0.0, 0.0]
    values[:, :3] = np.round(values[:, :3], decimals)
    values[:, 0] += 1e-4 * (np.arange(rows) % 2)  # so that every step has a row
    values[rows // 2 : rows // 2 + rows // 10, [2, 4]] = 0.0
    return values


def on_change(values):
    logged = values.copy()
    logged[1:][values[1:] == values[:-1]] = np.nan
    return logged


def lined_up(logged, layout="wide", lags=None, **options):
    times = START + 60.0 * np.arange(len(logged))
    frame = pl.DataFrame({"time": times, **dict(zip(TAGS, logged.T, strict=True))}).fill_nan(None)
    if layout == "long":
        frame = frame.unpivot(index="time", variable_name="tag").drop_nulls()
    if lags:
        frame = frame.with_columns(pl.col("time") + pl.col("tag").replace_strict(TAGS, lags))
    return read(frame, tags=TAGS, resting=["speed", "running"], **options)


@LAYOUTS
@pytest.mark.parametrize("decimals", [0, 1, 6])
@pytest.mark.parametrize("seed", range(3))
def test_tags_logged_on_change_give_the_clean_history(layout, decimals, seed):
    values = clean(decimals=decimals, seed=seed)
    _, found, summary = lined_up(on_change(values), layout)
    assert_array_equal(found, values)
    assert "logged on change" in summary


@LAYOUTS
def test_slower_tags_hold_until_their_next_reading_is_due(layout):
    values, logged = clean(), clean()
    values[:, 1] = np.repeat(values[::5, 1], 5)
    logged[np.arange(len(values)) % 5 > 0, 1] = np.nan
    values[500:700, 1] = logged[500:700, 1] = np.nan
    assert_array_equal(lined_up(logged, layout)[1], values)


@LAYOUTS
@pytest.mark.parametrize("decimals", [1, 6])
@pytest.mark.parametrize("blanks", [[3], [3, 50, 51, 400], range(200, 560), range(1, 2000), range(1900, 2000)])
def test_blanks_in_a_regular_file_stay_missing(layout, decimals, blanks):
    values = clean(decimals=decimals)
    values[list(blanks), 1] = np.nan
    assert_array_equal(lined_up(values, layout)[1], values)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_scattered_blanks_stay_missing_even_where_no_tag_ever_repeats_a_value(share):
    generator = np.random.default_rng(1)
    values = generator.normal(100.0, 1.0, (2000, 5))
    values[generator.random(values.shape) < [0, share, share, 0, 0]] = np.nan
    values[np.arange(2000) % 72 < 6, 0] = np.nan
    assert_array_equal(lined_up(values)[1], values)


@LAYOUTS
def test_an_outage_of_a_tag_logged_on_change_is_not_filled_in(layout):
    values = clean()
    values[200:560, 1] = np.nan
    assert_array_equal(lined_up(on_change(values), layout)[1], values)


def test_a_switch_logged_on_change_holds_beside_regular_tags():
    values, logged = clean(), clean()
    logged[:, 4] = on_change(values)[:, 4]
    values[700:703, 1] = logged[700:703, 1] = np.nan
    assert_array_equal(lined_up(logged)[1], values)


def test_a_bad_reading_is_never_held_over(save):
    path = save(
        "time,A,S\n" + "".join(f"2026-01-05 10:0{x},{x}.5,{s}\n" for x, s in enumerate(["1", "", "Bad", "", "0"]))
    )
    assert_array_equal(read(path, tags=["A", "S"], gaps="hold")[1][:, 1], [1, 1, np.nan, np.nan, 0])


def test_the_option_overrules_the_pattern():
    values = clean()
    assert_array_equal(lined_up(on_change(values), gaps="missing")[1], on_change(values))
    values[200:560, 1] = np.nan
    assert (lined_up(values, gaps="hold")[1][200:560, 1] == values[199, 1]).all()


def test_a_scan_that_stamps_each_tag_a_moment_later_is_one_step():
    values = clean()
    times, found, _ = lined_up(values, "long", lags=[0.0, 0.2, 0.4, 1.0, 2.0])
    assert_array_equal(times, START + 60.0 * np.arange(len(values)))
    assert_array_equal(found, values)


def test_tags_with_times_of_their_own_are_stepped_without_looking_ahead():
    values = clean()
    times, found, _ = lined_up(values, "long", lags=[0.0, 13.0, 27.0, 38.0, 50.0])
    assert_array_equal(times, START + 60.0 * np.arange(len(values) + 1))
    assert_array_equal(found[:-1, 0], values[:, 0])
    assert_array_equal(found[1:, 1:], values[:, 1:])
