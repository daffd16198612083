"""Rates an asset at each of several values of one input or dimension."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.errors import InputError
from twin.studies.rating import Rater

MOST_POINTS = 500
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*([^\d.,].*?)?\s*", re.DOTALL)


class Sweep(NamedTuple):
    key: str
    units: Mapping[str, str]  # of every column; the first is the swept one
    rows: Sequence[Mapping[str, float | str]]
    headline: Sequence[str]  # the results that are shown unless others are asked for
    warnings: Sequence[str]


def spaced(first: str, last: str, points: int) -> list[str]:
    """Evenly spaced values, in the unit of the two ends."""
    numbers, unit = _in_one_unit([first, last])
    if numbers is None:
        raise InputError(
            f'--from {first!r} --to {last!r}: expected two numbers in one unit, such as "1 rpm" and "4 rpm"'
        )
    if not 2 <= points <= MOST_POINTS:
        raise InputError(f"--points: expected 2 to {MOST_POINTS}")
    return [f"{value:.10g} {unit}".strip() for value in np.linspace(numbers[0], numbers[1], points)]


def listed(text: str) -> list[str]:
    """Values between commas. A unit on one of them serves for all that have none."""
    values = [value.strip() for value in text.split(",") if value.strip()]
    if not 1 <= len(values) <= MOST_POINTS:
        raise InputError(f"--values: expected 1 to {MOST_POINTS} values between commas")
    numbers, unit = _in_one_unit(values)
    return values if numbers is None else [f"{number:.10g} {unit}".strip() for number in numbers]


def _in_one_unit(values: Sequence[str]) -> tuple[list[float] | None, str]:
    matches = [match for value in values if (match := _NUMBER_AND_UNIT.fullmatch(value))]
    units = {match[2] for match in matches if match[2]}
    if len(matches) < len(values) or len(units) > 1:
        return None, ""
    return [float(match[1]) for match in matches], "".join(units)


def sweep(rater: Rater, changes: Mapping[str, str], key: str, values: Sequence[str]) -> Sweep:
    numbers, unit = _in_one_unit(values)
    units, rows = {key: unit}, []
    headline: dict[str, None] = {}
    warned: dict[str, list[str]] = {}
    for index, value in enumerate(values):
        try:
            rating = rater.rate({**changes, key: value})
        except InputError as error:
            raise InputError(f"at {key} = {value}: {error}") from error
        figures = [figure for figure in (*rating.results, *rating.details) if figure.name != key]
        units |= {figure.name: figure.unit for figure in figures}
        headline |= {figure.name: None for figure in rating.results if figure.unit != "W/K" and figure.name != key}
        row: dict[str, float | str] = {key: value if numbers is None else numbers[index]}
        rows.append(row | {figure.name: figure.value for figure in figures})
        for warning in rating.warnings:
            warned.setdefault(warning, []).append(value)
    warnings = [text if len(at) == len(values) else f"at {', '.join(at)}: {text}" for text, at in warned.items()]
    return Sweep(key, units, rows, list(headline), warnings)
