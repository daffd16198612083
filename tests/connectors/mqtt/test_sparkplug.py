import gzip
import math
import tracemalloc
import zlib
from contextlib import contextmanager, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import CallbackAPIVersion, Client

from connectors.mqtt import sparkplug
from connectors.mqtt.payloads import Refused
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.sparkplug import GAP_WAIT, EdgeNodes
from connectors.mqtt.sparkplug_schema import Payload
from connectors.sources import open_source
from tests.support.listening import listening
from tests.support.mosquitto import Mosquitto
from tests.support.peers import sparkplug_peer
from tests.support.servers import wait_until

NOON = 1_704_110_400


def topic(kind, device=None):
    return f"spBv1.0/plant/{kind}/edge" + (f"/{device}" if device else "")


def payload(seq=None, *metrics):
    return Payload(timestamp=1000 * NOON, seq=seq, metrics=metrics).SerializeToString()


def born(*metrics):
    nodes = EdgeNodes(["spBv1.0/#"])
    nodes.receive(topic("NBIRTH"), payload(0, {"name": b"bdSeq", "long_value": 7}, *metrics), 0.0)
    return nodes


def values(update):
    return {sample.names[0]: None if math.isnan(sample.value) else sample.value for sample in update.samples}


def metric(name, kind, value, **more):
    return {"name": name, "type": kind, "value": value, **more}


def test_each_datatype_from_an_independent_encoder():
    numbers = {"Int8": -128, "Int16": -5, "Int32": -(2**31), "Int64": -(2**40), "UInt8": 255, "UInt16": 65531}
    numbers |= {"UInt32": 2**32 - 5, "UInt64": 2**53, "Float": 1.5, "Double": -0.1, "Boolean": True, "String": "2.5"}
    members = {"isDefinition": False, "templateRef": "Fan", "metrics": [metric("speed", "Int16", -3)]}
    metrics = [
        *(metric(kind, kind, value) for kind, value in numbers.items()),
        *(metric(f"q{q}", "Float", 1, properties={"Quality": {"type": "Int32", "value": q}}) for q in (0, 192, 500)),
        metric("null", "Double", None),
        metric("fan", "Template", members),
        metric("Fan", "Template", members | {"isDefinition": True}),
    ]
    (birth,) = sparkplug_peer({"timestamp": 1000 * NOON, "seq": 0, "metrics": metrics})
    expected = {kind: float(value) for kind, value in numbers.items()}
    expected |= {"q0": None, "q192": 1.0, "q500": None, "null": None, "fan/speed": -3.0}
    assert values(EdgeNodes(["#"]).receive(topic("NBIRTH"), birth, 0.0)) == expected


@given(st.integers(1, 4), st.data())
def test_signed_integers_however_far_the_sign_is_extended(datatype, data):
    bits = 4 << datatype
    number = data.draw(st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1))
    width = data.draw(st.sampled_from([width for width in (8, 16, 32, 64) if width >= bits]))
    nodes = born({"name": b"T", "alias": 1, "datatype": datatype})
    change = {"alias": 1, "long_value" if width == 64 else "int_value": number % 2**width}
    assert values(nodes.receive(topic("NDATA"), payload(1, change), 0.0)) == {"T": float(number)}


@pytest.mark.parametrize("field", ["int_value", "long_value"])
def test_uint32_comes_in_either_field(field):
    change = {"name": b"T", "datatype": 7, field: 2**32 - 5}
    assert values(born().receive(topic("NDATA"), payload(1, change), 0.0)) == {"T": 2**32 - 5}


def test_an_integer_of_unknown_type_is_not_guessed_at():
    change = {"name": b"T", "int_value": 65531}
    assert values(EdgeNodes(["#"]).receive(topic("NDATA"), payload(1, change), 0.0)) == {"T": None}


def test_times_of_births_data_and_stored_data():
    old = {"name": b"T", "double_value": 1.0, "timestamp": 1000 * (NOON - 60)}
    nodes = born()
    (birth,) = nodes.receive(topic("DBIRTH", "aph"), payload(1, old), 0.0).samples
    assert birth[:4] == (("T",), 1.0, NOON, False)
    live, stored = nodes.receive(topic("DDATA", "aph"), payload(2, old, old | {"is_historical": True}), 0.0).samples
    assert (live[2:4], stored[2:4]) == ((NOON - 60, False), (NOON - 60, True))


