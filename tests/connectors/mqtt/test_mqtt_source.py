"""Against a real Mosquitto."""

import json
import subprocess
import threading
import time

import pytest
from paho.mqtt import publish

from connectors.mqtt.payloads import LARGEST_PAYLOAD
from connectors.mqtt.settings import MqttSettings
from connectors.sources import open_source
from tests.support.listening import Recorder, listening
from tests.support.mosquitto import Mosquitto
from tests.support.tools import free_port, need

both_protocols = pytest.mark.parametrize("protocol", ["3.1.1", 5])


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def per_tag(broker, **settings):
    return {"kind": "mqtt", "url": broker.url, "address": "plant/aph/{tag}", **settings}


def shared(broker, **settings):
    return {"kind": "mqtt", "url": broker.url, "topics": ["plant/#"], **settings}


@both_protocols
def test_a_topic_per_tag_holds_a_number_or_json(broker, protocol):
    block = per_tag(broker, protocol=protocol, addresses={"T3": "elsewhere/t"})
    with listening(block, ["T1", "T2", "T3", "on"]) as heard:
        broker.publish("plant/aph/T1", "350.5")
        broker.publish("plant/aph/T2", '{"value": 20, "timestamp": 1700000000500}')
        broker.publish("elsewhere/t", '{"temperature": -4, "unit": "degC", "ts": 1700000000}')
        broker.publish("plant/aph/on", "true")
        heard.wait_for({"T1": 350.5, "T2": 20.0, "T3": -4.0, "on": 1.0})
        assert [found[2:4] for found in heard.heard[:2]] == [(None, False), (1_700_000_000.5, False)]
        assert not heard.rejections


def test_rubbish_on_a_tags_own_topic_makes_it_bad_and_an_empty_payload_clears_it(broker):
    with listening(per_tag(broker), ["T1", "T2"]) as heard:
        broker.publish_all(
            [("plant/aph/T1", "1"), ("plant/aph/T2", "2"), ("plant/aph/T1", "???"), ("plant/aph/T2", "")]
        )
        heard.wait_for({"T1": None, "T2": None})
        assert heard.causes == ["not_a_number"]


def test_rejects_are_counted_and_acknowledged_so_that_delivery_goes_on(broker):
    rubbish = ["online", "???", '{"a": ', b"\xff\xfe\x00", "[" * 1000, b"1" * (LARGEST_PAYLOAD + 1)]
    with listening(shared(broker), ["T1"]) as heard:
        broker.publish_all([("plant/status", payload) for payload in rubbish + rubbish[:2] * 20])
        broker.publish("plant/" + "a" * 1000, "1")
        broker.publish("plant/data", '{"T1": 5}')
        heard.wait_for({"T1": 5.0})
        assert heard.causes[:6] == [
            "not_a_number",
            "not_a_number",
            "malformed",
            "not_a_number",
            "too_deep",
            "too_large",
        ]
        assert (len(heard.causes), heard.losses) == (47, [])


def test_an_exception_while_handling_a_message_does_not_end_the_subscription(broker):
    class Faulty(Recorder):
        def readings(self, readings):
            super().readings([found._replace(value=1 / found.value) for found in readings])

    with listening(per_tag(broker), ["T1"], recorder=Faulty()) as heard:
        broker.publish_all([("plant/aph/T1", "0"), ("plant/aph/T1", "4")])
        heard.wait_for({"T1": 0.25})


@both_protocols
def test_retained_messages_are_marked_and_none_overflows_the_brokers_queue(broker, protocol):
    tags = [f"T{number}" for number in range(1500)]
    broker.publish_all([(f"plant/aph/{tag}", "1") for tag in tags], retain=True)
    with listening(per_tag(broker, protocol=protocol), tags) as heard:
        assert {(found.tag, found.replayed) for found in heard.heard_when_connected} == {(tag, True) for tag in tags}


@both_protocols
def test_a_lasting_session_delivers_what_was_sent_meanwhile_as_replayed(broker, protocol):
    block = per_tag(broker, protocol=protocol)
    with listening(block, ["T1"]):
        pass
    broker.publish_all([("plant/aph/T1", str(number)) for number in range(200)])
    with listening(block, ["T1"], lasting=False) as glance:
        assert not glance.heard
    broker.restart()
    with listening(block, ["T1"]) as heard:
        assert [(found.value, found.replayed) for found in heard.heard_when_connected] == [
            (n, True) for n in range(200)
        ]
        broker.publish("plant/aph/T1", "-1")
        heard.wait_for({"T1": -1.0})
        assert not heard.heard[-1].replayed


