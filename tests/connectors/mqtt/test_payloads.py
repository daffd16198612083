import json
import math
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt.payloads import DEEPEST_NESTING, MOST_VALUES, Decoder, Refused
from connectors.mqtt.routing import Router
from connectors.mqtt.settings import MqttSettings
from tests.support.listening import Recorder

NOON, NOON_TEXT = 1_704_110_400, "2024-01-01T12:00:00Z"


def decoder(timezone="UTC", **settings):
    return Decoder(MqttSettings(url="mqtt://127.0.0.1", topics=["#"], **settings), timezone)


def route(messages, addresses, topic_per_tag=False, **settings):
    heard = Recorder()
    router = Router(addresses if isinstance(addresses, dict) else {tag: tag for tag in addresses}, topic_per_tag, heard)
    for topic, payload in messages:
        router.deliver(topic, decoder(**settings).decode(json.dumps(payload).encode()))
    return heard


def read(payload, tag="T1", **settings):
    """The values and times that a tag gets from one payload, with None for a bad value."""
    heard = route([("plant/data", payload)], [tag], **settings)
    return [(None if math.isnan(found.value) else found.value, found.time) for found in heard.heard]


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%S.0000000Z")


def kepware(tag, value, time, good):
    return {"timestamp": 1000 * time + 900, "values": [{"id": tag, "v": value, "q": good, "t": 1000 * time}]}


def telegraf(tag, value, time, good):
    quality = "The operation succeeded. StatusGood (0x0)" if good else "StatusBadNoCommunication (0x80310000)"
    return {"name": "opcua", "tags": {"host": "gw"}, "fields": {tag: value, "Quality": quality}, "timestamp": time}


def telegraf_batch(*reading):
    return {"metrics": [telegraf(*reading)]}


def ignition(tag, value, time, good):
    code = 192 if good else -2147483136
    return {"name": tag, "dataType": "Float8", "value": value, "timestamp": 1000 * time, "qualityCode": code}


def pubsub(tag, value, time, good):
    data = {"SourceTimestamp": iso(time)} | ({"Value": value} if good else {"StatusCode": {"Code": 0x808C0000}})
    return {"MessageType": "ua-data", "Messages": [{"DataSetWriterId": 1, "Payload": {tag: data}}]}


def azure(tag, value, time, good):
    status = {} if good else {"StatusCode": {"Symbol": "UncertainLastUsableValue"}}
    return {"NodeId": f"urn:plant#s={tag}", "Value": {"Value": value, "SourceTimestamp": iso(time), **status}}


def azure_list(*reading):
    return [azure(*reading)]


GATEWAYS = [kepware, telegraf, telegraf_batch, ignition, pubsub, azure, azure_list]
each_gateway = pytest.mark.parametrize("gateway", GATEWAYS)


@each_gateway
@given(
    tag=st.text(min_size=1, max_size=12).map("T".__add__),
    value=st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53) | st.booleans(),
    time=st.integers(1_100_000_000, 4_000_000_000),
    good=st.booleans(),
    named=st.booleans(),
)
def test_each_gateways_payload_reads_back_with_or_without_its_format(gateway, tag, value, time, good, named):
    settings = {"format": gateway.__name__.partition("_")[0]} if named else {}
    assert read(gateway(tag, value, time, good), tag, **settings) == [(float(value) if good else None, time)]


@each_gateway
def test_each_gateways_payload_is_read_on_a_topic_of_its_own(gateway):
    heard = route([("plant/T1", gateway("another name", 2.5, NOON, True))], {"T1": "plant/T1"}, topic_per_tag=True)
    assert [reading[:4] for reading in heard.heard] == [("T1", 2.5, NOON, False)]


def test_a_payload_of_another_format_than_the_one_given_is_refused():
    with pytest.raises(Refused, match="looks like telegraf, but format is 'kepware'"):
        read(telegraf("T1", 1, NOON, True), format="kepware")


