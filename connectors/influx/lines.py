"""Turns a record into one line of InfluxDB's line protocol."""

import re
from functools import lru_cache

from connectors.live import Record

LONGEST_TEXT = 16_000  # characters; at four bytes each they fit InfluxDB's 64 kB for a string

# The protocol has no escape for control characters, so Unicode's pictures of them stand in.
_PICTURES = {code: chr(0x2400 + code) for code in range(32)}
_IN_NAME = {**_PICTURES, **str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})}
_IN_TEXT = {**{code: _PICTURES[code] for code in b"\0\n\r"}, **str.maketrans({"\\": r"\\", '"': r"\""})}
# Nor has it one for a backslash that would be read as escaping a separator.
_ESCAPING_BACKSLASH = re.compile(r"\\(?=[,= ]|\Z)")
_BACKSLASH_LOOKALIKE = "\N{REVERSE SOLIDUS OPERATOR}"
# Some servers also read two backslashes as one.
_MAY_BE_ALTERED = re.compile(r"[\x00-\x1f]|\\([\\,= ]|\Z)")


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


@lru_cache(maxsize=256)
def _text(text: str) -> str:
    return f'"{text[:LONGEST_TEXT].translate(_IN_TEXT)}"'
