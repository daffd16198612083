"""Splits a text file into cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import IO

import polars as pl

from connectors.history.cells import Look, Rows, Sheet, head_rows, look
from connectors.history.encodings import MOST_LINES_IN_A_CELL, line_blocks
from connectors.history.notes import Notes
from connectors.history.settings import MOST_COLUMNS, MOST_TITLE_ROWS, HistoryError

SEPARATORS = ("\t", ";", "|", ",", "\u061b", " ")  # on a tie, the first
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_HEAD_LINES = MOST_TITLE_ROWS + 100


def text_sheet(file: IO[bytes], name: str, encoding: str | None, tags: Sequence[str], notes: Notes) -> Sheet:
    blocks = line_blocks(file, name, encoding, tags)
    first = b""
    for block in blocks:
        first += block
        if first.count(b"\n") > _HEAD_LINES or len(first) > 2**24:
            break
    lines = [line.decode() for line in first.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]]
    if not first.strip():
        raise HistoryError(f"{name} is empty")
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else _find_separator(lines)
    most_cells = max(line.count(separator) for line in lines) + 1
    if most_cells > MOST_COLUMNS and separator != " ":
        raise HistoryError(f"{name} has more than {MOST_COLUMNS:,} columns, the limit; export fewer tags")
    head, ends = zip(*islice(_rows(lines, separator), head_rows(most_cells, MOST_TITLE_ROWS)), strict=True)
    width = max(map(len, head))

    def body(start: int) -> Iterator[pl.DataFrame]:
        rest = first.split(b"\n", ends[start - 1])[-1] if start else first
        for block in chain([rest], blocks):
            if not block.endswith(b"\n"):
                block = _without_cut_line(block, separator, len(head[start]), name, notes)
            if block:
                yield _frame(block, separator, width + 1, len(head[start]))

    return Sheet(
        name, [row + [""] * (width - len(row)) for row in head], body, separator, widths=[len(row) for row in head]
    )


def _find_separator(lines: list[str]) -> str:
    """The one that leaves most cells as numbers and times."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(len(filled) // 30, 1)]

    def understood(separator: str) -> int:
        rows = [row for row, _ in _rows(sample, separator) if len(row) > 1]
        return sum(look(cell) not in (Look.BLANK, Look.TEXT) for row in rows for cell in row)

    best = max(SEPARATORS[:-1], key=understood)
    # Spaces stand inside cells too, so they separate only where nothing else does.
    dated = any(
        look(cell) not in (Look.BLANK, Look.TEXT, Look.NUMBER) for row, _ in _rows(sample, best) for cell in row
    )
    return " " if not dated and understood(best) < min(len(sample), understood(" ")) else best


def _rows(lines: list[str], separator: str) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and the index of the line after it. A stray quote spoils no more than its own line."""
    at = 0
    while at < len(lines):
        line, taken = lines[at], 1
        if separator == " ":
            line = re.sub(r"(?i)^date +time\b", "time", line.strip())
            row = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*(?: [AP]M)?)?', line)]
        elif '"' not in line:
            row = line.split(separator)
        else:
            row, taken = _quoted_row(lines[at : at + MOST_LINES_IN_A_CELL], separator)
        at += taken
        yield row, at


def _quoted_row(lines: list[str], separator: str) -> tuple[list[str], int]:
    if lines[0].count('"') % 2 == 0:
        lines = lines[:1]
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=len(lines) > 1
    )
    try:
        row = next(reader)
        # Whole rows inside a cell mean two stray quotes, not a cell of several lines.
        if not any("\n" in cell and cell.count(separator) >= max(lines[0].count(separator), 2) for cell in row):
            return row, reader.line_num
    except csv.Error:
        pass
    return [cell.strip('"') for cell in lines[0].split(separator)], 1


def _without_cut_line(block: bytes, separator: str, cells: int, name: str, notes: Notes) -> bytes:
    """A file that was copied while it was being written ends in part of a row, and maybe part of a number."""
    whole, newline, last = block.rpartition(b"\n")
    row, _ = next(_rows([last.decode()], separator))
    if len(row) >= cells or not last.strip():
        return block + b"\n"
    notes.add("Dropped the last line of {of}, which is cut short.", name)
    return whole + newline


def _frame(block: bytes, separator: str, width: int, full_row: int) -> pl.DataFrame:
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    quoted = b'"' in block
    if separator != " " and separator.isascii() and not (quoted and f'{separator} "'.encode() in block):
        header = separator.join(schema).encode() + b"\n"
        try:
            frame = pl.read_csv(
                header + block, separator=separator, quote_char='"' if quoted else None, infer_schema=False
            )
            if not quoted or len(frame) == block.count(b"\n"):
                return frame
        except pl.exceptions.PolarsError:
            pass  # a row is too long, or a quote is out of place
    rows: Rows = []
    for row, _ in _rows(block.decode().split("\n")[:-1], separator):
        # Between spaces a blank cell leaves no trace, so a short row cannot be read either.
        misfit = "".join(row[width - 1 :]).strip() or ("?" if separator == " " and 0 < len(row) < full_row else "")
        rows.append([*row[: width - 1], *[""] * (width - 1 - len(row)), misfit])
    return pl.DataFrame(rows, schema=schema, orient="row").select(pl.all().replace("", None))
