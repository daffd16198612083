"""Against a real asyncua server."""

import logging
import math
import time
from datetime import UTC, datetime

import psutil
import pytest
from asyncua import ua

from connectors.opcua import history
from connectors.opcua.session import reading
from tests.support.listening import listening
from tests.support.opcua import ADDRESS, OpcUaProcess, OpcUaServer
from tests.support.tools import free_port


def block(server, **settings):
    return {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS, "sampling": "50 ms", **settings}


@pytest.fixture(scope="module")
def server():
    with OpcUaServer(history=True) as running:
        yield running


def test_values_come_with_their_source_times_and_booleans_as_numbers(server):
    server.write({"gas": 350.5, "running": True, "count": -7, "text": " 1.5"}, time=1_700_000_000.25)
    with listening(block(server), ["gas", "running", "count", "text"]) as heard:
        assert heard.latest() == {"gas": 350.5, "running": 1.0, "count": -7.0, "text": 1.5}
        assert {found.time for found in heard.heard_when_connected} == {1_700_000_000.25}
        server.write({"running": False})
        heard.wait_for({"running": 0.0})
    assert not heard.losses
    assert not heard.rejections


def test_addresses_override_the_template(server):
    server.write({"Channel 1.TT;7": 3.0, "by index": 4.0})
    addresses = {"T1": "nsu=urn:plant;s=Channel 1.TT;7", "T2": f"ns={server.index};s=by index", "state": "i=2259"}
    with listening(block(server, addresses=addresses), addresses) as heard:
        assert heard.latest() == {"T1": 3.0, "T2": 4.0, "state": 0.0}


def test_only_good_values_are_numbers_and_a_bad_one_stops_no_other(server):
    statuses = {"failed": "BadSensorFailure", "unsure": "UncertainLastUsableValue", "forced": "GoodLocalOverride"}
    server.write(dict.fromkeys(statuses, 1.0))
    with listening(block(server), statuses) as heard:
        for tag, status in statuses.items():
            server.write({tag: 2.0}, status=status)
        heard.wait_for({"failed": None, "unsure": None, "forced": 2.0})
        server.write({"failed": 1.0})
        heard.wait_for({"failed": 1.0})


@pytest.mark.parametrize("unset", [None, datetime(1601, 1, 1, tzinfo=UTC), datetime(1970, 1, 2, tzinfo=UTC)])
def test_an_unset_time_falls_back_on_the_servers_and_then_on_none(unset):
    noon = datetime(2024, 1, 1, 12, tzinfo=UTC)
    assert reading("T", ua.DataValue(ua.Variant(1.0), SourceTimestamp=unset, ServerTimestamp=noon)).time == 1704110400
    assert reading("T", ua.DataValue(ua.Variant(1.0), SourceTimestamp=unset, ServerTimestamp=unset)).time is None


def test_what_is_not_a_number_is_bad_and_reported_once(server):
    server.write({"word": "Pt Created", "array": [1.0, 2.0], "endless": math.inf})
    with listening(block(server), ["word", "array", "endless"]) as heard:
        server.write({"word": "Shutdown"})
        heard.wait(lambda: len(heard.of("word")) == 2)
        assert heard.latest() == {"word": None, "array": None, "endless": None}
        assert heard.causes == ["not_a_number"] * 2


def test_missing_nodes_and_namespaces_are_named_and_picked_up_when_they_appear(server):
    async def add_namespace():
        index = await server.server.register_namespace("urn:late")
        await server.folder.add_variable(ua.NodeId("T", index), "T", 3.0)

    server.write({"early": 1.0})
    with listening(block(server, addresses={"other": "nsu=urn:late;s=T"}), ["early", "late", "other"]) as heard:
        details = " ".join(detail for _, detail in heard.rejections)
        assert "late: BadNodeIdUnknown" in details
        assert "no namespace 'urn:late'" in details
        server.write({"late": 2.0})
        server.call(add_namespace())
        heard.wait_for({"early": 1.0, "late": 2.0, "other": 3.0})
        assert (heard.causes, heard.connections) == (["address"] * 2, 1)


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")  # which is why asyncua's server stays silent
def test_a_node_that_is_removed_goes_bad_until_it_is_back(server, monkeypatch):
    monkeypatch.setattr(server, "history", False)
    server.write({"T": 1.0})
    with listening(block(server), ["T"]) as heard:
        server.call(server.nodes.pop("T").delete())
        heard.wait_for({"T": None})
        server.write({"T": 2.0})
        heard.wait_for({"T": 2.0})


