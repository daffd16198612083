"""Turns a record into one line of InfluxDB's line protocol."""

import math
import re
from functools import lru_cache
from typing import Any

from pydantic import TypeAdapter

from connectors.live import Record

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
_FLOATS = TypeAdapter(list[float])


def to_line(record: Record) -> bytes | None:
    """The line, with its time in ns, or None if no field is known. Every number is written as a float."""
    names, values = tuple(record.fields), list(record.fields.values())
    count = _leading_floats(values)
    fields = [_template(names[:count]) % _spelled(values[:count])] if count else []
    fields += [
        (_key(name) + (_text(value) if isinstance(value, str) else repr(float(value)))).encode(errors="replace")
        for name, value in zip(names[count:], values[count:], strict=True)
        if isinstance(value, str) or value - value == 0.0  # false for NaN and infinity
    ]
    if not fields:
        return None
    series, exact_names = _series(record.measurement, tuple(record.tags.items()))
    return b"%b %b%b %d" % (series, b",".join(fields), exact_names, round(record.time * 1e6) * 1000)


def _leading_floats(values: list[Any]) -> int:
    """A step's record is a run of finite floats and then a few texts. The length of that run, or 0 for another."""
    count = len(values)
    while count and type(values[count - 1]) is not float:
        count -= 1
    run = values[:count]
    return count if set(map(type, run)) == {float} and math.isfinite(sum(run)) else 0


def _spelled(numbers: list[Any]) -> tuple[bytes, ...]:
    """As by `repr`. pydantic finds the same digits six times as fast, but writes exponents in its own way."""
    texts = _FLOATS.dump_json(numbers)[1:-1].split(b",")
    for place, number in enumerate(numbers):
        if not (1e-4 <= number < 1e15 or -1e15 < number <= -1e-4 or number == 0.0):
            texts[place] = repr(number).encode()
    return tuple(texts)


@lru_cache(maxsize=1024)
def _template(names: tuple[str, ...]) -> bytes:
    return ",".join(_key(name).replace("%", "%%") + "%b" for name in names).encode(errors="replace")


@lru_cache(maxsize=16_384)
def _series(measurement: str, tags: tuple[tuple[str, str], ...]) -> tuple[bytes, bytes]:
    """The start of a line, and the fields that spell out any tag which the server may not keep as it is."""
    given = sorted((name, value) for name, value in tags if value)
    start = measurement + "".join(f",{_key(name)}{_name(value)}" for name, value in given)
    exact = "".join(f",{_key(name + '_exact')}{_text(value)}" for name, value in given if _MAY_BE_ALTERED.search(value))
    return start.encode(errors="replace"), exact.encode(errors="replace")


@lru_cache(maxsize=16_384)
def _key(name: str) -> str:
    return _name(name) + "="


def _name(name: str) -> str:
    return _ESCAPING_BACKSLASH.sub(_BACKSLASH_LOOKALIKE, name).translate(_IN_NAME)


@lru_cache(maxsize=256)
def _text(text: str) -> str:
    text = text[:LONGEST_TEXT]
    return f'"{text.translate(_IN_TEXT) if _ESCAPED_IN_TEXT.search(text) else text}"'
