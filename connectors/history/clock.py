"""Reads a column of times. What a date means is settled only when all of them have been seen."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.dates import CLOCK, CLOCK_RESPELLINGS, EXCEL_EPOCH, EXCEL_SERIALS, ORDERS, Day, read_day
from connectors.history.notes import Notes, quoted
from connectors.history.settings import HistoryError, settle
from connectors.history.words import distinct, plain_cells
from connectors.history.zones import DAY, HOUR, MINUTE, SECOND, Times, stamped_zone

DayCodes = NDArray[np.int32]  # indices into Clock.days
NO_TIME, SINCE_1970_UTC, SINCE_1970_LOCAL = -1, 0, 1
EARLIEST, LATEST = 315_532_800_000, 7_258_118_400_000  # ms: 1980 and 2200
COUNTS = [  # the range of a count, its ticks in a ms, its value in 1970, and whether it is local
    *((EARLIEST * per_ms, LATEST * per_ms, per_ms, 0, SINCE_1970_UTC) for per_ms in (1e-3, 1.0, 1e3, 1e6)),
    (3.2e9, 4.8e9, 1e-3, 2_082_844_800, SINCE_1970_UTC),  # LabVIEW's seconds since 1904, which outrank those past 2071
    (1.2e17, 1.6e17, 1e4, 116_444_736e9, SINCE_1970_UTC),  # Windows' file times
    (6.3e17, 6.6e17, 1e4, 621_355_968e9, SINCE_1970_LOCAL),  # .NET's ticks, which outrank ns in 1990
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(Z|\+00:00|)")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Clock:
    """Turns each cell into a day's code and the ms since that day began."""

    def __init__(self, source: str, home: tzinfo, zone_name: str = "") -> None:
        """`zone_name` is what the file's header says of times that carry no zone."""
        self.source, self.zone, self._home, self._zone_name = source, home, home, zone_name
        self.order = 0
        self.days = [Day((0, 0, 0), "UTC"), Day((0, 0, 0))]
        self.hours_seen: dict[int, tuple[int, int]] = {}  # by code, while the order is open: the first and last ms
        self._codes: dict[str, int] = {}

    def read(self, cells: pl.Series) -> tuple[DayCodes, Times]:
        if isinstance(cells.dtype, pl.Datetime | pl.Date):
            return _typed(cells, getattr(cells.dtype, "time_zone", None) is not None)
        cells = cells.cast(pl.String)
        iso = _ISO.fullmatch(cells[len(cells) // 2] or "")
        if iso is None:
            return self._read_runs(cells)
        parsed = cells.str.to_datetime(f"%Y-%m-%d{iso[1]}%H:%M:%S{iso[2]}", time_unit="ms", strict=False, cache=False)
        codes, times = _typed(parsed, bool(iso[2]))
        if len(rest := np.flatnonzero(codes == NO_TIME)):
            codes[rest], times[rest] = self._read_runs(cells.gather(rest))
        return codes, times

    def _read_runs(self, cells: pl.Series) -> tuple[DayCodes, Times]:
        """A long file gives each time once per tag, so each run of equal cells is read once."""
        runs = cells.fill_null("").rle().struct.unnest()
        texts = plain_cells(runs["value"]).str.strip_chars("'#")
        codes, times = np.full(len(texts), NO_TIME, np.int32), np.zeros(len(texts), np.int64)
        if len(odd := np.flatnonzero(~texts.str.contains(":", literal=True).to_numpy())):
            respelled = texts.gather(odd)
            for pattern, spelling in CLOCK_RESPELLINGS:
                respelled = respelled.str.replace(pattern, spelling)
            numbers = respelled.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
            codes[odd], times[odd] = _from_numbers(numbers)
            texts = texts.scatter(odd, respelled)
        if len(rest := np.flatnonzero(codes == NO_TIME)):
            codes[rest], times[rest] = self._read_texts(texts.gather(rest))
        lengths = runs["len"].to_numpy()
        return np.repeat(codes, lengths), np.repeat(times, lengths)

    def _read_texts(self, texts: pl.Series) -> tuple[DayCodes, Times]:
        before, hour, minute, second, fraction, after = texts.str.extract_groups(CLOCK).struct.unnest().get_columns()
        arounds, which = distinct((before + "\n" + after).zip_with(before.is_not_null(), texts))
        known = np.array([self._code(text) for text in arounds], np.int32)
        halves = np.array([-1 if code < 0 or (half := self.days[code].half) is None else half for code in known])
        codes, half_of_day = known[which], halves[which]

        hours, minutes, seconds = (
            part.cast(pl.Int64, strict=False).fill_null(0).to_numpy() for part in (hour, minute, second)
        )
        hours = np.where((half_of_day >= 0) & (hours <= 12), hours % 12 + 12 * half_of_day, hours)
        times = hours * HOUR + minutes * MINUTE + seconds * SECOND
        if fraction.null_count() < len(fraction):
            share = ("0." + fraction).cast(pl.Float64, strict=False).fill_null(0.0).to_numpy()
            times += np.rint(share * SECOND).astype(np.int64)
        codes[(times > DAY) | (minutes > 59) | (seconds > 60)] = NO_TIME
        if len(self.possible_orders()) > 1 and any(day.depends_on_order for day in self.days):
            self._note_hours(codes, times)
        return codes, times

    def _code(self, around: str) -> int:
        if around not in self._codes:
            if (day := read_day(*around.split("\n", 1))) is None:
                return NO_TIME
            self._codes[around] = len(self.days)
            self.days.append(day)
        return self._codes[around]

    def _note_hours(self, codes: DayCodes, times: Times) -> None:
        frame = pl.DataFrame({"code": codes, "first": times, "last": times}).filter(pl.col("code") > SINCE_1970_LOCAL)
        for code, first, last in frame.group_by("code").agg(pl.min("first"), pl.max("last")).iter_rows():
            earlier = self.hours_seen.get(code, (first, last))
            self.hours_seen[code] = min(first, earlier[0]), max(last, earlier[1])

    def possible_orders(self) -> list[int]:
        return [order for order in range(len(ORDERS)) if all(day.days[order] is not None for day in self.days)]

    def starts(self) -> tuple[Times, NDArray[np.bool_]]:
        """Once the order is settled: when each day starts, and whether that is in local time rather than UTC."""
        starts = np.array([day.days[self.order] for day in self.days], np.int64) * DAY
        local, named = np.ones(len(starts), np.bool_), set()
        for code, day in enumerate(self.days):
            if name := day.zone or self._zone_name:
                zone = stamped_zone(name, self._home, 1970 + int(starts[code] or starts[-1]) // (365 * DAY))
                if zone is None:
                    raise HistoryError(
                        f"{self.source}: the zone {quoted(name)} is unknown or has several meanings, and "
                        f"{self._home} does not use it; {settle('timezone', 'AREA/CITY')}"
                    )
                if (offset := zone.utcoffset(None)) is None:
                    named.add(zone)
                else:
                    starts[code] -= round(offset.total_seconds()) * SECOND
                    local[code] = False
        if len(named) > 1:
            raise HistoryError(f"{self.source}: one column has times in several zones; export it with UTC offsets")
        self.zone = named.pop() if named else self._home
        return starts, local


def _typed(cells: pl.Series, absolute: bool) -> tuple[DayCodes, Times]:
    times = (cells.dt.epoch("us").fill_null(0).to_numpy() + 500) // 1000
    code = SINCE_1970_UTC if absolute else SINCE_1970_LOCAL
    return np.where((times >= EARLIEST) & (times < LATEST), code, NO_TIME).astype(np.int32), times


def _from_numbers(numbers: NDArray[np.float64]) -> tuple[DayCodes, Times]:
    """Excel's serial days, or one of the COUNTS."""
    codes, times = np.full(len(numbers), NO_TIME, np.int32), np.zeros(len(numbers), np.int64)
    for low, high, per_ms, at_1970, code in COUNTS:
        fits = (numbers >= low) & (numbers < high)
        codes[fits], times[fits] = code, np.rint((numbers[fits] - at_1970) / per_ms)
    fits = (numbers >= EXCEL_SERIALS[0]) & (numbers < EXCEL_SERIALS[1])
    serials = numbers[fits]
    coarse = np.abs(serials * 1e7 - np.rint(serials * 1e7)) < 1e-3  # too few decimals to hold ms
    exact = (serials - EXCEL_EPOCH) * DAY
    codes[fits], times[fits] = SINCE_1970_LOCAL, np.where(coarse, np.rint(exact / SECOND) * SECOND, np.rint(exact))
    return codes, times


def settle_date_orders(clocks: Sequence[Clock], given: str | None, notes: Notes) -> None:
    """Decide day against month for each column: by the option, by its own dates, or by those of all the files."""
    open_clocks = [clock for clock in clocks if any(day.depends_on_order for day in clock.days)]
    together = _likely_orders(open_clocks)
    for clock in open_clocks:
        if given:
            orders = [ORDERS.index(given)]
            for day in (day for day in clock.days if day.days[orders[0]] is None):
                raise HistoryError(f"{clock.source}: {quoted(day.text)} is not a date with date_order = {given}")
        elif len(orders := _likely_orders([clock])) > 1 and len(together) == 1:
            orders = together
        if len(orders) != 1:
            raise _order_error(clock, orders)
        clock.order = orders[0]
        notes.add(f"Dates were read {_ORDER_NAMES[ORDERS[clock.order]]} in {{of}}.", clock.source)


def _likely_orders(clocks: Sequence[Clock]) -> list[int]:
    possible = [set(clock.possible_orders()) for clock in clocks]
    orders = [order for order in range(len(ORDERS)) if all(order in own for own in possible)]
    if len(orders) < 2:
        return orders
    days = [day for clock in clocks for day in clock.days if day.depends_on_order]
    # Orders that give the same dates, as with 03/03/26, are one.
    orders = list({tuple(day.days[order] for day in days): order for order in reversed(orders)}.values())[::-1]
    nights = [_nights_run_through(clocks, order) for order in orders]
    orders = [order for order, count in zip(orders, nights, strict=True) if count == max(nights)]
    return [0] if 0 in orders and all(day.dotted for day in days) else sorted(orders)


def _nights_run_through(clocks: Sequence[Clock], order: int) -> int:
    """How often the rows run on from one day into the next. Under a wrong order they jump by a month instead."""
    evenings, mornings = set(), set()
    for clock in clocks:
        for code, (first, last) in clock.hours_seen.items():
            day = clock.days[code].days[order] or 0
            if last >= DAY - 4 * HOUR:
                evenings.add(day)
            if first <= 4 * HOUR:
                mornings.add(day - 1)
    return len(evenings & mornings)


def _order_error(clock: Clock, orders: list[int]) -> HistoryError:
    if not orders:
        against = (next(day.text for day in clock.days if day.days[order] is None) for order in (1, 0))
        return HistoryError(
            f"{clock.source}: no one order of day and month fits both {' and '.join(map(quoted, against))}. "
            "A spreadsheet may have swapped some dates; export the file again"
        )
    example = next(day for day in clock.days if len({day.days[order] for order in orders}) > 1)
    names = [ORDERS[order] for order in orders]
    return HistoryError(
        f"{clock.source}: the date {quoted(example.text)} could be {' or '.join(_ORDER_NAMES[n] for n in names)}, "
        f"and nothing in the file decides it; {settle('date_order', *names)}"
    )
