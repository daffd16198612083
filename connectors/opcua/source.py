"""Subscribes to tags on an OPC UA server. Nothing is ever written to it."""

import asyncio
import math
import time
from collections.abc import Sequence
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.ua.attribute_ids import AttributeIds

from connectors.live import Listener, Reading
from connectors.opcua.certificates import load_credentials
from connectors.opcua.history import backfill
from connectors.opcua.session import LARGEST_CALL, content, in_chunks, read_all, reading, seconds, session, status_name
from connectors.opcua.settings import NodeAddress, OpcUaSettings, namespace_index, parse_address
from connectors.values import FIRST_RETRY, LONGEST_RETRY, Unreachable, address_of, quoted

PUBLISHING_INTERVAL = 0.25  # s, at most
QUEUED_PER_TAG = 32  # values that the server keeps between two publications
LONGEST_NODE_RETRY = 30.0  # s between looks for nodes that have come or gone
_TICK = 0.1  # s


class OpcUaSource:
    reports_on_change = True

    def __init__(self, settings: OpcUaSettings, name: str, base_dir: Path, timezone: str, lasting: bool) -> None:
        """OPC UA times are all UTC, and no session lasts."""
        load_credentials(settings, base_dir)
        self.settings, self.base_dir = settings, base_dir

    async def run(self, tags: Sequence[str], listener: Listener, since: float | None) -> None:
        addresses = {}
        for tag in tags:
            text = address_of(tag, self.settings.address, self.settings.addresses)
            try:
                addresses[tag] = parse_address(text)
            except ValueError as error:
                listener.rejected("address", f"{tag} has the address {quoted(text)}; set address or addresses: {error}")
        task, delay = asyncio.current_task(), FIRST_RETRY
        while True:
            subscription, began = _Subscription(self.settings, addresses, listener), time.monotonic()
            try:
                async with session(self.settings, self.base_dir) as client:
                    await subscription.follow(client, since)
            except Unreachable as failure:
                subscription.report_loss(str(failure))
            if task and task.cancelling():  # asyncua can swallow a cancellation while it closes
                raise asyncio.CancelledError
            since = subscription.complete_until or since
            delay = FIRST_RETRY if time.monotonic() - began > 60.0 else min(2 * delay, LONGEST_RETRY)
            await asyncio.sleep(delay)


