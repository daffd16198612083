"""Decides which tag a decoded value belongs to."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from connectors.live import Listener, Reading, new_reading
from connectors.mqtt.payloads import Sample
from connectors.values import quoted

_MOST_LEVELS = 8  # at the end of a topic that may serve as a name
ROOM_FOR_ROUTES = 128 * 2**20  # bytes; any client may publish new names without end
_OVERHEAD = 200  # bytes that a remembered name takes besides its characters

Routes = dict[tuple[str, ...], Sequence[str]]  # the tags that a value goes to, by its names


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
        # By origin. A value that is alone in its payload has more names than one among others.
        self._routes: dict[str, Routes] = {}
        self._routes_if_alone: dict[str, Routes] = {}
        self._known_names: dict[tuple[str, ...], tuple[str, ...]] = {}  # many origins use the same
        self._room = ROOM_FOR_ROUTES

    def deliver(self, origin: str, samples: Sequence[Sample], replayed: bool = False, queued: bool = False) -> bool:
        """Returns whether any of them was a tag's."""
        if self.topic_per_tag:
            readings = self._on_own_topic(origin, samples, replayed, queued)
        else:
            readings = self._by_name(origin, samples, len(samples) == 1, replayed, queued)
        if readings:
            self.listener.readings(self._vetted(readings))
        return bool(readings)

    def deliver_numbers(self, numbers: Mapping[str, float]) -> None:
        """Live payloads that were each a plain number, by topic."""
        tags_at = self.tags_at.get if self.topic_per_tag else self._tags_of_number
        readings = [
            new_reading((tag, number, None, False, False, False))
            for topic, number in numbers.items()
            for tag in tags_at(topic) or ()
        ]
        if readings:
            self.listener.readings(self._vetted(readings))

    def deliver_edge(self, origin: str, samples: Sequence[Sample], resets: bool) -> None:
        """With `resets`, what came from the origin or its devices before, and is not among the samples, is lost."""
        readings = self._vetted(self._by_name(origin, samples, is_alone=False, replayed=False, queued=False))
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

    def _vetted(self, readings: list[Reading]) -> list[Reading]:
        if not self.ambiguous:
            return readings
        return [found._replace(value=math.nan) if found.tag in self.ambiguous else found for found in readings]

    def _on_own_topic(self, topic: str, samples: Sequence[Sample], replayed: bool, queued: bool) -> list[Reading]:
        readings, tags = [], self.tags_at.get(topic, ())
        for tag in tags:
            own = [sample for sample in samples if tag in sample.names]
            if not own and len(tags) > 1:  # several tags read this topic, so a name must say whose a value is
                own = [sample for sample in samples if not sample.names]
            elif not own:
                own = self._only_value(topic, tag, samples)
            for sample in own:
                self._note_sender(tag, topic, sample)
                readings.append(Reading(tag, sample.value, sample.time, replayed or sample.replayed, queued))
        return readings

    def _only_value(self, topic: str, tag: str, samples: Sequence[Sample]) -> list[Sample]:
        # A time, a unit or a note may stand beside the value.
        values = [s for s in samples if not s.is_time]
        values = [s for s in values if not s.is_text] or values
        if len(names := sorted({full_name("", sample)[1:] for sample in values})) <= 1:
            return values
        self.listener.rejected("ambiguous", f"{tag}: {quoted(topic)} holds {quoted(names)}; choose with value_path")
        return [Sample((), math.nan)]

    def _by_name(
        self, origin: str, samples: Sequence[Sample], is_alone: bool, replayed: bool, queued: bool
    ) -> list[Reading]:
        routes, readings = (self._routes_if_alone if is_alone else self._routes).get(origin, {}), []
        for sample in samples:
            names, value, time, is_history, _ = sample
            if (tags := routes.get(names)) is None:
                tags = self._find_route(origin, sample, is_alone)
            for tag in tags:
                readings.append(new_reading((tag, value, time, replayed or is_history, queued, False)))
        return readings

    def _tags_of_number(self, topic: str) -> Sequence[str]:
        tags = self._routes_if_alone.get(topic, {}).get(())
        return self._find_route(topic, Sample((), math.nan), is_alone=True) if tags is None else tags

    def _find_route(self, origin: str, sample: Sample, is_alone: bool) -> Sequence[str]:
        levels = origin.split("/")[-_MOST_LEVELS:]
        endings = [origin, *("/".join(levels[start:]) for start in range(1, len(levels)))]
        names = [*sample.names, *(f"{end}/{name}" for end in endings for name in sample.names)]
        if is_alone:  # the topic alone names its only value
            own = not sample.names or origin.endswith("/" + sample.names[0])
            names += endings if own else [origin]
        tags = tuple(tag for name in dict.fromkeys(names) for tag in self.tags_at.get(name, ()))
        for tag in tags:
            self._note_sender(tag, origin, sample)
        if not (tags and sample.is_text):  # or its sender is yet to be noted
            self._remember(origin, sample.names, tags, is_alone)
        return tags

    def _remember(self, origin: str, names: tuple[str, ...], tags: Sequence[str], is_alone: bool) -> None:
        if self._room < 0:
            self._routes, self._routes_if_alone, self._known_names, self._room = {}, {}, {}, ROOM_FOR_ROUTES
        self._room -= sum(len(name) + _OVERHEAD for name in (origin, *names))
        shared_names = self._known_names.setdefault(names, names)
        (self._routes_if_alone if is_alone else self._routes).setdefault(origin, {})[shared_names] = tags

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
