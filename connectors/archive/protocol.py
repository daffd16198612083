"""What every archive looks like."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import polars as pl

from connectors.values import Unreachable

MOST_LISTED_TAGS = 500

# `time` is in ms since 1970 UTC, and `value` is null where the reading is bad. `unit` is null if it is not stated.
READINGS = pl.Schema({"time": pl.Int64(), "tag": pl.String(), "value": pl.Float64(), "unit": pl.String()})


class Misconfigured(Unreachable):
    """The server answers, but the source's block does not fit it. Trying again will not help."""


class Archive(Protocol):
    """Made from `(settings, base_dir, timezone)`, which connects to nothing. It never writes."""

    absent: dict[str, str]  # why the server has no history of a tag, where it says so

    def read(self, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
        """READINGS of some tags, or of all that fit the settings' addresses, in pieces that fit in memory.

        They cover the time from `start` to before `end`, in any order, and may reach beyond it. Raises Unreachable.
        """

    def close(self) -> None: ...


def check_listing(count: int) -> None:
    if count > MOST_LISTED_TAGS:
        raise Misconfigured(
            f"over {MOST_LISTED_TAGS} tags fit the source's address; put what their names start with before {{tag}}"
        )
