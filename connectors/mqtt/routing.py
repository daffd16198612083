"""Decides which tag a decoded value belongs to."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from connectors.live import Listener, Reading
from connectors.mqtt.payloads import Sample
from connectors.values import quoted

_MOST_LEVELS = 8  # at the end of a topic that may serve as a name


def full_name(origin: str, sample: Sample) -> str:
    """The address that no other value shares."""
    return f"{origin}/{sample.names[-1]}" if sample.names else origin


class Router:
    """Hands values to the listener under their tags. An origin is a topic, or a Sparkplug node or device.

    With `topic_per_tag` an address is a topic. Otherwise it is any of a value's names, alone or after the
    last levels of its origin.
    """

    def __init__(self, addresses: Mapping[str, str], topic_per_tag: bool, listener: Listener) -> None:
        self.topic_per_tag, self.listener = topic_per_tag, listener
        self.tags_at: dict[str, list[str]] = defaultdict(list)
        for tag, address in addresses.items():
            self.tags_at[address].append(tag)
        self.senders: dict[str, str] = {}  # the full name that each tag was first heard under
        self.tags_from: dict[str, set[str]] = defaultdict(set)
        self.ambiguous: set[str] = set()

    def deliver(self, origin: str, samples: Sequence[Sample], replayed: bool = False, queued: bool = False) -> bool:
        """Returns whether any of them was a tag's."""
        matches = self._on_own_topic(origin, samples) if self.topic_per_tag else self._by_name(origin, samples)
        if matches:
            self.listener.readings(self._readings(origin, matches, replayed, queued))
        return bool(matches)

    def deliver_edge(self, origin: str, samples: Sequence[Sample], resets: bool) -> None:
        """With `resets`, what came from the origin or its devices before, and is not among the samples, is lost."""
        readings = self._readings(origin, self._by_name(origin, samples, edge=True), False)
        if resets:
            below = [name for name in self.tags_from if origin in (name, name.rpartition("/")[0])]
            present = {found.tag for found in readings if not found.replayed}
            gone = {tag for name in below for tag in self.tags_from[name]} - present
            readings += [Reading(tag, math.nan, None, lost=True) for tag in sorted(gone)]
        if readings:
            self.listener.readings(readings)

    def clear(self, topic: str, shared_too: bool) -> None:
        """The topic's own tags become bad, and with `shared_too` also those that its payloads named."""
        tags = {tag for tag in self.tags_from.get(topic, ()) if shared_too or self.senders[tag] == topic}
        if tags := tags.union(self.tags_at.get(topic, ())):
            self.listener.readings([Reading(tag, math.nan, None) for tag in sorted(tags)])

    def _readings(
        self, origin: str, matches: list[tuple[str, Sample]], replayed: bool, queued: bool = False
    ) -> list[Reading]:
        for tag, sample in matches:
            self._note_sender(tag, origin, sample)
        return [
            Reading(
                tag,
                math.nan if tag in self.ambiguous else sample.value,
                sample.time,
                replayed or sample.replayed,
                queued,
            )
            for tag, sample in matches
        ]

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
        # A time, a unit or a note may stand beside the value.
        values = [s for s in samples if not s.is_time]
        values = [s for s in values if not s.is_text] or values
        if len(names := sorted({full_name("", sample)[1:] for sample in values})) <= 1:
            return values
        self.listener.rejected("ambiguous", f"{tag}: {quoted(topic)} holds {quoted(names)}; choose with value_path")
        return [Sample((), math.nan)]

    def _by_name(self, origin: str, samples: Sequence[Sample], edge: bool = False) -> list[tuple[str, Sample]]:
        levels = origin.split("/")[-_MOST_LEVELS:]
        endings = [origin, *("/".join(levels[start:]) for start in range(1, len(levels)))]
        matches = []
        for sample in samples:
            names = [*sample.names, *(f"{end}/{name}" for end in endings for name in sample.names)]
            if len(samples) == 1 and not edge:  # the topic alone names its only value
                own = not sample.names or origin.endswith("/" + sample.names[0])
                names += endings if own else [origin]
            matches += [(tag, sample) for name in dict.fromkeys(names) for tag in self.tags_at.get(name, ())]
        return matches

    def _note_sender(self, tag: str, origin: str, sample: Sample) -> None:
        """Two units often use the same short names, and a mix of their values would look like a reading."""
        if sample.is_text or (self.topic_per_tag and not sample.names):
            return
        sender = full_name(origin, sample)
        first = self.senders.setdefault(tag, sender)
        if first == sender:
            self.tags_from[origin].add(tag)
        elif tag not in self.ambiguous:
            self.ambiguous.add(tag)
            self.listener.rejected(
                "ambiguous", f"{tag} matches both {quoted(first)} and {quoted(sender)}; put one in addresses"
            )