def test_the_sequence_is_per_node_wraps_and_forgives_reordering_and_repeats():
    nodes = born()
    for seq in [*range(1, 255), 0, 255, 1, 1, 2]:
        nodes.receive(topic("DDATA", f"device{seq % 2}"), payload(seq), 0.0)
    assert (nodes.broken(60.0), nodes.to_ask(60.0)) == ([], [])


def test_a_gap_asks_for_a_rebirth_after_a_wait_and_ever_more_rarely():
    nodes = born({"name": b"T", "alias": 1, "datatype": 10})
    nodes.receive(topic("NDATA"), payload(2), 10.0)
    assert (nodes.broken(10.1), nodes.to_ask(10.1)) == ([], [])
    assert nodes.broken(10.0 + GAP_WAIT) == ["plant/edge"]
    assert not nodes.receive(topic("NDATA"), payload(3, {"alias": 1, "double_value": 1.0}), 12.0).samples
    assert [second for second in range(12, 100) if nodes.to_ask(second)] == [12, 17, 27, 47, 87]


def test_a_new_birth_replaces_the_aliases():
    nodes = born({"name": b"old", "alias": 1, "datatype": 10})
    nodes.receive(topic("NBIRTH"), payload(0, {"name": b"new", "alias": 1, "datatype": 10}), 0.0)
    assert values(nodes.receive(topic("NDATA"), payload(1, {"alias": 1, "double_value": 1.0}), 0.0)) == {"new": 1.0}


def test_commands_host_states_and_retained_births_are_not_readings():
    change = payload(1, {"name": b"T", "double_value": 1.0})
    for name in (topic("NCMD"), topic("DCMD", "aph"), "spBv1.0/STATE/scada", "spBv1.0/"):
        assert born().receive(name, change, 0.0) is None
    assert born().receive(topic("NBIRTH"), change, 0.0, retained=True) is None


def test_templates_nested_too_deeply_are_refused():
    for depth, cause in [(40, "too_deep"), (200, "malformed")]:
        inner = message = Payload()
        for _ in range(depth):
            inner = inner.metrics.add(name=b"a").template_value
        with pytest.raises(Refused) as refusal:
            born().receive(topic("NDATA"), message.SerializeToString(), 0.0)
        assert refusal.value.cause == cause


METRICS = st.fixed_dictionaries(
    {},
    optional={
        "name": st.binary(max_size=2),
        "alias": st.integers(0, 2),
        "datatype": st.integers(0, 20),
        "timestamp": st.integers(0, 2**64 - 1),
        "long_value": st.integers(0, 2**64 - 1),
        "double_value": st.floats(),
        "string_value": st.binary(max_size=3),
    },
)
PAYLOADS = st.builds(lambda seq, metrics: payload(seq, *metrics), st.integers(0, 300), st.lists(METRICS, max_size=3))
TOPICS = st.sampled_from([topic(f"{a}{b}", a == "D" and "aph") for a in "ND" for b in ("BIRTH", "DATA", "DEATH")])


@given(st.lists(st.tuples(TOPICS, PAYLOADS | st.binary(), st.binary(max_size=2)), max_size=5))
def test_any_messages_are_decoded_or_refused(messages):
    nodes = born()
    for name, content, tail in messages:
        with suppress(Refused):
            update = nodes.receive(name, content + tail, 0.0)
            for sample in update.samples if update else ():
                assert not math.isinf(sample.value)
                assert sample.time is None or 1e9 <= sample.time < 1e10


