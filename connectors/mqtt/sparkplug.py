"""Follows Sparkplug B edge nodes through their births, data and deaths."""

import math
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from connectors.mqtt.payloads import (
    DEEPEST_NESTING,
    LARGEST_PAYLOAD,
    LONGEST_NAME,
    Refused,
    Sample,
    at_most_the_limit,
    check_size,
    epoch_seconds,
)
from connectors.mqtt.settings import SPARKPLUG
from connectors.mqtt.sparkplug_schema import VALUE_FIELDS, Payload
from connectors.values import as_number

GAP_WAIT = 2.0  # s for a message that may only be out of order
FIRST_REBIRTH_WAIT, LONGEST_REBIRTH_WAIT = 5.0, 600.0  # s before asking a node again
MOST_NODES = 10_000
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by datatype
_UNSIGNED = (5, 6, 7, 8)
_BOOLEAN = 11
_GOOD_QUALITY = 192
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_NODE_MESSAGES = ("NBIRTH", "NDATA", "NDEATH")
_DEVICE_MESSAGES = ("DBIRTH", "DDATA", "DDEATH")


class Update(NamedTuple):
    """News of one node or device, which `origin` names as GROUP/NODE or GROUP/NODE/DEVICE."""

    origin: str
    samples: Sequence[Sample] = ()
    resets: bool = False  # nothing heard earlier from the origin, or from the devices below it, still holds


@dataclass
class _Node:
    born: bool = False
    birth_number: float | None = None  # bdSeq
    born_at: float | None = None  # by its own clock
    aliases: dict[tuple[str, int], str] = field(default_factory=dict)  # by origin and alias
    datatypes: dict[tuple[str, str], int] = field(default_factory=dict)  # by origin and name
    last_seq: int | None = None
    missing: set[int] = field(default_factory=set)
    missing_since: float = 0.0
    needs_birth: bool = True
    ask_at: float = 0.0
    wait: float = FIRST_REBIRTH_WAIT

    @property
    def asked_in_vain(self) -> bool:
        return not self.born and self.wait > 2 * FIRST_REBIRTH_WAIT

    def forget(self) -> None:
        self.born, self.birth_number, self.last_seq = False, None, None
        self.aliases, self.datatypes, self.missing = {}, {}, set()


def _scope(topic_filter: str) -> tuple[str, str, str]:
    """The group, node and device that a filter asks for, with + for any."""
    levels = [level.replace("#", "+") for level in topic_filter.split("/")] + ["+"] * 4
    return levels[1], levels[3], levels[4]


def widen(topic_filter: str) -> str:
    """A node's messages share one sequence and need its births, so all of them are subscribed to."""
    group, node, _ = _scope(topic_filter)
    return f"{SPARKPLUG}/{group}/+/{node}/#"


def rebirth_request(node: str) -> tuple[str, bytes]:
    """The topic and payload that ask GROUP/NODE to send its births again."""
    payload = Payload(timestamp=int(1000 * time.time()))
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=payload.timestamp, datatype=_BOOLEAN, boolean_value=True
    )
    return f"{SPARKPLUG}/{node.replace('/', '/NCMD/')}", payload.SerializeToString()


