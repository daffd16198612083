"""A sheet of cells, and what a single cell looks like."""

import re
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from connectors.history.dates import CLOCK, CLOCK_RESPELLINGS, read_day
from connectors.history.numbers import NUMBER
from connectors.history.words import is_unit, plain

Rows = list[list[str]]
HEAD_CELLS, LEAST_HEAD_ROWS = 30_000, 60
EXCEL_DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-0[01]|1904-01-01)[ T]"  # before a cell that holds only a time of day
_CLOCK, _NUMBER = re.compile(CLOCK), re.compile(NUMBER)


class Sheet(NamedTuple):
    """The cells of a text file, a worksheet or a data frame."""

    name: str
    head: Rows  # the first rows as text, all of one length
    body: Callable[[int], Iterator[pl.DataFrame]]  # the rows from a given one on; call it once
    separator: str = ","  # numeric cells of other formats come with a point, as between commas
    own_name: str = ""  # of the file or worksheet, which may be that of its only tag
    widths: Sequence[int] = ()  # of a text file: the cells in each row of the head. Its blocks have a spare column.


class Look(Enum):
    BLANK = auto()
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATE_AND_CLOCK = auto()


DATED = (Look.DATE, Look.DATE_AND_CLOCK)


@lru_cache(maxsize=2**14)
def look(cell: str) -> Look:
    cell = plain(cell[:120]).strip("'#").replace("\u066b", ".").replace("\u066c", "")
    if not cell:
        return Look.BLANK
    if ":" not in cell and len(cell) > 10:
        for pattern, spelling in CLOCK_RESPELLINGS:
            cell = re.sub(pattern, re.sub(r"\$\{(\d)\}", r"\\g<\1>", spelling), cell)
    if clock := _CLOCK.match(re.sub(EXCEL_DAY_ZERO, "", cell)):
        if read_day(clock[1], clock[6]):
            return Look.DATE_AND_CLOCK
        return Look.CLOCK if not clock[1] and read_day("2000-01-01", clock[6]) else Look.TEXT
    if re.search(r"\d[-./ ]+\w+[-./ ]+\d|[^\W\d]", cell) and re.search(r"\d\d", cell) and read_day(cell):
        return Look.DATE
    number = _NUMBER.match(cell)
    return Look.NUMBER if number and (not number[4] or is_unit(number[4].partition("{")[0] or "%")) else Look.TEXT


def head_rows(width: int, title_rows: int) -> int:
    """How many rows to look at to find the layout."""
    return max(LEAST_HEAD_ROWS, min(HEAD_CELLS // max(width, 1), title_rows + LEAST_HEAD_ROWS))
