import json
import math
import queue
from contextlib import contextmanager
from urllib.parse import unquote

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from connectors.live import Record, RetryLater
from connectors.outputs.mqtt import _Connection
from tests.support.mosquitto import Mosquitto
from tests.support.outputs import NOON, alert, deliver, output, result


@contextmanager
def subscribed(broker):
    """Gives a function that returns the next (topic, message)."""
    heard = queue.SimpleQueue()
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: heard.put(None)
    client.on_message = lambda _client, _data, message: heard.put((message.topic, json.loads(message.payload)))
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#", qos=1)
    client.loop_start()
    try:
        heard.get(timeout=60)
        yield lambda: heard.get(timeout=60)
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_each_record_has_its_topic_and_old_results_stay_off_the_live_one(broker, protocol):
    cleaning = Record("twin_cleanings", NOON, {"asset": "aph"}, {"origin": "detected"})
    records = [
        result(age=600, ha=1),
        result(ha=2, leakage=math.nan),
        result(age=5, ha=3),
        alert(subject="coil"),
        cleaning,
    ]
    with subscribed(broker) as hear, output("mqtt", url=broker.url, protocol=protocol, topic="works/twin/") as sink:
        assert broker.url in sink.check()
        assert deliver(sink, records[0]._replace(tags={"asset": "other"}), *records[1:]) == {}
        topics, messages = zip(*(hear() for _ in records), strict=True)
    places = ["other/late", "aph/result", "aph/late", "aph/alerts/fouling/coil", "aph/cleanings"]
    assert list(topics) == [f"works/twin/{place}" for place in places]
    assert messages[1].keys() == {"measurement", "time", "asset", "status", "ha"}
    assert messages[1]["ha"] == 2


def test_a_late_subscriber_gets_each_alerts_state_but_no_old_result(broker):
    with output("mqtt", url=broker.url) as sink:
        deliver(sink, result(ha=1), alert(), alert(state="cleared"))
        with subscribed(broker) as hear:
            topic, message = hear()
            deliver(sink, result(ha=2))
            assert (topic, message["state"]) == ("heat-twin/aph/alerts/fouling", "cleared")
            assert hear()[1]["ha"] == 2


def test_any_name_is_one_level_of_a_topic(broker):
    names = ["a/b", "a%2Fb", "#", "+", "$SYS", "Süd 空预器", "nul\0\n\x85\ufffe"]
    with subscribed(broker) as hear, output("mqtt", url=broker.url) as sink:
        assert deliver(sink, *map(result, names)) == {}
        levels = [hear()[0].split("/") for _ in names]
    assert [unquote(level) for _, level, _ in levels] == names


def test_a_paused_or_killed_broker_keeps_the_data(broker):
    results = [result(ha=step) for step in range(150)]
    with output("mqtt", url=broker.url, timeout="3 s") as sink:
        deliver(sink, result(ha=-1))
        for fail in (broker.pause, broker.kill):
            fail()
            with pytest.raises(RetryLater, match="check"):
                deliver(sink, *results)
        broker.start()
        with subscribed(broker) as hear:
            assert deliver(sink, *results) == {}
            assert [hear()[1]["ha"] for _ in results] == list(range(150))


def test_a_wrong_password_or_a_missing_right_keeps_the_data(tmp_path):
    with Mosquitto(tmp_path, users={"twin": "right"}, acl="user twin\ntopic write allowed/#\n") as broker:
        table = {"url": broker.url, "protocol": "5", "username": "twin"}
        with (
            output("mqtt", password="hunter2", **table) as sink,
            pytest.raises(RetryLater, match="password") as failure,
        ):
            deliver(sink, result())
        assert "hunter2" not in str(failure.value)
        with output("mqtt", password="right", **table) as sink, pytest.raises(RetryLater, match="publish to heat-twin"):
            deliver(sink, result())
        with output("mqtt", password="right", topic="allowed", **table) as sink:
            assert deliver(sink, result()) == {}


def test_mosquittos_maximum_packet_size_sets_aside_only_what_is_over_it(tmp_path):
    limit, notes = 1000, ["x" * length for length in range(820, 920)]
    with (
        Mosquitto(tmp_path, settings=[f"max_packet_size {limit}"]) as broker,
        subscribed(broker) as hear,
        output("mqtt", url=broker.url, protocol="5") as sink,
    ):
        records = [result(note=note)._replace(time=NOON) for note in notes]
        # One byte of type, two of length, the topic with its length, an id, and no properties.
        sizes = [3 + 2 + len("heat-twin/aph/late") + 2 + 1 + len(sink.encode(record)) for record in records]
        fitting = sum(size <= limit for size in sizes)
        assert 0 < fitting < len(notes)
        rejected = deliver(sink, *records, result(note="last"))
        assert list(rejected) == list(range(fitting, len(notes)))
        assert "Maximum Packet Size" in rejected[fitting]
        assert [hear()[1]["note"] for _ in range(fitting + 1)] == [*notes[:fitting], "last"]


def test_no_more_are_in_flight_than_mosquittos_receive_maximum(tmp_path, monkeypatch):
    """Mosquitto states its limit but does not enforce it at QoS 1, so the messages are counted as they leave."""
    in_flight, publish, answer = [0], _Connection.publish, _Connection.answer

    def counting(call, change):
        return lambda *arguments, **more: (call(*arguments, **more), in_flight.append(max(in_flight[-1] + change, 0)))[
            0
        ]

    monkeypatch.setattr(_Connection, "publish", counting(publish, 1))
    monkeypatch.setattr(_Connection, "answer", counting(answer, -1))
    with (
        Mosquitto(tmp_path, settings=["max_inflight_messages 3", "retain_available false"]) as broker,
        subscribed(broker) as hear,
        output("mqtt", url=broker.url, protocol="5") as sink,
    ):
        assert deliver(sink, *(result(ha=step) for step in range(25)), alert()) == {}
        assert [hear()[1].get("ha") for _ in range(26)] == [*range(25), None]
    assert max(in_flight) == 3
