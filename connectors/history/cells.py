"""A sheet of cells, and what a single cell looks like."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from connectors.history.dates import CLOCK, CLOCK_RESPELLINGS, read_day
from connectors.history.numbers import NUMBER
from connectors.history.words import filled, is_unit, plain

Rows = list[list[str]]
ROW = "row"  # the column of row numbers that goes with a table's cells
BLOCK_CELLS = 2_000_000
EXCEL_DAY_ZERO = r"^(?:1899-12-3[01]|1900-01-0[01]|1904-01-01)[ T]"  # before a cell that holds only a time of day
_CLOCK, _NUMBER = re.compile(CLOCK), re.compile(NUMBER)


class Sheet(NamedTuple):
    """The cells of a text file, a worksheet or a data frame."""

    name: str
    blocks: Iterator[pl.DataFrame]  # with columns called 0, 1 and so on
    own_name: str = ""  # of the file or worksheet, which may be that of its only tag
    names: Rows = []  # of a data frame: the row above its first
    separator: str = ","  # numeric cells of other formats come with a point, as between commas
    widths: Sequence[int] = ()  # of a text file: the cells in each of its first lines


class Look(Enum):
    BLANK = auto()
    TEXT = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()


TIMED = (Look.DATE, Look.CLOCK)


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
            return Look.DATE
        return Look.CLOCK if not clock[1] and read_day("2000-01-01", clock[6]) else Look.TEXT
    if re.search(r"\d[-./ ]+\w+[-./ ]+\d|[^\W\d]", cell) and re.search(r"\d\d", cell) and read_day(cell):
        return Look.DATE
    number = _NUMBER.match(cell)
    return Look.NUMBER if number and (not number[4] or is_unit(number[4].partition("{")[0] or "%")) else Look.TEXT


def usual_look(cells: Sequence[str]) -> Look:
    """That of most cells. Status words stand among numbers, and remarks among times."""
    seen = Counter(map(look, filled(cells)))
    usual = next((kind for kind, _ in seen.most_common() if kind is not Look.TEXT), Look.TEXT)
    return Look.BLANK if not seen else usual if seen[usual] >= 0.2 * seen.total() else Look.TEXT


def as_text(block: pl.DataFrame) -> Rows:
    return [[cell or "" for cell in row] for row in block.drop(ROW).cast(pl.String).iter_rows()]
