"""Opens a history of any format, which is told by its content and not by its name."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import IO, Any, cast

import polars as pl

from connectors.history.cells import BLOCK_CELLS, Sheet
from connectors.history.notes import Notes, listed, quoted
from connectors.history.settings import (
    LARGEST_FILE,
    LARGEST_WORKBOOK,
    MOST_COLUMNS,
    MOST_SHEET_CELLS,
    HistoryError,
    HistorySettings,
)
from connectors.history.text import text_sheet

Source = str | os.PathLike[str] | pl.DataFrame
_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


@contextmanager
def open_sheets(
    source: Source, settings: HistorySettings, tags: Sequence[str], notes: Notes
) -> Iterator[tuple[Iterator[Sheet], Callable[[], float]]]:
    """The sheets of a source, and a function that says what share of it has been read."""
    if isinstance(source, pl.DataFrame):
        yield iter([_typed_sheet("the data frame", source.lazy())]), lambda: 0.0
        return
    path = Path(source)
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
        except OSError as error:
            cause = "it is a folder; name the files in it" if path.is_dir() else error.strerror
            raise HistoryError(f"cannot read the history {path}: {cause}") from error
        size, name, start = os.fstat(file.fileno()).st_size, str(path), file.peek(8)[:8]
        if size > LARGEST_FILE:
            raise HistoryError(f"{name} is larger than {LARGEST_FILE // 2**30} GB, the limit; split it")

        def sheets() -> Iterator[Sheet]:
            own_name = re.sub(r"(?i)(\.(csv|tsv|txt|dat|gz|bz2|xz|parquet|xls\w?))+$", "", path.name)
            if start.startswith(_PARQUET):
                yield _typed_sheet(name, pl.scan_parquet(path, glob=False))._replace(own_name=own_name)
            elif start.startswith((_ZIP, _OLD_EXCEL)):
                yield from _worksheets(path, settings.sheet, own_name)
            else:
                unpack = next((opener for mark, opener in _PACKED.items() if start.startswith(mark)), None)
                text = cast(IO[bytes], stack.enter_context(unpack(file))) if unpack else file
                yield text_sheet(text, name, settings.encoding, tags, notes)._replace(own_name=own_name)

        try:
            yield sheets(), lambda: file.tell() / size if size else 0.0
        except (EOFError, zlib.error, lzma.LZMAError, OSError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno is not None:  # gzip's and bzip2's complaints have no number
                raise
            raise HistoryError(f"{name} is damaged or cut short: {error}") from error
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise HistoryError(f"{name} cannot be read: {str(error).partition(chr(10))[0]}") from error


def _typed_sheet(name: str, table: pl.LazyFrame) -> Sheet:
    schema = table.collect_schema()
    if len(schema) > MOST_COLUMNS:
        raise HistoryError(f"{name} has more than {MOST_COLUMNS:,} columns, the limit; export fewer tags")
    opaque = [dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration, pl.Null) for dtype in schema.dtypes()]
    blank = pl.repeat(None, pl.len(), dtype=pl.String)
    table = table.select((blank if skip else pl.nth(place)).alias(str(place)) for place, skip in enumerate(opaque))
    rows = max(BLOCK_CELLS // max(len(schema), 1), 1000)
    return Sheet(name, takewhile(len, (table.slice(at, rows).collect() for at in count(0, rows))), "", [schema.names()])


def _worksheets(path: Path, wanted: str | None, own_name: str) -> Iterator[Sheet]:
    import fastexcel

    _check_workbook_size(path)
    try:
        workbook = fastexcel.read_excel(path.read_bytes())
        if wanted is not None and wanted not in workbook.sheet_names:
            raise HistoryError(f"{path} has no sheet {quoted(wanted)}; it has {listed(workbook.sheet_names)}")
        for title in workbook.sheet_names if wanted is None else [wanted]:
            loaded = workbook.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if loaded.width and (loaded.visible == "visible" or wanted):
                several = len(workbook.sheet_names) > 1
                name = f"{path} (sheet {quoted(title)})" if several else str(path)
                yield _typed_sheet(name, pl.DataFrame(loaded).lazy())._replace(
                    own_name=title if several else own_name, names=[]
                )
    except fastexcel.FastExcelError as error:
        raise HistoryError(
            f"{path} is not a workbook that can be read. Unpack it if it is an archive, and remove any password"
        ) from error


def _check_workbook_size(path: Path) -> None:
    """A sheet is loaded whole, and as the full rectangle up to its last cell."""
    too_large = f"{path} unpacks to more than {LARGEST_WORKBOOK // 2**30} GB, the limit for a workbook; save it as CSV"
    if path.stat().st_size > LARGEST_WORKBOOK:
        raise HistoryError(too_large)
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > LARGEST_WORKBOOK:
            raise HistoryError(too_large)
        for entry in archive.infolist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry.filename) or entry.flag_bits & 1:
                continue
            with archive.open(entry) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                if columns * int(corner[2]) > MOST_SHEET_CELLS:
                    raise HistoryError(
                        f"{path} has a sheet that reaches to cell {(corner[1] + corner[2]).decode()}, past the limit "
                        f"of {MOST_SHEET_CELLS:,} cells; delete the stray cells, or save it as CSV"
                    )
