"""Writes results as CSV. A compiled kernel writes the rows, since numbers as text are most of a replay's output."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.engine.results import Results, Status, iso_time
from twin.kernels import Floats, kernel
from twin.report.spreadsheets import as_text

Bytes = NDArray[np.uint8]
Indices = NDArray[np.intp]

DIGITS = 6  # significant: 0.001 K in a flue-gas temperature
TEXT_COLUMNS = ("note", "advice")
_LONGEST_NUMBER, _LONGEST_TIME = 14, 24  # bytes, the first with its comma
_LEAST_EXPONENT, _MOST_EXPONENT = -99, 99
_POWERS_OF_TEN = 10.0 ** np.arange(-110, 111)
_UNIT_POWER = 110  # where 1 stands in that table
_ZERO, _COMMA, _POINT, _MINUS, _COLON, _E, _T, _Z = b"0,.-:eTZ"


class _Phrases(NamedTuple):
    """Texts end to end, and which one each step takes."""

    text: Bytes
    bounds: Indices
    chosen: Indices


def text_cell(text: str) -> str:
    """Quoted where need be, and marked as text where a spreadsheet would take it for a formula."""
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;\t"\r\n') else text


def line(cells: Iterable[str | float]) -> bytes:
    texts = (text_cell(x) if isinstance(x, str) else f"{x:.{DIGITS}g}" if math.isfinite(x) else "" for x in cells)
    return (",".join(texts) + "\n").encode(errors="replace")


def event_line(event: Sequence[str | float]) -> bytes:
    """An Alert or a Cleaning."""
    return line([iso_time(float(event[0])), *event[1:]])


def result_lines(results: Results, columns: Sequence[str]) -> Bytes:
    """The rows under `time, asset, status`, the given columns, and TEXT_COLUMNS."""
    own = {column.name: row for row, column in enumerate(results.columns)}
    rows = np.array([own.get(name, -1) for name in columns], np.intp)
    opening = _phrases([f",{text_cell(results.asset)},{status.name}" for status in Status], results.status)
    note, advice = (results.texts[name] for name in TEXT_COLUMNS)
    notes = _phrases([f",{text_cell(text)}" for text in note.values], note.codes)
    endings = _phrases([f",{text_cell(text)}\n" for text in advice.values], advice.codes)
    text_size = sum(int(np.diff(part.bounds)[part.chosen].sum()) for part in (opening, notes, endings))
    out = np.empty(text_size + len(results) * (_LONGEST_TIME + _LONGEST_NUMBER * len(rows)), np.uint8)
    milliseconds = np.rint(results.times * 1000.0).astype(np.int64)
    values = np.ascontiguousarray(results.values.T)
    return out[: _write_rows(out, milliseconds, opening, values, rows, notes, endings)]


def _phrases(texts: Sequence[str], chosen: NDArray[np.integer]) -> _Phrases:
    encoded = [text.encode(errors="replace") for text in texts]
    bounds = np.cumsum([0, *map(len, encoded)], dtype=np.intp)
    return _Phrases(np.frombuffer(b"".join(encoded), np.uint8), bounds, np.array(chosen, np.intp))


@kernel
def _write_rows(
    out: Bytes, times: Indices, opening: _Phrases, values: Floats, rows: Indices, notes: _Phrases, endings: _Phrases
) -> int:
    at = 0
    for step in range(len(times)):
        at = _write_time(out, at, times[step])
        at = _write_phrase(out, at, opening, step)
        for row in rows:
            out[at] = _COMMA
            at += 1
            if row >= 0 and math.isfinite(values[step, row]):
                at = _write_number(out, at, values[step, row])
        at = _write_phrase(out, at, notes, step)
        at = _write_phrase(out, at, endings, step)
    return at


@kernel
def _write_phrase(out: Bytes, at: int, phrases: _Phrases, step: int) -> int:
    start, end = phrases.bounds[phrases.chosen[step]], phrases.bounds[phrases.chosen[step] + 1]
    for offset in range(end - start):
        out[np.uint64(at + offset)] = phrases.text[np.uint64(start + offset)]
    return at + end - start


@kernel
def _write_digits(out: Bytes, at: int, number: int, count: int) -> int:
    rest = np.uint64(number)  # unsigned, which divides and indexes without a test of the sign
    for place in range(count):
        out[np.uint64(at + count - 1 - place)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return at + count


@kernel
def _write_number(out: Bytes, at: int, value: float) -> int:
    size = abs(value)
    if size < _POWERS_OF_TEN[_UNIT_POWER + _LEAST_EXPONENT]:
        out[at] = _ZERO
        return at + 1
    if size >= _POWERS_OF_TEN[_UNIT_POWER + _MOST_EXPONENT]:  # no measurement
        return at
    if value < 0.0:
        out[at] = _MINUS
        at += 1
    exponent = 0
    while size >= _POWERS_OF_TEN[np.uint64(_UNIT_POWER + exponent + 1)]:
        exponent += 1
    while size < _POWERS_OF_TEN[np.uint64(_UNIT_POWER + exponent)]:
        exponent -= 1
    digits, count = int(size * _POWERS_OF_TEN[np.uint64(_UNIT_POWER + DIGITS - 1 - exponent)] + 0.5), DIGITS
    if digits == 10**DIGITS:
        digits, exponent = digits // 10, exponent + 1

    is_plain = -5 <= exponent < 10
    whole = exponent + 1 if is_plain else 1  # digits before the point
    if whole >= DIGITS:
        return _write_digits(out, _write_digits(out, at, digits, DIGITS), 0, whole - DIGITS)
    if whole <= 0:
        whole, count = 1, DIGITS + 1 - whole  # leading zeros
    end = _write_digits(out, at + 1, digits, count)
    for place in range(whole):
        out[np.uint64(at + place)] = out[np.uint64(at + place + 1)]
    out[at + whole] = _POINT
    while out[np.uint64(end - 1)] == _ZERO:
        end -= 1
    if out[end - 1] == _POINT:
        end -= 1
    if is_plain:
        return end
    out[end], out[end + 1] = _E, _MINUS
    return _write_digits(out, end + 1 + (exponent < 0), abs(exponent), 2)


@kernel
def _write_time(out: Bytes, at: int, milliseconds: int) -> int:
    """As 2026-01-31T14:00:00Z. Years are counted from March, so that a leap day is their last."""
    days, of_day = divmod(milliseconds, 86_400_000)
    era, of_era = divmod(days + 719_468, 146_097)
    year_of_era = (of_era - of_era // 1460 + of_era // 36_524 - of_era // 146_096) // 365
    of_year = of_era - (365 * year_of_era + year_of_era // 4 - year_of_era // 100)
    from_march = (5 * of_year + 2) // 153
    for number, count, mark in (
        (400 * era + year_of_era + from_march // 10, 4, _MINUS),
        ((from_march + 2) % 12 + 1, 2, _MINUS),
        (of_year - (153 * from_march + 2) // 5 + 1, 2, _T),
        (of_day // 3_600_000, 2, _COLON),
        (of_day // 60_000 % 60, 2, _COLON),
        (of_day // 1000 % 60, 2, _POINT),
    ):
        at = _write_digits(out, at, number, count) + 1
        out[at - 1] = mark
    at = _write_digits(out, at, of_day % 1000, 3) if of_day % 1000 else at - 1
    out[at] = _Z
    return at + 1
