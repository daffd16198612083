"""Runs a paho client's network loop, and hands over its messages in lots.

paho connects, subscribes, keeps the connection alive and reads every packet that is not an ordinary message. Those
go past it, since its handling of one costs more than all else that is done with a reading.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import MQTTErrorCode

from connectors.mqtt.pace import Pace
from connectors.mqtt.packets import Message, ordinary_messages, packet_length
from connectors.mqtt.wire import READ_SIZE, Wire

SIGN_OF_LIFE = 0.25  # s between the messages that paho reads itself, so that its keep-alive sees the traffic
PAHO_SOCKET = "_sock"  # paho has no public way to be given a socket
_ACKNOWLEDGEMENT_SIZE = 4  # bytes
_SUCCESS = MQTTErrorCode.MQTT_ERR_SUCCESS


class Pump:
    """`receive` gets messages in the order of their coming, and none is acknowledged before it has returned."""

    def __init__(self, client: Client, receive: Callable[[Sequence[Message]], None]) -> None:
        """The client has opened its connection, and has read nothing yet."""
        self._client, self._receive = client, receive
        self._has_properties = client.protocol == MQTTv5
        self._pace, self._pause = Pace(), 0.0
        self._sign_of_life_at = 0.0
        self._messages = self._acknowledged = 0  # in this turn
        client.on_message = self._message_from_paho
        self.wire = _insert_wire(client)

    def turn(self, timeout: float, may_pause: bool) -> bool:
        """Deal with what has come, waiting for it if need be. Returns False once the connection has ended.

        With `may_pause`, messages that come thick and fast are first left to gather for a moment.
        """
        client, wire = self._client, self.wire
        if wire is None:
            return client.loop(timeout) == _SUCCESS
        wire.flush()
        if self._pause and may_pause:
            time.sleep(self._pause)
        if not (size := wire.fill()):
            wire.wait(timeout)
            size = wire.fill()
        now = time.monotonic()
        self._messages = self._acknowledged = 0
        if not self._read(wire, now):
            return False
        pause = self._pace.pause_after(self._messages, self._acknowledged, now)
        self._pause = pause if size < READ_SIZE else 0.0
        if wire.has_ended:
            client.loop_read()  # so that it reports the loss
            return False
        return client.loop_misc() == _SUCCESS and self._write()

    def _read(self, wire: Wire, now: float) -> bool:
        while wire.place < len(wire.data):
            if not wire.owed and now < self._sign_of_life_at:
                messages, acknowledgements, wire.place = ordinary_messages(wire.data, wire.place, self._has_properties)
                if messages:
                    self._receive(messages)
                    wire.send(acknowledgements)
                    self._messages += len(messages)
                    self._acknowledged += len(acknowledgements) // _ACKNOWLEDGEMENT_SIZE
            wire.owed = wire.owed or packet_length(wire.data, wire.place)
            if not wire.owed:
                break
            self._sign_of_life_at = now + SIGN_OF_LIFE
            if self._client.loop_read() != _SUCCESS or not self._write():
                return False
        return True

    def _write(self) -> bool:
        """Move what paho has queued to the wire, where acknowledgements must stay in order."""
        return not self._client.want_write() or self._client.loop_write() == _SUCCESS

    def _message_from_paho(self, client: Client, _: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic.encode()
        except UnicodeDecodeError as error:
            topic = error.object
        self._receive([(topic, bytes(message.payload), message.qos, message.retain)])
        self._messages += 1
        self._acknowledged += message.qos > 0


def _insert_wire(client: Client) -> Wire | None:
    """None with a paho that keeps its socket elsewhere. Its own loop is then used, which is only slower."""
    connection = client.socket()
    if connection is None or getattr(client, PAHO_SOCKET, None) is not connection:
        return None
    wire = Wire(connection)
    setattr(client, PAHO_SOCKET, wire)
    return wire
