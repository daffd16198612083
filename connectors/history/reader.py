"""Reads history files into a series for each tag."""

import difflib
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.cells import Look, Sheet
from connectors.history.clock import settle_date_orders
from connectors.history.header import Header, NoTable, find_header
from connectors.history.layout import Table, find_tables
from connectors.history.merge import Merged, Merger
from connectors.history.names import Names, split_unit
from connectors.history.notes import Notes, counted, listed, quoted
from connectors.history.numbers import BLANK, Floats, NumberReader
from connectors.history.scratch import Scratch
from connectors.history.settings import HistoryError, HistorySettings, settle
from connectors.history.sources import Source, open_sheets
from connectors.history.stamps import resolve
from connectors.history.steps import Steps, line_up
from connectors.history.tables import Context, TableReader, Track
from connectors.history.words import folded
from connectors.history.zones import SECOND, find_zone

_MOST_COLUMNS_STUDIED = 200


class Series(NamedTuple):
    """One tag's entries, without its blank cells."""

    times: Floats  # s since 1970, rising
    values: Floats  # NaN where the file says that the reading is bad


class History:
    """The readings of some files. They are kept in a temporary file, so close it or use it in a `with`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._series: dict[str, Merged] = {}
        self._sheets: list[str] = []
        self._names_seen: dict[str, None] = {}
        self.rows = 0
        self.units: dict[str, dict[str, str]] = {}  # for each tag, each unit text that was found and in which file

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.scratch.close()

    @property
    def tags(self) -> list[str]:
        """Those that were found, in the order of the files."""
        return list(self._series)

    def series(self, tag: str) -> Series:
        times, values = self._series[tag].times.read(), self._series[tag].values.read()
        return Series(times[values != BLANK] / SECOND, values[values != BLANK])

    def steps(self, tags: Sequence[str], resting: Collection[str] = ()) -> Steps:
        """Line up some tags. `resting` are those that may keep one value for days, such as switches and speeds."""
        context = self._context
        return line_up(tags, self._series, resting, context.settings.gaps, context.scratch, context.notes)

    def absence(self, tag: str) -> str:
        """Says that a tag is in no file, and which name is nearest."""
        names = [name for name in self._names_seen if name.strip()]
        taken = {folded(tag) for tag in self._series}
        free = {folded(bare): name for name in names if folded(bare := split_unit(name)[0]) not in taken}
        close = difflib.get_close_matches(folded(tag), free, n=1, cutoff=0.5)
        hint = f"did you mean {quoted(free[close[0]].strip())}? " if close else ""
        if not tag.isascii() and not all(name.isascii() for name in names):
            hint += f"if the names look garbled, {settle('encoding', 'CODEPAGE')}. "
        return f"the tag {quoted(tag)} is not in {listed(self._sheets)}; {hint}found: {listed(map(quoted, names))}"

    def summary(self) -> list[str]:
        """Sentences on the rows read, the period, and all that was dropped, assumed or held so far."""
        clocks = {id(merged.times): merged.times for merged in self._series.values() if len(merged.times)}.values()
        ends = [int(clock.read(at, at + 1)[0]) for clock in clocks for at in (0, len(clock) - 1)]
        times = [
            datetime.fromtimestamp(end / SECOND, find_zone(self._context.settings.timezone)) for end in sorted(ends)
        ]
        period = f", from {times[0]:%Y-%m-%d %H:%M:%S} to {times[-1]:%Y-%m-%d %H:%M:%S %Z}" if ends else ""
        read = f"Read {counted(self.rows, 'row')} with {counted(len(self._series), 'tag')} in {listed(self._sheets)}"
        return [f"{read}{period}.", *self._context.notes.sentences()]

    def _read(self, sources: Sequence[Source], switches: Collection[str], progress: Callable[[float], None]) -> None:
        context = self._context
        readers: list[tuple[TableReader, list[Track]]] = []
        for done, source in enumerate(sources):
            with open_sheets(source, context.settings, context.names.tags, context.notes) as (sheets, share_read):
                refusals, before = [], len(readers)
                for sheet in sheets:
                    try:
                        readers += self._read_sheet(sheet, lambda: progress((done + share_read()) / len(sources)))  # noqa: B023
                    except NoTable as refusal:
                        refusals.append(refusal)
                        context.notes.add("Found no readings in {of}.", sheet.name)
            if len(readers) == before:
                raise refusals[0] if refusals else HistoryError(f"{source} is empty")

        readers = [(reader, tracks) for reader, tracks in readers if tracks]
        settle_date_orders([reader.clock for reader, _ in readers], context.settings.date_order, context.notes)
        by_tag: dict[str, list[Track]] = {}
        for reader, tracks in readers:
            runs = list({id(track.stamps): track.stamps for track in tracks}.values())
            resolve(reader.clock, runs, context.settings, context.notes)
            for quality in reader.qualities:
                quality.settle(context.settings.good_quality, context.notes)
            for track in tracks:
                by_tag.setdefault(track.match.tag, []).append(track)
        merger = Merger(context)
        for tag, tracks in by_tag.items():
            self._series[tag] = merger.merge(tag, tracks, None if context.names.all_wanted else tag in switches)
            self.units[tag] = {unit: track.source for track in tracks for unit in track.units}

    def _read_sheet(self, sheet: Sheet, tell_progress: Callable[[], None]) -> list[tuple[TableReader, list[Track]]]:
        context = self._context
        header = find_header(sheet, context.names, context.settings)
        tables = find_tables(sheet, header, context.names, context.settings)
        numbers = NumberReader(sheet.name, context.settings.decimal, sheet.separator == ",")
        readers = [TableReader(sheet, header, table, numbers, context) for table in tables]
        next_row, rows_before, misfits = header.start + 1, self.rows, 0
        for block in sheet.body(header.start):
            rows = np.arange(next_row, next_row + len(block))
            next_row += len(block)
            if (misfit := _misfits(sheet, header, block)).any():
                example = f"row {rows[misfit][0]:,} of {sheet.name}"
                sentence = "Dropped {count} whose cells do not line up with the header, such as {of}."
                context.notes.add(sentence, example, int(misfit.sum()), "row")
                block, rows, misfits = block.filter(~misfit), rows[~misfit], misfits + int(misfit.sum())
                if misfits > max(2, 0.1 * (next_row - header.start)):
                    raise HistoryError(
                        f"{sheet.name}: the cells of row {example.split()[1]} and of many others do not line up with "
                        "the header. If numbers or names hold the separator, export the file with quotes or semicolons"
                    )
            if len(block):
                columns = block.get_columns()
                if self.rows == rows_before:
                    _study_numbers(numbers, tables, columns)
                self.rows += int(np.logical_or.reduce([reader.read(columns, rows) for reader in readers]).sum())
            tell_progress()
        if self.rows == rows_before:
            raise NoTable(f"{sheet.name} has no whole row with a time")
        self._sheets.append(sheet.name)
        for reader in readers:
            self._names_seen |= dict.fromkeys(reader.names_seen)
        found = [reader.finish() for reader in readers]
        best = _best_matches(sheet, [track for tracks in found for track in tracks], context.names)
        for track in (track for tracks in found for track in tracks if track.match.doubt > best[track.match.tag]):
            context.notes.add("Left out {of}, since another name fits the tag better.", quoted(track.name))
        return [
            (reader, [track for track in tracks if track.match.doubt == best[track.match.tag]])
            for reader, tracks in zip(readers, found, strict=True)
        ]


def read_history(
    sources: Sequence[Source],
    tags: Iterable[str] | None = None,
    settings: HistorySettings | None = None,
    *,
    switches: Collection[str] = (),
    scratch_folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> History:
    """Read the given tags, or else every column, from files or data frames. Raises HistoryError.

    A tag that is in no file is left out of `History.tags`. For `switches`, words such as On and Off are 1 and 0.
    """
    history = History(Context(Names(tags), settings or HistorySettings(), Scratch(scratch_folder), Notes()))
    try:
        history._read(sources, switches, progress)
    except BaseException:
        history.close()
        raise
    return history


def _study_numbers(numbers: NumberReader, tables: list[Table], columns: list[pl.Series]) -> None:
    places = [values.column.place for table in tables for values in table.values]
    tags = sum(columns[table.tag.place].n_unique() if table.tag else len(table.values) for table in tables)
    numbers.study({place: columns[place] for place in places[:_MOST_COLUMNS_STUDIED]}, tags)


def _misfits(sheet: Sheet, header: Header, block: pl.DataFrame) -> NDArray[np.bool_]:
    """Rows of a text file with cells past the header's last: a separator inside a cell has shifted the rest."""
    misfit = np.zeros(len(block), np.bool_)
    if sheet.widths:
        named = max(column.place + 1 for column in header.columns if column.labels)
        # Remarks under a blank header shift nothing.
        spare = [c for c in header.columns[named : max(sheet.widths[: header.start])] if c.look is Look.TEXT]
        skipped = {column.place for column in spare}
        for cells in (cells for place, cells in enumerate(block) if place >= named and place not in skipped):
            if cells.null_count() < len(cells):
                misfit |= (cells.str.strip_chars().str.len_bytes() > 0).fill_null(False).to_numpy()
    return misfit


def _best_matches(sheet: Sheet, tracks: list[Track], names: Names) -> dict[str, int]:
    """For each tag, the least doubt of any name in the sheet. Different names that fit equally well are refused."""
    best: dict[str, Track] = {}
    for track in sorted(tracks, key=lambda track: track.match.doubt):
        first = best.setdefault(track.match.tag, track)
        is_rival = track.match.doubt == first.match.doubt and folded(track.name) != folded(first.name)
        if is_rival and not names.all_wanted:
            raise HistoryError(
                f"{sheet.name}: both {quoted(first.name)} and {quoted(track.name)} could be the tag "
                f"{quoted(track.match.tag)}; write the full name of the right one in the plant file"
            )
    return {tag: track.match.doubt for tag, track in best.items()}