class EdgeNodes:
    """What is known during one connection. `now` is in seconds on any steady clock."""

    def __init__(self, topic_filters: Sequence[str], known: Sequence[str] = ()) -> None:
        self.scopes = [_scope(topic) for topic in topic_filters if topic.split("/")[0] in (SPARKPLUG, "+", "#")]
        named = [f"{group}/{node}" for group, node, _ in self.scopes if "+" not in (group, node)]
        # Births are not retained, and a node whose values hold still would never make itself known.
        self.nodes = {name: _Node() for name in (*named, *known)}

    def receive(self, topic: str, content: bytes, now: float, retained: bool = False) -> Update | None:
        """Raises Refused, and nothing else, if the payload cannot be used."""
        _, group, kind, node_id, *device = [*topic.split("/"), "", "", ""][: max(4, topic.count("/") + 1)]
        if kind not in (_DEVICE_MESSAGES if device else _NODE_MESSAGES) or len(device) > 1 or not node_id:
            return None  # a command, or a host's STATE
        name, origin = f"{group}/{node_id}", "/".join((group, node_id, *device))
        if name not in self.nodes and len(self.nodes) >= MOST_NODES:
            raise Refused("too_large", f"there are more than {MOST_NODES} edge nodes; narrow topics")
        node = self.nodes.setdefault(name, _Node())
        if retained:  # against the specification, and its aliases may be those of an earlier life
            return None
        payload = _decode(content)
        if kind == "NDEATH":
            number = _birth_number(payload)
            if None not in (number, node.birth_number) and number != node.birth_number:
                return None  # the will of an earlier connection
            node.forget()
            node.needs_birth = False
            return Update(origin, resets=True)
        if kind == "NBIRTH":
            node.forget()
            node.born, node.needs_birth, node.birth_number = True, False, _birth_number(payload)
            node.born_at = epoch_seconds(payload.timestamp)
        node.needs_birth |= not node.born
        if payload.HasField("seq") and not _count(node, payload.seq % 256, now):
            return None
        if device and not any(
            all(wanted in ("+", found) for wanted, found in zip(scope, (group, node_id, *device), strict=True))
            for scope in self.scopes
        ):
            return None
        if kind in ("DBIRTH", "DDEATH"):
            node.aliases = {key: name for key, name in node.aliases.items() if key[0] != origin}
        if kind == "DDEATH":
            return Update(origin, resets=True)
        birth = kind.endswith("BIRTH")
        reader = _MetricReader(node, origin, birth, epoch_seconds(payload.timestamp))
        return Update(origin, at_most_the_limit(reader.samples(payload.metrics)), resets=birth)

    def broken(self, now: float) -> list[str]:
        """The nodes that have lost a message for good. It may have held any change, or a birth with new aliases."""
        names = [name for name, node in self.nodes.items() if node.missing and now - node.missing_since >= GAP_WAIT]
        for name in names:
            self.nodes[name].forget()
            self.nodes[name].needs_birth = True
        return names

    def to_ask(self, now: float) -> list[str]:
        """The nodes to ask for a rebirth now. Each is asked less and less often while that does not help."""
        due = {name: node for name, node in self.nodes.items() if node.needs_birth and now >= node.ask_at}
        for node in due.values():
            if now - node.ask_at > LONGEST_REBIRTH_WAIT:
                node.wait = FIRST_REBIRTH_WAIT
            node.ask_at, node.wait = now + node.wait, min(2 * node.wait, LONGEST_REBIRTH_WAIT)
        return list(due)


def _decode(content: bytes) -> Any:
    """Eclipse Tahu wraps a compressed payload in another, which may carry the sequence number in its place."""
    check_size(content)
    try:
        payload = Payload.FromString(content)
        if payload.uuid != _COMPRESSED:
            return payload
        inner = Payload.FromString(_inflate(payload.body))
    except (DecodeError, RecursionError) as error:
        raise Refused("malformed", "it is not a Sparkplug B payload") from error
    if inner.uuid == _COMPRESSED:
        raise Refused("too_deep", "it is compressed twice")
    if payload.HasField("seq") and not inner.HasField("seq"):
        inner.seq = payload.seq
    return inner


def _inflate(body: bytes) -> bytes:
    """The header says which algorithm it is, so the envelope need not."""
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    try:
        content = stream.decompress(body, LARGEST_PAYLOAD + 1)
    except zlib.error as error:
        raise Refused("malformed", "its compressed body is damaged, or neither DEFLATE nor GZIP") from error
    if len(content) > LARGEST_PAYLOAD:
        raise Refused("too_large", f"it inflates to more than the limit of {LARGEST_PAYLOAD // 2**20} MiB")
    if not stream.eof:
        raise Refused("malformed", "its compressed body is cut short")
    return content