def check_a_burst(broker, heard):
    """Numbers, JSON and a long payload, several times for each tag and within the broker's queue."""
    layouts = ["{}", "{}", "{}", '{{"value": {}}}', "{}", "{}", "{}" + " " * 300]
    messages = [(f"plant/aph/T{number % 3}", layouts[number % 7].format(number)) for number in range(900)]
    messages[400] = "plant/aph/T1", "400" + " " * 100_000
    before = len(heard.heard)
    broker.publish_all(messages)
    heard.wait(lambda: len(heard.heard) >= before + 900)
    assert [found[:2] for found in heard.heard[before:]] == [(f"T{number % 3}", number) for number in range(900)]
    assert (heard.rejections, heard.losses) == ([], [])


@both_protocols
def test_a_burst_comes_whole_in_order_and_once_with_no_tag_twice_in_a_lot(broker, protocol):
    class Strict(Recorder):
        def readings(self, readings):
            assert len({found.tag for found in readings}) == len(readings)
            super().readings(readings)

    block, tags = per_tag(broker, protocol=protocol), ["T0", "T1", "T2"]
    with listening(block, tags, recorder=Strict()) as heard:
        check_a_burst(broker, heard)
    with listening(block, tags) as heard:
        assert not heard.heard


def test_a_paho_that_keeps_its_socket_elsewhere_is_read_through_its_own_loop(broker, monkeypatch):
    monkeypatch.setattr("connectors.mqtt.pump.PAHO_SOCKET", "_renamed")
    monkeypatch.setattr("connectors.mqtt.pump.Wire", None)
    with listening(per_tag(broker), ["T0", "T1", "T2"]) as heard:
        check_a_burst(broker, heard)


def test_with_mqtt_5_a_burst_beyond_the_brokers_queue_waits_for_a_reader_that_is_held_up(broker):
    go_on = threading.Event()

    class HeldUp(Recorder):
        def readings(self, readings):
            go_on.wait(60)
            super().readings(readings)

    with listening(per_tag(broker, protocol=5, timeout="2 min"), ["T1"], recorder=HeldUp()) as heard:
        broker.publish_all([("plant/aph/T1", str(number)) for number in range(1500)])
        go_on.set()
        heard.wait_for({"T1": 1499.0})
        assert len(heard.heard) == 1500


def test_subscriptions_of_an_earlier_plant_file_are_not_read(broker):
    with listening(shared(broker, client_id="fixed"), ["T1"]):
        pass
    with listening(shared(broker, client_id="fixed", topics="plant/a"), ["T1"]) as heard:
        broker.publish_all([("plant/b", '{"T1": 2}'), ("plant/a", '{"T1": 1}')])
        heard.wait_for({"T1": 1.0})
        assert len(heard.heard) == 1


def test_the_client_id_lasts_and_differs_between_installations(tmp_path, monkeypatch):
    settings = MqttSettings(url="mqtt://127.0.0.1", address="{tag}")
    ids = [settings.lasting_id(*place) for place in [("a", tmp_path), ("b", tmp_path), ("a", tmp_path / "other")]]
    assert settings.lasting_id("a", tmp_path / "other" / "..") == ids[0]
    monkeypatch.setattr("socket.gethostname", lambda: "another machine")
    assert len({*ids, settings.lasting_id("a", tmp_path)}) == 4
    assert all(len(text) <= 23 and text.isalnum() for text in ids)


def test_it_subscribes_again_after_a_broker_that_was_absent_killed_or_silent(tmp_path):
    broker = Mosquitto(tmp_path)
    with listening(per_tag(broker, timeout="2 s"), ["T1"], connect=False) as heard:
        assert heard.first_loss().startswith(f"cannot reach {broker.url}")
        with broker:
            for number, (fail, mend) in enumerate([(broker.kill, broker.start), (broker.pause, broker.resume)]):
                heard.wait(lambda: heard.up)
                fail()
                heard.wait(lambda: not heard.up)
                mend()
                heard.wait(lambda: heard.up)
                broker.publish("plant/aph/T1", str(number))
                heard.wait_for({"T1": number})


