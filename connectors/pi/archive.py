"""Reads the recorded values of PI points. Interpolated ones would pass a straight line off as readings."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import polars as pl

from connectors.archive.protocol import MOST_LISTED_TAGS, READINGS, Misconfigured, check_listing
from connectors.archive.web import NotFound, WebClient
from connectors.pi.settings import PiSettings
from connectors.values import Unreachable, address_of, as_number, quoted, tag_at

# The first keeps a URL under 2 kB, and their product is under the server's usual limit of 150,000 items.
POINTS_PER_CALL, VALUES_PER_POINT = 15, 5000
LOOK_AGAIN_AFTER = 300.0  # s, for a point that is absent


class _Point(NamedTuple):
    web_id: str
    unit: str | None


class PiArchive:
    def __init__(self, settings: PiSettings, base_dir: Path, timezone: str) -> None:
        self._settings, self._client = settings, WebClient(settings, base_dir, "Bearer")
        self._server, self._server_id = "\\\\" + settings.server.strip("\\"), ""
        self._points: dict[str, _Point] = {}
        self._looked_at: dict[str, float] = {}
        self.absent: dict[str, str] = {}

    def read(self, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
        with self._client.understanding("PI Web API"):
            self._server_id = self._server_id or self._find_server()
            known = filter(self._is_found, self._listed() if tags is None else tags)
            while group := list(islice(known, POINTS_PER_CALL)):
                yield from self._recorded(group, start, end)

    def close(self) -> None:
        self._client.close()

    def _find_server(self) -> str:
        try:
            return self._client.document("dataservers", [("path", self._server)])["WebId"]
        except NotFound as error:
            raise Misconfigured(f"{error}; check server, and that url ends in /piwebapi") from None

    def _listed(self) -> list[str]:
        if not self._points:
            template, overrides = self._settings.address, self._settings.addresses
            query = [("nameFilter", address_of("*", template, {})), ("maxCount", MOST_LISTED_TAGS + 1)]
            if template or not overrides:
                points = self._client.document(f"dataservers/{quote(self._server_id, '')}/points", query)["Items"]
                check_listing(len(points))
                self._points = {tag: _point(p) for p in points if (tag := tag_at(p["Name"], template, overrides))}
        return list(self._points | self._settings.addresses)

    def _is_found(self, tag: str) -> bool:
        if tag not in self._points and time.monotonic() - self._looked_at.get(tag, -math.inf) > LOOK_AGAIN_AFTER:
            self._looked_at[tag] = time.monotonic()
            name = address_of(tag, self._settings.address, self._settings.addresses)
            try:
                self._points[tag] = _point(self._client.document("points", [("path", f"{self._server}\\{name}")]))
                self.absent.pop(tag, None)
            except NotFound:
                self.absent[tag] = f"{self._server} has no point {quoted(name)}; check address and addresses"
        return tag in self._points

    def _recorded(self, tags: Sequence[str], start: float, end: float) -> Iterator[pl.DataFrame]:
        waiting = [(tags, math.floor(1000 * start), -math.inf)]  # the times in ms: to ask from, and already given
        while waiting:
            group, first, given = waiting.pop()
            query: list[tuple[str, object]] = [("webId", web_id) for web_id in {self._points[t].web_id for t in group}]
            query += [("startTime", _time(first)), ("endTime", _time(1000 * end)), ("boundaryType", "Inside")]
            answer = self._client.document("streamsets/recorded", [*query, ("maxCount", VALUES_PER_POINT)])
            streams = {stream["WebId"]: stream for stream in answer["Items"]}
            for tag in group:
                values = self._values(tag, streams[self._points[tag].web_id])
                rows = [(_milliseconds(v["Timestamp"]), tag, _number(v), self._points[tag].unit) for v in values]
                yield pl.DataFrame([row for row in rows if row[0] > given], READINGS, orient="row")
                if len(rows) >= VALUES_PER_POINT:  # there is no other sign that more are left
                    waiting.append(([tag], max(rows[-1][0], first + 1), rows[-1][0]))

    def _values(self, tag: str, stream: Mapping[str, Any]) -> list[Mapping[str, Any]]:
        """A failure in the middle of an answer comes as `Errors` among its values, under status 200."""
        values = stream.get("Items") or []
        for failed in (item for item in (stream, *values) if item.get("Errors")):
            raise Unreachable(f"{self._client.name} could not read {tag}: {self._client.quoted(failed['Errors'])}")
        return values


def _point(point: Mapping[str, Any]) -> _Point:
    return _Point(str(point["WebId"]), point.get("EngineeringUnits") or None)


def _time(milliseconds: float) -> str:
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _milliseconds(stamp: str) -> int:
    moment = datetime.fromisoformat(stamp)
    return round(1000 * moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _number(item: Mapping[str, Any]) -> float | None:
    value = item.get("Value")
    if isinstance(value, Mapping):  # a digital state: its name where that says on or off, else its place in its set
        named = as_number(value.get("Name"))
        value = None if value.get("IsSystem") else value.get("Value") if math.isnan(named) else named
    number = as_number(value)
    return number if item.get("Good", True) and not item.get("Questionable") and math.isfinite(number) else None
