"""Collects what was dropped, assumed or filled in, to be told in a few sentences."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_MOST_NAMED = 6


def listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    return repr(str(text)[:60])


class Notes:
    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._subjects: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, sentence: str, subject: str | None, count: int = 1, noun: str = "") -> None:
        """Notes with the same `sentence` become one, with their total for {count} and their subjects for {of}."""
        if count:
            self._counts[sentence, noun] += int(count)
            subjects = self._subjects.setdefault((sentence, noun), {})
            if subject:
                subjects[subject] = None

    def sentences(self) -> list[str]:
        return [
            sentence.replace("{count}", counted(count, noun)).replace("{of}", listed(self._subjects[sentence, noun]))
            for (sentence, noun), count in self._counts.items()
        ]


class Usage:
    """Which rows of each sheet gave a reading."""

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}  # that belong to no header
        self.used: dict[str, NDArray[np.bool_]] = {}  # by row number

    def is_low(self, sheet: str) -> bool:
        return 2 * int(np.count_nonzero(self.used[sheet])) < self.rows[sheet]

    def warnings(self) -> list[str]:
        return [
            f"WARNING: only {np.count_nonzero(self.used[sheet]):,} of the {rows:,} rows of {sheet} gave a reading. "
            "Check that the others are not needed."
            for sheet, rows in self.rows.items()
            if self.is_low(sheet)
        ]
