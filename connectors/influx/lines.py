"""Turns a record into one line of InfluxDB's line protocol."""

import re
from functools import lru_cache
from itertools import compress

import numpy as np
from pydantic import TypeAdapter

from connectors.live import Record, Table

LONGEST_TEXT = 16_000  # characters; at four bytes each they fit InfluxDB's 64 kB for a string

# The protocol has no escape for control characters, so Unicode's pictures of them stand in.
_PICTURES = {code: chr(0x2400 + code) for code in range(32)}
_IN_NAME = {**_PICTURES, **str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})}
_IN_TEXT = {**{code: _PICTURES[code] for code in b"\0\n\r"}, **str.maketrans({"\\": r"\\", '"': r"\""})}
_ESCAPED_IN_TEXT = re.compile(f"[{re.escape(''.join(map(chr, _IN_TEXT)))}]")
# Nor has it one for a backslash that would be read as escaping a separator.
_ESCAPING_BACKSLASH = re.compile(r"\\(?=[,= ]|\Z)")
_BACKSLASH_LOOKALIKE = "\N{REVERSE SOLIDUS OPERATOR}"
# Some servers also read two backslashes as one.
_MAY_BE_ALTERED = re.compile(r"[\x00-\x1f]|\\([\\,= ]|\Z)")
_FLOATS = TypeAdapter(list[float])  # finds the digits that `repr` does, six times as fast


def to_line(record: Record) -> bytes | None:
    """The line, with its time in ns, or None if no field is known. Every number is written as a float."""
    fields = [
        _key(name) + (_text(value) if isinstance(value, str) else repr(float(value)))
        for name, value in record.fields.items()
        if isinstance(value, str) or value - value == 0.0  # false for NaN and infinity
    ]
    if not fields:
        return None
    series, exact_names = _series(record.measurement, tuple(record.tags.items()))
    return f"{series} {','.join(fields)}{exact_names} {round(record.time * 1e6) * 1000}".encode(errors="replace")


def to_lines(table: Table) -> list[bytes]:
    """As `to_line` for each asset, but for the way in which an exponent is written."""
    known, end = np.isfinite(table.numbers), f" {round(table.time * 1e6) * 1000}"
    spelled, start = _FLOATS.dump_json(table.numbers[known].tolist())[1:-1].split(b","), 0
    keys, lines = [_key(name) for name in table.texts], []
    templates: dict[bytes, tuple[bytes, int]] = {}  # by which numbers are known
    for asset, own, texts in zip(table.assets, map(bytes, known), zip(*table.texts.values(), strict=True), strict=True):
        if own not in templates:
            template = "".join(_key(name).replace("%", "%%") + "%b," for name in compress(table.names, own))
            templates[own] = template.encode(errors="replace"), sum(own)
        (numbers, count), (series, exact_names) = templates[own], _series("twin", (("asset", asset),))
        rest = ",".join([key + _text(text) for key, text in zip(keys, texts, strict=True) if text]) + exact_names + end
        numbers %= tuple(spelled[start : (start := start + count)])
        lines.append(b"%b %b%b" % (series.encode(errors="replace"), numbers, rest.encode(errors="replace")))
    return lines


@lru_cache(maxsize=16_384)
def _series(measurement: str, tags: tuple[tuple[str, str], ...]) -> tuple[str, str]:
    """The start of a line, and the fields that spell out any tag which the server may not keep as it is."""
    given = sorted((name, value) for name, value in tags if value)
    return (
        measurement + "".join(f",{_key(name)}{_name(value)}" for name, value in given),
        "".join(f",{_key(name + '_exact')}{_text(value)}" for name, value in given if _MAY_BE_ALTERED.search(value)),
    )


@lru_cache(maxsize=16_384)
def _key(name: str) -> str:
    return _name(name) + "="


def _name(name: str) -> str:
    return _ESCAPING_BACKSLASH.sub(_BACKSLASH_LOOKALIKE, name).translate(_IN_NAME)


def _text(text: str) -> str:
    text = text[:LONGEST_TEXT]
    return f'"{text.translate(_IN_TEXT) if _ESCAPED_IN_TEXT.search(text) else text}"'
