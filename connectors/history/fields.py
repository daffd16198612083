"""Sorts a table's columns into fields: the columns that hold one reading, with its quality and its unit."""

import re
from dataclasses import dataclass

import numpy as np

from connectors.history.cells import Look
from connectors.history.columns import Column, is_generic
from connectors.history.names import LOOSE, Match, Names, stem
from connectors.history.words import BAD_WORD, OTHER_VALUE_WORD, QUALITY_WORD, TYPE_WORD, UNIT_WORD, VALUE_WORD, folded

_QUALITY_OR_UNIT = rf"(?:{QUALITY_WORD}|{UNIT_WORD}) ?\d*"


@dataclass
class Field:
    values: list[Column]  # several where each type has its own, or a number stands beside its text
    rivals: list[Column]  # that fit as well, and hold other numbers
    unit: Column | None
    qualities: dict[Column, bool]  # each that may be one, and whether it is called so
    match: Match | None = None


def field_of(columns: list[Column], chosen: str | None, head: Column | None, tag: Column | None) -> Field | None:
    """`chosen` is the user's label of the values, `head` the column that bears the name, and `tag` that of names."""
    tags = np.array(tag.sample if tag else [""] * max((len(column.sample) for column in columns), default=0))

    def label_rank(column: Column) -> int:
        if folded(chosen or "\0") in map(folded, column.labels):
            return 4
        if column.is_called(rf"(.* )?{OTHER_VALUE_WORD}( ?{VALUE_WORD})?"):
            return -1
        return 3 if column.is_called(VALUE_WORD) else 2 if column is head else column.is_called(f".*{VALUE_WORD}|state")

    def varies(column: Column) -> bool:
        has_number = np.isfinite(column.numbers)
        return len(set(zip(tags[has_number], column.numbers[has_number], strict=True))) > len(set(tags[has_number]))

    def likeness(column: Column) -> tuple[int, ...]:
        rank, has_number = label_rank(column), np.isfinite(column.numbers)
        numbers = column.numbers[has_number]
        holds_numbers = column is head or (len(numbers) and (not column.counts_rows or column.is_called("value")))
        is_bare = all(re.fullmatch(r"[\d\W]+", cell) for cell in np.array(column.sample)[has_number])
        return (
            rank == 4,
            bool(holds_numbers),
            rank,
            bool(column.cells),
            varies(column),
            bool((numbers % 1).any()),
            is_bare,
        )

    # Beside values that are words, a whole number that stands still for each tag is only the index of its series.
    has_words = any(c.look is Look.TEXT and c.is_called("value") for c in columns)
    describing = [c for c in columns if c.describes_readings or (has_words and not (c.holds_measurements or varies(c)))]
    describing = [c for c in describing if label_rank(c) < 1 and c is not head]
    describing += [c for c in columns if c is head and c.is_called(_QUALITY_OR_UNIT) and len(columns) > 1]
    candidates = [c for c in columns if c not in describing and (c.cells or c is head or label_rank(c) > 0)]
    if (best := max(candidates, key=likeness, default=None)) is None:
        return None

    def is_of_the_set(column: Column) -> bool:
        """Going by its label, or by its holding the numbers of a tag that has none in the best column."""
        own, bests = np.isfinite(column.numbers), np.isfinite(best.numbers)
        takes_turns = set(tags[own]) - set(tags[bests]) and not ((own & bests).any() or column.mentions(BAD_WORD))
        is_prose = column.look is Look.TEXT and 2 * len(column.cells) > len(column.sample)
        is_typed = column.is_called(f".*{TYPE_WORD}( ?{VALUE_WORD}| v)?") and not is_prose
        return bool(takes_turns or is_typed) and label_rank(column) >= 0 and not _disagree(best, column)

    values = [best, *(column for column in columns if column not in (best, *describing) and is_of_the_set(column))]
    rivals = [c for c in candidates if _disagree(best, c) and likeness(c) == likeness(best)]
    others = [c for c in columns if c not in values and not c.holds_measurements and c.look is not Look.DATE]
    qualities = {c: c.is_called_quality for c in others if not c.holds_units}
    return Field(values, rivals, next((c for c in others if c.holds_units), None), qualities)


