"""Finds where a sheet's rows of readings begin, and what the rows above them say of each column."""

import re
from collections import Counter
from dataclasses import dataclass

from connectors.history.cells import DATED, Look, Rows, Sheet, look
from connectors.history.clock import is_numeric_time
from connectors.history.names import Names
from connectors.history.settings import MOST_TITLE_ROWS, HistoryError, HistorySettings, settle
from connectors.history.words import (
    QUALITY_WORD,
    TIME_WORD,
    UNIT_WORD,
    VALUE_WORD,
    folded,
    is_unit,
    plain,
    spaced,
    unbracketed,
)

DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_GENERIC = re.compile(f"{VALUE_WORD}|{QUALITY_WORD}|{UNIT_WORD.pattern}|date|time|time ?stamp|date ?time")
_MOST_HEADER_ROWS = 12


class NoTable(HistoryError):
    """A sheet holds no table of readings, which is harmless if another sheet of the workbook does."""


@dataclass
class Column:
    place: int
    name: str  # from the row that names the columns
    labels: list[str]  # from all rows of the header, top down
    unit: str
    cells: list[str]  # the first that are not blank
    look: Look  # of most of them

    def is_called(self, pattern: str | re.Pattern[str]) -> bool:
        return any(re.fullmatch(pattern, spaced(label)) for label in self.labels)


@dataclass
class Header:
    start: int  # the first row of readings
    columns: list[Column]
    titles: list[str]  # every cell above the readings that belongs to no column
    rows: Rows


def is_generic(label: str) -> bool:
    """Whether a label says what kind of column this is, rather than which tag it holds."""
    return _GENERIC.fullmatch(spaced(re.sub(r"[(\[].*[)\]]", "", label[:200]))) is not None


def holds_numeric_time(cell: str) -> bool:
    try:
        number = float(plain(cell).replace(",", "."))
    except ValueError:
        return False
    return is_numeric_time(number) or re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", plain(cell)) is not None


def find_header(sheet: Sheet, names: Names, settings: HistorySettings) -> Header:
    rows = sheet.head
    looks = [[look(cell) for cell in row] for row in rows]
    start, time_place = _first_readings(sheet, looks, settings)
    above = [row for row in rows[:start] if any(re.search(r"[^\s=_*+|-]", cell) for cell in row)]
    if not above:
        raise NoTable(f"{sheet.name} has no header; put a row of column names above the first row")

    candidates = above[-_MOST_HEADER_ROWS:]
    main = max(reversed(candidates), key=lambda row: _naming_power(row, time_place, names))
    # A title or a "Site:, North" is far shorter than the rows that describe columns.
    own = [
        row
        for row in candidates
        if row is main or row is candidates[-1] or _filled(row) > _filled(main) / 2 or _is_unit_row(row)
    ]
    unit_rows = [row for row in own if row is not main and _is_unit_row(row)]
    label_rows = [row for row in own if not any(row is other for other in unit_rows)]
    columns = []
    for place, name in enumerate(main):
        filled = [at for at in range(start, len(rows)) if looks[at][place] is not Look.BLANK]
        seen = Counter(looks[at][place] for at in filled)
        # Status words stand among numbers, and a repeated header among times.
        usual = next((kind for kind, _ in seen.most_common() if kind is not Look.TEXT), Look.TEXT)
        if usual is Look.DATE and seen[Look.DATE_AND_CLOCK]:
            usual = Look.DATE_AND_CLOCK
        usual = Look.BLANK if not filled else usual if seen[usual] >= 0.2 * len(filled) else Look.TEXT
        labels = [row[place] for row in label_rows if row[place].strip()]
        unit = next((unbracketed(plain(row[place])) for row in unit_rows if row[place].strip()), "")
        columns.append(Column(place, name, labels, unit, [rows[at][place] for at in filled], usual))
    titles = [cell for row in above if not any(row is other for other in own) for cell in row if cell.strip()]
    return Header(start, columns, titles, above)


