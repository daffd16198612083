"""Decides which tag a decoded value belongs to."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from connectors.live import Listener, Reading
from connectors.mqtt.payloads import Sample
from connectors.values import quoted

_MOST_LEVELS = 16  # at the end of a topic that may serve as a name


def full_name(origin: str, sample: Sample) -> str:
    """The address that no other value shares."""
    return f"{origin}/{max(sample.names, key=len)}" if sample.names else origin


class Router:
    """Hands values to the listener under their tags. An origin is a topic, or a Sparkplug node or device.

    With `topic_per_tag` an address is a topic. Otherwise it is any of a value's names, alone or after its origin.
    """

    def __init__(self, addresses: Mapping[str, str], topic_per_tag: bool, listener: Listener) -> None:
        self.topic_per_tag, self.listener = topic_per_tag, listener
        self.tags_at: dict[str, list[str]] = defaultdict(list)
        for tag, address in addresses.items():
            self.tags_at[address].append(tag)
        self.senders: dict[str, str] = {}  # the full name that each tag was first heard under
        self.tags_from: dict[str, set[str]] = defaultdict(set)
        self.ambiguous: set[str] = set()

    def deliver(self, origin: str, samples: Sequence[Sample], replayed: bool = False, resets: bool = False) -> None:
        """With `resets`, whatever came from the origin before and is not among the samples becomes bad."""
        matches = self._on_own_topic(origin, samples) if self.topic_per_tag else self._by_name(origin, samples)
        readings = [
            Reading(tag, self._checked(tag, origin, sample), sample.time, replayed or sample.replayed)
            for tag, sample in matches
        ]
        if resets:
            # A node's devices, whose origins have one level more, go with it.
            below = [name for name in self.tags_from if name == origin or name.rpartition("/")[0] == origin]
            gone = {tag for name in below for tag in self.tags_from[name]} - {tag for tag, _ in matches}
            readings += [Reading(tag, math.nan, None) for tag in sorted(gone)]
        if readings:
            self.listener.readings(readings)

    def clear(self, topic: str, shared_too: bool) -> None:
        """The topic's own tags become bad, and with `shared_too` also those that its payloads named."""
        tags = {tag for tag in self.tags_from.get(topic, ()) if shared_too or self.senders[tag] == topic}
        if tags := tags.union(self.tags_at.get(topic, ())):
            self.listener.readings([Reading(tag, math.nan, None) for tag in sorted(tags)])

    def _on_own_topic(self, topic: str, samples: Sequence[Sample]) -> list[tuple[str, Sample]]:
        matches, tags = [], self.tags_at.get(topic, ())
        for tag in tags:
            own = [sample for sample in samples if tag in sample.names]
            if not own and len(tags) > 1:  # several tags read this topic, so a name must say whose a value is
                own = [sample for sample in samples if not sample.names]
            elif not own:
                own = self._only_value(topic, tag, samples)
            matches += [(tag, sample) for sample in own]
        return matches

    def _only_value(self, topic: str, tag: str, samples: Sequence[Sample]) -> list[Sample]:
        # A payload with nothing but a time in it is a heartbeat.
        values = [s for s in samples if not (s.time and s.names and s.names[0].lower() in ("timestamp", "time", "ts"))]
        if len(names := sorted({full_name("", sample)[1:] for sample in values})) <= 1:
            return values
        self.listener.rejected("ambiguous", f"{tag}: {quoted(topic)} holds {quoted(names)}; choose with value_path")
        return [Sample((), math.nan)]

    def _by_name(self, origin: str, samples: Sequence[Sample]) -> list[tuple[str, Sample]]:
        matches = []
        for sample in samples:
            names = [*sample.names, *(f"{origin}/{name}" for name in sample.names)]
            if len(samples) == 1 and (not sample.names or origin.endswith("/" + sample.names[0])):
                levels = origin.split("/")[-_MOST_LEVELS:]
                names += [origin, *("/".join(levels[start:]) for start in range(len(levels)))]
            elif len(samples) == 1:
                names.append(origin)
            matches += [(tag, sample) for name in dict.fromkeys(names) for tag in self.tags_at.get(name, ())]
        return matches

    def _checked(self, tag: str, origin: str, sample: Sample) -> float:
        """Two units often use the same short names, and a mix of their values would look like a reading."""
        sender = full_name(origin, sample)
        first = self.senders.setdefault(tag, sender)
        if first == sender:
            self.tags_from[origin].add(tag)
        elif tag not in self.ambiguous and not (self.topic_per_tag and origin in (first, sender)):
            self.ambiguous.add(tag)
            self.listener.rejected(
                "ambiguous", f"{tag} matches both {quoted(first)} and {quoted(sender)}; put one in addresses"
            )
        return math.nan if tag in self.ambiguous else sample.value
