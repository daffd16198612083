"""Reads the rows of one table, block by block, into a track of readings for each wanted tag."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.cells import EXCEL_DAY_ZERO, ROW, Look
from connectors.history.clock import NO_TIME, Clock
from connectors.history.columns import Column
from connectors.history.fields import Field
from connectors.history.layout import Table
from connectors.history.names import LONGEST_NAME, LOOSE, Match, Names, split_unit
from connectors.history.notes import Notes, Usage, listed, quoted
from connectors.history.numbers import BLANK, Floats, NumberReader, Numbers
from connectors.history.quality import Quality, settle_qualities
from connectors.history.scratch import Scratch, Stored
from connectors.history.settings import MOST_COLUMNS, MOST_READINGS, HistoryError, HistorySettings, settle
from connectors.history.stamps import Stamps
from connectors.history.words import (
    BAD_WORD,
    OTHER_VALUE_WORD,
    QUALITY_ROW_WORD,
    Indices,
    distinct,
    filled,
    folded,
    is_unit,
    plain,
    plain_cells,
    spaced,
    unbracketed,
)
from connectors.history.zones import find_zone

_OF_QUALITY = re.compile(rf"(?i)(.+?)[\W_]+({QUALITY_ROW_WORD})")


class Context(NamedTuple):
    names: Names
    settings: HistorySettings
    scratch: Scratch
    notes: Notes
    usage: Usage


@dataclass
class Track:
    """What one field, or one name in a long table, says of a tag."""

    match: Match
    source: str
    wide: bool  # it shares its rows with other tags, so that a blank cell says nothing by itself
    stamps: Stamps
    values: Stored
    qualities: dict[Quality, Stored]
    units: list[str]  # as the header gives them
    cell_units: dict[str, Stored] = field(default_factory=dict)  # the places of the values that have their own
    judges: bool = False  # its rows hold no readings, but the quality of those that other rows have at their times


class TableReader:
    def __init__(self, source: str, names: Names, table: Table, numbers: NumberReader, context: Context) -> None:
        self._source, self._names, self._table, self._numbers, self._context = source, names, table, numbers, context
        self.clock = Clock(source, find_zone(context.settings.timezone) or UTC, table.zone)
        self.tracks: list[Track] = []
        self._qualities: dict[Column, Quality] = {}
        self._row_qualities: dict[str, Quality] = {}  # by the word that ends the names of such rows
        self._stamps = Stamps(context.scratch)
        self._last_filled: dict[Column, str | None] = {}
        self._rows_read, self._rows_unread, self._first_unread = 0, 0, ""
        self._spellings: dict[tuple[str, str], str] = {}
        self._by_name: dict[str, Track | None] = {}  # of a long table
        self._by_field = [self._new_track(own, own.match, self._stamps) for own in table.fields]

    @property
    def names_seen(self) -> list[str]:
        return list(self._by_name) if self._table.tag else [own.values[0].label for own in self._table.fields]

    def _new_track(self, own: Field, match: Match | None, stamps: Stamps) -> Track | None:
        if match is None:
            return None
        scratch, value, qualities = self._context.scratch, own.values[0], {}
        if own.rivals and not value.label:
            raise HistoryError(
                f"{self._source}: the readings of {quoted(match.name)} could be in any of the columns "
                f"{listed(str(c.place + 1) for c in (value, *own.rivals))}; add a header that names them"
            )
        if own.rivals:
            raise HistoryError(
                f"{self._source}: the readings of {quoted(match.name)} could be in any of "
                f"{listed(quoted(c.label) for c in (value, *own.rivals))}; {settle('value_column', value.label)}"
            )
        for column, is_called_so in own.qualities.items():
            quality = Quality(self._source, "".join(column.labels[-1:]), is_called_so)
            qualities[self._qualities.setdefault(column, quality)] = Stored(scratch, np.uint16)
        in_labels = (unit for label in value.labels if is_unit(unit := split_unit(label)[1]))
        units, wide = filled([value.unit, *in_labels, match.unit]), len(self._table.fields) > 1
        self.tracks.append(Track(match, self._source, wide, stamps, Stored(scratch, np.float64), qualities, units))
        return self.tracks[-1]

    def read(self, block: pl.DataFrame) -> NDArray[np.bool_]:
        """Returns which of the block's rows have a time."""
        table = self._table
        if table.tag and table.fills_down:
            block = block.with_columns(self._filled_down(table.tag, block))
        codes, of_day = self.clock.read(self._time_cells(block))
        if not (timed := codes != NO_TIME).all():
            self._note_timeless(block.filter(~timed))
            block, codes, of_day = block.filter(timed), codes[timed], of_day[timed]
        rows, self._rows_read = block[ROW].to_numpy(), self._rows_read + len(block)
        if table.tag is None:
            self._stamps.append(codes, of_day, rows)
        shares = self._share_out(self._row_names(table.tag, block)) if table.tag else []
        qualities = {quality: quality.read(column.of(block)) for column, quality in self._qualities.items()}
        for own, whole in zip(table.fields, self._by_field, strict=True):
            wanted: Sequence[tuple[Track, Indices | slice]] = [(whole, slice(None))] if whole else shares
            numbers = self._read_values(own, block) if wanted else Numbers(np.empty(0))
            for track, places in wanted:
                if table.tag:
                    track.stamps.append(codes[places], of_day[places], rows[places])
                if track.judges:
                    for quality, stored in track.qualities.items():
                        stored.append(quality.read(_first_filled(own.values, block)[places]))
                    track.values.append(np.zeros(len(rows[places])))
                    continue
                for quality, stored in track.qualities.items():
                    stored.append(qualities[quality][places])
                units = None if numbers.units is None else numbers.units[places]
                self._append(track, numbers.values[places], units, own.values[0].of(block), places)
        return timed

    def _read_values(self, own: Field, block: pl.DataFrame) -> Numbers:
        (values, units), *others = (self._numbers.read(column.place, column.of(block)) for column in own.values)
        for other, _ in others:
            values = np.where(np.isfinite(other) & (~np.isfinite(values) | (values == 0.0)), other, values)
        for column in own.values if others else ():  # a number whose text says "Bad" is a stand-in
            words = column.of(block).cast(pl.String).str.to_lowercase().str.replace("null", "")
            values[words.str.contains(BAD_WORD).fill_null(False).to_numpy()] = np.nan
        if own.unit:
            named = own.unit.of(block).cast(pl.String)
            units = named if units is None else units.fill_null(named)
        return Numbers(values, units)

    def _append(
        self, track: Track, values: Floats, units: pl.Series | None, texts: pl.Series, places: Indices | slice
    ) -> None:
        if (bad := np.isnan(values)).any():
            words, which = distinct(texts[places].filter(bad))
            for word, count in zip(words.head(1000), np.bincount(which), strict=False):
                self._context.notes.add("Read {count} with no number as missing: {of}.", quoted(word), count, "cell")
        if units is not None:
            units, which = distinct(units)
            for code, unit in enumerate(unbracketed(plain(unit)) for unit in units.head(100)):
                if len(own := np.flatnonzero((which == code) & np.isfinite(values))) and unit:
                    stored = track.cell_units.setdefault(unit, Stored(self._context.scratch, np.uint32))
                    stored.append(own + len(track.values))
        # A row of the tag's own that has no value says that there was none.
        track.values.append(values if track.wide else np.where(values == BLANK, np.nan, values))
        if len(track.values) > MOST_READINGS:
            raise HistoryError(f"{self._source}: {track.match.name} has over {MOST_READINGS:,} readings, the limit")

    def _row_names(self, tag: Column, block: pl.DataFrame) -> pl.Series:
        """A row that holds something other than its tag's value gets a name such as TI101.SP."""
        names = tag.of(block).cast(pl.String)
        if self._table.role is None:
            return names
        roles, which = distinct(self._table.role.of(block))
        others = f"{QUALITY_ROW_WORD}|{OTHER_VALUE_WORD}"
        endings = [f".{plain(role)}" if re.fullmatch(others, spaced(role)) else "" for role in roles]
        return names + pl.Series(endings).gather(which) if any(endings) else names

    def _share_out(self, cells: pl.Series) -> list[tuple[Track, Indices]]:
        """The rows of each wanted name in a long table."""
        names, which = distinct(cells)
        keys = pl.Series("key", [self._first_spelling(name) for name in names], pl.String).gather(which)
        groups = keys.to_frame().with_row_index().group_by("key", maintain_order=True).agg("index")
        shares = []
        for key, own in zip(groups["key"], groups["index"], strict=True):
            if track := self._by_name[key]:
                shares.append((track, own.to_numpy().astype(np.intp)))
            else:
                self._context.notes.add("Left out {count} of other tags: {of}.", quoted(key), len(own), "row")
        return shares

    def _first_spelling(self, name: str) -> str:
        """Rows may differ in the case or padding of a name."""
        if name in self._by_name:
            return name
        if len(self._by_name) >= 10 * MOST_COLUMNS:
            raise HistoryError(f"{self._source} has more than {10 * MOST_COLUMNS:,} tags, the limit")
        trimmed = name.strip().strip("\ufffd")  # the last is what is left of padding with NULs
        match = self._names.match(trimmed)
        if (first := self._spellings.setdefault((match.tag if match else "", folded(trimmed)), name)) == name:
            stamps = Stamps(self._context.scratch)
            judge = None if match and match.doubt < LOOSE else self._new_judge(trimmed, stamps)
            self._by_name[name] = judge or self._new_track(self._table.fields[0], match, stamps)
        return first

    def _new_judge(self, name: str, stamps: Stamps) -> Track | None:
        """For a name such as TI101.Quality. A "Status" may be the plant's, so only what it holds makes it a quality."""
        if not (parts := _OF_QUALITY.fullmatch(name[:LONGEST_NAME])) or not (match := self._names.wanted(parts[1])):
            return None
        scratch, word = self._context.scratch, spaced(parts[2])
        quality = self._row_qualities.setdefault(word, Quality(self._source, parts[2], word != "status"))
        values, qualities = Stored(scratch, np.float64), {quality: Stored(scratch, np.uint16)}
        self.tracks.append(Track(match, self._source, False, stamps, values, qualities, [], judges=True))
        return self.tracks[-1]

    def _filled_down(self, column: Column, block: pl.DataFrame) -> pl.Series:
        """Reports often give a date or a name only on the first row that has it."""
        cells = plain_cells(column.of(block).cast(pl.String)).replace("", None)
        cells = pl.concat([pl.Series(cells.name, [self._last_filled.get(column)], pl.String), cells]).forward_fill()
        self._last_filled[column] = cells[-1]
        return cells[1:]

    def _time_cells(self, block: pl.DataFrame) -> pl.Series:
        time = self._table.time
        cells = time[0].of(block)
        if len(time) == 2:
            clocks = plain_cells(time[1].of(block).cast(pl.String)).replace("", None).str.replace(EXCEL_DAY_ZERO, "")
            if time[1].look is Look.NUMBER:
                seconds = clocks.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False) * 86_400
                clocks = (
                    (seconds.round() * 1e9).cast(pl.Int64, strict=False).cast(pl.Time, strict=False).cast(pl.String)
                )
            dates = self._filled_down(time[0], block).str.replace(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$", "")
            cells = dates + " " + clocks
        elif len(time) > 2:
            cells, *parts = (plain_cells(column.of(block).cast(pl.String)).str.strip_suffix(".0") for column in time)
            for joint, part in zip("-- ::", [*parts, "0", "0"], strict=False):
                cells = cells + joint + part
        for column in self._table.endings:
            ending = column.of(block).cast(pl.String).fill_null("").str.replace(r"^\d", "+${0}")  # an offset's sign
            cells = cells.cast(pl.String) + " " + ending
        return cells

    def _note_timeless(self, block: pl.DataFrame) -> None:
        times = self._table.time[0].of(block).cast(pl.String).fill_null("").str.strip_chars()
        # A table that is shorter than the one beside it has nothing in these rows.
        is_own = (times != "") | self._table.fields[0].values[0].of(block).is_not_null()
        if len(unread := np.flatnonzero(times.str.contains(r"\d"))):
            self._rows_unread += len(unread)
            self._first_unread = (
                self._first_unread or f"{quoted(times[int(unread[0])])} in row {block[ROW][int(unread[0])]:,}"
            )
        for text, row in zip(times.filter(is_own)[:1], block[ROW].filter(is_own), strict=False):
            sentence, count = "Dropped {count} with no readable time, such as {of}.", int(is_own.sum())
            self._context.notes.add(sentence, f"{quoted(text)} in row {row:,} of {self._source}", count, "row")

    def finish(self) -> None:
        if self._rows_unread > max(5, 0.25 * self._rows_read):
            raise HistoryError(
                f"{self._source}: {self._rows_unread:,} rows have a time that cannot be read, such as "
                f"{self._first_unread}; export the times in one form, such as 2026-01-31 14:00:00"
            )
        for qualities in dict.fromkeys(tuple(track.qualities) for track in self.tracks):
            readings = {q: [(t.values, t.qualities[q]) for t in self.tracks if q in t.qualities] for q in qualities}
            settle_qualities(readings, self._context.settings.good_quality or (), self._context.notes)


def _first_filled(columns: Sequence[Column], block: pl.DataFrame) -> pl.Series:
    return pl.select(pl.coalesce(column.of(block).cast(pl.String) for column in columns)).to_series()
