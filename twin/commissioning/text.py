"""Plain text for the terminal, and plant files on disk."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from twin.errors import InputError

WIDTH = 110


def printable(text: str) -> str:
    """Names come from files and servers, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def number(value: float, digits: int = 4) -> str:
    """With no exponent and no thousands marks, so that a plant file can hold it."""
    if not math.isfinite(value):
        return "-"
    if value == 0.0 or abs(value) > 1e12:
        return f"{value:.{digits}g}"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9)
    return f"{value:.{decimals}f}".rstrip("0").rstrip(".") if decimals else f"{value:.0f}"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def bullets(sentences: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(printable(text), WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
        for text in sentences
    ]


def section(heading: str, lines: Sequence[str]) -> list[str]:
    return ["", printable(heading), *lines] if lines else []


def check_destination(path: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """Before any slow work."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"--out {path}: expected the name of a file in a folder that exists")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"--out {path} is one of the inputs; give another name")
    if path.exists() and not force:
        raise InputError(f"{path} exists already; give another name with --out, or --force to replace it")


def write_file(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
