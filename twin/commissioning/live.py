"""Tries a plant's sources and outputs once, without disturbing a service that uses them."""

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from connectors.live import Reading, RetryLater, Sink, Source
from connectors.sinks import open_sink
from connectors.sources import open_source
from twin.engine.wiring import Point
from twin.errors import InputError
from twin.plant import KeyPath, Plant
from twin.service.settings import LiveSettings

MOST_REJECTIONS = 5
POLL = 0.05  # s

Connector = TypeVar("Connector")


class Outcome(NamedTuple):
    name: str
    works: bool
    detail: str


class Heard:
    """A Listener that keeps each tag's latest reading."""

    def __init__(self, tags: Collection[str]) -> None:
        self.tags = list(tags)
        self.latest: dict[str, Reading] = {}
        self.rejections: dict[str, None] = {}
        self.is_connected, self.failure = False, ""

    def readings(self, readings: Sequence[Reading]) -> None:
        self.latest.update((reading.tag, reading) for reading in readings)

    def connected(self) -> None:
        self.is_connected, self.failure = True, ""

    def disconnected(self, reason: str) -> None:
        self.is_connected, self.failure = False, reason

    def rejected(self, cause: str, detail: str) -> None:
        if len(self.rejections) < MOST_REJECTIONS:
            self.rejections[detail] = None

    @property
    def is_done(self) -> bool:
        return bool(self.failure) or (self.is_connected and all(tag in self.latest for tag in self.tags))

    def outcome(self, name: str, seconds: float) -> Outcome:
        if not self.is_connected:
            return Outcome(name, False, self.failure or f"no connection within {seconds:g} s")
        good = sum(tag in self.latest and math.isfinite(self.latest[tag].value) for tag in self.tags)
        detail = f"connected; {good} of {len(self.tags)} tags have a good value"
        if any(tag not in self.latest for tag in self.tags):
            detail += f" after {seconds:g} s (for slow tags, give more with --wait)"
        return Outcome(name, good == len(self.tags), ". ".join([detail, *self.rejections]))


def listen(
    plant: Plant, live: LiveSettings, points: Collection[Point], seconds: float
) -> tuple[dict[Point, Reading], list[Outcome]]:
    """The latest reading of each point that has one, and how each source fared."""
    default = next(iter(live.sources))
    ears = {
        name: Heard(dict.fromkeys(tag for source, tag in points if (source or default) == name))
        for name in live.sources
    }
    sources: dict[str, Source] = {
        name: _connector(plant, ("sources", name), partial(open_source, block), timezone=plant.timezone, lasting=False)
        for name, block in live.sources.items()
    }
    asyncio.run(_listen(sources, ears, seconds))
    heard = {(source, tag): ears[source or default].latest.get(tag) for source, tag in points}
    outcomes = [ear.outcome(f"sources.{name}", seconds) for name, ear in ears.items()]
    return {point: reading for point, reading in heard.items() if reading is not None}, outcomes


async def _listen(sources: Mapping[str, Source], ears: Mapping[str, Heard], seconds: float) -> None:
    deadline = time.monotonic() + seconds

    async def hear(source: Source, ear: Heard) -> None:
        task = asyncio.create_task(source.run(ear.tags, ear, None))
        while not (ear.is_done or task.done()) and time.monotonic() < deadline:
            await asyncio.sleep(POLL)
        verdict = ear.is_connected, ear.failure
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        ear.is_connected, ear.failure = verdict  # hanging up is no failure

    await asyncio.gather(*(hear(sources[name], ear) for name, ear in ears.items()))


def try_outputs(plant: Plant, live: LiveSettings) -> list[Outcome]:
    outcomes = []
    for key, block in live.outputs.items():
        sink: Sink = _connector(plant, key, lambda _, folder, own=block: open_sink(own, folder))
        name = ".".join(map(str, key))
        try:
            outcomes.append(Outcome(name, True, sink.check()))
        except RetryLater as failure:
            outcomes.append(Outcome(name, False, str(failure)))
        finally:
            sink.close()
    return outcomes


def _connector(plant: Plant, key: KeyPath, make: Callable[..., Connector], **options: Any) -> Connector:
    """A name of its own, since a broker drops the older of two clients with the same one."""
    try:
        return make(f"check-{secrets.token_hex(4)}", plant.path.parent, **options)
    except ValueError as error:
        raise InputError(f"{plant.path}: {'.'.join(map(str, key))}.{error}") from error
