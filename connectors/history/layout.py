"""Works out where a table's tags are named: in its header, in a column, or above it."""

import re
from typing import NamedTuple

import polars as pl

from connectors.history.cells import TIMED, Look, as_text, look
from connectors.history.columns import Column, is_generic
from connectors.history.fields import Field, field_of, label_match, wide_fields
from connectors.history.header import Header
from connectors.history.names import Match, Names
from connectors.history.settings import HistorySettings
from connectors.history.timing import Time, best_time, find_times, side_by_side, time_endings, zone_named
from connectors.history.words import (
    QUALITY_ROW_WORD,
    TAG_WORDS,
    TYPE_WORD,
    VALUE_WORD,
    filled,
    is_unit,
    spaced,
    unbracketed,
)

_MOST_NAMES_STUDIED = 5000
_LIKE_A_TAG = re.compile(r"[^\s=,]{0,99}[A-Za-z][.-]?[\d_][^\s,]*(?: [(\[].{1,20}?[)\]])?")  # with its unit


class Table(NamedTuple):
    """Columns that share their times. It is long if it has a `tag` column, and then has one field."""

    time: Time
    endings: list[Column]  # of the times: AM or PM, and the zone
    zone: str  # of times that carry none
    fields: list[Field]
    tag: Column | None
    role: Column | None  # says whether a row holds its tag's value, or its quality or set point
    fills_down: bool  # a name is given only on the first of its rows
    named_above: bool  # its one tag is named by a title, if at all


