import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import urllib3

from tests.support.historians import LONG, PiMock, sqlite_block, utc
from tests.support.influx import InfluxServer
from tests.support.listening import listening


def sql(stack, request):
    server = request.getfixturevalue("postgres")
    server.create("readings", "time timestamptz, tag text, value float8")
    return SimpleNamespace(
        block=server.block(),
        add=lambda moment, value: server.add("readings", [(utc(moment), "A", value)]),
        cut=lambda: server.run("ALTER TABLE readings RENAME TO away") or server.stop(),
        mend=lambda: server.start().run("ALTER TABLE away RENAME TO readings"),
    )


def influx(stack, request):
    server = stack.enter_context(InfluxServer(request.getfixturevalue("tmp_path")))
    query = "SELECT * FROM aph WHERE time >= $start AND time < $end"

    def add(moment, value):
        url = f"{server.url}/write?db=plant&precision=s"
        assert urllib3.request("POST", url, body=f"aph A={value} {moment:.0f}", timeout=60).status == 204

    block = {"kind": "influx", "url": server.url, "bucket": "plant", "query": query}
    return SimpleNamespace(block=block, add=add, cut=server.stop, mend=server.start)


def pi(stack, request):
    server = stack.enter_context(PiMock({"A": []}))
    return SimpleNamespace(
        block=server.block(),
        add=lambda *pair: server.points["A"].append(pair),
        cut=lambda: setattr(server, "is_down", True),
        mend=lambda: setattr(server, "is_down", False),
    )


@pytest.mark.parametrize("kind", [sql, influx, pi])
def test_it_fills_the_gap_follows_and_outlasts_an_outage(kind, request):
    with ExitStack() as stack:
        historian, now = kind(stack, request), float(int(time.time()))
        stored = [(now - 10_000.0 + 1000.0 * n, float(n)) for n in range(10)]
        for pair in stored[:6]:
            historian.add(*pair)
        heard = stack.enter_context(listening(historian.block | {"poll": "0.1 s"}, ["A"], since=stored[2][0] + 1.0))
        assert [(found.time, found.value) for found in heard.heard_when_connected] == stored[:6]

        historian.add(*stored[6])
        heard.wait_for({"A": 6.0})
        assert len(heard.heard) == 7
        historian.cut()
        assert "127.0.0.1" in heard.first_loss()
        historian.mend()
        for pair in stored[7:]:
            historian.add(*pair)
        heard.wait(lambda: heard.up and heard.latest()["A"] == 9.0)
        assert sorted({(found.time, found.value) for found in heard.heard}) == stored
        assert all(found.replayed for found in heard.heard)


def test_it_says_when_the_historian_is_behind_or_two_sensors_share_a_name(tmp_path):
    now = time.time()
    rows = [(now - 960.0, "A", 1.0), (now - 900.0, "A", 2.0), (now - 900.0, "A", 3.0)]
    with listening(sqlite_block(tmp_path / "a.db", "time, tag, value", rows, time_unit="s"), ["A"]) as heard:
        assert heard.causes[:2] == ["ambiguous", "late"]
        assert heard.latest() == {"A": None}


def test_an_absent_point_is_reported_once_and_the_others_go_on():
    with PiMock({"A": [(time.time() - 1.0, 1.0)]}) as server, listening(server.block(poll="0.1 s"), "AB") as heard:
        heard.wait(lambda: server.calls.count("streamsets/recorded") > 6)
        assert (heard.causes.count("address"), heard.latest()) == (1, {"A": 1.0})


def late_rows(tmp_path):
    """Adds rows of (s before now, tag, unit) to a historian, with that age as the value, and returns its block."""
    now, query = int(time.time()), LONG.replace("value", "value, unit")

    def add(ages, tag, unit="K"):
        rows = [(now - age, tag, age, unit) for age in ages]
        return sqlite_block(tmp_path / "a.db", "time, tag, value, unit", rows, query, time_unit="s", poll="0.1 s")

    return add


def test_a_tag_that_is_stored_minutes_after_the_others_is_read(tmp_path):
    add = late_rows(tmp_path)
    add([1800, 1200], "B")
    with listening(add([30, 20, 10], "A"), "AB") as heard:
        add([600], "B")
        heard.wait_for({"B": 600.0})
        assert [found.value for found in heard.of("B")] == [1800.0, 1200.0, 600.0]


def test_a_backlog_that_comes_after_the_present_readings_is_read_once(tmp_path):
    add = late_rows(tmp_path)
    with listening(add([1000, 990, 980], "A"), "A") as heard:
        for ages in ([30, 20], range(970, 500, -10), range(500, 30, -10), [10]):
            add(ages, "A")
            heard.wait(lambda ages=ages: ages[-1] in [found.value for found in heard.of("A")])
        assert sorted(found.value for found in heard.heard) == list(range(10, 1001, 10))


def test_a_reading_in_another_unit_than_before_is_not_used(tmp_path):
    add = late_rows(tmp_path)
    with listening(add([30, 20], "A", "m3/h"), "A") as heard:
        add([10], "A", "L/s")
        heard.wait_for({"A": None})
        assert "from 'm3/h' to 'L/s'" in dict(heard.rejections)["unit"]


def test_after_a_restart_the_new_unit_is_the_tags_own(tmp_path):
    add = late_rows(tmp_path)
    add([90, 80], "A", "m3/h")
    with listening(add([50, 40, 30, 20], "A", "L/s"), "A") as heard:
        assert (heard.latest(), "unit" in heard.causes) == ({"A": 20.0}, False)
