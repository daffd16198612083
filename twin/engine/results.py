"""What the engine returns for a block of steps. Values are in the units of their columns, and NaN is unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.equipment.protocol import Column
from twin.kernels import Codes, Floats


class Status(IntEnum):
    ok = 0
    learning = 1
    degraded = 2
    stopped = 3
    no_data = 4


class Alert(NamedTuple):
    time: float  # s since 1970, UTC
    asset: str
    alert: str
    subject: str
    state: str  # "raised" or "cleared"
    severity: str
    message: str


class Cleaning(NamedTuple):
    time: float
    asset: str
    surface: str
    origin: str  # "detected", "sootblowing" or "logged"
    cleanliness_before: float
    cleanliness_after: float
    dp_ratio_before: float
    dp_ratio_after: float


class Texts(NamedTuple):
    """A text column: each step's index into `values`."""

    codes: NDArray[np.intp]
    values: Sequence[str]


@dataclass(frozen=True)
class Results:
    asset: str
    times: Floats
    status: Codes
    columns: Sequence[Column]
    values: Floats  # a row per column
    texts: Mapping[str, Texts]  # `note` and `advice`
    quality: Codes  # a Quality for each step and each of the model's signals
    alerts: list[Alert]
    cleanings: list[Cleaning]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, column: str) -> Floats:
        for values, known in zip(self.values, self.columns, strict=True):
            if known.name == column:
                return values
        raise KeyError(column)

    def row(self, step: int = -1) -> dict[str, Any]:
        """One step by column name, with None for what is unknown."""
        numbers = zip(self.columns, self.values[:, step].tolist(), strict=True)
        return {
            "time": iso_time(self.times[step]),
            "asset": self.asset,
            "status": Status(self.status[step]).name,
            **{column.name: value if math.isfinite(value) else None for column, value in numbers},
            **{name: texts.values[texts.codes[step]] or None for name, texts in self.texts.items()},
        }


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def run_starts(*keys: NDArray[Any]) -> NDArray[np.bool_]:
    """The first step, and each step at which one of the keys differs from the step before."""
    starts = np.zeros(len(keys[0]), np.bool_)
    starts[0] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def join_texts(parts: Sequence[Texts]) -> Texts:
    starts = run_starts(*(part.codes for part in parts))
    pieces = [[part.values[code] for code in part.codes[starts].tolist()] for part in parts]
    return Texts(np.cumsum(starts) - 1, [" ".join(filter(None, row)) for row in zip(*pieces, strict=True)])
