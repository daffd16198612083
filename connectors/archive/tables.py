"""Turns what a query returns into readings. Its columns go by their names, which the query can choose.

A long table has `time`, `tag` and `value`, and may have `quality` and `unit`. A wide one has `time` and a column for
each tag, and may have `quality` for the row or `NAME_quality` for one column.
"""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from connectors.archive.protocol import READINGS, Misconfigured
from connectors.archive.settings import QuerySettings, quality_code
from connectors.values import address_of, as_number, quoted, tag_at

Cells = Sequence[Any]
_LONG = ("time", "tag", "value", "quality", "unit")


class TableReader:
    def __init__(self, settings: QuerySettings, tags: Sequence[str] | None, names: Sequence[str]) -> None:
        self._settings, self._tags, self._names = settings, tags, list(names)
        self._places = {name.casefold(): place for place, name in enumerate(names)}
        self._is_long = "tag" in self._places
        found = f"it gives {quoted(', '.join(names))}"
        if "time" not in self._places or (self._is_long and "value" not in self._places):
            raise Misconfigured(
                f"query: expected the columns time, tag and value, or time and one for each tag, but {found}; "
                "rename them with AS"
            )
        if self._is_long and self._places.keys() - set(_LONG):  # one of them may be a quality
            raise Misconfigured(f"query: beside time, tag and value, expected only quality and unit, but {found}")
        self.time_place = self._places["time"]

    def readings(self, times: pl.Series, columns: Sequence[Cells]) -> pl.DataFrame:
        """`times` are in ms, and null where a row has none."""
        place = self._places
        if self._is_long:
            names = _texts(columns[place["tag"]]).str.strip_chars()
            table = pl.DataFrame({"time": times, "name": names, "value": _numbers(columns[place["value"]])})
            table = table.with_columns(unit=_texts(columns[place["unit"]]) if "unit" in place else None)
            table = self._believed(table, columns, "quality")
            known = self._tags_of(names.drop_nulls().unique().to_list())
            tags = pl.DataFrame(known, {"name": pl.String, "tag": pl.String}, orient="row")
            parts = [table.join(tags, "name", maintain_order="left")]
        else:
            parts = []
            values = [n for n in self._names if n.casefold() != "time" and not n.casefold().endswith("quality")]
            for name, tag in self._tags_of(values):
                cells = columns[self._names.index(name)]
                numbers = _numbers(cells)
                table = pl.DataFrame({"time": times, "value": numbers}).with_columns(tag=pl.lit(tag), unit=None)
                own = (f"{name.casefold()}{joint}quality" for joint in ("", *"_. -:/"))
                table = self._believed(table, columns, "quality", *own)
                parts.append(table.filter(numbers.is_not_null()))  # an empty cell is no reading, not a bad one
        finite = pl.when(pl.col("value").is_finite()).then("value")
        whole = [part.with_columns(finite).select(READINGS.names()).cast(READINGS).drop_nulls("time") for part in parts]
        return pl.concat([READINGS.to_frame(), *whole])

    def _tags_of(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Each name with each tag that it holds. A database may change a name's case, or pad it with spaces."""
        template, overrides = self._settings.address, self._settings.addresses
        if self._tags is None:
            return [(name, tag) for name in names if (tag := tag_at(name.strip(), template, overrides))]
        spellings: Mapping[str, str] = {name.strip().casefold(): name for name in names} | {n: n for n in names}
        addresses = ((address_of(tag, template, overrides), tag) for tag in self._tags)
        return [(name, tag) for a, tag in addresses if (name := spellings.get(a) or spellings.get(a.casefold()))]

    def _believed(self, table: pl.DataFrame, columns: Sequence[Cells], *qualities: str) -> pl.DataFrame:
        for cells in (columns[self._places[name]] for name in qualities if name in self._places):
            if bad := {cell for cell in set(cells) if not self._is_good(cell)}:
                table = table.with_columns(pl.when(pl.Series([cell not in bad for cell in cells])).then("value"))
        return table

    def _is_good(self, cell: object) -> bool:
        if cell is None or self._settings.good_quality is not None:
            return cell is None or quality_code(cell) in (self._settings.good_quality or ())
        if (code := quality_code(cell)).lstrip("-").isdecimal():
            raise Misconfigured(
                f"good_quality: the query gives the quality {code}, and systems differ on which number is good; "
                "set good_quality, such as 192 for OPC DA or 0 for OPC UA"
            )
        return code.startswith("good") or "statusgood" in code or code.partition(" ")[0] in ("ok", "true")


def _texts(cells: Cells) -> pl.Series:
    return pl.Series(cells, dtype=pl.String, strict=False)


def _numbers(cells: Cells) -> pl.Series:
    """Null for an empty cell, and NaN for one that holds no number."""
    try:
        return pl.Series(cells, dtype=pl.Float64)
    except (TypeError, ValueError, OverflowError):
        return pl.Series([_number(cell) for cell in cells], dtype=pl.Float64)


def _number(cell: object) -> float | None:
    if isinstance(cell, Decimal):
        return float(cell) if cell.is_finite() else math.nan
    return None if cell is None else as_number(cell)
