from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from connectors.archive.protocol import Misconfigured
from connectors.sources import SOURCE_KINDS
from connectors.values import Unreachable
from tests.support.archives import fetched
from tests.support.historians import LONG, sqlite_block, utc
from tests.support.tools import free_port

BERLIN = ZoneInfo("Europe/Berlin")
START = 1_774_569_600.0  # 2026-03-27T00:00Z; Berlin's clocks go forward two days later
TIMES = [START + 900.0 * step for step in range(4 * 96)]
WANTED = slice(30, 350)
WIDE = "SELECT * FROM readings WHERE time >= :start AND time < :end"


def rows(stamp):
    return [
        (stamp(time), tag, step + shift) for step, time in enumerate(TIMES) for tag, shift in (("A", 0), ("B", 0.5))
    ]


def check_period(block, folder):
    found = fetched(block, ["A"], TIMES[WANTED.start], TIMES[WANTED.stop], folder, "Europe/Berlin")
    assert found == {"A": [(time, float(step)) for step, time in enumerate(TIMES)][WANTED]}


@pytest.mark.parametrize(
    ("column", "stamp", "keys"),
    [
        ("timestamptz", utc, {}),
        ("timestamp", lambda time: utc(time).astimezone(BERLIN).replace(tzinfo=None), {}),
        ("timestamp", lambda time: utc(time).replace(tzinfo=None), {"timezone": "UTC"}),
        ("bigint", lambda time: int(1000 * time), {"time_unit": "ms"}),
    ],
)
def test_postgres_gives_each_reading_of_the_period_once(postgres, column, stamp, keys, tmp_path):
    postgres.create("readings", f"time {column}, tag char(8), value real", rows(stamp))
    check_period(postgres.block(LONG + " AND tag IN :tags", **keys), tmp_path)


@pytest.mark.parametrize(
    ("stamp", "keys"),
    [
        (lambda time: f"{utc(time):%Y-%m-%dT%H:%M:%SZ}", {}),
        (lambda time: str(utc(time)), {}),
        (lambda time: utc(time).astimezone(BERLIN).isoformat(), {}),
        (lambda time: f"{utc(time).astimezone(BERLIN):%Y-%m-%d %H:%M:%S}.000", {}),
        (lambda time: f"{utc(time):%Y-%m-%d %H:%M}", {"timezone": "UTC"}),
        (float, {"time_unit": "s"}),
    ],
)
def test_sqlite_does_however_it_writes_its_times(stamp, keys, tmp_path):
    check_period(sqlite_block(tmp_path / "plant #1.db", "time, tag, value", rows(stamp), **keys), tmp_path)


def test_a_local_time_that_comes_twice_is_left_out(tmp_path):
    stamps = ["2025-10-26 01:30", "2025-10-26 02:30", "2025-10-26 02:30", "2025-10-26 03:30"]
    block = sqlite_block(tmp_path / "a.db", "time, tag, value", [(t, "A", n) for n, t in enumerate(stamps)])
    midnight = 1_761_436_800.0  # UTC
    found = fetched(block, ["A"], midnight - 7200.0, midnight + 86_400.0, tmp_path, "Europe/Berlin")
    assert found == {"A": [(midnight - 1800.0, 0.0), (midnight + 9000.0, 3.0)]}


def test_a_local_time_that_the_clocks_skip_shows_that_the_zone_is_wrong(tmp_path):
    block = sqlite_block(tmp_path / "a.db", "time, tag, value", rows(lambda time: f"{utc(time):%Y-%m-%d %H:%M}"))
    with pytest.raises(Misconfigured, match=r"timezone: .*2026-03-29 02:15.*Europe/Berlin"):
        check_period(block, tmp_path)


def test_a_name_that_is_padded_in_some_rows_is_one_tag(tmp_path):
    content = [(time, "A" + " " * (step % 3), step) for step, time in enumerate(TIMES)]
    check_period(sqlite_block(tmp_path / "a.db", "time, tag, value", content, time_unit="s"), tmp_path)


@pytest.mark.parametrize("name", ["A_quality", "A.Quality", "A Quality", "AQuality"])
def test_a_columns_quality_is_heeded_however_it_is_joined_to_the_name(name, tmp_path):
    content = [(TIMES[0], 1.0, "Good", 3.0), (TIMES[1], 2.0, "Bad", 4.0)]
    block = sqlite_block(tmp_path / "a.db", f'time, A, "{name}", B', content, WIDE, time_unit="s")
    assert fetched(block, ["A", "B"], START, TIMES[2], tmp_path) == {
        "A": [(TIMES[0], 1.0), (TIMES[1], None)],
        "B": [(TIMES[0], 3.0), (TIMES[1], 4.0)],
    }


@pytest.mark.parametrize(
    "block",
    [
        {"kind": "sql", "url": "sqlite:///a.db", "query": LONG + " LIMIT 1000;"},
        {"kind": "sql", "url": "sqlite:///a.db", "query": LONG.replace("SELECT", "SELECT TOP (1000)")},
        {"kind": "influx", "url": "http://127.0.0.1:9", "bucket": "b", "query": WIDE.replace(":", "$") + " limit 5"},
    ],
)
def test_a_query_that_would_cut_each_page_short_is_refused(block):
    with pytest.raises(ValueError, match="without LIMIT or TOP"):
        SOURCE_KINDS[block["kind"]].model_validate(block)