def envelope(body):
    return Payload(uuid=b"SPBV1.0_COMPRESSED", body=body).SerializeToString()


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_a_compressed_payload_reads_like_a_plain_one(compress):
    (plain,) = sparkplug_peer({"timestamp": 1000 * NOON, "seq": 1, "metrics": [metric("T", "Int16", -5)]})
    assert values(born().receive(topic("NDATA"), envelope(compress(plain)), 0.0)) == {"T": -5.0}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"not compressed", "malformed"),
        (zlib.compress(payload(1, {"name": b"T", "double_value": 1.0}))[:-5], "malformed"),
        (zlib.compress(envelope(zlib.compress(payload(1)))), "too_deep"),
        (zlib.compress(bytes(50 * 2**20)), "too_large"),
    ],
    ids=["plain", "cut", "twice", "huge"],
)
def test_a_bad_compressed_payload_is_refused_in_bounded_memory(body, cause):
    tracemalloc.start()
    with pytest.raises(Refused) as refusal:
        born().receive(topic("NDATA"), envelope(body), 0.0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert refusal.value.cause == cause
    assert peak < 16 * 2**20


def test_history_with_only_the_time_of_its_sending_is_left_out():
    old = {"name": b"T", "double_value": 1.0, "is_historical": True}
    assert not born().receive(topic("NDATA"), payload(1, old), 0.0).samples
    forwarded = Payload(timestamp=1000 * (NOON - 60), seq=1, metrics=[old]).SerializeToString()
    (sample,) = born().receive(topic("NDATA"), forwarded, 0.0).samples
    assert (sample.time, sample.replayed) == (NOON - 60, True)


@contextmanager
def watching(broker):
    """All that is published on the broker."""
    messages, ready = [], []
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: messages.append((message.topic, message.payload))
    client.on_subscribe = lambda *_: ready.append(True)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#")
    client.loop_start()
    try:
        wait_until(lambda: ready)
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()


def test_a_late_joiner_through_a_real_broker(tmp_path, monkeypatch):
    monkeypatch.setattr(sparkplug, "GAP_WAIT", 0.0)
    node_birth, device_birth, data, old_death, death, after_gap = sparkplug_peer(
        {"seq": 0, "metrics": [metric("bdSeq", "UInt64", 7), metric("ambient", "Float", 20, alias=1)]},
        {"seq": 1, "metrics": [metric("T1", "Int16", 1, alias=2)]},
        {"seq": 2, "metrics": [{"alias": 2, "type": "Int16", "value": -5}]},
        {"metrics": [metric("bdSeq", "UInt64", 6)]},
        {"metrics": [metric("bdSeq", "UInt64", 7)]},
        {"seq": 9, "metrics": []},
    )
    births = [(topic("NBIRTH"), node_birth), (topic("DBIRTH", "aph"), device_birth)]
    with Mosquitto(tmp_path) as broker, watching(broker) as published:
        block = {"kind": "mqtt", "url": broker.url, "topics": ["spBv1.0/plant/#"], "addresses": {"T": "aph/T1"}}
        assert open_source(MqttSettings.model_validate(block), "edge", tmp_path).reports_on_change
        with listening(block, ["T", "ambient"]) as heard:
            broker.publish(topic("DDATA", "aph"), data)
            wait_until(lambda: len(published) == 2)
            assert published[1][0] == topic("NCMD")
            assert sparkplug_peer(published[1][1])[0]["metrics"][0].items() >= (
                metric("Node Control/Rebirth", "Boolean", True).items()
            )
            broker.publish_all([*births, (topic("NDEATH"), old_death), (topic("DDATA", "aph"), data)])
            heard.wait_for({"T": -5.0, "ambient": 20.0})
            for ending, left in [
                ((topic("DDEATH", "aph"), data), 20.0),
                ((topic("NDEATH"), death), None),
                ((topic("NDATA"), after_gap), None),
            ]:
                broker.publish_all(births)
                heard.wait_for({"T": 1.0, "ambient": 20.0})
                broker.publish(*ending)
                heard.wait_for({"T": None, "ambient": left})
            assert heard.causes == ["sequence"]


@pytest.mark.parametrize("rebirth", [True, False])
def test_a_named_node_is_asked_at_once_unless_publishing_is_off(tmp_path, rebirth):
    change = {"name": b"T", "double_value": 1.0}
    with Mosquitto(tmp_path) as broker, watching(broker) as published:
        block = {"kind": "mqtt", "url": broker.url, "topics": [topic("DDATA", "aph")], "rebirth": rebirth}
        with listening(block, ["T"]) as heard:
            heard.wait(lambda: published if rebirth else heard.causes == ["no_birth"])
            other = payload(1, change | {"double_value": 2.0})
            births = [(topic("NBIRTH"), payload(0)), (topic("DBIRTH", "other"), other)]
            broker.publish_all([*births, (topic("DBIRTH", "aph"), payload(2, change))])
            heard.wait_for({"T": 1.0})
            assert len(heard.heard) == 1
        wait_until(lambda: len(published) >= 3 + rebirth)
        assert {name for name, _ in published if "BIRTH" not in name} == ({topic("NCMD")} if rebirth else set())
