"""Works out which columns of a sheet hold times, tags, values, units and qualities."""

import re
from dataclasses import dataclass, field

from connectors.history.cells import DATED, Look, Sheet
from connectors.history.header import DATE_PARTS, Column, Header, NoTable, holds_numeric_time, is_generic, names_time
from connectors.history.names import Match, Names, split_unit
from connectors.history.notes import listed, quoted
from connectors.history.settings import HistoryError, HistorySettings, settle
from connectors.history.words import (
    QUALITY_WORD,
    TAG_WORDS,
    UNIT_WORD,
    VALUE_WORD,
    ZONE_WORD,
    folded,
    is_unit,
    plain,
    spaced,
)
from connectors.history.zones import ZONE_IN_TEXT

_ALIAS_DOUBT = 100  # a name from another row of the header counts only if no column has it as its own
_ZONED = re.compile(r":\d\d(\.\d+)? ?([AP]M )?(Z|[+-]\d\d|[A-Z]{3})")


@dataclass
class Values:
    column: Column
    name: str = ""
    match: Match | None = None
    unit_column: Column | None = None
    qualities: list[Column] = field(default_factory=list)


@dataclass
class Table:
    """Columns that share their times. It is long if it has a `tag` column, and then has one column of values."""

    time: list[Column]  # a time; or a date and a clock; or a year, a month and so on
    values: list[Values]
    tag: Column | None = None
    zone_column: Column | None = None
    zone: str = ""  # as the header names it
    doubtful_quality: bool = False  # its "Status" may be the plant's and not the readings'


def find_tables(sheet: Sheet, header: Header, names: Names, settings: HistorySettings) -> list[Table]:
    clocks = _clocks(sheet, header, names, settings)
    taken = {column.place for clock in clocks for column in clock}
    others = [c for c in header.columns if c.place not in taken and c.look not in (*DATED, Look.CLOCK)]
    tables = []
    for clock, columns in _groups(clocks, others, names):
        zone_column = next((column for column in columns if column.is_called(ZONE_WORD) and column.cells), None)
        columns = [column for column in columns if column is not zone_column]
        table = _long_table(sheet, clock, columns, names, settings) or _wide_table(clock, columns, names)
        if len(table.values) == 1 and table.tag is None:
            _name_lone_column(table, sheet, header, names, len(clocks) == 1)
        table.zone_column, table.zone = zone_column, _zone_in_header(clock, header)
        if table.values:
            tables.append(table)
    if not tables:
        raise NoTable(f"{sheet.name} has times, but no named column of readings beside them")
    return tables


def _clocks(sheet: Sheet, header: Header, names: Names, settings: HistorySettings) -> list[list[Column]]:
    columns = header.columns
    parts = [next((c for c in columns if c.is_called(part)), None) for part in DATE_PARTS]
    if all(parts[:4]) and not any(column.look in DATED for column in columns):
        return [[part for part in parts if part]]

    def is_numeric(column: Column) -> bool:
        named = any(names_time(label, settings) for label in column.labels) or not (column.place or column.labels)
        fits = column.look is Look.NUMBER and named and not names.names_a_tag(column.name)
        return fits and sum(map(holds_numeric_time, column.cells[:20])) > len(column.cells[:20]) / 2

    dates = [column for column in columns if column.look in DATED or is_numeric(column)]
    if any(column.look in DATED for column in dates):  # then "Run time" is a reading, however large
        dates = [c for c in dates if c.look in DATED or is_generic(c.name) or c.is_called(".*(epoch|unix).*")]
    date_names = {folded(column.name) for column in dates if column.name.strip()}
    dates += [c for c in columns if c.look is Look.BLANK and folded(c.name) in date_names]  # of a tag with no rows
    if settings.time_column is not None:
        chosen = [c for c in dates if folded(settings.time_column) in map(folded, c.labels)]
        dates = chosen or dates
    if not dates:
        raise NoTable(f"{sheet.name}: found no column of dates; {settle('time_column', 'NAME')}")

    times_of_day = [c for c in columns if c.look is Look.CLOCK or _holds_day_fractions(c)]
    clocks = []
    for date in sorted(dates, key=lambda column: column.place):
        near = min(times_of_day, key=lambda column: abs(column.place - date.place - 0.1), default=None)
        if near and _lacks_clock(date) and (len(times_of_day) == 1 or abs(near.place - date.place) == 1):
            clocks.append([date, near])
        else:
            clocks.append([date])
    # A date of export or of the last wash repeats down its column while the true times move on.
    most = max(map(_distinct, clocks))
    rows = max(len(clock[-1].cells) for clock in clocks)
    is_long = any(column.is_called(VALUE_WORD) for column in columns) and len(clocks) > 1
    return [c for c in clocks if _distinct(c) >= min(most, len(c[-1].cells) / 2) / 2 or (is_long and most < rows / 2)]