def _count(node: _Node, seq: int, now: float) -> bool:
    """Note a sequence number. False if the message is a repeat."""
    if seq in node.missing:
        node.missing.remove(seq)
        return True
    if node.last_seq is not None:
        if seq == node.last_seq:
            return False
        if not node.missing:
            node.missing_since = now
        node.missing.update((node.last_seq + step) % 256 for step in range(1, (seq - node.last_seq) % 256))
    node.last_seq = seq
    return True


def _birth_number(payload: Any) -> float | None:
    return next((metric.long_value or metric.int_value for metric in payload.metrics if metric.name == b"bdSeq"), None)


class _MetricReader(NamedTuple):
    node: _Node
    origin: str
    birth: bool
    time: float | None

    def samples(self, metrics: Any, owner: Sample | None = None, depth: int = 0) -> Iterator[Sample]:
        """`owner` is the template that these are members of."""
        if depth > DEEPEST_NESTING:
            raise Refused("too_deep", f"its templates are nested more than {DEEPEST_NESTING} deep")
        for metric in metrics:
            if (name := self._name(metric, owner)) is None:
                self.node.needs_birth = True
                continue
            if self.birth:
                self.node.datatypes[self.origin, name] = metric.datatype
            replayed = metric.is_historical or bool(owner and owner.replayed)
            stamp = epoch_seconds(metric.timestamp) or (owner.time if owner else self.time)
            if self.birth and not replayed:
                stamp = self.time  # a birth says what holds now, however long ago it last changed
            is_dated = epoch_seconds(metric.timestamp) or (owner and owner.replayed)
            if replayed and not is_dated and (stamp or math.inf) >= (self.node.born_at or 0.0):
                continue  # it has only the time of its sending, and would pass for live
            good = not metric.is_null and _is_good(metric.properties) and not (owner and math.isnan(owner.value))
            if metric.HasField("template_value"):
                if not metric.template_value.is_definition:
                    template = Sample((name,), 0.0 if good else math.nan, stamp, replayed)
                    yield from self.samples(metric.template_value.metrics, template, depth + 1)
                continue
            datatype = metric.datatype or self.node.datatypes.get((self.origin, name))
            yield Sample((name,), _value(metric, datatype) if good else math.nan, stamp, replayed)

    def _name(self, metric: Any, owner: Sample | None) -> str | None:
        if not metric.name:
            return self.node.aliases.get((self.origin, metric.alias)) if metric.HasField("alias") else None
        name = ((f"{owner.names[0]}/" if owner else "") + metric.name.decode(errors="replace"))[:LONGEST_NAME]
        if self.birth and metric.HasField("alias"):
            self.node.aliases[self.origin, metric.alias] = name
        return name


def _is_good(properties: Any) -> bool:
    qualities = (value for key, value in zip(properties.keys, properties.values, strict=False) if key == b"Quality")
    return all((quality.int_value or quality.long_value) == _GOOD_QUALITY for quality in qualities)


def _value(metric: Any, datatype: int | None) -> float:
    given = next((name for name in VALUE_FIELDS if metric.HasField(name)), None)
    if given is None:
        return math.nan
    value = getattr(metric, given)
    if given == "string_value":
        return as_number(value.decode(errors="replace"))
    if given not in ("int_value", "long_value") or datatype in _UNSIGNED:
        return as_number(value)
    if bits := _SIGNED_BITS.get(datatype or 0):
        # Encoders differ in how far they extend the sign: an Int16 of -5 comes as 65531 or as 4294967291.
        bits = min(bits, 32) if given == "int_value" else bits
        value &= (1 << bits) - 1
        return float(value - (1 << bits) if value >> (bits - 1) else value)
    return math.nan  # without its datatype, an integer's sign is unknown
