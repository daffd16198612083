"""A database's times: reading them, and writing :start and :end in the same form."""

import math
import operator
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import compress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from connectors.archive.protocol import Misconfigured
from connectors.values import quoted

_ANY_ZONE, _CLOCK_CHANGE = 86_400, 3600  # s to ask for on each side
_FIRST, _LAST = 315_532_800_000, 7_258_118_400_000  # ms; the years 1980 and 2200


class Times:
    """The form is learned from the first time that comes back. Until then, the bounds are wide enough for any."""

    def __init__(self, zone: str, unit: str | None, as_text: bool) -> None:
        self._zone, self._unit, self._as_text = ZoneInfo(zone), unit, as_text
        self._clock: tzinfo = UTC  # which the column's times are on
        self._is_zoned, self._separator, self._margin = True, " ", _ANY_ZONE
        self.repeated = Counter[tuple[float, float]]()  # rows, by the two times that theirs may be

    def bounds(self, start: float, end: float) -> dict[str, object]:
        if self._unit:
            per_second = 1000 if self._unit == "ms" else 1
            return {"start": math.floor(start) * per_second, "end": math.ceil(end) * per_second}
        margin = self._margin + 1.0  # as text, "12:00" sorts before "12:00:00", and "12:00:00Z" after it
        return {"start": self._bound(start - margin), "end": self._bound(end + margin)}

    def _bound(self, time: float) -> datetime | str:
        moment = datetime.fromtimestamp(math.floor(time), self._clock)
        if self._as_text:
            return moment.replace(tzinfo=None).isoformat(self._separator)
        return moment if self._is_zoned else moment.replace(tzinfo=None)

    def read(self, cells: Sequence[Any]) -> pl.Series:
        """In ms since 1970. Null for a local time that the clocks repeat, which cannot be placed."""
        # Rows of one scan follow one another, and comparing is much cheaper than converting.
        is_new = np.fromiter(map(operator.ne, cells, (object(), *cells)), np.bool_)
        distinct = list(compress(cells, is_new.tolist()))
        times = pl.Series([None if cell is None else self._milliseconds(cell) for cell in distinct], dtype=pl.Int64)
        if not self._unit and distinct[-1] is not None:
            self._learn(distinct[-1])
        times = times.gather(np.cumsum(is_new) - 1)
        unplaced = (cells[row] for row in times.is_null().arg_true() if cells[row] is not None)
        self.repeated.update(map(self._passes, unplaced))
        return times

    def _passes(self, cell: Any) -> tuple[float, float]:
        moment = _moment(cell).replace(tzinfo=self._zone)
        return moment.timestamp(), moment.replace(fold=1).timestamp()

    def _milliseconds(self, cell: Any) -> int | None:
        try:
            if self._unit:
                if not _FIRST < (time := round(float(cell) * (1 if self._unit == "ms" else 1000))) < _LAST:
                    raise ValueError
                return time
            moment = _moment(cell)
            if moment.tzinfo is None:
                first, second = self._passes(moment)
                if first > second and moment.minute:
                    raise Misconfigured(  # on the hour, it may be the end of the last interval before the change
                        f"timezone: the query gives {moment:%Y-%m-%d %H:%M}, which the clocks skip in {self._zone}; "
                        'set timezone in this block to the zone of the database\'s times, such as "UTC"'
                    )
                return round(1000 * first) if first == second else None
            return round(1000 * moment.timestamp())
        except (ValueError, TypeError, OverflowError):
            expected = f"a count of {self._unit} since 1970" if self._unit else "a timestamp or ISO 8601 text"
            raise Misconfigured(
                f"query: it gives the time {quoted(cell)}; expected {expected}. For numbers, time_unit is s or ms"
            ) from None

    def _learn(self, cell: Any) -> None:
        moment, is_text = _moment(cell), isinstance(cell, str)
        self._is_zoned, self._as_text = moment.tzinfo is not None, self._as_text or is_text
        self._separator = "T" if is_text and "T" in cell[:11] else " "
        self._clock = self._zone if moment.tzinfo is None else moment.tzinfo if is_text else UTC
        may_change = self._clock.utcoffset(None) != timedelta() or (is_text and "+" in cell)  # +00:00 may be London
        self._margin = _CLOCK_CHANGE if may_change else 0


def _moment(cell: Any) -> datetime:
    return cell if isinstance(cell, datetime) else datetime.fromisoformat(str.strip(cell))
