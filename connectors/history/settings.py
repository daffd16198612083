"""The options that settle an ambiguous history, the limits on its size, and the error that names them."""

import json
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from connectors.history.zones import find_zone
from connectors.settings import Block

LARGEST_FILE = 32 * 2**30  # bytes, unpacked
LARGEST_WORKBOOK = 2**30  # bytes, unpacked
LONGEST_LINE = 4 * 2**20  # bytes
MOST_SHEET_CELLS = 20_000_000
MOST_COLUMNS = 50_000
MOST_READINGS = 50_000_000  # of one tag
MOST_TITLE_ROWS = 1000


class HistoryError(ValueError):
    """A history cannot be read, or could be read in more than one way. The message says what to do."""


def _known_zone(name: str) -> str:
    if find_zone(name) is None:
        raise ValueError('expected a time zone such as "Europe/Berlin", "UTC" or "UTC+01:00"')
    return name


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError('expected an encoding such as "utf-8", "cp1252" or "cp1256"') from None
    return name


def _as_texts(given: object) -> list[str]:
    return [str(code).strip() for code in (given if isinstance(given, list | tuple) else str(given).split(","))]


class HistorySettings(Block):
    """The `[history]` table. Nothing here is needed unless a message asks for it."""

    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    time_column: str | None = None
    value_column: str | None = None
    good_quality: Annotated[tuple[str, ...], BeforeValidator(_as_texts)] | None = None
    gaps: Literal["auto", "missing", "hold"] = "auto"
    duplicates: Literal["first", "last"] | None = None
    unclear_times: Literal["stop", "drop"] = "stop"


def settle(key: str, *values: str) -> str:
    """The end of a message: how to give an option."""
    flags = " or ".join(f"--read {key}={json.dumps(v, ensure_ascii=False) if ' ' in v else v}" for v in values)
    return f"give {flags}, or set {key} under [history] in the plant file"