def _first_readings(sheet: Sheet, looks: list[list[Look]], settings: HistorySettings) -> tuple[int, int]:
    """The first row of readings, and a column that holds their times."""
    timed: dict[int, list[int]] = {}
    for at, row in enumerate(looks):
        for place, kind in enumerate(row):
            if kind in DATED:
                timed.setdefault(place, []).append(at)
    beside_numbers = {place: sum(Look.NUMBER in looks[at] for at in rows) for place, rows in timed.items()}
    if max(beside_numbers.values(), default=0) < sum(Look.NUMBER in row for row in looks) / 4:
        timed = _numeric_times(sheet.head, looks, settings) or timed
    if not timed:
        if sum(any(cell.strip() for cell in row) for row in sheet.head) < 2:
            raise NoTable(f"{sheet.name} has no rows below its header")
        raise NoTable(
            f"{sheet.name}: found no column of dates and times in the first {min(len(looks), MOST_TITLE_ROWS):,} rows. "
            "Expected a table with times such as 2026-01-31 14:00 or 31.01.2026 14:00, epoch times or Excel's; "
            f"if one is there, {settle('time_column', 'NAME')}"
        )
    place, rows = max(timed.items(), key=lambda item: len(item[1]))
    usual_fill = sorted(_filled(sheet.head[at]) for at in rows)[len(rows) // 2]

    def holds_readings(at: int) -> bool:
        numbers = sum(kind is Look.NUMBER for other, kind in enumerate(looks[at]) if other != place)
        return _filled(sheet.head[at]) >= usual_fill or (numbers > 0 and not sheet.head[at][0].strip().endswith(":"))

    start = next(at for at in rows if holds_readings(at))
    # Rows just above may lack their time or their readings, and still be no header.
    while start > 1 and (start - 1 in rows or _is_all_numbers(looks[start - 1], place, sheet.head[start - 1])):
        start -= 1
    return start, place


def _is_all_numbers(kinds: list[Look], time_place: int, row: list[str]) -> bool:
    others = [kind for place, kind in enumerate(kinds) if place != time_place and kind is not Look.BLANK]
    fractions = any(re.search(r"\d[.,]\d", cell) for cell in row)
    return fractions and set(others) == {Look.NUMBER} and not TIME_WORD.search(spaced(row[time_place]))


def _numeric_times(rows: Rows, looks: list[list[Look]], settings: HistorySettings) -> dict[int, list[int]]:
    """A flow can look like an Excel date, so a number counts as a time only under a fitting name."""
    timed = {}
    for place in range(len(rows[0])):
        texts = [row[place] for row, kinds in zip(rows, looks, strict=True) if kinds[place] is Look.TEXT]
        numbers = [at for at, kinds in enumerate(looks) if kinds[place] is Look.NUMBER]
        if any(spaced(text) == DATE_PARTS[0] for text in texts):
            timed[place] = [at for at in numbers if re.fullmatch(r"\d{4}(\.0)?", plain(rows[at][place]))]
        elif any(names_time(text, settings) for text in texts) or (place == 0 and not texts):
            timed[place] = [at for at in numbers if holds_numeric_time(rows[at][place])]
    return {place: found for place, found in timed.items() if found}


def names_time(label: str, settings: HistorySettings) -> bool:
    return bool(TIME_WORD.search(spaced(label))) or folded(label) == folded(settings.time_column or "\0")


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_unit_row(row: list[str]) -> bool:
    cells = [unbracketed(plain(cell)) for cell in row if cell.strip()]
    if UNIT_WORD.fullmatch(spaced(row[0])) and any(map(is_unit, cells)):
        return True
    return 2 * sum(map(is_unit, cells)) >= len([cell for cell in cells if cell != "-"]) > 0


def _naming_power(row: list[str], time_place: int, names: Names) -> tuple[float, int, float]:
    """Highest for the row that names the columns, among titles, descriptions and units."""
    cells = {plain(cell) for place, cell in enumerate(row) if place != time_place and cell.strip()}
    specific = [cell for cell in cells if not is_generic(cell) and not is_unit(unbracketed(cell))]
    count = sum(0.6 if look(cell) is not Look.TEXT else 1.0 for cell in specific)
    generic = 0.4 * min(len(cells) - len(specific), 2) if not _is_unit_row(row) else 0.0
    wanted = sum(map(names.names_a_tag, specific))
    names_times = bool(TIME_WORD.fullmatch(spaced(row[time_place])))
    spaces = sum(cell.count(" ") for cell in specific) / max(len(specific), 1)
    return count + generic + wanted, names_times, -spaces