def _disagree(one: Column, other: Column) -> bool:
    """Text may be rounded, and a type that is not in use may hold zeros."""
    apart = np.abs(one.numbers - other.numbers) > np.maximum(0.51, 0.01 * np.abs(one.numbers))
    return bool((apart & (one.numbers * other.numbers != 0)).any())


def label_match(column: Column, names: Names) -> Match | None:
    """The tag that a column's own label names, or else the only one that its other labels do."""
    labels = [label for label in column.labels if not is_generic(label)]
    if not labels or (match := names.match(labels[0])):
        return match if labels else None
    found = {match.tag: match for label in (*labels, " ".join(column.labels)) if (match := names.match(label))}
    return next((match._replace(doubt=match.doubt + 2 * LOOSE) for match in found.values() if len(found) == 1), None)


def wide_fields(columns: list[Column], names: Names, chosen: str | None) -> list[Field]:
    """Each column with a name of its own heads a field. The others join the one that they name or stand beside."""
    matches = {c: label_match(c, names) or names.wanted(c.label if len(c.labels) == 1 else "") for c in columns}
    stems = {c: next((stem(label) for label in c.labels if not is_generic(label)), "") for c in columns}
    heads = {stems[c]: c for c in sorted(columns, key=lambda column: column.describes_readings)[::-1]}
    groups = _under_one_name(columns, stems)
    nameless: dict[Column, Column | None] = {}  # with the head before each
    grouped, previous = {column for own in groups.values() for column in own}, None
    for column in (column for column in columns if column not in grouped):
        words, match = stems[column].split(), matches[column]
        parts = (" ".join(part) for count in range(len(words), 0, -1) for part in (words[:count], words[-count:]))
        owner = next((heads[part] for part in parts if heads.get(part, column) is not column), None)
        is_given = match and not names.all_wanted
        is_very_tag = match and is_given and match.doubt < LOOSE and not match.unit and heads[stems[column]] is column
        may_be_codes = not (column.holds_measurements or names.all_wanted or (match and match.doubt < LOOSE))
        if owner and not is_very_tag and (column.describes_readings or may_be_codes):
            groups.setdefault(owner, [owner]).append(column)
        elif is_given or column.is_called(VALUE_WORD):
            groups.setdefault(previous := column, [column])
        elif column.holds_quality or column.is_called(_QUALITY_OR_UNIT) or not column.labels:
            nameless[column] = previous
        else:
            groups.setdefault(previous := column, [column])

    qualities = [column for column in nameless if column.labels and not column.holds_units]
    of_row = qualities if len(qualities) == 1 < len(groups) else []
    if qualities and (len(qualities) == len(groups) or nameless[qualities[0]] is None):  # they need not follow
        nameless |= dict(zip(qualities, groups, strict=False))
    for column, previous in nameless.items():
        if groups and column not in of_row:
            groups[previous or next(iter(groups))].append(column)
    fields = {head: field for head, own in groups.items() if (field := field_of(own, chosen, head, None))}
    for head, field in fields.items():
        field.match = matches[head] or names.match(head.label)
        # A lone "Status" may be the plant's and not the readings'.
        field.qualities |= {c: c.is_called_quality and not c.is_called("status|flags?|q") for c in of_row}
    return list(fields.values())


def _under_one_name(columns: list[Column], stems: dict[Column, str]) -> dict[Column, list[Column]]:
    """Runs of labels such as Value and Quality that have a name over one of them."""
    runs: list[dict[str, Column]] = [{}]
    for column in columns:
        role = next(filter(is_generic, column.labels), "")
        if not role or role in runs[-1]:
            runs.append({})
        runs[-1] |= {role: column} if role else {}
    named = [([column for column in run.values() if stems[column]], list(run.values())) for run in runs]
    return {heads[0]: run for heads, run in named if len({stems[head] for head in heads}) == 1}