def test_pubsub_keep_alives_variants_and_raw_fields():
    def message(**data_set):
        return {"MessageType": "ua-data", "Messages": [data_set]}

    assert read(message(MessageType="ua-keepalive")) == []
    assert read({"MessageType": "ua-metadata", "MetaData": {"Fields": [{"Name": "T1"}]}}) == []
    assert read(message(Payload={"T1": {"Value": {"Type": 11, "Body": 2.5}}})) == [(2.5, None)]
    assert read(message(Payload={"T1": 2.5}, Timestamp=NOON_TEXT)) == [(2.5, NOON)]
    assert read(message(Payload={"T1": {"Value": 2.5, "StatusCode": 0x00960000}})) == [(2.5, None)]
    assert read(message(Payload={"T1": {"Value": 2.5, "StatusCode": 0x40900000}})) == [(None, None)]
    assert read(message(Payload={"T1": 2.5}, Status=0x80000000)) == [(None, None)]


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ({"T1": 2.5, "T2": 3, "time": NOON_TEXT}, [(2.5, NOON)]),
        ({"ts": 1000 * NOON, "d": {"T1": "2.5"}}, [(2.5, NOON)]),
        ({"T1": {"value": 2.5, "quality": "Good"}, "timestamp": NOON}, [(2.5, NOON)]),
        ({"T1": {"value": 2.5, "status": "BAD_COMM"}}, [(None, None)]),
        ({"T1": {"quality": "bad"}}, [(None, None)]),
        ({"T1": None}, [(None, None)]),
        ({"T1": 2.5, "q": 12.0, "v": 3.0}, [(2.5, None)]),
        ({"tags": [{"tag": "T1", "value": 1, "ts": NOON}, {"tag": "T2", "value": 2}]}, [(1.0, NOON)]),
        ([{"id": "T1", "v": 1, "t": NOON}, {"id": "T1", "v": 2, "t": NOON + 1}], [(1.0, NOON), (2.0, NOON + 1)]),
        ({"name": "T1", "value": 2.5, "quality": 0}, [(None, None)]),
        ({"name": "T1", "qualityCode": 8}, [(None, None)]),
    ],
)
def test_other_json_needs_no_path(payload, expected):
    assert read(payload) == expected


def test_good_quality_settles_what_zero_means():
    assert read({"name": "T1", "value": 2.5, "quality": 0}, good_quality=0) == [(2.5, None)]
    assert read({"name": "T1", "value": 2.5, "quality": 192}, good_quality=0) == [(None, None)]


def test_json_paths_tie_a_value_to_its_own_name_time_and_quality():
    payload = {"head": {"sent at": NOON}, "rows": [["T0", 1, "OK"], ["T1", 2, "OK"], ["T2", 3, "NOK"]]}
    paths = {"value_path": "$.rows[*][1]", "name_path": "rows.*[0]", "quality_path": "$.rows[*][-1]"}
    assert read(payload, time_path="$.head['sent at']", **paths) == [(2.0, NOON)]
    assert read(payload, "T2", **paths) == [(None, None)]
    assert read({"data": {"T1": {"pv": 2, "sp": 3}}}, value_path="$.data.*.pv") == [(2.0, None)]
    with pytest.raises(Refused, match="value_path finds nothing"):
        read({"rows": 5}, **paths)


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        *((NOON * per, NOON) for per in (1, 10**3, 10**6, 10**9)),
        (str(NOON), NOON),
        ("2024-01-01T12:00:00.1234567Z", NOON + 0.123456),
        ("2024-01-01T15:30:00+03:30", NOON),
        ("2024-01-01 13:00:00", NOON),
        *((unset, None) for unset in (0, 86_400, "0001-01-01T00:00:00", "1601-01-01T00:00:00Z", "soon", [], True)),
    ],
)
def test_times(stamp, expected):
    assert read({"T1": 1, "timestamp": stamp}, timezone="Europe/Berlin") == [(1.0, expected)]


@pytest.mark.parametrize(
    ("payload", "value"),
    [(b" -1.5e2\r\n", -150), (b'"2.5"', 2.5), (b"7\0\0", 7), (b"OFF", 0), (b"True", 1), ("8".encode("utf-16"), 8)],
)
def test_plain_values(payload, value):
    assert [sample[:3] for sample in decoder().decode(payload)] == [((), value, None)]


