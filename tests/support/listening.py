"""Runs a live source in a thread and records what it hears."""

import asyncio
import math
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from connectors.sources import SOURCE_KINDS, open_source
from tests.support.servers import wait_until


class Recorder:
    def __init__(self):
        self.heard, self.rejections, self.losses = [], [], []
        self.connections, self.up = 0, False
        self.heard_when_connected = []

    def readings(self, readings):
        self.heard.extend(readings)

    def connected(self):
        self.heard_when_connected = list(self.heard)
        self.connections, self.up = self.connections + 1, True

    def disconnected(self, reason):
        self.up = False
        self.losses.append(reason)

    def rejected(self, cause, detail):
        self.rejections.append((cause, detail))

    @property
    def causes(self):
        return [cause for cause, _ in self.rejections]

    def latest(self):
        """Each tag's last value, with None for a bad one."""
        return {found.tag: None if math.isnan(found.value) else found.value for found in list(self.heard)}

    def of(self, tag):
        return [found for found in list(self.heard) if found.tag == tag]

    def wait(self, condition):
        return wait_until(condition, lambda: f"more than {self.heard[-8:]} {self.rejections[-3:]} {self.losses[-2:]}")

    def wait_for(self, values):
        self.wait(lambda: values.items() <= self.latest().items())

    def first_loss(self):
        return self.wait(lambda: self.losses)[0]


@contextmanager
def listening(block, tags, *, base_dir=Path(), name="plant", since=None, connect=True, recorder=None, **options):
    """`block` is a `[sources.NAME]` table. With `connect`, the source is up when the body starts."""
    source = open_source(SOURCE_KINDS[block["kind"]].model_validate(block), name, base_dir, **options)
    recorder, stop = recorder or Recorder(), threading.Event()

    async def run():
        task = asyncio.create_task(source.run(list(tags), recorder, since))
        await asyncio.to_thread(stop.wait)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    thread = threading.Thread(target=asyncio.run, args=(run(),), daemon=True)
    thread.start()
    try:
        if connect:
            recorder.wait(lambda: recorder.up)
        yield recorder
    finally:
        stop.set()
        thread.join(60)
        assert not thread.is_alive(), "the source did not stop"
