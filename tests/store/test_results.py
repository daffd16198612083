import json
import math
from contextlib import closing

import numpy as np
import pytest

from tests.support.plants import DAY, HOUR, MINUTE, START
from twin.store import results
from twin.store.blocks import Block, Layout
from twin.store.database import Database

TIMES = START + MINUTE * np.arange(20 * 1440)


@pytest.fixture
def db(tmp_path):
    with closing(Database(tmp_path)) as database, database.writing() as connection:
        yield connection


def put(db, times, **columns):
    layout = Layout.parse(json.dumps({"columns": dict.fromkeys(columns, ""), "texts": ["note"]}))
    values, notes = np.array(list(columns.values()), np.float32), [f'"ü\n{time:.0f}' for time in times]
    results.add_layout(db, layout)
    results.append(db, "a", Block(layout, times, np.zeros(len(times), np.int8), values, [notes]))


def read(db, start=-math.inf, end=math.inf):
    return [row for block in results.blocks(db, "a", start, end) for row in block.rows("a")]


@pytest.fixture
def level(db):
    """Noise with a gap and two one-minute peaks; its last rows are not packed."""
    values = np.random.default_rng(0).normal(size=len(TIMES)).astype(np.float32)
    values[5000:9000], values[12_345], values[-3] = np.nan, 99.0, -99.0
    put(db, TIMES[:-100], level=values[:-100])
    for step in range(len(TIMES) - 100, len(TIMES)):
        put(db, TIMES[step : step + 1], level=values[step : step + 1])
    return values


def test_rows_keep_their_own_columns_through_packing(db):
    put(db, TIMES[:1], x=[0.1], y=[math.nan])
    put(db, TIMES[1:3], y=[123456.7, -1e-9], z=[math.inf, 0.0])
    unpacked = read(db)
    results.pack(db, "a")
    assert read(db) == unpacked
    assert unpacked[0] == {
        "time": "2026-01-05T00:00:00Z", "asset": "a", "status": "ok", "x": 0.1, "y": None, "note": f'"ü\n{START:.0f}'
    }  # fmt: skip
    assert [(row["y"], row["z"]) for row in unpacked[1:]] == [(123456.7, None), (-1e-9, 0.0)]
    _, _, mean, _ = results.thin(db, "a", ["z", "x", "unknown"], START, START + 3 * MINUTE, 3)
    np.testing.assert_allclose(mean, [[np.nan, np.nan, 0.0], [0.1, np.nan, np.nan], [np.nan] * 3])


@pytest.mark.filterwarnings("ignore:.*(All-NaN|empty slice)")
@pytest.mark.parametrize("buckets", [20, 480, 2880])
def test_thinning_matches_the_rows(db, level, buckets):
    times, low, mean, high = results.thin(db, "a", ["level"], START, START + 20 * DAY, buckets)
    table = level.reshape(buckets, -1)
    assert times[0] == START + 10 * DAY / buckets
    for found, pick in ((low, np.nanmin), (mean, np.nanmean), (high, np.nanmax)):
        np.testing.assert_allclose(found[0], pick(table, axis=1), atol=1e-5)


@pytest.mark.parametrize(("first", "has_peak"), [(12_345, True), (12_346, False)])
def test_a_span_that_starts_within_an_hour_has_just_its_own_peaks(db, level, first, has_peak):
    _, low, _, high = results.thin(db, "a", ["level"], TIMES[first], TIMES[-1], 7)
    assert (np.nanmax(high) == 99.0) == has_peak
    assert low[0, -1] == -99.0


def test_summaries_outlast_the_rows(db, level):
    results.expire(db, "a", rows_before=START + 10 * DAY, summaries_before=START + DAY)
    assert 10 * 1440 <= len(read(db)) <= 10 * 1440 + 2 * results.CHUNK_ROWS
    _, _, mean, high = results.thin(db, "a", ["level"], START, START + 20 * DAY, 2880)
    assert np.nanmax(high) == 99.0
    assert np.isnan(mean[0, :72]).all()


@pytest.mark.parametrize("kept", [0, 12_345, len(TIMES) - 50])
def test_removing_rows_removes_their_share_of_the_summaries(db, level, kept):
    results.remove_from(db, "a", TIMES[kept])
    put(db, TIMES[kept:], level=np.zeros(len(TIMES) - kept))
    expected = np.where(np.arange(len(TIMES)) < kept, level, 0.0)
    stored = np.concatenate([block.values[0] for block in results.blocks(db, "a", -math.inf, math.inf)])
    np.testing.assert_array_equal(stored, expected)
    _, _, mean, high = results.thin(db, "a", ["level"], START, START + 20 * DAY + HOUR, 1)
    assert (mean[0, 0], high[0, 0]) == pytest.approx((np.nanmean(expected), np.nanmax(expected)), abs=1e-6)