class _Subscription:
    """The life of one session. It works below asyncua's Subscription, which hides keep-alives and lost messages."""

    def __init__(self, settings: OpcUaSettings, addresses: dict[str, NodeAddress], listener: Listener) -> None:
        self.settings, self.addresses, self.listener = settings, addresses, listener
        self.tags = list(addresses)  # a tag's place here is its client handle
        self.nodes: dict[str, ua.NodeId] = {}  # those that are monitored
        self.item_ids: dict[str, int] = {}
        self.complaints: dict[str, str] = {}
        self.held: list[Reading] | None = []  # live values wait here until history has been handed over
        self.heard = time.monotonic()
        self.next_sequence: int | None = None
        self.failure: str | None = None
        self.lost = False
        self.published_at: float | None = None  # by the server's clock
        self.audited = 0

    @property
    def complete_until(self) -> float | None:
        """A change can be one sample older than the message that would have carried it."""
        return self.published_at - self.settings.sampling if self.published_at and self.held is None else None

    async def follow(self, client: Client, since: float | None) -> None:
        """Never returns: raises when the session can no longer be trusted."""
        try:
            await self._start(client, since)
            await self._watch(client)
        except Unreachable as failure:
            self.report_loss(str(failure))  # now, since closing a dead session takes a while
            raise

    def report_loss(self, reason: str) -> None:
        if not self.lost:
            self.lost = True
            self.listener.disconnected(reason)

    async def _start(self, client: Client, since: float | None) -> None:
        interval = min(self.settings.sampling, PUBLISHING_INTERVAL)
        # A constant tag notifies once, so keep-alives are the only sign that its value still holds.
        keep_alive = max(1, int(min(self.settings.timeout / 4, 1.0) / interval))
        parameters = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * interval,
            RequestedLifetimeCount=math.ceil(6 * self.settings.timeout / interval),
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=0,
            PublishingEnabled=True,
        )
        granted = await client.uaclient.create_subscription(parameters, self._published)
        self.id = granted.SubscriptionId
        # asyncua's server counts two intervals more than it grants.
        keep_alive_time = granted.RevisedPublishingInterval / 1000 * (granted.RevisedMaxKeepAliveCount + 2)
        self.longest_silence = self.settings.timeout + keep_alive_time
        await self._monitor_missing(client)
        deadline = time.monotonic() + min(self.settings.timeout, 2 * self.settings.sampling + 1.0)
        while self.nodes.keys() - {found.tag for found in self.held or ()} and time.monotonic() < deadline:
            await asyncio.sleep(_TICK / 2)
        now = self.published_at or time.time()
        if since is not None and (start := max(since, now - self.settings.backfill)) < now:
            try:
                await backfill(client, dict(self.nodes), start, now, self.listener)
            except TimeoutError:  # a slow historian must not keep the live values away for ever
                self.listener.rejected("history", "the server's history did not answer in time; raise timeout")
        self._check(client)
        first, self.held = self.held, None
        if first:
            self.listener.readings(first)
        self.listener.connected()

    async def _watch(self, client: Client) -> None:
        wait, looked = 1.0, time.monotonic()
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK)
            # While this process was held up, the server could not be heard.
            self.heard = min(time.monotonic(), self.heard + max(0.0, time.monotonic() - before - 2 * _TICK))
            self._check(client)
            if time.monotonic() - looked > wait:
                await self._audit(client)
                await self._monitor_missing(client)
                wait, looked = min(1.5 * wait, LONGEST_NODE_RETRY), time.monotonic()

    def _check(self, client: Client) -> None:
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        if client.state is not UaClientState.CONNECTED:
            self.failure = self.failure or "the connection closed"
        elif time.monotonic() - self.heard > self.longest_silence:
            self.failure = self.failure or f"silent for {self.longest_silence:.0f} s"
        if self.failure:
            raise Unreachable(f"lost {self.settings.url} ({self.failure}); check the network and the server")

    async def _audit(self, client: Client) -> None:
        """Some servers say nothing when a node is removed, and its last value would seem to hold. Ask, in turns."""
        self.audited = self.audited if self.audited < len(self.nodes) else 0
        turn = dict(list(self.nodes.items())[self.audited : self.audited + LARGEST_CALL])
        self.audited += len(turn)
        for tag, data in zip(turn, await read_all(client, list(turn.values()), AttributeIds.NodeClass), strict=True):
            if status_name(data.StatusCode) == "BadNodeIdUnknown":
                self.listener.readings([self._reading(tag, data)])

    async def _monitor_missing(self, client: Client) -> None:
        uris = await client.get_namespace_array()
        for tag, node in self.nodes.items():
            if namespace_index(self.addresses[tag].namespace, uris) != node.NamespaceIndex:
                self.failure = "its namespaces changed"
        if vanished := [self.item_ids.pop(tag) for tag in self.item_ids.keys() - self.nodes.keys()]:
            await in_chunks(
                lambda ids: client.uaclient.delete_monitored_items(ua.DeleteMonitoredItemsParameters(self.id, ids)),
                vanished,
            )
        requests = []
        for handle, (tag, (namespace, identifier)) in enumerate(self.addresses.items()):
            if tag in self.nodes:
                continue
            if (index := namespace_index(namespace, uris)) is None:
                self._complain(tag, "address", f"the server has no namespace {namespace!r}, only {quoted(uris[1:])}")
                continue
            self.nodes[tag] = ua.NodeId(identifier, index)  # type: ignore[arg-type]
            requests.append(
                ua.MonitoredItemCreateRequest(
                    ua.ReadValueId(self.nodes[tag], AttributeIds.Value),
                    ua.MonitoringMode.Reporting,
                    ua.MonitoringParameters(
                        handle, 1000 * self.settings.sampling, QueueSize=QUEUED_PER_TAG, DiscardOldest=True
                    ),
                )
            )
        results = await in_chunks(
            lambda chunk: client.uaclient.create_monitored_items(
                ua.CreateMonitoredItemsParameters(self.id, ua.TimestampsToReturn.Both, chunk)
            ),
            requests,
        )
        for request, result in zip(requests, results, strict=True):
            tag = self.tags[request.RequestedParameters.ClientHandle]
            if result.StatusCode.is_good():
                self.item_ids[tag] = result.MonitoredItemId
            else:  # a status code, which raises nothing
                self.nodes.pop(tag, None)
                address = address_of(tag, self.settings.address, self.settings.addresses)
                problem = f"{status_name(result.StatusCode)} for {address!r}; look it up with `twin browse`"
                self._complain(tag, "address", problem)

    def _complain(self, tag: str, cause: str, problem: str) -> None:
        if self.complaints.get(tag) != cause:
            self.complaints[tag] = cause
            self.listener.rejected(cause, f"{tag}: {problem}")

    def _published(self, result: ua.PublishResult) -> None:
        if self.failure or self.lost:
            return
        message, readings = result.NotificationMessage, []
        for notification in message.NotificationData or ():
            if isinstance(notification, ua.StatusChangeNotification):
                self.failure = "the subscription ended"
                return
            for item in getattr(notification, "MonitoredItems", None) or ():
                if item.ClientHandle < len(self.tags):
                    readings.append(self._reading(self.tags[item.ClientHandle], item.Value))
        if message.NotificationData:
            if self.next_sequence not in (None, message.SequenceNumber):
                self.failure = "a notification went missing"
                return
            self.next_sequence = message.SequenceNumber % (2**32 - 1) + 1
        self.heard, self.published_at = time.monotonic(), seconds(message.PublishTime) or time.time()
        if self.held is not None:
            self.held += readings
        elif readings:
            self.listener.readings(readings)

    def _reading(self, tag: str, data: ua.DataValue) -> Reading:
        found = reading(tag, data)
        if math.isnan(found.value):
            if status_name(data.StatusCode) == "BadNodeIdUnknown":
                self.nodes.pop(tag, None)
                self._complain(tag, "address", "the server has removed its node")
            elif not isinstance(value := content(data), float | None):
                self._complain(tag, "not_a_number", f"its value is {quoted(value)}")
        return found