@pytest.mark.parametrize("payload", [b"1,234", b"1_000", b"0x10", b"12 degC", b"1e999", b"inf", b"[1, 2]", b" "])
def test_what_could_be_misread_is_refused(payload):
    with pytest.raises(Refused):
        decoder().decode(payload)


def test_limits():
    def nested(depth):
        return b'{"a":' * depth + b"1" + b"}" * depth

    assert decoder().decode(nested(DEEPEST_NESTING))[0].value == 1
    assert read({"note": '\\"' + "[" * 100, "T1": 1}) == [(1.0, None)]
    for payload, cause in [
        (nested(DEEPEST_NESTING + 1), "too_deep"),
        (b"[" * 1_000_000, "too_deep"),
        (json.dumps({"a": [0] * (MOST_VALUES + 1)}).encode(), "too_large"),
        (json.dumps({"a" * 900: {"b" * 900: [0] * MOST_VALUES}}).encode(), "too_large"),
        (b'{"T1": ' + b"9" * 10_000 + b"}", "malformed"),
    ]:
        with pytest.raises(Refused) as refusal:
            decoder().decode(payload)
        assert refusal.value.cause == cause


def test_a_name_that_two_units_share_is_bad_until_it_is_made_exact():
    messages = [("plant/a", {"T1": 1}), ("plant/b", {"T1": 2}), ("plant/a", {"T1": 1})]
    heard = route(messages, ["T1"])
    assert [str(found.value) for found in heard.heard] == ["1.0", "nan", "nan"]
    assert heard.rejections == [("ambiguous", "T1 matches both 'plant/a/T1' and 'plant/b/T1'; put one in addresses")]
    assert route(messages, {"T1": "plant/b/T1"}).latest() == {"T1": 2.0}


def test_a_name_that_is_twice_in_one_payload_never_gives_a_number():
    metrics = [{"name": "aph", "tags": {"unit": unit}, "fields": {"T1": n}} for n, unit in enumerate("AB")]
    assert read({"metrics": metrics}) == [(None, None)] * 2
    assert read({"metrics": metrics}, "B.T1") == read({"metrics": metrics}, "aph,unit=B.T1") == [(1.0, None)]


def test_plain_topics_under_a_wildcard_are_named_by_their_last_levels():
    heard = route([("plant/aph/T1", 1), ("plant/aph/T2", {"value": 2})], ["T1", "aph/T2", "plant/aph/T1"])
    assert heard.latest() == {"T1": 1.0, "aph/T2": 2.0, "plant/aph/T1": 1.0}


def test_a_tags_own_topic_with_several_numbers_is_not_guessed_at():
    both = [("t", {"T1": 1, "T2": 2})]
    assert route(both, {"T1": "t", "T2": "t"}, topic_per_tag=True).latest() == {"T1": 1.0, "T2": 2.0}
    heard = route(both, {"T3": "t"}, topic_per_tag=True)
    assert (heard.latest(), heard.causes) == ({"T3": None}, ["ambiguous"])
    assert route([("t", {"timestamp": NOON})], {"T1": "t"}, topic_per_tag=True).heard == []
    assert route([("t", {"t": 21.5, "humidity": 40})], {"T1": "t"}, topic_per_tag=True).latest() == {"T1": None}


def test_a_greeting_on_a_tags_own_topic_is_not_a_second_sender():
    messages = [("t", {"state": "online"}), ("t", {"temperature": 1})]
    assert route(messages, {"T1": "t"}, topic_per_tag=True).latest() == {"T1": 1.0}


def test_a_remembered_route_depends_on_whether_the_value_is_alone():
    alone, together = ("plant/T1", {"x": 1}), ("plant/T1", {"x": 2, "y": 3})
    assert [found.value for found in route([alone, together] * 2, ["plant/T1"]).heard] == [1.0, 1.0]


def test_a_sender_that_began_with_a_text_is_noted_at_its_first_number():
    heard = route([("a", {"T1": "starting"}), ("b", {"T1": 1}), ("a", {"T1": 2}), ("b", {"T1": 1})], ["T1"])
    assert ([str(found.value) for found in heard.heard], heard.causes) == (["nan", "1.0", "nan", "nan"], ["ambiguous"])