@both_protocols
def test_user_and_password(tmp_path, protocol):
    with Mosquitto(tmp_path, users={"twin": "s3cret"}) as broker:
        block = per_tag(broker, protocol=protocol, username="twin")
        with listening(block | {"password": "guess"}, ["T1"], connect=False) as heard:
            assert "check username" in heard.first_loss()
            assert "guess" not in heard.first_loss()
        with listening(block | {"password": "s3cret"}, ["T1"]) as heard:
            broker.publish("plant/aph/T1", "1")
            heard.wait_for({"T1": 1.0})


def test_tls_with_a_client_certificate(tmp_path):
    for name in ("broker", "client", "stranger"):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key"
        command = [need("openssl", "openssl"), *request.split(), "-out", f"{name}.pem"]
        subprocess.run(
            [*command, "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True
        )
    port = free_port()
    files = {"cafile": "client.pem", "certfile": "broker.pem", "keyfile": "broker.key"}
    tls = [f"listener {port} 127.0.0.1", "require_certificate true", *(f"{k} {tmp_path / v}" for k, v in files.items())]
    with Mosquitto(tmp_path, settings=tls) as broker:
        broker.publish("plant/aph/T1", "1", retain=True)
        anonymous = per_tag(broker, url=f"mqtts://127.0.0.1:{port}", ca_certificate="broker.pem")
        block = anonymous | {"certificate": "client.pem", "private_key": "client.key"}
        with listening(block, ["T0", "T1", "T2"], base_dir=tmp_path) as heard:
            heard.wait_for({"T1": 1.0})
            check_a_burst(broker, heard)
        for wrong, advice in [(block | {"ca_certificate": "stranger.pem"}, "not trusted"), (anonymous, "client cert")]:
            with listening(wrong, ["T1"], base_dir=tmp_path, connect=False) as heard:
                assert advice in heard.first_loss()
    with pytest.raises(ValueError, match="its own private_key"):
        open_source(MqttSettings.model_validate(block | {"private_key": "stranger.key"}), "gateway", tmp_path)


def test_websockets(tmp_path):
    port = free_port()
    with Mosquitto(
        tmp_path, settings=[f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    ) as broker:
        broker.publish("plant/aph/T1", "1", retain=True)
        with listening(per_tag(broker, url=f"ws://127.0.0.1:{port}"), ["T0", "T1", "T2"]) as heard:
            heard.wait_for({"T1": 1.0})
            check_a_burst(broker, heard)


def test_a_gateways_names_are_reached_through_the_address(broker):
    block = shared(broker, format="kepware", address="Channel1.Aph.{tag}", addresses={"O2": "Channel1.Analyser.O2"})
    now = round(time.time())
    values = [{"id": f"Channel1.{name}", "v": 3, "q": True, "t": 1000 * now} for name in ("Aph.T1", "Analyser.O2", "X")]
    with listening(block, ["T1", "O2"]) as heard:
        broker.publish("plant/kepware", json.dumps({"timestamp": 0, "values": values}))
        heard.wait_for({"O2": 3.0})
        assert [found[:4] for found in heard.heard] == [("T1", 3.0, now, False), ("O2", 3.0, now, False)]


def test_a_tag_that_makes_no_topic_does_not_stop_the_others(broker):
    with listening(per_tag(broker), ["T#1", "T2"]) as heard:
        broker.publish("plant/aph/T2", "2")
        heard.wait_for({"T2": 2.0})
        assert heard.causes == ["address"]


def test_a_gap_is_explained_once_and_only_where_a_tag_comes_at_qos_0(broker):
    with listening(shared(broker), ["T1"]):
        pass
    broker.publish("plant/T1", "1")
    with listening(shared(broker), ["T1"], since=time.time() - 600.0) as heard:
        assert [found.queued for found in heard.heard] == [True]
        publish.single("plant/chatter", "5", 0, hostname="127.0.0.1", port=broker.port)
        broker.publish("plant/T1", "2")
        heard.wait_for({"T1": 2.0})
        assert not heard.rejections
        for value in (3.0, 4.0):
            publish.single("plant/T1", value, 0, hostname="127.0.0.1", port=broker.port)
            heard.wait_for({"T1": value})
    ((_, detail),) = heard.rejections
    assert "'plant/T1' comes at QoS 0" in detail
