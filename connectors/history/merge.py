"""Joins what all files say of one tag into one series in order of time."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from connectors.history.notes import listed
from connectors.history.numbers import BLANK, OFF, ON, Floats
from connectors.history.scratch import Stored
from connectors.history.settings import MOST_READINGS, HistoryError, settle
from connectors.history.stamps import DROPPED
from connectors.history.tables import Context, Track
from connectors.history.zones import Times, wall_text

Conversions = Callable[[str, list[str]], Mapping[str, tuple[float, float]]]
ROUNDING = 1e-3  # two exports of one reading may differ by this share
MOST_CONFLICTS = 0.01  # share of a tag's readings


class Merged(NamedTuple):
    times: Stored  # ms, rising; tags of one wide table share this object
    values: Stored  # with BLANK for a blank cell, and NaN for a bad reading
    wide: bool
    units: dict[str, str]  # each that was stated and not converted, and in which file


class Merger:
    def __init__(self, context: Context, conversions: Conversions) -> None:
        self._context, self._conversions = context, conversions
        self._stored_times: dict[tuple[int, int, int], list[Stored]] = {}

    def merge(self, tag: str, tracks: Sequence[Track], is_switch: bool | None) -> Merged:
        """`is_switch` says whether words such as On are readings; with None, the tag's other readings say."""
        judges, tracks = [t for t in tracks if t.judges], [t for t in tracks if not t.judges]
        if sum(len(track.values) for track in tracks) > MOST_READINGS:
            raise HistoryError(f"{tag} has over {MOST_READINGS:,} readings, the limit; replay fewer files at a time")
        stated = list(dict.fromkeys(unit for track in tracks for unit in (*track.units[:1], *track.cell_units)))
        conversions = self._conversions(tag, stated) if len(stated) > 1 else {}
        change = f"{tag} from {' and '.join(conversions)}"
        self._context.notes.add("Converted readings whose unit changes: {of}.", change, len(conversions))
        units = {unit: t.source for t in tracks for unit in (*t.units, *t.cell_units) if unit not in conversions}
        times = np.concatenate([track.stamps.times.read() for track in tracks])
        values = np.concatenate([self._believed(tag, track, conversions) for track in tracks])
        for judge in judges:
            values[np.isin(times, judge.stamps.times.read()[np.isnan(self._believed(tag, judge, {}))])] = np.nan
        wide = all(track.wide for track in tracks)
        had_words = self._read_switch_words(tag, values, is_switch)
        in_order = bool((times[1:] > times[:-1]).all() and (times[:1] != DROPPED).all())
        if in_order and len(tracks) == 1:
            unchanged = not (had_words or conversions or judges or tracks[0].qualities)
            stored = tracks[0].values if unchanged else self._context.scratch.store(values)
            return Merged(tracks[0].stamps.times, stored, wide, units)
        if not in_order:
            order = np.argsort(times, kind="stable")[np.count_nonzero(times == DROPPED) :]
            times, values = times[order], values[order]
            del order
            times, values = self._one_per_time(tag, tracks, times, values)
        return Merged(self._store_times(times), self._context.scratch.store(values), wide, units)

    def _believed(self, tag: str, track: Track, conversions: Mapping[str, tuple[float, float]]) -> Floats:
        values = track.values.read()
        for quality, codes in track.qualities.items():
            if quality.bad.any():
                bad = quality.bad[codes.read()]
                count = np.count_nonzero(bad & np.isfinite(values))
                self._context.notes.add("Dropped {count} of bad quality, of {of}.", tag, int(count), "reading")
                values[bad] = np.nan
        if conversions:
            scales = np.tile(conversions.get("".join(track.units[:1]), (1.0, 0.0)), (len(values), 1))
            for unit, places in track.cell_units.items():
                scales[places.read()] = conversions.get(unit, (1.0, 0.0))
            is_number = np.abs(values) < ON
            # Rounded, so that 0.6075 kPa is the very number that 607.5 Pa is.
            values[is_number] = np.round(values[is_number] * scales[is_number, 0] + scales[is_number, 1], 9)
        if self._context.usage.is_low(track.source):
            times = track.stamps.times.read()
            gives = np.isfinite(values) & (times != DROPPED)
            if not (times[1:] > times[:-1]).all():
                gives &= pl.Series(times).is_first_distinct().to_numpy()
            self._context.usage.used[track.source][track.stamps.rows.read()[gives]] = True
        return values

    def _read_switch_words(self, tag: str, values: Floats, is_switch: bool | None) -> bool:
        words = np.abs(values) == ON
        if not words.any():
            return False
        if is_switch is None:
            is_switch = bool(np.isin(values[np.isfinite(values) & ~words], (0.0, 1.0)).all())
        if is_switch:
            values[words] = values[words] != OFF
        else:
            values[words] = np.nan
            sentence = "Read {count} with a word such as On or Off as missing, where a number is due: {of}."
            self._context.notes.add(sentence, tag, int(words.sum()), "cell")
        return True

    def _one_per_time(self, tag: str, tracks: Sequence[Track], times: Times, values: Floats) -> tuple[Times, Floats]:
        """A number outranks a bad reading, and that a blank. Numbers that disagree cancel out."""
        is_first = np.ones(len(times), np.bool_)
        is_first[1:] = times[1:] != times[:-1]
        if is_first.all():
            return times, values
        notes, choice = self._context.notes, self._context.settings.duplicates
        starts, is_number = np.flatnonzero(is_first), np.isfinite(values)
        kept = np.where(np.logical_and.reduceat(values == BLANK, starts), BLANK, np.nan)
        group, numbers = (np.cumsum(is_first) - 1)[is_number], values[is_number]
        _, taken = np.unique(group[::-1] if choice == "last" else group, return_index=True)
        taken = len(group) - 1 - taken if choice == "last" else taken
        kept[group[taken]] = numbers[taken]
        differs = np.abs(numbers - kept[group]) > ROUNDING * np.abs(numbers)
        conflicts = np.unique(group[differs])
        repeats = len(numbers) - len(taken) - int(differs.sum())
        notes.add("Dropped {count} given more than once.", "", repeats, "reading")
        if choice:
            notes.add(f"Kept the {choice} of differing values at {{count}}, of {{of}}.", tag, len(conflicts), "time")
        elif differs.sum() > max(2, MOST_CONFLICTS * len(numbers)):
            sheets = f". To read one sheet only, {settle('sheet', 'NAME')}" if "(sheet " in tracks[0].source else ""
            raise HistoryError(
                f"{listed(track.source for track in tracks)}: {tag} has different values for the same time "
                f"{differs.sum():,} times, first {kept[conflicts[0]]:g} and {numbers[differs][0]:g} at "
                f"{wall_text(times[starts[conflicts[0]]])} UTC. Check that the times kept their seconds and zone, and "
                f"that one name is not used for two sensors; or {settle('duplicates', 'first', 'last')}{sheets}"
            )
        else:
            notes.add("Dropped the readings at {count} with differing values, of {of}.", tag, len(conflicts), "time")
            kept[conflicts] = np.nan
        return times[starts], kept

    def _store_times(self, times: Times) -> Stored:
        alike = self._stored_times.setdefault((len(times), int(times[:1].sum()), int(times.sum())), [])
        for stored in alike:
            if np.array_equal(stored.read(), times):
                return stored
        alike.append(self._context.scratch.store(times))
        return alike[-1]
