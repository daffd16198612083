"""Splits a text file into cells, with Polars where it can. `csv.Sniffer` finds no columns between spaces."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import IO

import polars as pl

from connectors.history.cells import BLOCK_CELLS, TIMED, Look, Rows, Sheet, look
from connectors.history.encodings import MOST_LINES_IN_A_CELL, line_blocks
from connectors.history.notes import Notes
from connectors.history.settings import MOST_COLUMNS, MOST_TITLE_ROWS, HistoryError

SEPARATORS = ("\t", ";", "|", ",", "\u061b", " ")  # on a tie, the first
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_WORD = re.compile(r'^[^\W\d][\w ]*: \S.*|"[^"]*"|(?i:date +time\b)|\S+(?: \d\d?:\d\d\S*(?: [AP]M)?)?')
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*"[^"]*"\s*:(?:.*\n\s*[{"]|.*\s*\Z)')  # and not just a title in JSON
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
    if _JSON.match(first):
        raise HistoryError(f"{name} is JSON, which is not read; export it as CSV")
    separator = declared[1] if (declared := _DECLARED.fullmatch(lines[0])) else _find_separator(lines)
    first = first[len(lines[0].encode()) :] if declared else first
    whole = _whole_lines(chain([first], blocks), separator, name, notes)
    if separator == " ":
        frames = _frames(_aligned_rows(line for block in whole for line in block.decode().split("\n")[:-1]), name)
    else:
        frames = (frame for block in whole for frame in _split(block, separator, name))
    return Sheet(name, frames, separator=separator, widths=[line.count(separator) + 1 for line in lines])


def _find_separator(lines: list[str]) -> str:
    """The one that leaves most cells as numbers and times."""
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: max(len(filled) // 30, 1)]

    def understood(separator: str) -> int:
        rows = [row for row in _rows(sample, separator) if len(row) > 1]
        return sum(look(cell) not in (Look.BLANK, Look.TEXT) for row in rows for cell in row)

    best = max(SEPARATORS[:-1], key=understood)
    # Spaces stand inside cells too, so they separate only where nothing else does.
    dated = any(look(cell) in TIMED for row in _rows(sample, best) for cell in row)
    return " " if not dated and understood(best) < min(len(sample), understood(" ")) else best


def _rows(lines: list[str], separator: str) -> Iterator[list[str]]:
    """Each row's cells. A stray quote spoils no more than its own line."""
    at = 0
    while at < len(lines):
        row, taken = _WORD.findall(lines[at]) if separator == " " else lines[at].split(separator), 1
        if '"' in lines[at] and separator != " ":
            row, taken = _quoted_row(lines[at : at + MOST_LINES_IN_A_CELL], separator)
        at += taken
        yield row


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


def _aligned_rows(lines: Iterable[str]) -> Iterator[list[str]]:
    """Between spaces a blank cell leaves no trace, so cells are placed by the dashes or the names above them."""
    cuts: list[int] = []
    heads: list[re.Match[str]] = []
    usual = 0  # the cells in the first row of readings
    for line, following in pairwise(chain(lines, [""])):
        if re.fullmatch(r" *[-=]+( +[-=]+)+ *", following):
            cuts = [dashes.start() for dashes in re.finditer(r"\S+", following)][1:]
        if cuts and not "".join(line[cut - 1 : cut] for cut in cuts).strip():
            yield [line[start:end].strip() for start, end in pairwise([0, *cuts, len(line)])]
            continue
        words = list(_WORD.finditer(line))
        row = [word[0].strip('"') for word in words]
        if not re.search(r"\d:\d\d|\d{5}", line):
            heads, usual = (words, 0) if len(words) > 1 else (heads, usual)
        elif len(words) < max(len(heads), usual := usual or len(words)):
            placed = [[w[0] for w in words if w.start() == head.start() or w.end() == head.end()] for head in heads]
            if sum(map(len, placed)) == sum(map(any, placed)) == len(words) and "  " in line:
                row = ["".join(cell).strip('"') for cell in placed]
            elif len(words) < usual:
                row += [""] * (len(heads) + usual) + ["?"]  # which marks a row that does not line up
        yield row


def _whole_lines(blocks: Iterable[bytes], separator: str, name: str, notes: Notes) -> Iterator[bytes]:
    """A file that was copied while it was being written ends in part of a row, and maybe part of a number."""
    before = b""
    for block in blocks:
        end = block.rfind(b"\n") + 1
        before = block[max(end - 2**18, 0) : end].rstrip(b"\n").rpartition(b"\n")[2] or before
        above, last = (len(next(_rows([line.decode(errors="replace")], separator))) for line in (before, block[end:]))
        if last < above and block[end:].strip():
            notes.add("Dropped the last line of {of}, which is cut short.", name)
            block = block[:end]
        yield block + b"\n" if len(block) > end else block


def _split(block: bytes, separator: str, name: str) -> Iterator[pl.DataFrame]:
    quoted = b'"' in block
    ends = block[: 2**18].split(b"\n", 1000)[:1000] + block[max(2**18, len(block) - 2**18) :].rsplit(b"\n", 100)[-100:]
    width = _width(line.count(separator.encode()) + 1 for line in (block[: block.find(b"\n")], *ends[1:]))
    if separator.isascii() and width <= MOST_COLUMNS and not (quoted and f'{separator} "'.encode() in block):
        header = separator.join(map(str, range(width))).encode() + b"\n"
        try:
            frame = pl.read_csv(
                header + block, separator=separator, quote_char='"' if quoted else None, infer_schema=False
            )
            if not quoted or len(frame) == block.count(b"\n"):
                return iter([frame])
        except pl.exceptions.PolarsError:
            pass  # a row is too long, or a quote is out of place
    return _frames(_rows(block.decode().split("\n")[:-1], separator), name)


def _frames(rows: Iterator[list[str]], name: str) -> Iterator[pl.DataFrame]:
    for first in rows:
        batch: Rows = [first, *islice(rows, min(10_000, BLOCK_CELLS // max(len(first), 1)))]
        if max(map(len, batch)) > MOST_COLUMNS:
            raise HistoryError(f"{name} has more than {MOST_COLUMNS:,} columns, the limit; export fewer tags")
        width = _width(map(len, batch))
        batch = [[*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in batch]
        schema = dict.fromkeys(map(str, range(width + 1)), pl.String)
        yield pl.DataFrame(batch, schema=schema, orient="row").select(pl.all().replace("", None))


def _width(lengths: Iterable[int]) -> int:
    """The most cells in a row, unless a single stray one has hundreds."""
    *_, second, longest = sorted([1, *lengths])
    return max(1, min(longest, max(second, 256)))
