"""Against a socket that plays the broker, byte for byte."""

import select
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.mqtt.connection import BrokerSettings
from connectors.mqtt.pump import Pump

PATIENCE = 30.0  # s
PING_ANSWER = b"\xd0\x00"


def packet(flags, body):
    header, length = bytearray([flags]), len(body)
    while length >= 128:
        header.append(128 + length % 128)
        length //= 128
    return bytes([*header, length]) + body


def publish(topic, payload, qos=1, retain=False, number=1, properties=b""):
    body = len(topic).to_bytes(2) + topic + number.to_bytes(2) * qos + properties + payload
    return packet(0x30 | qos << 1 | retain, body)


def acknowledgements(numbers):
    return b"".join(packet(0x40, number.to_bytes(2)) for number in numbers)


class Line:
    def __init__(self, client, broker, protocol):
        self.client, self.broker, self.lots, self.on_lot = client, broker, [], lambda: None
        self.pump = Pump(client, self.receive)
        broker.settimeout(PATIENCE)
        broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        broker.recv(1000)
        assert self.send(packet(0x20, b"\0\0\0" if protocol == "5" else b"\0\0"))

    def receive(self, messages):
        self.on_lot()
        self.lots.append(messages)

    @property
    def heard(self):
        return [message for lot in self.lots for message in lot]

    def send(self, data):
        self.broker.sendall(data)
        return self.pump.turn(PATIENCE, may_pause=True)

    def answers(self, size):
        data = b""
        while len(data) < size:
            assert self.pump.turn(0.0, may_pause=True)
            if select.select([self.broker], [], [], 0.01)[0]:
                data += self.broker.recv(2**16)
        return data


@contextmanager
def line(protocol="3.1.1", sign_of_life=1e6):
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr("connectors.mqtt.pump.SIGN_OF_LIFE", sign_of_life)
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        client = BrokerSettings(url=url, protocol=protocol, timeout="10 min").client(Path())
        client.reconnect()
        with server.accept()[0] as broker:
            try:
                yield Line(client, broker, protocol)
            finally:
                client.disconnect()


def test_messages_that_came_together_are_one_lot_and_none_is_acknowledged_before_it_is_taken():
    with line() as own:
        early = []
        own.on_lot = lambda: early.extend(select.select([own.broker], [], [], 0.05)[0])
        own.send(b"".join(publish(b"t", b"%d" % number, number=number) for number in range(1, 21)))
        assert (own.answers(80), early) == (acknowledgements(range(1, 21)), [])
        assert [len(lot) for lot in own.lots] == [20]


def test_a_lot_that_could_not_be_taken_is_not_acknowledged_on_closing():
    with line() as own:
        own.on_lot = lambda: 1 / 0
        with pytest.raises(ZeroDivisionError):
            own.send(publish(b"t", b"1"))
        own.client.disconnect()
        assert own.broker.recv(100) == packet(0xE0, b"")


PAYLOADS = st.binary(max_size=4) | st.sampled_from([120, 127, 300, 17_000]).map(bytes)
MESSAGES = st.tuples(st.sampled_from([b"t", b"\xff", b"a/" * 150]), PAYLOADS, st.integers(0, 1), st.booleans())
PROPERTIES = st.sampled_from([b"\0", b"\x02\x01\x01", packet(0, b"\x03\x00\xc8" + b"x" * 200)[1:]])


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@settings(deadline=None, max_examples=60)
@given(st.lists(st.tuples(MESSAGES, PROPERTIES, st.booleans()), max_size=6), st.lists(st.integers(1, 140), max_size=9))
def test_a_stream_is_read_and_acknowledged_in_order_wherever_it_is_cut(protocol, sent, cuts):
    sent = [*sent, ((b"last", b"", 1, False), b"\0", False)]
    stream = b"".join(
        PING_ANSWER * ping + publish(*message, number, properties * (protocol == "5"))
        for number, (message, properties, ping) in enumerate(sent, 250)
    )
    expected = acknowledgements(number for number, (message, *_) in enumerate(sent, 250) if message[2])
    with line(protocol) as own:
        for size in [*cuts, len(stream)]:
            part, stream = stream[:size], stream[size:]
            assert not part or own.send(part)
        assert own.answers(len(expected)) == expected
        assert own.heard == [message for message, *_ in sent]


@pytest.mark.parametrize(("sign_of_life", "seen"), [(0.0, 3), (1e6, 0)])
def test_paho_is_shown_a_message_whenever_a_sign_of_life_is_due(sign_of_life, seen):
    with line(sign_of_life=sign_of_life) as own:
        log = []
        own.client.on_log = lambda *entry: log.append(entry[-1])
        for _ in range(3):
            own.send(publish(b"t", b"1"))
        assert (len(own.heard), sum("Received PUBLISH" in entry for entry in log)) == (3, seen)


@pytest.mark.parametrize(
    "rubbish", [b"\x32\xff\xff\xff\xff\xff", packet(0x32, b"\0\0\0\1x"), packet(0x36, b"\0\1t\0\1")]
)
def test_a_malformed_packet_ends_the_connection_after_what_came_before_it(rubbish):
    with line() as own:
        assert not own.send(publish(b"t", b"1") + rubbish)
        assert (own.heard, own.broker.recv(100)) == ([(b"t", b"1", 1, False)], acknowledgements([1]))


def test_paho_reports_a_connection_that_ends_within_a_message():
    with line() as own:
        losses = []
        own.client.on_disconnect = lambda *loss: losses.append(loss)
        own.send(publish(b"t", b"1", qos=0) + publish(b"t", b"22")[:-1])
        own.broker.close()
        assert not own.pump.turn(PATIENCE, may_pause=True)
        assert (len(own.heard), len(losses)) == (1, 1)


def test_what_the_socket_does_not_take_at_once_is_sent_later():
    with line() as own:
        own.client.publish("t", payload := bytes(range(256)) * 40_000)
        expected = publish(b"t", payload, qos=0)
        assert own.answers(len(expected)) == expected