def test_a_tag_that_makes_no_node_id_does_not_stop_the_others(server):
    with listening(block(server, address="i={tag}"), ["2259", "T1"]) as heard:
        assert heard.latest() == {"2259": 0.0}
        assert "T1 has the address 'i=T1'" in heard.rejections[0][1]


def test_a_burst_of_more_than_a_thousand_changes_is_whole(server, monkeypatch):
    monkeypatch.setattr(server, "history", False)
    tags = [f"burst{number}" for number in range(1200)]
    server.write(dict.fromkeys(tags, 0.0))
    with listening(block(server), tags) as heard:
        server.write(dict.fromkeys(tags, 1.0))
        heard.wait_for(dict.fromkeys(tags, 1.0))


def test_history_is_paged_and_handed_over_before_connected(server, monkeypatch):
    start = round(time.time()) - 1000
    for second in range(30):
        server.write({"recorded": float(second)}, time=start + second)
    storage = server.server.iserver.history_manager.storage
    monkeypatch.setattr(storage, "max_history_data_response_size", 7)
    with listening(block(server), ["recorded"], since=start + 4.5) as heard:
        earlier = [(found.time - start, found.value) for found in heard.heard_when_connected if found.replayed]
        assert earlier[-25:] == [(second, second) for second in range(5, 30)]
        assert not heard.heard_when_connected[-1].replayed
    with listening(block(server, backfill="0 s"), ["recorded"], since=start) as heard:
        assert [found.replayed for found in heard.heard] == [False]
    monkeypatch.setattr(history, "MOST_READINGS", 10)
    with listening(block(server), ["recorded"], since=start) as heard:
        assert [math.isnan(found.value) for found in heard.heard if found.replayed] == [False] * 10 + [True]
        assert heard.causes == ["history"]


def test_an_outage_is_filled_from_history(server):
    server.write({"through": 1.0})
    with listening(block(server), ["through"], since=time.time()) as heard:
        server.call(server.server.bserver.stop())
        heard.first_loss()
        server.write({"through": 2.0})
        server.write({"through": 3.0})
        heard.wait(lambda: len(server.call(server.nodes["through"].read_raw_history())) == 3)
        server.call(server.server.bserver.start())
        heard.wait(lambda: heard.connections == 2)
        assert [found.value for found in heard.heard_when_connected if found.replayed][-2:] == [2.0, 3.0]


def test_a_lost_notification_starts_a_new_session(server):
    server.write({"skipped": 1.0})
    with listening(block(server), ["skipped"]) as heard:
        subscriptions = server.server.iserver.subscription_service.subscriptions
        subscriptions[max(subscriptions)]._notification_seq += 1
        server.write({"skipped": 2.0})
        assert "a notification went missing" in heard.first_loss()
        heard.wait_for({"skipped": 2.0})


def test_pauses_and_a_restart_with_shifted_namespaces(tmp_path):
    def sockets():
        return [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == server.port]

    with OpcUaProcess(tmp_path, {"T": 1.0}) as server:
        with (
            listening(block(server, timeout="60 s"), ["T"]) as patient,
            listening(block(server, timeout="1 s"), ["T"]) as hasty,
        ):
            server.pause()
            paused = time.monotonic()
            hasty.wait(lambda: not hasty.up and time.monotonic() - paused > 2.5)
            server.resume()
            server.write({"T": 2.0})
            patient.wait_for({"T": 2.0})
            hasty.wait_for({"T": 2.0})
            assert not patient.losses  # asyncua's own watchdog would have given up after 1 s

            server.kill()
            assert "check the network" in patient.first_loss()
            server.earlier_namespaces, server.values = ["urn:new driver"], {"T": 3.0}
            server.start()
            patient.wait_for({"T": 3.0})
        assert not sockets()


def test_a_constant_tag_keeps_a_healthy_connection(server):
    server.write({"still": 1.0})
    with listening(block(server, timeout="2 s"), ["still"]) as heard:
        connected = time.monotonic()
        heard.wait(lambda: time.monotonic() - connected > 3.5)
        assert (len(heard.heard), heard.losses) == (1, [])


def test_an_absent_server_is_reported_without_a_traceback_in_the_log(caplog):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    with listening({"kind": "opcua", "url": url, "security": "none"}, ["i=2259"], connect=False) as heard:
        assert heard.first_loss().startswith(f"cannot reach {url} (connection refused); check")
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