def test_a_wide_table_with_every_type_and_qualities(postgres, tmp_path):
    columns = "time timestamptz, u1_t1 numeric, u1_t1_quality int, u1_run bool, u1_t2 text, other real"
    content = [(Decimal("1.5"), 192, True, "7.5", 1.0), (2, 0, False, "I/O Timeout", 1.0), (None, 192, None, "8", 1.0)]
    postgres.create("readings", columns, [(utc(time), *row) for time, row in zip(TIMES, content, strict=False)])
    block = postgres.block(WIDE, address="U1_{tag}", good_quality=192)
    found = fetched(block, ["T1", "Run", "T2"], START, TIMES[5], tmp_path)
    values = {tag: [value for _, value in pairs] for tag, pairs in found.items()}
    assert values == {"T1": [1.5, None], "Run": [1.0, 0.0], "T2": [7.5, None, 8.0]}
    assert fetched(block, None, START, TIMES[5], tmp_path).keys() == {"t1", "run", "t2"}


def test_qualities_in_words_need_no_setting_and_numbers_do(tmp_path):
    query = LONG.replace("value", "value, quality")
    words = [(TIMES[n], "A", 1.0, word) for n, word in enumerate(["Good", "Bad", "Uncertain", "OK", None])]
    block = sqlite_block(tmp_path / "a.db", "time, tag, value, quality", words, query, time_unit="s")
    assert [value for _, value in fetched(block, ["A"], START, TIMES[9], tmp_path)["A"]] == [1.0, None, None, 1.0, 1.0]
    sqlite_block(tmp_path / "a.db", "time, tag, value, quality", [(TIMES[6], "A", 1.0, 0)])
    with pytest.raises(Misconfigured, match="set good_quality"):
        fetched(block, ["A"], START, TIMES[9], tmp_path)


def test_a_tag_that_is_logged_on_change_starts_with_its_earlier_value(tmp_path):
    content = [*rows(float), (TIMES[0], "Run", 0.0), (TIMES[3], "Run", 1.0)]
    block = sqlite_block(tmp_path / "a.db", "time, tag, value", content, time_unit="s")
    assert fetched(block, ["A", "Run"], TIMES[40], TIMES[80], tmp_path)["Run"] == [(TIMES[40], 1.0)]


def test_a_tag_stays_a_value_and_no_query_can_write(postgres, tmp_path):
    tag = "x'); DROP TABLE readings; --"
    postgres.create("readings", "time timestamptz, tag text, value real", [(utc(START), tag, 1.0)])
    postgres.run(
        "CREATE OR REPLACE FUNCTION wipe() RETURNS real AS 'DELETE FROM readings RETURNING value' LANGUAGE sql"
    )
    with pytest.raises(Misconfigured, match="read-only"):
        fetched(postgres.block(LONG.replace("value", "wipe() AS value")), [tag], START, TIMES[1], tmp_path)
    assert fetched(postgres.block(LONG + " AND tag IN :tags"), [tag], START, TIMES[1], tmp_path) == {
        tag: [(START, 1.0)]
    }

    wiping = "WITH t AS (SELECT :start, :end) DELETE FROM readings RETURNING time, tag, value"
    block = sqlite_block(tmp_path / "a.db", "time, tag, value", [(START, "A", 1.0)], wiping, time_unit="s")
    with pytest.raises(Misconfigured, match="readonly"):
        fetched(block, ["A"], START, TIMES[1], tmp_path)


@pytest.mark.parametrize(
    ("keys", "kind", "message"),
    [
        ({"password": "wrong-word"}, Unreachable, "password authentication failed"),
        ({"url": "postgresql://127.0.0.1:{port}/x"}, Unreachable, "cannot reach 127.0.0.1"),
        ({"url": "sqlite:///misspelt.db"}, Unreachable, "misspelt.db"),
        ({"url": "nosuchdb://127.0.0.1"}, ValueError, "url: expected a database"),
        ({"query": LONG.replace("readings", "raedings")}, Misconfigured, 'relation "raedings" does not exist'),
        ({"query": LONG.replace("SELECT time", "SELECT time AS ts")}, Misconfigured, "rename them with AS"),
        ({"query": LONG.replace("value", "value, 0 AS status")}, Misconfigured, "expected only quality and unit"),
        ({"query": LONG.replace("SELECT time", "SELECT 5 AS time")}, Misconfigured, "time_unit"),
        ({"query": LONG + " AND pg_sleep(600) IS NOT NULL", "timeout": "1 s"}, Unreachable, "statement timeout"),
    ],
)
def test_a_failure_names_its_cause_and_no_secret(postgres, keys, kind, message, tmp_path):
    postgres.create("readings", "time timestamptz, tag text, value real", [(utc(START), "A", 1.0)])
    block = postgres.block() | {key: text.format(port=free_port()) for key, text in keys.items()}
    with pytest.raises(kind, match=message) as error:
        fetched(block, ["A"], START, TIMES[1], tmp_path)
    assert block["password"] not in str(error.value)
    assert list(tmp_path.iterdir()) == []
