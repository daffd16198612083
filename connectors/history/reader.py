"""Reads history files into a series for each tag."""

import difflib
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from connectors.history.cells import Sheet
from connectors.history.clock import settle_date_orders
from connectors.history.layout import Table, find_tables
from connectors.history.merge import Conversions, Merged, Merger
from connectors.history.names import LOOSE, Names, split_unit
from connectors.history.notes import Notes, Usage, counted, listed, quoted
from connectors.history.numbers import BLANK, Floats, NumberReader
from connectors.history.scratch import Scratch
from connectors.history.sections import Sections
from connectors.history.settings import MOST_TITLE_ROWS, HistoryError, HistorySettings, settle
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
        self._names_seen: dict[str, None] = {}
        self._timeless: dict[str, str] = {}  # tags that stand outside any table, and in which sheet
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
        if tag in self._timeless:
            return (
                f"the tag {quoted(tag)} stands in {self._timeless[tag]}, but beside no column of dates and times. "
                "If its times are counted from the start, export it with absolute times"
            )
        names = [name for name in self._names_seen if name.strip()]
        taken = {folded(tag) for tag in self._series}
        free = {folded(bare): name for name in names if folded(bare := split_unit(name)[0]) not in taken}
        close = difflib.get_close_matches(folded(tag), free, n=1, cutoff=0.5)
        hint = f"did you mean {quoted(free[close[0]].strip())}? " if close else ""
        if not tag.isascii() and not all(name.isascii() for name in names):
            hint += f"if the names look garbled, {settle('encoding', 'CODEPAGE')}. "
        sheets = listed(self._context.usage.rows)
        return f"the tag {quoted(tag)} is not in {sheets}; {hint}found: {listed(map(quoted, names))}"

    def summary(self) -> list[str]:
        """Sentences on the rows read, the period, and all that was dropped, assumed or held so far."""
        clocks = {id(merged.times): merged.times for merged in self._series.values() if len(merged.times)}.values()
        ends = [int(clock.read(at, at + 1)[0]) for clock in clocks for at in (0, len(clock) - 1)]
        zone, sheets = find_zone(self._context.settings.timezone), listed(self._context.usage.rows)
        times = [datetime.fromtimestamp(end / SECOND, zone) for end in sorted(ends)]
        period = f", from {times[0]:%Y-%m-%d %H:%M:%S} to {times[-1]:%Y-%m-%d %H:%M:%S %Z}" if ends else ""
        read = f"Read {counted(self.rows, 'row')} with {counted(len(self._series), 'tag')} in {sheets}{period}."
        return [read, *self._context.notes.sentences(), *self.warnings()]

    def warnings(self) -> list[str]:
        """A sentence for each file of which only a small part was used. The summary ends with them."""
        return self._context.usage.warnings()

    def _read(
        self, sources: Sequence[Source], switches: Collection[str], merger: Merger, progress: Callable[[float], None]
    ) -> None:
        context = self._context
        found: list[tuple[TableReader, list[Track]]] = []
        for done, source in enumerate(sources):
            with open_sheets(source, context.settings, context.names.tags, context.notes) as (sheets, share_read):
                refusals, before = [], self.rows
                for sheet in sheets:
                    try:
                        found += self._read_sheet(sheet, lambda: progress((done + share_read()) / len(sources)))  # noqa: B023
                    except _NoTable as refusal:
                        refusals.append(refusal)
                        context.notes.add("Found no readings in {of}.", sheet.name)
            if self.rows == before:
                raise refusals[0] if refusals else HistoryError(f"{source} is empty")

        settle_date_orders([reader.clock for reader, _ in found], context.settings.date_order, context.notes)
        by_tag: dict[str, list[Track]] = {}
        for reader, tracks in found:
            runs = list(dict.fromkeys(track.stamps for track in tracks))
            resolve(reader.clock, runs, context.settings, context.notes)
            for track in tracks:
                by_tag.setdefault(track.match.tag, []).append(track)
        for tag, tracks in by_tag.items():
            if not all(track.judges for track in tracks):
                self._series[tag] = merger.merge(tag, tracks, None if context.names.all_wanted else tag in switches)
                self.units[tag] = self._series[tag].units

    def _read_sheet(self, sheet: Sheet, tell_progress: Callable[[], None]) -> list[tuple[TableReader, list[Track]]]:
        context = self._context
        sections = Sections(sheet, context.names, context.notes)
        numbers = NumberReader(sheet.name, context.settings.decimal, sheet.separator == ",")
        found, rows_before, has_header = [], self.rows, False
        for header in sections.headers():
            readers: list[TableReader] = []
            named_above, has_header = True, has_header or bool(header.rows)
            while (block := sections.take(named_above)) is not None:
                # The first rows that hold a wanted tag decide the layout.
                if len(block) and not any(reader.tracks for reader in readers):
                    tables = find_tables(header, block, sheet.own_name, context.settings)
                    _study_numbers(numbers, tables, block)
                    readers = [TableReader(sheet.name, header.names, table, numbers, context) for table in tables]
                    named_above = all(table.named_above for table in tables)
                if len(block):
                    self.rows += int(np.count_nonzero(np.any([reader.read(block) for reader in readers], axis=0)))
                self._names_seen |= {name: None for reader in readers for name in reader.names_seen}
                tell_progress()
            for reader in readers:
                reader.finish()
            found += _best_named(sheet, readers, context)
        strays = (context.names.wanted(cell) for row in sections.timeless for cell in row)
        self._timeless |= {match.tag: sheet.name for match in strays if match}
        if sections.rows and not (found or has_header):
            raise _NoTable(f"{sheet.name} has no header; expected a row of names, and below it a row for each time")
        if self.rows == rows_before and sections.last_row < 2:
            raise _NoTable(f"{sheet.name} has no rows below its header")
        if self.rows == rows_before:
            raise _NoTable(
                f"{sheet.name}: found no column of dates and times with readings beside it in the first "
                f"{MOST_TITLE_ROWS:,} rows. Expected a table with times such as 2026-01-31 14:00 or 31.01.2026 14:00, "
                f"epoch times or Excel's; if one is there, {settle('time_column', 'NAME')}"
            )
        if sections.last_row >= len(context.usage.used.get(sheet.name, ())):  # data frames share their name
            context.usage.rows[sheet.name] = sections.rows
            context.usage.used[sheet.name] = np.zeros(sections.last_row + 1, np.bool_)
        return found