def test_endless_new_names_take_bounded_memory(monkeypatch):
    monkeypatch.setattr("connectors.mqtt.routing.ROOM_FOR_ROUTES", 10_000)
    heard = Recorder()
    router = Router({"T1": "T1"}, False, heard)
    for number in range(1000):
        router.deliver("plant", decoder().decode(b'{"T1": %d, "x%d": 0}' % (number, number)))
    assert [found.value for found in heard.heard] == list(range(1000))
    assert len(router._routes["plant"]) + len(router._known_names) < 100


@pytest.mark.parametrize("topic_per_tag", [False, True])
def test_a_lot_of_plain_numbers_is_routed_as_each_would_be(topic_per_tag):
    addresses = {"T1": "a/T1", "twin of T1": "a/T1", "T2": "T2", "T3": "b/T3"}
    lots = [{"a/T1": 1.0, "a/T2": 2.0, "other": 0.0}, {"b/T2": 3.0, "b/T3": 4.0, "a/T1": 5.0}]
    singly, heard = route([pair for lot in lots for pair in lot.items()], addresses, topic_per_tag), Recorder()
    router = Router(addresses, topic_per_tag, heard)
    for lot in lots:
        router.deliver_numbers(lot)
    assert (str(heard.heard), heard.rejections) == (str(singly.heard), singly.rejections)


@given(st.text("-+.e0159 \n", max_size=6) | st.floats().map("{:f}".format))
def test_the_short_cut_for_a_plain_number_agrees_with_decoding(text):
    if (number := decoder().plain_number(text.encode())) is not None:
        assert decoder().decode(text.encode()) == [((), number, None, False, False)]


def test_only_a_source_that_takes_plain_numbers_takes_the_short_cut():
    assert decoder().plain_number(b"-12.5") == -12.5
    assert decoder(value_path="$.v").plain_number(b"-12.5") is None


WORDS = """values id v q t timestamp name tags fields metrics value qualityCode quality status MessageType Messages
Payload Value Body StatusCode Code SourceTimestamp NodeId DataSetWriterId T1"""
KEYS = st.sampled_from(WORDS.split())
LEAVES = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5)
ANY_JSON = st.recursive(
    LEAVES | st.sampled_from(["ua-data", NOON_TEXT, "9999-12-31T23:59:59", 10**400, "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=12,
)
DECODERS = [decoder("Europe/Berlin"), decoder(value_path="$.*.*", name_path="$.*.id", time_path="t", quality_path="q")]


def check_decodes_or_refuses(payload):
    for one in DECODERS:
        with suppress(Refused):
            for sample in one.decode(payload):
                assert isinstance(sample.value, float)
                assert not math.isinf(sample.value)
                assert sample.time is None or 1e9 <= sample.time < 1e10
                assert all(isinstance(name, str) for name in sample.names)


@given(st.binary() | ANY_JSON.map(lambda document: json.dumps(document).encode()))
def test_any_payload_is_decoded_or_refused(payload):
    check_decodes_or_refuses(payload)


@given(
    st.dictionaries(
        KEYS | st.sampled_from(["T2", "TS", "ts", "Time", "", "k" * 1001]),
        LEAVES | st.sampled_from([NOON, 1000.0 * NOON, NOON_TEXT, "ua-data", "bad", [], {}]),
        max_size=4,
    )
)
def test_a_flat_object_is_read_as_it_is_in_a_list(message):
    alone, listed = (decoder().decode(json.dumps(document).encode()) for document in (message, [message]))
    assert str(alone) == str(listed)


@given(st.sampled_from(GATEWAYS), st.data())
def test_a_gateways_payload_with_any_part_replaced_is_decoded_or_refused(gateway, data):
    document = node = gateway("T1", 1.0, NOON, True)
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not isinstance(node[key], dict | list) or data.draw(st.booleans()):
            break
        node = node[key]
    node[key] = data.draw(ANY_JSON)
    check_decodes_or_refuses(json.dumps(document).encode())
