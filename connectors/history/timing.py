"""Works out which columns hold the times, by what they hold and then by their labels."""

import re

import numpy as np

from connectors.history.cells import TIMED, Look
from connectors.history.columns import Column, numeric_time
from connectors.history.names import Names
from connectors.history.words import OTHER_TIME_WORD, TIME_WORD, VALUE_WORD, ZONE_WORD, folded, plain, spaced
from connectors.history.zones import ZONE_IN_TEXT

Time = list[Column]  # a time; or a date and a clock; or a year, a month and so on
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ZONED = re.compile(r":\d\d(\.\d+)? ?([AP]M )?(Z|[+-]\d\d|[A-Z]{3})")


def find_times(columns: list[Column], names: Names, chosen: str | None) -> list[Time]:
    dates = [column for column in columns if column.look is Look.DATE]
    parts = [next((c for c in columns if c.is_called(part)), None) for part in _DATE_PARTS]
    if all(parts[:4]) and not dates:
        return [[part for part in parts if part]]
    clocks = [c for c in columns if c.look is Look.CLOCK or _holds_day_fractions(c)]
    has_times = bool(clocks and dates) or not all(map(_stands_still, dates))
    dates += [c for c in columns if _holds_numeric_times(c, has_times) and not names.wanted(c.label)]
    labels = {spaced(date.labels[-1]) for date in dates if date.labels}
    dates += [c for c in columns if not c.cells and c.labels and spaced(c.labels[-1]) in labels]  # a tag with no rows
    dates = [c for c in columns if folded(chosen or "\0") in map(folded, c.labels) and c not in clocks] or dates
    times = []
    for date in sorted(dates, key=lambda column: column.place):
        near = min(clocks, key=lambda column: abs(column.place - date.place - 0.1), default=None)
        lacks_clock = not any(re.search(r"[1-9]\d?:|:\d?[1-9]|^\d{5}[.,]\d*[1-9]|^\d{9}", plain(x)) for x in date.cells)
        is_pair = near and lacks_clock and (len(clocks) == 1 or abs(near.place - date.place) == 1)
        times.append([date, near] if near and is_pair else [date])
    return [time for time in times if not _stands_still(time[-1])] or times


def _stands_still(column: Column) -> bool:
    """As the date of an export or the bounds of a query do."""
    return len(column.cells) > 2 and len(set(column.cells)) == 1


def _holds_numeric_times(column: Column, beside_others: bool) -> bool:
    forms = [numeric_time(cell) for cell in column.cells[:20]]
    if 2 * (forms.count("epoch") + forms.count("serial")) <= len(forms) or column.look is not Look.NUMBER:
        return False
    if beside_others:  # then "Run time" is a reading, however large
        return column.is_called(r"(date ?)?time( ?stamp)?|.*(epoch|unix).*")
    # A flow can look like an Excel date, but does not creep on by parts of a day.
    creeps = "serial" not in forms or (len(forms) > 2 and np.nanmedian(np.abs(np.diff(column.numbers))) < 0.5)
    is_called = column.mentions(TIME_WORD) or not (column.place or column.labels)
    return is_called or bool(column.is_ordered and creeps and not column.is_called(VALUE_WORD))


def _holds_day_fractions(column: Column) -> bool:
    """A time of day as a spreadsheet stores it."""
    is_named = column.look is Look.NUMBER and column.is_called("time|zeit|uhrzeit|hora|heure")
    return is_named and all(re.fullmatch(r"0([.,]\d+)?", plain(cell)) for cell in column.cells[:20])


def best_time(times: list[Time], tag: Column | None) -> Time:
    """One that tells a tag's rows apart; of those, the reading's own; and of those, one that carries its zone."""
    counts = [len(set(zip(*(c.sample for c in (*time, tag) if c), strict=True))) for time in times]

    def worth(time: Time) -> tuple[bool, ...]:
        first = time[0]
        is_surely_time = first.look is Look.DATE or first.mentions(TIME_WORD)
        return not first.mentions(rf"{OTHER_TIME_WORD}\w*"), is_surely_time, _is_absolute(time)

    return max((time for time, count in zip(times, counts, strict=True) if count >= 0.8 * max(counts)), key=worth)


def _is_absolute(time: Time) -> bool:
    cell = "".join(time[-1].cells[:1])
    is_epoch = numeric_time(cell) == "epoch" and len(cell) > len("20260131")
    return bool(_ZONED.search(cell) or ZONE_IN_TEXT.search(time[0].label) or is_epoch)


def side_by_side(times: list[Time], others: list[Column], names: Names) -> list[tuple[list[Time], list[Column]]]:
    """Each table's columns of times, and the columns that go with them."""
    readings = {c.place for c in others if c.look is Look.NUMBER or c.is_called(VALUE_WORD) or names.wanted(c.label)}
    # Times with no readings between them say the same thing twice, as local time and UTC do.
    runs: list[list[Time]] = []
    for time in times:
        if not runs or any(runs[-1][-1][0].place < place < time[0].place for place in readings):
            runs.append([])
        runs[-1].append(time)
    starts = [min(column.place for column in run[0]) for run in runs]
    # Each table may begin before its times: where the labels before them end alike, or no readings follow the last.
    ends = {column.place: spaced(column.label).rpartition(" ")[2] for column in others if column.labels}
    leads = [lead for lead in range(1, starts[0] + 1) if starts[0] - lead in ends]
    leads = [lead for lead in leads if len({ends.get(start - lead) for start in starts}) == 1]
    series = [c for c in others if c.labels and not c.describes_readings]
    if all(column.place < starts[-1] for column in series):
        firsts = [c for c in series if c.place in readings and (names.wanted(c.label) or not c.counts_rows)]
        leads += [starts[0] - column.place for column in firsts]
    starts = [start - max([0, *leads]) for start in starts]
    bounds = zip(runs, [0, *starts[1:]], [*starts[1:], np.inf], strict=True)
    return [(run, [column for column in others if low <= column.place < high]) for run, low, high in bounds]


def time_endings(time: Time, columns: list[Column]) -> list[Column]:
    """The columns of AM or PM and of zones. Beside times in UTC, a zone is only the site's."""
    halves = [column for column in columns if column.cells and set(map(folded, column.cells)) <= {"am", "pm"}]
    zones = [] if _is_absolute(time) else list(filter(_holds_zones, columns))
    return halves[:1] * (time[-1].look in TIMED) + zones[:1]


def _holds_zones(column: Column) -> bool:
    """A "Zone" may be part of a building, and a lone letter stands for no zone."""
    cells = set(column.cells)
    if cells and column.is_called("zone"):
        return all(ZONE_IN_TEXT.match(cell) or re.fullmatch(r"[A-Z][SD]T|[+-]\d\d:?\d\d", cell) for cell in cells)
    return column.is_called(ZONE_WORD) and not all(re.fullmatch("[a-y]", cell.lower()) for cell in cells)


def zone_named(time: Time, title: str) -> str:
    title = re.sub(r"(?i).*(?:zone|offset)\W+(?=[+-]\d\d:?\d\d\W*$)", "UTC", title)
    for text in (*(text for column in time for text in (*column.labels, column.unit)), title):
        # In "(UTC+01:00) Amsterdam, Berlin" Windows names a zone with summer time by its winter offset.
        is_windows_name = re.search(r"\((UTC|GMT)[^)]*\) +[A-Z]\w+(?!\w*/)", text)
        if (found := ZONE_IN_TEXT.findall(plain(text))) and not is_windows_name:
            return max(found, key=lambda name: "/" in name)
    return ""
