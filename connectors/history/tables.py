"""Reads the rows of one table, block by block, into a track of readings for each wanted tag."""

from dataclasses import dataclass, field
from datetime import UTC
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.cells import EXCEL_DAY_ZERO, Look, Sheet, look
from connectors.history.clock import NO_TIME, Clock
from connectors.history.header import Column, Header
from connectors.history.layout import Table, Values
from connectors.history.names import Match, Names, split_unit
from connectors.history.notes import Notes, listed, quoted
from connectors.history.numbers import BLANK, NumberReader, Numbers
from connectors.history.quality import Quality
from connectors.history.scratch import Scratch, Stored
from connectors.history.settings import MOST_COLUMNS, MOST_READINGS, HistoryError, HistorySettings
from connectors.history.stamps import Stamps
from connectors.history.words import folded, is_unit, plain, plain_cells, unbracketed
from connectors.history.zones import DAY, find_zone

Indices = NDArray[np.intp]
_MOST_TIMELESS_ROWS_STUDIED = 200  # distinct ones, in a block


class Context(NamedTuple):
    names: Names
    settings: HistorySettings
    scratch: Scratch
    notes: Notes


@dataclass
class Track:
    """What one column, or one name in a long table, says of a tag."""

    match: Match
    name: str  # as the file has it
    source: str
    wide: bool  # it shares its rows with other tags, so that a blank cell says nothing by itself
    stamps: Stamps
    values: Stored
    qualities: list[tuple[Quality, Stored]]
    units: dict[str, None] = field(default_factory=dict)