def find_tables(header: Header, block: pl.DataFrame, own_name: str, settings: HistorySettings) -> list[Table]:
    """The tables that stand side by side in a block of rows."""
    names, half = header.names, max(10, min(50, 3000 // block.width))
    columns = _columns(header, pl.concat([block.head(half), block.slice(half).gather_every(len(block) // half + 1)]))
    tag, wanted = _tag_column(columns, block, header)
    fills_down = bool(tag and tag.sample[0].strip() and 2 * len(tag.cells) <= len(tag.sample))
    is_wide = not names.all_wanted and any(label_match(column, names) for column in columns if column.look not in TIMED)
    if is_wide and tag and wanted and all(tag.sample):  # then the tags above may be only a title's list
        is_wide = any(map(names.wanted, header.rows[-1]))
    kinds = [re.sub(r"\d", "", column.label) for column in columns if column.labels]
    named = {match.tag for c in columns if len(set(c.cells)) == 1 and (match := names.wanted(c.cells[0]))}
    # Long tables stand side by side if a label comes again, or if several columns each hold a tag of their own.
    is_long = not is_wide and tag and kinds.count(re.sub(r"\d", "", tag.label)) < 2 and len(named) < 2
    if tag and is_long and wanted:  # the rows of other tags may use other columns
        name = pl.col(str(tag.place)).cast(pl.String)
        rows = block.with_columns(name.forward_fill() if fills_down else name).filter(name.is_in(wanted))
        columns = _columns(header, rows.filter(pl.int_range(pl.len()).over(name) < 20).head(400))
        tag = next(column for column in columns if column.place == tag.place)
    times = find_times(columns, names, settings.time_column)
    taken = {column for time in times for column in time}
    others = [column for column in columns if column.look not in TIMED and column not in taken]
    groups = [] if not times else [(times, others)] if is_long else side_by_side(times, others, names)
    tables = []
    for own_times, own in groups:
        tag = tag if is_long else None if is_wide else _tag_column(own, block, header)[0]
        time = best_time(own_times, tag)
        endings, zone = time_endings(time, own), zone_named(time, header.zone_title)
        own = [column for column in own if column not in (*endings, tag)]
        whole = None if is_wide else field_of(own, settings.value_column, None, tag)
        is_lone = whole is not None and not tag and _is_lone(whole, own, names)
        if whole and is_lone:
            places = [column.place for column in (*own, *time)] if len(groups) > 1 else []
            whole.match = _named_above(header, places, own_name)
        if whole and tag and whole.rivals and len(set(tag.cells)) == len(tag.cells) > 1:
            continue  # a summary, with a row for each tag
        fields = [whole] if whole and (tag or whole.match) else wide_fields(own, names, settings.value_column)
        role = next(filter(_holds_roles, own), None) if tag else None
        tables += (
            [Table(time, endings, zone, fields, tag if whole else None, role, fills_down, is_lone)] if fields else []
        )
    return tables


def _holds_roles(column: Column) -> bool:
    return any(re.fullmatch(f"(present )?value|pv|{QUALITY_ROW_WORD}", spaced(cell)) for cell in set(column.cells))


def _columns(header: Header, sample: pl.DataFrame) -> list[Column]:
    columns = []
    for place, cells in enumerate(zip(*as_text(sample), strict=True)):
        labels, units = (
            filled(row[place] for row in rows if place < len(row)) for rows in (header.labels, header.units)
        )
        if labels or place < header.width or any(cells):
            columns.append(Column(place, labels, unbracketed("".join(units[:1])), list(cells)))
    return columns


def _tag_column(columns: list[Column], block: pl.DataFrame, header: Header) -> tuple[Column | None, list[str]]:
    """The column of a long table that names the tags, and those of its names that are wanted."""
    names, found = header.names, {}
    for column in columns:
        is_text = column.look is Look.TEXT and not column.describes_readings
        if is_text or (column.cells and column.look not in TIMED and any(map(column.mentions, TAG_WORDS))):
            cells = column.of(block).drop_nulls().unique(maintain_order=True).head(_MOST_NAMES_STUDIED).cast(pl.String)
            doubts = {cell: match.doubt for cell in cells if not names.all_wanted and (match := names.match(cell))}
            surely, maybe = map(column.mentions, TAG_WORDS)
            if doubts or is_text or surely:
                found[column] = (len(doubts), -sum(doubts.values()), surely or maybe, len(cells) > 1, surely), doubts
    if (tag := max(found, key=lambda column: found[column][0], default=None)) is None or found[tag][1]:
        return tag, list(found[tag][1]) if tag else []
    # With no wanted name in it, the shape of the table has to tell.
    (_, _, is_called, varies, surely), _ = found[tag]
    times_repeat = block[str(header.times[-1])].n_unique() < 0.7 * len(block)
    series = [c for c in columns if c.look is Look.NUMBER and not (c.describes_readings or c.is_ordered or c is tag)]
    has_one_value = len([c for c in series if c.holds_measurements and not c.is_called(f".*{TYPE_WORD}( v)?")]) < 2
    has_one_value |= is_called and any(column.is_called(f".*{VALUE_WORD}|state") for column in columns)
    is_long = has_one_value and (surely or (is_called and names.all_wanted) or (varies and (is_called or times_repeat)))
    return tag if is_long else None, []


def _is_lone(whole: Field, columns: list[Column], names: Names) -> bool:
    """Whether a table holds one series, under a label that is no tag's name."""
    value = whole.values[0]
    is_plain = not value.labels or any(map(is_generic, value.labels))
    is_alone = not any(c.holds_measurements and not c.counts_rows for c in columns if c not in whole.values)
    is_like_a_tag = re.match(r"[^(\[]*[A-Za-z][\W_]?\d", value.label)
    return is_plain and is_alone if names.all_wanted else is_plain or (is_alone and not is_like_a_tag)


def _named_above(header: Header, places: list[int], own_name: str) -> Match | None:
    """The tag of the nearest row that names just one: over some `places`, or else in a title or the file's name."""
    names = header.names
    # A name right above the table outranks a list or another table's footer further up.
    is_named = any(_LIKE_A_TAG.search(",".join(row)) for row in header.paragraph if row not in header.labels)
    rows = [*(header.paragraph if is_named else header.rows)[::-1], [own_name]]
    if places:
        rows = [row[min(places) : max(places) + 1] for row in header.rows[::-1] if len(filled(row)) > 1]
    for row in rows:
        texts = [text for text in filled(row) if not is_generic(text) and not is_unit(unbracketed(text))]
        if names.all_wanted:  # then a name is a word with a digit in it, or the last thing left to try
            texts = [text for text in texts if look(text) is Look.TEXT]
            texts = (_LIKE_A_TAG.findall(",".join(texts)) or texts * (row is rows[-1]))[:1]
        matches = {match.tag: match for match in map(names.match if names.all_wanted else names.wanted, texts) if match}
        if len(matches) == 1:
            return matches.popitem()[1]
    return None
