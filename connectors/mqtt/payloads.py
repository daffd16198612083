"""Decodes plain numbers and the JSON that gateways publish."""

import codecs
import json
import math
import re
import sys
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import accumulate, islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from connectors.mqtt.json_path import find_all, find_beside, parse_path
from connectors.mqtt.settings import MqttSettings
from connectors.values import as_number, quoted

LARGEST_PAYLOAD = 4 * 2**20  # bytes
DEEPEST_NESTING = 32
MOST_VALUES = 100_000  # in one payload
LONGEST_NAME = 1000  # characters; a longer one is cut, and so matches no tag
_ROOM_FOR_NAMES = 32 * 2**20  # bytes; a long key is repeated in the name of every value below it

_VALUE_KEYS = ("value", "v", "val")
_NAME_KEYS = ("name", "tag", "tagname", "id")
_TIME_KEYS = ("sourcetimestamp", "timestamp", "time", "ts", "t")
_QUALITY_KEYS = ("qualitycode", "quality", "q")
_GOOD = re.compile(r"(good|ok\b|true$|.*\bstatusgood)", re.IGNORECASE)
_BAD = re.compile(r"(bad|uncertain|error|fault|fail|stale|invalid|offline)", re.IGNORECASE)
_ABSENT = object()
# In lower case, the keys that may make an object more than a list of named values and their time.
_TELLING_KEYS = frozenset(
    (*_VALUE_KEYS, *_NAME_KEYS, *_QUALITY_KEYS, "status", "statuscode", "messagetype", "payload", "nodeid", "")
)
_DECIMAL = re.compile(rb"-?\d{1,30}(?:\.\d{1,30})?")


class Sample(NamedTuple):
    names: tuple[str, ...]  # from the shortest to the most exact; none if only the topic names it
    value: float
    time: float | None = None
    replayed: bool = False
    is_text: bool = False

    @property
    def is_time(self) -> bool:
        """A field that holds the time of the others. `t` may as well be a temperature."""
        key = self.names[0].lower() if self.names else ""
        return key in _TIME_KEYS and (key != "t" or epoch_seconds(self.value) is not None)


_new_sample = partial(tuple.__new__, Sample)  # from all its fields, at half the cost


