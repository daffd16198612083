"""Runs the plant file's InfluxQL at `/query`, which versions 1, 2 and 3 all have."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from connectors.archive.protocol import Misconfigured
from connectors.archive.tables import TableReader
from connectors.archive.web import WebClient
from connectors.influx.query_settings import InfluxSourceSettings
from connectors.values import Unreachable


class InfluxArchive:
    def __init__(self, settings: InfluxSourceSettings, base_dir: Path, timezone: str) -> None:
        self._settings, self._client = settings, WebClient(settings, base_dir, "Token")
        self.absent: dict[str, str] = {}

    def read(self, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
        client, (database, _, policy) = self._client, self._settings.bucket.partition("/")
        text = self._settings.query.replace("$start", _time(math.floor(start))).replace("$end", _time(math.ceil(end)))
        # In chunks, an answer is not cut off at the server's max-row-limit.
        query = [("db", database), *[("rp", policy)] * bool(policy), ("q", text), ("epoch", "ms"), ("chunked", "true")]
        is_cut_short = False
        with client.understanding("InfluxDB"):
            for chunk in client.lines("query", query):
                for result in [chunk] if "error" in chunk else chunk["results"]:
                    if "error" in result:
                        raise Misconfigured(f"query: {client.name} refused it ({client.quoted(result['error'])})")
                    is_cut_short = result.get("partial", False)
                    for series in result.get("series", ()):
                        table = TableReader(self._settings, tags, series["columns"])
                        if columns := list(zip(*series.get("values", ()), strict=True)):
                            yield table.readings(pl.Series(columns[table.time_place], dtype=pl.Int64), columns)
        if is_cut_short:
            raise Unreachable(f"{client.name} gave only a part of its answer; check its limits on queries")

    def close(self) -> None:
        self._client.close()


def _time(seconds: int) -> str:
    return f"'{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}'"