class TableReader:
    def __init__(self, sheet: Sheet, header: Header, table: Table, numbers: NumberReader, context: Context) -> None:
        self._source, self._table, self._context = sheet.name, table, context
        self._header_rows = [[folded(cell) for cell in row] for row in header.rows]
        self.clock = Clock(sheet.name, find_zone(context.settings.timezone) or UTC, table.zone)
        self._numbers = numbers
        self._qualities: dict[int, Quality] = {}
        self._stamps = Stamps(context.scratch)
        self._last_date: str | None = None
        self._rows_read = self._rows_unread = 0
        self._first_unread = ""
        self._keys: dict[str, str] = {}
        self._spellings: dict[tuple[str, str], str] = {}
        self._tracks: dict[str | int, Track | None] = {}  # by name in a long table, and by place in a wide one
        if table.tag is None:
            for values in table.values:
                self._tracks[values.column.place] = self._new_track(values, values.name, values.match, self._stamps)

    @property
    def names_seen(self) -> list[str]:
        return [str(name) for name in self._tracks] if self._table.tag else [v.name for v in self._table.values]

    @property
    def qualities(self) -> list[Quality]:
        return list(self._qualities.values())

    def _new_track(self, values: Values, name: str, match: Match | None, stamps: Stamps) -> Track | None:
        if match is None:
            return None
        scratch, qualities = self._context.scratch, []
        for column in values.qualities:
            quality = Quality(self._source, plain(column.labels[-1]), self._table.doubtful_quality)
            qualities.append((self._qualities.setdefault(column.place, quality), Stored(scratch, np.uint16)))
        wide = len(self._table.values) > 1
        track = Track(match, name, self._source, wide, stamps, Stored(scratch, np.float64), qualities)
        in_labels = (unit for label in values.column.labels if is_unit(unit := split_unit(label)[1]))
        track.units = dict.fromkeys(filter(None, (match.unit, values.column.unit, *in_labels)))
        return track

    def read(self, columns: list[pl.Series], rows: Indices) -> NDArray[np.bool_]:
        """Take a block whose rows have the given numbers. Returns which of them have a time."""
        codes, of_day = self.clock.read(self._time_cells(columns))
        timed = codes != NO_TIME
        if not timed.all():
            self._study_timeless(columns, np.flatnonzero(~timed), rows)
            codes, of_day, rows = codes[timed], of_day[timed], rows[timed]
        if not len(rows):
            return timed

        def cells(column: Column) -> pl.Series:
            return columns[column.place] if len(rows) == len(timed) else columns[column.place].filter(timed)

        table = self._table
        self._rows_read += len(rows)
        if table.tag is None:
            self._stamps.append(codes, of_day, rows)
        by_place = {}
        for values in table.values:
            shares = self._share_out(cells(table.tag)) if table.tag else [(self._tracks[values.column.place], None)]
            if not (wanted := [(track, own) for track, own in shares if track]):
                continue
            texts = cells(values.column)
            numbers = self._numbers.read(values.column.place, texts)
            units = [numbers.units, cells(values.unit_column).cast(pl.String) if values.unit_column else None]
            for column in values.qualities:
                if column.place not in by_place:
                    by_place[column.place] = self._qualities[column.place].read(cells(column))
            for track, own in wanted:
                if own is not None:
                    track.stamps.append(codes[own], of_day[own], rows[own])
                for column, (_, stored) in zip(values.qualities, track.qualities, strict=True):
                    stored.append(by_place[column.place] if own is None else by_place[column.place][own])
                for found in (column for column in units if column is not None):
                    distinct = (found if own is None else found.gather(own)).drop_nulls().unique(maintain_order=True)
                    track.units |= dict.fromkeys(filter(None, map(plain, distinct.head(20))))
                self._append(track, numbers, texts, own)
        return timed

    def _append(self, track: Track, numbers: Numbers, texts: pl.Series, own: Indices | None) -> None:
        values = numbers.values if own is None else numbers.values[own]
        if len(bad := np.flatnonzero(np.isnan(values))):
            for text, count in (
                texts.gather(bad if own is None else own[bad])
                .alias("text")
                .value_counts()
                .sort("text")
                .head(1000)
                .iter_rows()
            ):
                self._context.notes.add("Read {count} with no number as missing: {of}.", quoted(text), count, "cell")
        # A row of the tag's own that has no value says that there was none.
        track.values.append(values if track.wide else np.where(values == BLANK, np.nan, values))
        if len(track.values) > MOST_READINGS:
            raise HistoryError(f"{self._source}: {track.name} has over {MOST_READINGS:,} readings, the limit")

    def _share_out(self, names: pl.Series) -> list[tuple[Track | None, Indices | None]]:
        """The rows of each name in a long table."""
        names = names.cast(pl.String).fill_null("")
        distinct = names.unique(maintain_order=True)
        which = names.cast(pl.Enum(distinct)).to_physical().to_numpy()
        keys = pl.Series("key", [self._key_of(name) for name in distinct], pl.String).gather(which)
        groups = keys.to_frame().with_row_index().group_by("key", maintain_order=True).agg("index")
        shares: list[tuple[Track | None, Indices | None]] = []
        for key, own in zip(groups["key"], groups["index"], strict=True):
            if self._tracks[key] is None:
                self._context.notes.add("Left out {count} of other tags: {of}.", quoted(key), len(own), "row")
            shares.append((self._tracks[key], own.to_numpy().astype(np.intp)))
        return shares

    def _key_of(self, name: str) -> str:
        """The first spelling of a name in a long table, where rows may differ in its case or padding."""
        if name not in self._keys:
            if len(self._keys) >= 10 * MOST_COLUMNS:
                raise HistoryError(f"{self._source} has more than {10 * MOST_COLUMNS:,} tags, the limit")
            trimmed = name.strip().strip("\ufffd")  # the last is what is left of padding with NULs
            match = self._context.names.match(trimmed)
            key = self._keys[name] = self._spellings.setdefault((match.tag if match else "", folded(trimmed)), name)
            if key == name:
                self._tracks[key] = self._new_track(
                    self._table.values[0], trimmed, match, Stamps(self._context.scratch)
                )
        return self._keys[name]

    def _time_cells(self, columns: list[pl.Series]) -> pl.Series:
        parts = [columns[column.place] for column in self._table.time]
        if len(parts) == 1:
            cells = parts[0]
        elif len(parts) == 2:
            cells = self._join_date_and_clock(*(plain_cells(part.cast(pl.String)) for part in parts))
        else:
            texts = [plain_cells(part.cast(pl.String)).str.strip_suffix(".0") for part in parts]
            cells = texts[0]
            for joint, text in zip("-- ::", [*texts[1:], "0", "0"], strict=False):
                cells = cells + joint + text
        if self._table.zone_column is None:
            return cells
        return cells.cast(pl.String) + " " + columns[self._table.zone_column.place].cast(pl.String).fill_null("")

    def _join_date_and_clock(self, dates: pl.Series, clocks: pl.Series) -> pl.Series:
        # Reports often give the date only on the first row of each day.
        dates = pl.concat([pl.Series([self._last_date], dtype=pl.String), dates.replace("", None)]).forward_fill()[1:]
        self._last_date = dates[-1]
        if self._table.time[1].look is Look.NUMBER:
            share = clocks.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
            seconds = (share * (DAY // 1000)).round().cast(pl.Int64, strict=False)
            clocks = (seconds // 3600).cast(pl.String) + ":" + (seconds // 60 % 60).cast(pl.String)
            clocks = clocks + ":" + (seconds % 60).cast(pl.String)
        dates = dates.str.replace(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "")
        return dates + " " + clocks.replace("", None).str.replace(EXCEL_DAY_ZERO, "")

    def _study_timeless(self, columns: list[pl.Series], timeless: Indices, rows: Indices) -> None:
        """Rows without a time are dropped, unless one shows that the columns below it mean something else."""
        table = self._table
        own = [*table.time, *([table.tag] if table.tag else []), *(values.column for values in table.values)]
        frame = pl.DataFrame({str(c.place): columns[c.place].gather(timeless).cast(pl.String) for c in own})
        frame = frame.select(pl.all().fill_null("").str.strip_chars()).with_columns(row=rows[timeless])
        frame = frame.filter(pl.any_horizontal(pl.exclude("row") != ""))
        distinct = frame.group_by(pl.exclude("row"), maintain_order=True).agg(pl.first("row"), pl.len())
        notes = self._context.notes
        for at, (*cells, row, count) in enumerate(distinct.iter_rows()):
            by_place = {column.place: cell for column, cell in zip(own, cells, strict=True)}
            if at < _MOST_TIMELESS_ROWS_STUDIED and self._repeats_header(by_place, row):
                notes.add("Skipped {count} of repeated headers.", "", count, "row")
                continue
            example = f"{quoted(cells[0])} in row {row:,} of {self._source}" if at < 3 else None
            notes.add("Dropped {count} with no readable time, such as {of}.", example, count, "row")
            if any(character.isdigit() for character in cells[0]):
                self._rows_unread += count
                self._first_unread = self._first_unread or f"{quoted(cells[0])} in row {row:,}"

    def _repeats_header(self, cells: dict[int, str], row: int) -> bool:
        spelled = {place: folded(cell) for place, cell in cells.items()}
        if any(all(header[place] == cell for place, cell in spelled.items()) for header in self._header_rows):
            return True
        table, names = self._table, self._context.names
        texts = {place: cell for place, cell in cells.items() if look(cell) is Look.TEXT}
        if table.tag:
            homes = {folded(column.name): column.place for column in (*table.time, table.tag, table.values[0].column)}
            moved = [cell for place, cell in texts.items() if homes.get(folded(cell), place) != place]
        else:
            homes = {values.match.tag: values.column.place for values in table.values if values.match}
            found = {place: match for place, cell in texts.items() if (match := names.match(cell))}
            if names.all_wanted and spelled[table.time[0].place] != folded(table.time[0].name):
                found = {place: match for place, match in found.items() if match.tag in homes}
            found.pop(table.time[0].place, None)
            moved = [texts[place] for place, match in found.items() if homes.get(match.tag) != place]
            if len(texts) > 1 and spelled[table.time[0].place] == folded(table.time[0].name) != "":
                moved += [texts[place] for place in homes.values() if place in texts and place not in found]
            for place, cell in texts.items():
                unit = found[place].unit if place in found else unbracketed(plain(cell))
                if (track := self._tracks.get(place)) and is_unit(unit):
                    track.units[unit] = None
        if moved and len(texts) > 1:
            raise HistoryError(
                f"{self._source}: row {row:,} is a header with other columns than the first "
                f"({listed(map(quoted, moved))}); save each table as a file of its own and give them all"
            )
        return False

    def finish(self) -> list[Track]:
        if self._rows_unread > max(5, 0.25 * self._rows_read):
            raise HistoryError(
                f"{self._source}: {self._rows_unread:,} rows have a time that cannot be read, such as "
                f"{self._first_unread}; export the times in one form, such as 2026-01-31 14:00:00"
            )
        return [track for track in self._tracks.values() if track]