def _distinct(clock: list[Column]) -> int:
    return len(set(clock[-1].cells))


def _lacks_clock(date: Column) -> bool:
    return not any(re.search(r"[1-9]\d?:|:\d?[1-9]|^\d{5}[.,]\d*[1-9]|^\d{9}", plain(cell)) for cell in date.cells)


def _holds_day_fractions(column: Column) -> bool:
    """A time of day as a spreadsheet stores it."""
    is_named = column.look is Look.NUMBER and column.is_called("time|zeit|uhrzeit|hora|heure")
    return is_named and all(re.fullmatch(r"0([.,]\d+)?", plain(cell)) for cell in column.cells[:20])


def _groups(clocks: list[list[Column]], others: list[Column], names: Names) -> list[tuple[list[Column], list[Column]]]:
    """Each column of times with the columns that follow it, for tables that stand side by side."""

    def holds_readings(column: Column) -> bool:
        return column.look is Look.NUMBER or column.is_called(VALUE_WORD) or names.names_a_tag(column.name)

    def worth(clock: list[Column]) -> tuple[bool, bool]:
        carries_zone = bool(_ZONED.search("".join(clock[-1].cells[:1])) or ZONE_IN_TEXT.search(clock[0].name))
        return len(clock) > 1 or not _lacks_clock(clock[0]), carries_zone or clock[0].look is Look.NUMBER

    # Times with no readings between them say the same thing twice, as local time and UTC do.
    runs = [[clocks[0]]]
    for clock in clocks[1:]:
        if any(holds_readings(c) for c in others if runs[-1][-1][0].place < c.place < clock[0].place):
            runs.append([])
        runs[-1].append(clock)
    starts = [min(column.place for column in run[0]) for run in runs]
    by_place = {column.place: column for column in others}
    leading = [column for column in others if column.place < starts[0] and column.labels]
    if len(runs) > 1 and leading:
        lead = starts[0] - leading[0].place
        repeats = all(spaced(leading[0].name) == spaced(getattr(by_place.get(s - lead), "name", "")) for s in starts)
        if repeats or (holds_readings(leading[0]) and not any(c.labels for c in others if c.place > starts[-1])):
            starts = [start - lead for start in starts]
    bounds = zip([0, *starts[1:]], [*starts[1:], 10**9], strict=True)
    return [
        (max(run, key=worth), [column for column in others if low <= column.place < high])
        for run, (low, high) in zip(runs, bounds, strict=True)
    ]


def _long_table(
    sheet: Sheet, clock: list[Column], columns: list[Column], names: Names, settings: HistorySettings
) -> Table | None:
    qualities = [c for c in columns if c.is_called(rf"(\w+ )?{QUALITY_WORD}")]
    unit = next((c for c in columns if c.is_called(UNIT_WORD) and any(map(is_unit, c.cells))), None)
    rest = [c for c in columns if c is not unit and not any(c is quality for quality in qualities)]
    if any(names.names_a_tag(column.name) and not is_generic(column.name) for column in rest):
        return None

    def tag_likeness(column: Column) -> tuple[int, int, int]:
        doubts = [match.doubt for cell in set(column.cells) if not names.all_wanted and (match := names.match(cell))]
        words = [any(word.search(spaced(label)) for label in column.labels) for word in TAG_WORDS]
        return len(doubts), -sum(doubts), 2 * words[0] + words[1] - ("path" in folded(column.name))

    def is_value(column: Column) -> bool:
        return any(re.search(rf"\b{VALUE_WORD}$", spaced(split_unit(label)[0])) for label in column.labels)

    called_value = [c for c in rest if is_value(c)]
    tags = [c for c in rest if c.look is Look.TEXT or (c.cells and called_value and any(tag_likeness(c)))]
    tag = max((c for c in tags if not any(c is value for value in called_value)), key=tag_likeness, default=None)
    if tag is None:
        return None
    numeric = [c for c in rest if c is not tag and c.look is Look.NUMBER and c.labels]
    times_repeat = len(set(clock[-1].cells)) < 0.7 * len(clock[-1].cells) and len(set(tag.cells)) > 1
    holds_wanted, _, is_called_tag = tag_likeness(tag)
    if not (
        holds_wanted
        or (is_called_tag > 0 and called_value)
        or ((is_called_tag > 0 or times_repeat) and len(numeric) == 1)
    ):
        return None
    chosen = [c for c in rest if folded(settings.value_column or "\0") in map(folded, c.labels)]
    values = chosen or [c for c in called_value if c.look is Look.NUMBER] or called_value or numeric
    if not values:
        return None
    if len(values) > 1:
        raise HistoryError(
            f"{sheet.name}: the readings of the tags in {quoted(tag.name)} could be in any of "
            f"{listed(quoted(c.name) for c in values)}; {settle('value_column', plain(values[0].name))}"
        )
    return Table(clock, [Values(values[0], unit_column=unit, qualities=qualities)], tag)


