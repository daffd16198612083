"""Publishes results, alerts and cleanings to an MQTT broker."""

import json
import math
import queue
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from connectors.live import Record, RetryLater
from connectors.outputs.freshness import Freshness
from connectors.outputs.messages import ALERT, CLEANING, RESULT, Message, path, seconds, to_json
from connectors.outputs.settings import MqttOutput

MOST_IN_FLIGHT = 20  # Mosquitto's default for one client
LARGEST_PACKET = 2**28  # bytes, by the protocol
_FAULTS_OF_THE_MESSAGE = ("Topic name invalid", "Payload format invalid")


class _Connection:
    """One connection, never renewed: paho would send again what the outbox is about to send again."""

    def __init__(self, settings: MqttOutput, client: Client) -> None:
        self._settings, self._client = settings, client
        # The broker's answers, each with its message's id. None stands for the end of the connection.
        self._answers: queue.SimpleQueue[tuple[int, ReasonCode] | None] = queue.SimpleQueue()
        client.on_connect = self._begin
        client.on_publish = lambda _client, _data, number, reason, _properties: self._answers.put((number, reason))
        client.on_disconnect = self._end
        try:
            client.reconnect()
        except (OSError, ValueError) as error:
            raise RetryLater(settings.explain(error)) from None
        client.loop_start()
        try:
            if (reason := self.answer()[1]).is_failure:
                raise RetryLater(settings.explain(reason))
        except RetryLater:
            self.close()
            raise

    def _begin(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, limits: Any) -> None:
        """An MQTT 5 broker states its limits here, and hangs up on a client that passes one. Paho heeds none."""
        self.most_in_flight = min(getattr(limits, "ReceiveMaximum", MOST_IN_FLIGHT) or 1, MOST_IN_FLIGHT)
        self.largest_packet = getattr(limits, "MaximumPacketSize", LARGEST_PACKET)
        self._qos, self._may_retain = min(getattr(limits, "MaximumQoS", 1), 1), getattr(limits, "RetainAvailable", 1)
        self._answers.put((0, reason))

    def _end(self, *_: object) -> None:
        self._answers.put(None)
        self._client.loop_stop()

    @property
    def alive(self) -> bool:
        return self._client.is_connected()

    def publish(self, topic: str, payload: bytes, retain: bool) -> int:
        return self._client.publish(topic, payload, self._qos, retain and bool(self._may_retain)).mid

    def answer(self) -> tuple[int, ReasonCode]:
        try:
            answer = self._answers.get(timeout=self._settings.timeout)
        except queue.Empty:
            answer = None
        if answer is None:
            raise RetryLater(f"{self._settings.url} is silent or has hung up; check the network and the broker's log")
        return answer

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()
        if left_open := self._client.socket():
            left_open.close()


class MqttSink:
    def __init__(self, settings: MqttOutput, base_dir: Path) -> None:
        settings.client(base_dir)  # so that an unusable certificate is found at the start
        self._settings, self._base_dir = settings, base_dir
        self._freshness = Freshness(settings.stale_after)
        self._connection: _Connection | None = None

    def encode(self, record: Record) -> bytes | None:
        return to_json(record) if record.measurement in (RESULT, ALERT, CLEANING) else None

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        if self._connection is None or not self._connection.alive:
            self.close()
            self._connection = self._connect(self._settings.client_id)
        rejected: dict[int, str] = {}
        try:
            for start in range(0, len(payloads), most := self._connection.most_in_flight):
                rejected |= self._publish(self._connection, payloads[start : start + most], start)
        except RetryLater:
            self.close()
            raise
        return rejected

    def check(self) -> str:
        self._connect(None).close()  # under the service's own id it would throw the service out
        return f"MQTT broker at {self._settings.url}, topics under {self._settings.topic}/"

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _connect(self, client_id: str | None) -> _Connection:
        try:
            return _Connection(self._settings, self._settings.client(self._base_dir, client_id))
        except ValueError as error:
            raise RetryLater(str(error)) from None

    def _publish(self, connection: _Connection, payloads: Sequence[bytes], start: int) -> dict[int, str]:
        waiting, rejected = {}, {}
        for index, payload in enumerate(payloads, start):
            message = json.loads(payload)
            topic = f"{self._settings.topic}/{self._place(message)}"
            if (size := _packet_size(topic, payload)) > connection.largest_packet:
                rejected[index] = (
                    f"its {size} bytes are over the broker's Maximum Packet Size, {connection.largest_packet}"
                )
                continue
            # An alert is a state, which a late subscriber needs. A retained result would pass for a fresh one.
            waiting[connection.publish(topic, payload, retain=message["measurement"] == ALERT)] = index
        while waiting:
            number, reason = connection.answer()
            index = waiting.pop(number, -1)
            if str(reason) in _FAULTS_OF_THE_MESSAGE:
                rejected[index] = str(reason)
            elif reason.is_failure:
                raise RetryLater(
                    f"{self._settings.url} refused a message ({reason}); "
                    f"check that its access list lets this client publish to {self._settings.topic}/#"
                )
        return rejected

    def _place(self, message: Message) -> str:
        asset = message["asset"]
        if message["measurement"] == ALERT:
            return path(asset, "alerts", message["alert"], message["subject"])
        if message["measurement"] == CLEANING:
            return path(asset, "cleanings")
        return path(asset, "result" if self._freshness.seconds_left(asset, seconds(message)) > 0.0 else "late")


def _packet_size(topic: str, payload: bytes) -> int:
    """Of an MQTT 5 PUBLISH at QoS 1 without properties."""
    rest = 2 + len(topic.encode()) + 2 + 1 + len(payload)
    return 1 + math.ceil(rest.bit_length() / 7) + rest