class Refused(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def check_size(payload: bytes) -> None:
    if len(payload) > LARGEST_PAYLOAD:
        raise Refused("too_large", f"{len(payload)} bytes are over the limit of {LARGEST_PAYLOAD // 2**20} MiB")


def at_most_the_limit(samples: Iterator[Sample]) -> list[Sample]:
    taken, room = list[Sample](), _ROOM_FOR_NAMES
    for sample in samples:
        room -= sum(map(sys.getsizeof, sample.names))
        if len(taken) == MOST_VALUES or room < 0:
            raise Refused("too_large", f"it holds more than {MOST_VALUES} values, or too many with long names")
        taken.append(sample)
    return taken


def epoch_seconds(count: float) -> float | None:
    """From s, ms, us or ns, told apart by size. Anything outside the years 2001 to 2286 is a counter, not a time."""
    for per in (1.0, 1e3, 1e6, 1e9):
        if 1e9 <= count / per < 1e10:
            return count / per
    return None


class Decoder:
    def __init__(self, settings: MqttSettings, timezone: str = "UTC") -> None:
        self.format, self.good_quality = settings.format, settings.good_quality
        self.zone = UTC if timezone == "UTC" else ZoneInfo(timezone)
        paths = {key: getattr(settings, f"{key}_path") for key in ("value", "name", "time", "quality")}
        self.paths = {key: parse_path(path) for key, path in paths.items() if path}
        self._takes_numbers = not self.paths and self.format != "sparkplug"

    def plain_number(self, payload: bytes) -> float | None:
        """A short cut for a payload such as -12.5. None leaves it to `decode`."""
        return float(payload) if self._takes_numbers and _DECIMAL.fullmatch(payload) else None

    def decode(self, payload: bytes) -> list[Sample]:
        """Raises Refused, and nothing else, if the payload cannot be used."""
        check_size(payload)
        text = _text(payload)
        if not text.startswith(("{", "[")):
            if math.isnan(value := as_number(text.strip('"'))) and text.lower() not in ("nan", "null"):
                raise Refused("not_a_number", f"{quoted(text)} is neither a number nor JSON")
            if self.paths.get("value"):
                raise Refused("wrong_format", "value_path finds nothing in a plain number")
            return [Sample((), value)]
        document = _parse_json(text)
        if self.paths:
            if not (samples := at_most_the_limit(self._by_path(document))):
                raise Refused("wrong_format", "value_path finds nothing in it")
            return samples
        if isinstance(document, dict) and (samples := self._flat(document)):
            return samples
        if isinstance(document, list) and not all(isinstance(message, dict) for message in document):
            raise Refused("not_a_number", "it is a list, and not one of objects")
        messages = document if isinstance(document, list) else [document]
        return at_most_the_limit(sample for message in messages for sample in self._message(message))

    def _flat(self, message: dict[str, Any]) -> list[Sample]:
        """A short cut for an object such as {"T1": 350.5, "ts": ...}. No samples leave it to `_message`."""
        if self.format not in ("auto", "json", "ignition") or not 0 < len(message) <= MOST_VALUES:
            return []
        fields = _lower(message)
        if not _TELLING_KEYS.isdisjoint(fields) or max(map(len, message)) > LONGEST_NAME:
            return []
        stamp, samples = self._time(*map(fields.get, _TIME_KEYS)), []
        for key, item in message.items():
            if type(item) is float and item - item == 0.0:
                samples.append(_new_sample(((key,), item, stamp, False, False)))
            elif isinstance(item, (dict, list)):
                return []
            else:
                samples.append(_sample((key,), item, stamp, True))
        return samples

    def _message(self, message: dict[str, Any]) -> Iterator[Sample]:
        found = detect_format(message)
        # Ignition's is one of the many layouts that the general reader takes.
        if self.format not in ("auto", "json", found) and (self.format, found) != ("ignition", "json"):
            raise Refused("wrong_format", f"it looks like {found}, but format is {self.format!r}")
        if found == "json":
            return self._any_json(message, (), None, True)
        readers = {"kepware": self._kepware, "telegraf": self._telegraf, "pubsub": self._pubsub, "azure": self._azure}
        return readers[found](message)

    def _kepware(self, message: dict[str, Any]) -> Iterator[Sample]:
        for entry in _objects(message["values"]):
            if names := _names(entry.get("id")):
                good = self._is_good(entry.get("q", _ABSENT))
                yield _sample(names, entry.get("v"), self._time(entry.get("t"), message.get("timestamp")), good)

    def _telegraf(self, message: dict[str, Any]) -> Iterator[Sample]:
        for metric in _objects(message.get("metrics", [message])):
            fields, tags = _object(metric.get("fields")), _object(metric.get("tags"))
            # Telegraf's OPC UA input adds Quality, as a field or as a tag.
            good = self._is_good(_first(_lower({**tags, **fields}), ("quality",), _ABSENT))
            labels = sorted((key, str(tags[key])) for key in islice(tags, 32) if key.lower() not in ("host", "quality"))
            name, stamp = str(metric.get("name"))[:LONGEST_NAME], self._time(metric.get("timestamp"))
            owners = _names(name, *(label for _, label in labels), ",".join([name, *map("=".join, labels)]))
            for field, value in fields.items():
                if field.lower() != "quality":
                    short = owners if field == "value" else (field,)
                    yield _sample(_names(*short, *(f"{owner}.{field}" for owner in owners)), value, stamp, good)

    def _pubsub(self, message: dict[str, Any]) -> Iterator[Sample]:
        for data_set in _objects(message.get("Messages", [message])):
            writer = data_set.get("DataSetWriterName", data_set.get("DataSetWriterId"))
            stamp, good = self._time(data_set.get("Timestamp")), _is_good_status(data_set.get("Status"))
            for field, data in _object(data_set.get("Payload")).items():
                names = _names(field, None if writer is None else f"{str(writer)[:LONGEST_NAME]}/{field}")
                yield self._data_value(names, data, stamp, good)

    def _azure(self, message: dict[str, Any]) -> Iterator[Sample]:
        node = str(message["NodeId"])
        names = _names(re.split(r"[#;][sigb]=", node, maxsplit=1)[-1], message.get("DisplayName"), node)
        good = _is_good_status(message.get("Status"))
        yield self._data_value(names, message.get("Value"), self._time(message.get("Timestamp")), good)

    def _data_value(self, names: tuple[str, ...], data: Any, stamp: float | None, good: bool) -> Sample:
        """OPC UA's JSON: a raw value, a Variant with a Body, or a DataValue around either."""
        if isinstance(data, dict):
            good = good and _is_good_status(data.get("StatusCode", data.get("Status")))
            stamp = self._time(data.get("SourceTimestamp"), data.get("ServerTimestamp"), stamp)
            data = data.get("Value", data)
        return _sample(names, data.get("Body") if isinstance(data, dict) else data, stamp, good)

    def _any_json(self, node: Any, path: tuple[str, ...], stamp: float | None, good: bool) -> Iterator[Sample]:
        """Every value, named by its keys. A time or a quality holds for all that stands beside or below it."""
        if isinstance(node, list):
            for index, item in enumerate(node):
                named = isinstance(item, dict) and _first(_lower(item), _NAME_KEYS) is not None
                yield from self._any_json(item, path if named else (*path, str(index)), stamp, good)
        elif not isinstance(node, dict):
            yield _sample(_path_names(path), node, stamp, good)
        else:
            fields = _lower(node)
            stamp = self._time(*(fields.get(key) for key in _TIME_KEYS), stamp)
            value = _first(fields, _VALUE_KEYS, _ABSENT)
            # Among other measurements, q is a flow and v a velocity.
            is_record = not isinstance(value, dict | list) and value is not _ABSENT
            is_record = is_record and ("value" in fields or not _has_other_numbers(fields))
            quality = _first(fields, _QUALITY_KEYS if is_record else _QUALITY_KEYS[:-1], _ABSENT)
            good = good and self._is_good(quality) and _is_good_status(fields.get("statuscode"))
            good = good and not (isinstance(status := fields.get("status"), str) and _BAD.match(status))
            own = _names(_first(fields, _NAME_KEYS))
            nested = any(isinstance(item, dict | list) for item in fields.values())
            if is_record or not (good or nested or _has_other_numbers(fields)):  # a bad one may leave its value out
                yield _sample(_path_names(path if own else ()) + _path_names((*path, *own)), value, stamp, good)
                return
            for key, item in node.items():
                yield from self._any_json(item, (*path, *own, key[:LONGEST_NAME]), stamp, good)

    def _by_path(self, document: Any) -> Iterator[Sample]:
        for matched, value in find_all(document, self.paths["value"]):
            beside = {key: find_beside(document, path, matched) for key, path in self.paths.items()}
            names = _names(beside["name"]) if "name" in beside else _path_names(tuple(map(str, matched)))
            if names or "name" not in beside:
                good = "quality" not in beside or self._is_good(beside["quality"])
                yield _sample(names, value, self._time(beside.get("time")), good)

    def _is_good(self, quality: Any) -> bool:
        """0 is good in OPC UA and bad in OPC DA, so it counts as bad until `good_quality` says otherwise."""
        if quality is _ABSENT:
            return True
        if self.good_quality is not None:
            return str(quality).lower() == str(self.good_quality).lower() or quality == self.good_quality
        if isinstance(quality, dict):
            return self._is_good(_first(_lower(quality), ("code", "name")))
        if isinstance(quality, str) and _GOOD.match(quality[:200]):
            return True
        return quality is True or 192 <= as_number(quality) <= 255

    def _time(self, *stamps: Any) -> float | None:
        """The first that can be read, in s since 1970."""
        for stamp in stamps:
            if stamp is not None and (found := epoch_seconds(as_number(stamp)) or self._iso_time(stamp)):
                return found
        return None

    def _iso_time(self, stamp: Any) -> float | None:
        try:
            moment = datetime.fromisoformat(stamp)
            if moment.tzinfo:
                return epoch_seconds(moment.timestamp()) if 2000 < moment.year < 2286 else None
            # In autumn an hour comes twice, and live data is from the nearer one.
            both = [moment.replace(tzinfo=self.zone, fold=fold).timestamp() for fold in (0, 1)]
        except (TypeError, ValueError, OverflowError):
            return None
        return epoch_seconds(min(both, key=lambda seconds: abs(seconds - time.time())))


def detect_format(message: dict[str, Any]) -> str:
    if str(message.get("MessageType")).startswith("ua-") or ("Payload" in message and "DataSetWriterId" in message):
        return "pubsub"
    if "NodeId" in message:
        return "azure"
    values, metrics = message.get("values"), message.get("metrics")
    if isinstance(values, list) and all(isinstance(v, dict) and "id" in v and ("v" in v or "q" in v) for v in values):
        return "kepware"
    batch = metrics if isinstance(metrics, list) else [message]
    if all(isinstance(metric, dict) and "name" in metric and "fields" in metric for metric in batch):
        return "telegraf"
    return "json"


def _text(payload: bytes) -> str:
    try:
        marked = payload.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = payload.decode("utf-16") if marked else payload.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        text = payload.decode("cp1252", errors="replace")  # a degree sign from an old controller
    return text.strip("\0 \t\r\n")


def _parse_json(text: str) -> Any:
    if text.count("{") + text.count("[") > DEEPEST_NESTING:
        outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
        depths = accumulate(1 if bracket in "{[" else -1 for bracket in re.sub(r"[^][{}]+", "", outside_strings))
        if any(depth > DEEPEST_NESTING for depth in depths):
            raise Refused("too_deep", f"it is nested more than {DEEPEST_NESTING} deep")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refused("malformed", f"it is not valid JSON: {str(error)[:100]}") from error


def _is_good_status(status: Any) -> bool:
    """An OPC UA status code, which is left out when it is Good."""
    if isinstance(status, dict):
        return _is_good_status(status.get("Code", status.get("Symbol")))
    return status is None or str(status).lower().startswith("good") or 0 <= as_number(status) < 2**30


def _sample(names: tuple[str, ...], value: Any, stamp: float | None, good: bool) -> Sample:
    number = as_number(value)
    return Sample(names, number if good else math.nan, stamp, is_text=isinstance(value, str) and math.isnan(number))


def _names(*candidates: Any) -> tuple[str, ...]:
    return tuple(str(name)[:LONGEST_NAME] for name in candidates if isinstance(name, str | int) and name != "")


def _path_names(path: tuple[str, ...]) -> tuple[str, ...]:
    """For a.b.c these are c, b.c and a.b.c."""
    return _names(*(".".join(path[start:]) for start in reversed(range(len(path)))))


def _has_other_numbers(fields: dict[str, Any]) -> bool:
    known = (*_VALUE_KEYS, *_NAME_KEYS, *_TIME_KEYS, *_QUALITY_KEYS)
    return any(isinstance(item, int | float) and key not in known for key, item in fields.items())


def _first(fields: dict[str, Any], keys: tuple[str, ...], default: Any = None) -> Any:
    return next((fields[key] for key in keys if key in fields), default)


def _lower(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): item for key, item in fields.items()}


def _object(item: Any) -> dict[str, Any]:
    return item if isinstance(item, dict) else {}


def _objects(items: Any) -> list[dict[str, Any]]:
    return [item for item in (items if isinstance(items, list) else [items]) if isinstance(item, dict)]
