"""One connection to a broker, from subscribing to its end."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from paho.mqtt.client import Client, ConnectFlags, WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from connectors.live import Listener
from connectors.mqtt.packets import Message
from connectors.mqtt.payloads import LONGEST_NAME, Decoder, Refused, Sample
from connectors.mqtt.pump import Pump
from connectors.mqtt.settings import SPARKPLUG, MqttSettings
from connectors.mqtt.sparkplug import EdgeNodes, rebirth_request, widen
from connectors.mqtt.wanted import WantedTopics
from connectors.values import Unreachable, quoted

TOPICS_PER_CALL = 100
LONGEST_BACKLOG = 10.0  # s spent on the messages that a lasting session has queued
NOTABLE_GAP = 5.0  # s without a connection
_TICK = 0.1  # s
_UNUSED_TOPIC = "heat-twin/unused"
_SPARKPLUG_ROOT = SPARKPLUG + "/"

_log = logging.getLogger(__name__)


class Receiver(Protocol):
    def deliver(
        self, origin: str, samples: Sequence[Sample], replayed: bool = False, queued: bool = False
    ) -> bool | None: ...

    def deliver_numbers(self, numbers: Mapping[str, float]) -> None: ...

    def deliver_edge(self, origin: str, samples: Sequence[Sample], resets: bool) -> None: ...

    def clear(self, topic: str, shared_too: bool) -> None: ...


class Subscriber:
    """Runs paho's loop in the caller's thread, so that no state needs a lock."""

    def __init__(
        self, settings: MqttSettings, topics: Sequence[str], timezone: str, receiver: Receiver, listener: Listener
    ) -> None:
        self.settings, self.receiver, self.listener = settings, receiver, listener
        self.topics = topics
        self.heard_until: float | None = None  # when the last connection was last served, on the monotonic clock
        self.decoder = Decoder(settings, timezone)
        self.edge_nodes = EdgeNodes(topics)
        self.filters = list(dict.fromkeys(widen(name) if name.startswith(_SPARKPLUG_ROOT) else name for name in topics))
        self.wanted = WantedTopics(self.filters)

    def follow(self, base_dir: Path, lasting_id: str | None, stop: threading.Event) -> None:
        """Returns when told to stop. Raises Unreachable if the connection fails first."""
        self.waiting, self.asked = deque(self.filters), list[str]()
        self.edge_nodes = EdgeNodes(self.topics, list(self.edge_nodes.nodes))
        self.failure: str | None = None
        self.accepted = self.ready = self.stored_messages_came = self.granted = False
        self.backlog_until = self.unexplained_gap = 0.0
        try:
            client = self.settings.client(base_dir, lasting_id)
        except ValueError as error:
            raise Unreachable(str(error)) from error
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_subscribe, client.on_unsubscribe = self._subscribed, self._answered
        try:
            client.reconnect()
            self._loop(client, stop)
        except (OSError, UnicodeError, WebsocketConnectionError) as error:
            raise Unreachable(self.settings.explain(error)) from error
        finally:
            client.disconnect()
            if (connection := client.socket()) is not None:
                connection.close()

    def _loop(self, client: Client, stop: threading.Event) -> None:
        pump, next_look = Pump(client, self._receive), 0.0
        while not stop.is_set():
            # Subscribing takes many round trips, which pauses would draw out.
            if not pump.turn(_TICK, may_pause=self.ready) or self.failure:
                raise Unreachable(self.failure or self._loss("the connection closed"))
            if self.ready and (now := time.monotonic()) >= next_look:
                next_look, self.heard_until = now + _TICK, now
                self._tend_edge_nodes(client, now)

    def _loss(self, cause: str) -> str:
        url = self.settings.url
        if not self.accepted:
            return f"{url} did not accept the connection ({cause}); check the port, TLS and the client certificate"
        return f"lost {url} ({cause}); check the network, the broker, and that no other client has the same client_id"

    def _disconnected(self, client: Client, _: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        cause = "the connection closed" if str(reason) == "Unspecified error" else str(reason).lower()
        self.failure = self.failure or self._loss(cause)

    def _connected(self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, properties: Any) -> None:
        if reason.is_failure:
            self.failure = self.settings.explain(reason)
            return
        self.accepted = True
        self.backlog_until = time.monotonic() + LONGEST_BACKLOG if flags.session_present else 0.0
        if flags.session_present and self.heard_until is not None:
            self.unexplained_gap = time.monotonic() - self.heard_until
        self._answered(client, first=True)

    def _subscribed(self, client: Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any) -> None:
        for topic, reason in zip(self.asked, reasons, strict=False):
            self.granted |= not reason.is_failure
            if reason.is_failure:
                self.listener.rejected("address", f"the broker refuses {quoted(topic)}; check its access list")
        self.stored_messages_came = True  # retained ones follow this answer
        self._answered(client)

    def _answered(self, client: Client, *_: Any, first: bool = False) -> None:
        """Take the next step in subscribing, once the broker has sent all that it had stored.

        Nothing marks the end of queued or retained messages. But a broker sends more whenever some are acknowledged,
        so a round trip that brings none shows it. Waiting also keeps retained ones from overflowing its queue.
        """
        busy, self.stored_messages_came = self.stored_messages_came, False
        if busy:
            client.unsubscribe(_UNUSED_TOPIC)
            return
        if not first:
            self.backlog_until = 0.0
        if self.waiting:
            self.asked = [self.waiting.popleft() for _ in range(min(TOPICS_PER_CALL, len(self.waiting)))]
            client.subscribe([(topic, 1) for topic in self.asked])
        elif self.asked and not self.granted:
            self.failure = f"{self.settings.url} refuses every topic; check its access list"
        elif not self.ready:
            self.ready = True
            self.listener.connected()

    def _receive(self, messages: Sequence[Message]) -> None:
        """Hands all of them over before it returns. Never raises, so that they are acknowledged."""
        is_backlog = time.monotonic() < self.backlog_until
        has_gap, plain_number = self.unexplained_gap > NOTABLE_GAP, self.decoder.plain_number
        numbers: dict[str, float] = {}  # by topic; they go in one lot
        for encoded_topic, payload, qos, retain in messages:
            stored = bool(retain or (qos and is_backlog))
            self.stored_messages_came |= stored
            try:
                topic = encoded_topic.decode()
            except UnicodeDecodeError as error:
                self._reject("?", error)
                continue
            if not self.wanted[topic]:
                continue
            is_plain = not stored and (qos or not has_gap) and len(topic) <= LONGEST_NAME
            number = plain_number(payload) if is_plain and not topic.startswith(_SPARKPLUG_ROOT) else None
            # A lot is heard at one time, so a topic's next value would pass for a repeat in it.
            if numbers and (number is None or topic in numbers):
                self._deliver_numbers(numbers)
                numbers = {}
            if number is None:
                self._message(topic, payload, qos, stored, queued=stored and not retain)
            else:
                numbers[topic] = number
        if numbers:
            self._deliver_numbers(numbers)

    def _deliver_numbers(self, numbers: Mapping[str, float]) -> None:
        try:
            self.receiver.deliver_numbers(numbers)
        except Exception as error:
            self._reject(next(iter(numbers)), error)

    def _message(self, topic: str, payload: bytes, qos: int, stored: bool, queued: bool) -> None:
        try:
            if len(topic) > LONGEST_NAME:
                raise Refused("too_large", f"its topic is longer than {LONGEST_NAME} characters")
            if topic.startswith(_SPARKPLUG_ROOT):
                if update := self.edge_nodes.receive(topic, payload, time.monotonic(), stored):
                    self.receiver.deliver_edge(*update)
                    self._explain_gap(topic, qos)
            elif not payload:
                self.receiver.clear(topic, shared_too=True)
            elif self.settings.format != "sparkplug":
                samples = self.decoder.decode(payload)
                if self.receiver.deliver(topic, samples, stored, queued):
                    self._explain_gap(topic, qos)
        except Refused as refusal:
            self.listener.rejected(refusal.cause, f"the payload on {quoted(topic)} is not used: {refusal}")
            # Where silence means no change, the change that this payload may have held must not be missed.
            self.receiver.clear(topic, shared_too=bool(self.settings.reports_on_change))
        except Exception as error:
            self._reject(topic, error)

    def _reject(self, topic: str, error: Exception) -> None:
        _log.debug("a payload could not be handled", exc_info=error)
        self.listener.rejected("malformed", f"the payload on {quoted(topic)} is not used: {quoted(error)}")

    def _explain_gap(self, topic: str, qos: int) -> None:
        """Once a connection, since a user expects a lasting session to have kept everything."""
        if qos == 0 and self.unexplained_gap > NOTABLE_GAP:
            remedy = "Publish at QoS 1, or have the broker queue QoS 0 (Mosquitto: queue_qos0_messages)"
            self.listener.rejected(
                "qos_0",
                f"{quoted(topic)} comes at QoS 0, which a broker need not queue, so what was sent there during "
                f"the {self.unexplained_gap:.0f} s without a connection is probably lost. "
                + ("Sparkplug prescribes QoS 0" if topic.startswith(_SPARKPLUG_ROOT) else remedy),
            )
            self.unexplained_gap = 0.0

    def _tend_edge_nodes(self, client: Client, now: float) -> None:
        for node in self.edge_nodes.broken(now):
            self.listener.rejected("sequence", f"a message from the edge node {quoted(node)} was lost")
            self.receiver.deliver_edge(node, (), resets=True)
        for node in self.edge_nodes.to_ask(now):
            if self.settings.rebirth:
                client.publish(*rebirth_request(node))
            if not self.settings.rebirth or self.edge_nodes.nodes[node].asked_in_vain:
                advice = "check that it runs and that this user may publish NCMD" if self.settings.rebirth else ""
                self.listener.rejected(
                    "no_birth",
                    f"no birth from the edge node {quoted(node)}; {advice or 'restart it, or allow rebirth'}",
                )
