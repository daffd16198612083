"""Listens to a broker for a moment and lists the values that it carries."""

import math
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from connectors.live import Reading
from connectors.mqtt.payloads import Sample
from connectors.mqtt.routing import full_name
from connectors.mqtt.settings import SPARKPLUG, MqttSettings
from connectors.mqtt.subscriber import Subscriber
from connectors.values import Found, Unreachable

MOST_PROBLEMS = 20


def browse(
    settings: MqttSettings, base_dir: Path, match: str, limit: int, seconds: float
) -> tuple[list[Found], bool, list[str]]:
    """What `settings.topics` carried whose address holds `match`, whether that is all, and what could not be read."""
    survey = _Survey(match, limit, seconds)
    try:
        Subscriber(settings, settings.topics, "UTC", survey, survey).follow(base_dir, None, survey.done)
    except Unreachable:
        raise
    except Exception as error:
        raise Unreachable(settings.explain(error)) from error
    finally:
        survey.timer.cancel()
    uses = Counter(name for _, sample in survey.heard.values() for name in {*sample.names})
    levels = Counter(origin.rpartition("/")[2] for origin, sample in survey.heard.values() if not sample.names)
    found = []
    for address, (origin, sample) in sorted(survey.heard.items()):
        own = sample.names or (origin.rpartition("/")[2],)
        tag = next((name for name in own if uses[name] + levels[name] == 1), address)
        value = "bad or not a number" if math.isnan(sample.value) else f"{sample.value:.7g}"
        topic = origin if sample.names else None
        if origin in survey.edge_origins:
            group, node = origin.split("/")[:2]
            topic = f"{SPARKPLUG}/{group}/+/{node}/#"
        found.append(Found(tag, address, value + (", retained" if sample.replayed else ""), topic))
    return found, not survey.overflowed, list(survey.problems)


class _Survey:
    """Stands in for both the router and the listener."""

    def __init__(self, match: str, limit: int, seconds: float) -> None:
        self.match, self.limit = match.casefold(), limit
        self.heard: dict[str, tuple[str, Sample]] = {}
        self.edge_origins: set[str] = set()
        self.problems: dict[str, None] = {}
        self.overflowed = False
        self.done = threading.Event()
        self.timer = threading.Timer(seconds, self.done.set)

    def deliver(self, origin: str, samples: Sequence[Sample], replayed: bool = False, queued: bool = False) -> None:
        for sample in samples:
            if self.match in (address := full_name(origin, sample)).casefold():
                if address in self.heard or len(self.heard) < self.limit:
                    self.heard[address] = origin, sample._replace(replayed=replayed)
                else:
                    self.overflowed = True
                    self.done.set()

    def deliver_numbers(self, numbers: Mapping[str, float]) -> None:
        for topic, number in numbers.items():
            self.deliver(topic, [Sample((), number)])

    def deliver_edge(self, origin: str, samples: Sequence[Sample], resets: bool) -> None:
        self.edge_origins.add(origin)
        self.deliver(origin, [s for s in samples if not s.names[0].startswith(("bdSeq", "Node Control/"))])

    def clear(self, topic: str, shared_too: bool) -> None:
        pass

    def connected(self) -> None:
        self.timer.start()

    def rejected(self, cause: str, detail: str) -> None:
        if len(self.problems) < MOST_PROBLEMS:
            self.problems[detail] = None

    def readings(self, readings: Sequence[Reading]) -> None:
        pass

    def disconnected(self, reason: str) -> None:
        pass
