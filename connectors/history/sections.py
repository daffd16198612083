"""Cuts a sheet into tables that follow one another, each a header and blocks of rows."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from connectors.history.cells import ROW, TIMED, Look, Rows, Sheet, as_text, look
from connectors.history.header import Header, first_readings, read_header
from connectors.history.names import LOOSE, Names
from connectors.history.notes import Notes
from connectors.history.settings import MOST_TITLE_ROWS, HistoryError
from connectors.history.words import TIME_WORD, filled, folded, is_unit, spaced, unbracketed

_HEAD_ROWS, _HEAD_CELLS = 30, 30_000  # looked at first, and at most
_NO_PAGE_NUMBER = r"(?i)\W*+(?!(page|seite)\W*(\d|$))\w"
_LIKE_A_TIME = r"^[^A-Za-z0-9]*([A-Za-z]{3,9}[ ,.]+){0,2}\d.*:\d\d|^ *\d[\d .,:/TZeE+-]*$"  # for Polars and `re`


class Sections:
    def __init__(self, sheet: Sheet, names: Names, notes: Notes) -> None:
        self._sheet, self._notes = sheet, notes
        self._header = Header(names, [], [], [])
        self._ahead = pl.DataFrame()  # rows that are read but not yet taken
        self._misfits = 0
        self.last_row = len(sheet.names)
        self.timeless: Rows = []  # the first rows that belong to no table
        self.rows = 0  # that belong to no header

    def headers(self) -> Iterator[Header]:
        """Take all of a table's rows before asking for the next."""
        above = self._sheet.names
        while self._look_ahead():
            for more in (0, _HEAD_ROWS, min(_HEAD_ROWS + _HEAD_CELLS // self._ahead.width, MOST_TITLE_ROWS)):
                rows = above + as_text(self._ahead.head(_HEAD_ROWS + more))
                start, times = first_readings(rows)
                if times and sum(bool(re.search(_LIKE_A_TIME, row[times[0]])) for row in rows[start:]) > 10:
                    break
            taken = self._ahead[ROW][: max(start - len(above), 0)]
            self._ahead, above = self._ahead.slice(len(taken)), []
            if times:
                widest = max((width for row in taken for width in self._sheet.widths[row - 1 : row]), default=0)
                titles = rows[:start]
                for gap in np.flatnonzero(np.diff(taken) > 1)[-1:]:
                    titles.insert(gap + 1 + start - len(taken), [])
                self._header = read_header(titles, rows[start : start + 20], times, widest, self._header)
                yield self._header
            elif not self._header.times:
                return
            else:
                self.rows, self.timeless = self.rows + len(taken), self.timeless or rows[:_HEAD_ROWS]
                self._notes.add("Dropped {count} outside any table, in {of}.", self._sheet.name, len(taken), "row")

    def take(self, named_above: bool) -> pl.DataFrame | None:
        """More rows of the table, or None at its end. Any new text ends one whose tag is `named_above` it."""
        if not self._look_ahead():
            return None
        header, block = self._header, self._ahead
        timeless = block.with_row_index("at")
        for cells in (block[str(place)] for place in header.times):
            column = pl.col(cells.name)
            is_time = column.str.contains(_LIKE_A_TIME) if cells.dtype == pl.String else column.is_not_null()
            timeless = timeless.filter(~is_time.fill_null(False))
        known = set(map(_spelled, header.rows))
        end, start, last, repeats = len(block), 0, -2, []  # `start` and `last` are of a run of rows with no time
        for at, *row in timeless.select("at", pl.exclude("at", ROW).cast(pl.String).fill_null("")).iter_rows():
            if not any(look(row[place]) in TIMED for place in header.times):
                start, last = start if at == last + 1 else at, at
                if _spelled(row) in known:
                    repeats.append(at)
                elif _begins_a_table(row, header, named_above):
                    end = start
                    break
        if start and last == len(block) - 1:  # the next block may show that a header begins here
            end = start
        self._ahead, block = block.slice(end), block.head(end)
        if repeats := [at for at in repeats if at < end]:
            self._notes.add("Skipped {count} of repeated headers.", "", len(repeats), "row")
            block = block.filter(~np.isin(np.arange(end), repeats))
        self.rows += len(block)
        return self._lined_up(block) if end else None

    def _look_ahead(self) -> bool:
        while len(self._ahead) < 2 * MOST_TITLE_ROWS and (block := next(self._sheet.blocks, None)) is not None:
            block = block.with_row_index(ROW, self.last_row + 1)
            self.last_row += len(block)
            if block["0"].null_count():
                block = block.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
            self._ahead = pl.concat([self._ahead, block], how="diagonal")
        return len(self._ahead) > 0

    def _lined_up(self, block: pl.DataFrame) -> pl.DataFrame:
        """Without the lines that have cells past the header's last: a separator inside a cell has shifted the rest."""
        misfit = np.zeros(len(block), np.bool_)
        for cells in block.get_columns()[self._header.width + 1 :] if self._sheet.widths else ():
            if cells.null_count() < len(cells):
                misfit |= (cells.str.strip_chars().str.len_bytes() > 0).fill_null(False).to_numpy()
        if not misfit.any():
            return block
        name, row = self._sheet.name, f"row {block[ROW].filter(misfit)[0]:,}"
        sentence = "Dropped {count} whose cells do not line up with the header, such as {of}."
        self._notes.add(sentence, f"{row} of {name}", int(misfit.sum()), "row")
        self._misfits += int(misfit.sum())
        if self._misfits > max(2, 0.1 * self.rows):
            raise HistoryError(
                f"{name}: the cells of {row} and of many others do not line up with the header. "
                "If numbers or names hold the separator, export the file with quotes or semicolons"
            )
        return block.filter(~misfit)


def _spelled(row: list[str]) -> tuple[tuple[int, str], ...]:
    return tuple((place, folded(cell)) for place, cell in enumerate(row) if cell.strip())


def _begins_a_table(row: list[str], header: Header, named_above: bool) -> bool:
    """Whether a row with no time is part of a new header, rather than a remark, a total or readings."""
    names, cells = header.names, set(filled(row))
    tags = {cell for cell in cells if (match := names.wanted(cell)) and match.doubt < LOOSE}
    texts = tags | {cell for cell in cells if look(cell) is Look.TEXT and re.match(_NO_PAGE_NUMBER, cell)}
    short, match = names.key_entry(row)
    if named_above or names.key.get(short, match) != match:
        return bool(texts)
    if 2 * len(texts) <= len(cells) or any(look(cell) is Look.DATE for cell in cells):
        return False
    labels = {folded(label) for labels in header.labels for label in labels}
    is_familiar = any(folded(cell) in labels or re.fullmatch(TIME_WORD, spaced(cell)) for cell in texts)
    if len(tags) == 1 and not is_familiar and not any(map(names.wanted, labels)):
        return False  # a long table's row for that tag
    return len(texts) + (is_familiar or bool(tags)) > 2 or all(is_unit(unbracketed(cell)) for cell in texts)
