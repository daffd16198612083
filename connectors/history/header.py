"""Finds where a table's rows of readings begin, and what the rows above them say."""

import re
from itertools import groupby, takewhile
from typing import NamedTuple

from connectors.history import words
from connectors.history.cells import TIMED, Look, Rows, look, usual_look
from connectors.history.columns import is_generic, numeric_time
from connectors.history.names import Names
from connectors.history.words import filled, folded, is_unit, plain, spaced, unbracketed

_MOST_HEADER_ROWS = 12
# "Exported at 08:15 UTC" says nothing of the readings' times.
_ZONE_TITLE = re.compile(
    r"(?i)time ?zone\W|zeitzone\W|^\W*tz\W|utc offset\W+[+-]\d\d:?\d\d|^\W*(?:all )?time(?!.*local)\D*\b(?:utc|gmt)\W*$"
)


class Header(NamedTuple):
    names: Names  # with the key that its titles give
    rows: Rows  # all that stand above the readings
    labels: Rows  # those that describe columns; the one that names them is first
    units: Rows
    zone_title: str = ""
    times: tuple[int, ...] = ()  # the places of the columns of times
    paragraph: Rows = []  # the rows after the last empty one
    width: int = 0  # a row with a cell past this does not line up


def first_readings(rows: Rows) -> tuple[int, tuple[int, ...]]:
    """The first row of readings, and the places of their times, which are none if there is no such row."""
    numbers, timed = [], []
    for row in rows:
        looks = list(map(look, row))
        numbers.append({p for p, x in enumerate(row) if looks[p] is Look.NUMBER or folded(x) in words.SWITCH_WORDS})
        timed.append({p for p, x in enumerate(row) if looks[p] in TIMED or numeric_time(x) == "epoch"})
    # A flow can look like an Excel date or a year, so such numbers count only where there are no other times.
    if 4 * sum(bool(own and rest - own) for own, rest in zip(timed, numbers, strict=True)) < sum(map(bool, numbers)):
        years = {place for row in rows for place, cell in enumerate(row) if folded(cell) == "year"}
        for own, row in zip(timed, rows, strict=True):
            own |= {p for p, x in enumerate(row) if numeric_time(x) == ("year" if p in years else "serial")}
    runs = [
        (place, list(run))
        for place in sorted(set().union(*timed))
        for is_timed, run in groupby(range(len(rows)), [place in own for own in timed].__getitem__)
        if is_timed
    ]
    if not runs:
        return len(rows), ()
    longest = max((run for _, run in runs), key=lambda run: (len(run), run[0]))
    start = longest[-1]
    for place, run in runs:
        # Titles have dates too, but theirs do not move on beside numbers.
        moves_on = len({rows[at][place] for at in run}) > 1 and any(numbers[at] - {place} for at in run)
        for at in (at for at in run if at < start and not rows[at][0].strip().endswith(":")):
            if moves_on or at in longest or (timed[at], numbers[at]) == (timed[longest[0]], numbers[longest[0]]):
                start = at
    return start, tuple(sorted(timed[start]))


def read_header(above: Rows, readings: Rows, times: tuple[int, ...], widest: int, last: Header) -> Header:
    """`widest` is the most cells in a line above, blank or not. What is not said anew is as in the `last` header."""
    paragraph = list(takewhile(any, above[::-1]))[::-1]
    above, names = [row for row in above if re.search(r"[^\s=_*+|-]", "".join(row))], last.names
    near = above[_end_of_key(above, names) :][-_MOST_HEADER_ROWS:]
    units = [row for row in near if _is_unit_row(row)]
    near = [row for row in near if row not in units and not _is_title(row)]
    labels = sorted(near, key=lambda row: _naming_power(row, times[0], names))[::-1]
    labels = [row for row in labels if row is near[-1] or len(filled(row)) > len(filled(labels[0])) / 2]
    names = names.with_key([row for row in above if row not in labels])
    lines = (" ".join(filled(row))[:200] for row in above)
    zone_title = next(filter(_ZONE_TITLE.search, lines), last.zone_title)
    if last.labels and not labels:
        rows = last.labels + last.units + above
        return Header(names, rows, last.labels, units or last.units, zone_title, times, paragraph, last.width)

    looks = [usual_look(cells) for cells in zip(*readings, strict=True)]
    width = max((place + 1 for row in labels for place, cell in enumerate(row) if cell.strip()), default=0)
    # Where names stand over groups of columns, the last group reaches past its name. Remarks need no name either.
    if not labels or any(looks[p] is not Look.BLANK and not labels[0][p].strip() for p in range(times[0] + 1, width)):
        width = max(width, widest, *(place + 1 for place, kind in enumerate(looks) if kind is not Look.BLANK))
    while width < min(widest, len(looks)) and looks[width] is Look.TEXT:
        width += 1
    return Header(names, above, labels, units, zone_title, times, paragraph, width)


def _end_of_key(above: Rows, names: Names) -> int:
    """After the last row that explains a label further down, or is one of a list with a tag in each row."""
    labels = {spaced(cell) for row in above[-1:] for cell in row[1:] if not is_generic(cell)}
    shorts, matches = zip(*map(names.key_entry, above), strict=True) if above else ((), ())
    is_list = len({match.tag for match in matches[:-1] if match}) > 1
    return max(
        (at + 1 for at in range(len(above) - 1) if shorts[at] in labels - {""} or (is_list and matches[at])), default=0
    )


def _is_title(row: list[str]) -> bool:
    first, cells = plain(row[0]), filled(row)
    is_caption = first.endswith(":") and (len(cells) == 2 or cells.count(first) > 1)
    return is_caption or cells == [first] or first in ("#group", "#datatype", "#default")


def _is_unit_row(row: list[str]) -> bool:
    units = [is_unit(unbracketed(cell)) for cell in filled(row) if cell != "-"]
    return any(units) and (2 * sum(units) >= len(units) or re.fullmatch(words.UNIT_WORD, spaced(row[0])) is not None)


def _naming_power(row: list[str], time_place: int, names: Names) -> tuple[float, bool, float]:
    """Highest for the row that names the columns, among titles and descriptions."""
    cells = set(filled(row[:time_place] + row[time_place + 1 :]))
    specific = [cell for cell in cells if not is_generic(cell) and not is_unit(unbracketed(cell))]
    power = sum((1.0 if look(cell) is Look.TEXT else 0.6) + bool(names.wanted(cell)) for cell in specific)
    names_times = re.fullmatch(words.TIME_WORD, spaced(row[time_place])) is not None
    spaces = sum(cell.count(" ") for cell in specific) / max(len(specific), 1)
    return power + 0.4 * min(len(cells) - len(specific), 2), names_times, -spaces