def _wide_table(clock: list[Column], columns: list[Column], names: Names) -> Table:
    table = Table(clock, [])
    by_name = {spaced(split_unit(column.name)[0]) for column in columns}
    by_name |= {re.sub(rf" {VALUE_WORD}$", "", name) for name in by_name}
    companions: list[tuple[Column, str, Values | None]] = []
    for column in columns:
        owner = re.fullmatch(rf"(.+) (?:{QUALITY_WORD}|{UNIT_WORD.pattern})", spaced(column.name))
        match = None if names.all_wanted else names.match(column.name)
        is_tag = match is not None and not match.unit and not column.is_called(QUALITY_WORD)
        is_tag |= match is not None and match.doubt == 0 and len(column.labels) == 1
        previous = table.values[-1] if table.values else None
        if not is_tag and owner and owner[1] in by_name:
            companions.append((column, owner[1], None))
        elif not is_tag and (column.is_called(rf"{QUALITY_WORD}( \d+)?") or column.is_called(UNIT_WORD)):
            companions.append((column, "", previous))
        elif column.labels:
            table.values.append(_values(column, names))

    unowned = [column for column, owner, _ in companions if not owner and not column.is_called(UNIT_WORD)]
    for column, owner_name, previous in companions:
        if owner_name:
            spellings = re.compile(rf"{re.escape(owner_name)}( {VALUE_WORD})?")
            owners = [v for v in table.values if spellings.fullmatch(spaced(split_unit(v.column.name)[0]))]
        elif len(unowned) == 1 and column is unowned[0] and len(table.values) > 1:
            owners, table.doubtful_quality = table.values, column.is_called("status|flags?|q")
        else:
            owners = [previous] if previous else table.values[:1]
        for values in owners:
            if not column.is_called(rf"(.+ )?{UNIT_WORD.pattern}"):
                values.qualities.append(column)
            elif any(map(is_unit, column.cells)):
                values.unit_column = column
    return table


def _values(column: Column, names: Names) -> Values:
    specific = [label for label in column.labels if not is_generic(label)]
    name = column.name if column.name.strip() and not is_generic(column.name) else next(iter(specific), column.name)
    values = Values(column, name, names.match(name))
    _match_alias(values, [*column.labels, " ".join(column.labels), "".join(column.labels)], names)
    return values


def _match_alias(values: Values, aliases: list[str], names: Names) -> None:
    found = {match.tag: match for alias in aliases if values.match is None and (match := names.match(alias))}
    if len(found) == 1:
        (match,) = found.values()
        values.match = match._replace(doubt=match.doubt + _ALIAS_DOUBT)


def _name_lone_column(table: Table, sheet: Sheet, header: Header, names: Names, only_table: bool) -> None:
    """A column called Value takes its tag from above its times, from a title, or from the file's name."""
    (values,) = table.values
    if not any(map(is_generic, values.column.labels)):
        return
    above_times = [row[column.place] for row in header.rows for column in table.time]
    aliases = [label for label in above_times if label.strip() and not is_generic(label)]
    aliases = [re.sub(r"^[\w ]+[:=]\s+", "", label) for label in aliases[::-1] + (header.titles if only_table else [])]
    if names.all_wanted:
        if is_generic(values.name):
            name = sheet.own_name if only_table and not aliases else next(iter(aliases), values.name)
            values.name, values.match = name, names.match(name)
        return
    _match_alias(values, aliases, names)
    if only_table:
        _match_alias(values, [sheet.own_name], names)


def _zone_in_header(clock: list[Column], header: Header) -> str:
    texts = [text for column in clock for text in (*column.labels, column.unit)]
    texts += [
        line
        for row in header.rows
        if re.search(r"(?i)time ?zone\W|zeitzone\W", line := " ".join(row)) and len(line) < 200
    ]
    for text in texts:
        # In "(UTC+01:00) Amsterdam, Berlin" Windows names a zone with summer time by its winter offset.
        if (found := ZONE_IN_TEXT.findall(plain(text))) and not re.search(
            r"\((UTC|GMT)[^)]*\) +[A-Z]\w+(?!\w*/)", text
        ):
            return max(found, key=lambda name: "/" in name)
    return ""
