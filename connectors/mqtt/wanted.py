"""Tells whether a topic is subscribed to. A lasting session also keeps the subscriptions of an earlier plant file."""

from collections.abc import Iterable
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

ROOM_FOR_TOPICS = 16 * 2**20  # bytes, for those that a wildcard has matched
_OVERHEAD = 100  # bytes that a topic takes besides its characters


class WantedTopics(dict[str, bool]):
    """`wanted[topic]` is the answer. One that a wildcard gives is remembered, since matching is slow."""

    def __init__(self, filters: Iterable[str]) -> None:
        self._wildcards: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._room = ROOM_FOR_TOPICS
        for given in filters:
            name = given.split("/", 2)[-1] if given.startswith("$share/") else given
            (self._wildcards if "+" in name or "#" in name else self)[name] = True

    def __missing__(self, topic: str) -> bool:
        is_wanted = any(self._wildcards.iter_match(topic))
        if is_wanted and self._room > 0:
            self[topic] = True
            self._room -= len(topic) + _OVERHEAD
        return is_wanted