class _NoTable(HistoryError):
    """A sheet holds no table of readings, which is harmless if another sheet of the workbook does."""


def read_history(
    sources: Sequence[Source],
    tags: Iterable[str] | None = None,
    settings: HistorySettings | None = None,
    *,
    switches: Collection[str] = (),
    conversions: Conversions = lambda tag, units: {},
    scratch_folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> History:
    """Read the given tags, or else every column, from files or data frames. Raises HistoryError.

    A tag that is in no file is left out of `History.tags`. For `switches`, words such as On and Off are 1 and 0.
    Where a tag comes in several units, `conversions` gives a factor and an offset for each that is to be converted.
    """
    context = Context(Names(tags), settings or HistorySettings(), Scratch(scratch_folder), Notes(), Usage())
    history = History(context)
    try:
        history._read(sources, switches, Merger(context, conversions), progress)
    except BaseException:
        history.close()
        raise
    return history


def _study_numbers(numbers: NumberReader, tables: list[Table], block: pl.DataFrame) -> None:
    columns = [column for table in tables for field in table.fields for column in field.values]
    tags = sum(table.tag.of(block).n_unique() if table.tag else len(table.fields) for table in tables)
    numbers.study({column.place: column.of(block) for column in columns[:_MOST_COLUMNS_STUDIED]}, tags)


def _best_named(sheet: Sheet, readers: list[TableReader], context: Context) -> list[tuple[TableReader, list[Track]]]:
    """For each tag, the tracks whose name fits it best. Different names that fit equally well are refused."""
    best: dict[str, Track] = {}
    named = (track for reader in readers for track in reader.tracks if not track.judges)
    for track in sorted(named, key=lambda track: track.match.doubt):
        first = best.setdefault(track.match.tag, track)
        if track.match.doubt > first.match.doubt:
            context.notes.add("Left out {of}, since another name fits the tag better.", quoted(track.match.name))
        elif folded(track.match.name) != folded(first.match.name) and not context.names.all_wanted:
            raise HistoryError(
                f"{sheet.name}: both {quoted(first.match.name)} and {quoted(track.match.name)} could be the tag "
                f"{quoted(track.match.tag)}; write the full name of the right one in the plant file"
            )
        elif track.match.doubt >= LOOSE:
            context.notes.add("Found tags inside longer names: {of}.", quoted(track.match.name))
    doubts = {tag: track.match.doubt for tag, track in best.items()}
    kept = ((r, [t for t in r.tracks if t.match.doubt <= doubts.get(t.match.tag, t.match.doubt)]) for r in readers)
    return [(reader, tracks) for reader, tracks in kept if tracks]
