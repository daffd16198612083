"""Subscribes to tags on an MQTT broker. It publishes nothing but Sparkplug's rebirth request."""

import asyncio
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from connectors.live import Listener
from connectors.mqtt.routing import Router
from connectors.mqtt.settings import MqttSettings, is_topic
from connectors.mqtt.subscriber import Subscriber
from connectors.values import FIRST_RETRY, LONGEST_RETRY, Unreachable, address_of, quoted


class MqttSource:
    def __init__(self, settings: MqttSettings, name: str, base_dir: Path, timezone: str, lasting: bool) -> None:
        settings.client(base_dir)  # to fail now if a certificate is unusable
        self.settings, self.name, self.base_dir, self.timezone = settings, name, base_dir, timezone
        self.lasting = lasting
        # A healthy broker says nothing of the gateway behind it, except in Sparkplug, which announces deaths.
        given = settings.reports_on_change
        self.reports_on_change = settings.only_sparkplug if given is None else given

    async def run(self, tags: Sequence[str], listener: Listener, since: float | None) -> None:
        """The lasting session is the backfill, so `since` only says how long the service has been away."""
        stop = threading.Event()
        # A daemon, since an attempt to connect cannot be interrupted and must not hold up the exit.
        thread = threading.Thread(target=self._follow, args=(tags, listener, since, stop), name="mqtt", daemon=True)
        thread.start()
        try:
            await asyncio.Event().wait()
        finally:
            stop.set()
            await asyncio.to_thread(thread.join, 1.0)

    def _follow(self, tags: Sequence[str], listener: Listener, since: float | None, stop: threading.Event) -> None:
        settings = self.settings
        addresses = {tag: address_of(tag, settings.address, settings.addresses) for tag in tags}
        for tag in [] if settings.topics else [tag for tag in addresses if not is_topic(addresses[tag])]:
            listener.rejected("address", f"{tag}: {quoted(addresses.pop(tag))} is not a topic; give one in addresses")
        router = Router(addresses, not settings.topics, listener)
        subscriber = Subscriber(settings, settings.topics or list(addresses.values()), self.timezone, router, listener)
        if since is not None:
            subscriber.heard_until = time.monotonic() - (time.time() - since)
        session = repr((self.name, settings.address, settings.topics))
        lasting_id = settings.lasting_id(session, self.base_dir) if self.lasting else None
        delay = FIRST_RETRY
        while not stop.is_set():
            began = time.monotonic()
            try:
                subscriber.follow(self.base_dir, lasting_id, stop)
            except Exception as failure:  # paho raises all sorts when what answers is not a broker
                if not stop.is_set():
                    listener.disconnected(
                        str(failure) if isinstance(failure, Unreachable) else settings.explain(failure)
                    )
            delay = FIRST_RETRY if time.monotonic() - began > 60.0 else min(2 * delay, LONGEST_RETRY)
            stop.wait(delay)
