import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import urllib3

from tests.support.historians import PiMock, sqlite_block, utc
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
