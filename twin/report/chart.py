"""What a chart holds. static/charts.js draws it, on the page and in the report alike."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from twin.kernels import Floats

Numbers = list[float | None]


class Series(NamedTuple):
    """Results thinned into buckets, with a row per column asked for. `times` are their middles; an empty one is NaN."""

    times: Floats
    low: Floats
    mean: Floats
    high: Floats


@dataclass
class Trace:
    """A line or a point. `band` says what lies between `low` and `high`. A null is a gap."""

    name: str
    role: Literal["main", "model", "other", "forecast", "present", "advised"]
    x: Numbers
    y: Numbers
    low: Numbers | None = None
    high: Numbers | None = None
    band: str = ""


@dataclass
class Line:
    """A limit at a value of y, or an event at a value of x. `above` says which side of an alert's limit is bad."""

    at: float
    label: str
    above: bool | None = None


@dataclass
class Chart:
    """With no `x_title`, x is in seconds since 1970."""

    id: str
    group: str
    title: str
    meaning: str
    unit: str
    traces: list[Trace]
    limits: list[Line] = field(default_factory=list)
    events: list[Line] = field(default_factory=list)
    x_title: str = ""


def numbers(values: Floats, digits: int = 5) -> Numbers:
    """As JSON can carry them: null for NaN, and no more digits than the largest needs."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0) if largest > 1e-30 else 0
    return [value if math.isfinite(value) else None for value in np.round(values.astype(float), decimals).tolist()]
