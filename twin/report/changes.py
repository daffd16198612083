"""What is known well, the change since the reference period, and then the level, which calibration limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from twin.engine.twin import Twin

NINETY_PERCENT = 1.645  # standard deviations either side
WIDEST_CALM = {"": 0.05, "%": 2.0}  # half the default alerts' limits; with more doubt, "no clear change" would lull


@dataclass
class Trend:
    """Such as "down 0.12", "since 5 January" and "0.85, give or take 0.08". A margin holds 90 %."""

    column: str  # of the level
    change: float
    words: str
    since: str
    level: str


def level_words(value: float, sd: float, unit: str) -> str:
    digits, margin_unit = (1, " points" if unit == "%" else f" {unit}") if unit else (2, "")
    margin = max(NINETY_PERCENT * sd, 10.0**-digits)
    return f"{value:z.{digits}f}{unit and ' '}{unit}, give or take {margin:.{digits}f}{margin_unit}"


def trend(twin: Twin, row: Mapping[str, Any], column: str) -> Trend | None:
    """Of a cleanliness or the leakage, if the row knows its change."""
    change, sd, value, level_sd = (row.get(column + end) for end in ("_change", "_change_sd", "", "_sd"))
    if change is None or sd is None or value is None or level_sd is None:
        return None
    unit, size = ("%", f"{abs(change):.1f} points") if column == "leakage" else ("", f"{abs(change):.2f}")
    is_clear = abs(change) > NINETY_PERCENT * sd and float(size.split()[0]) > 0.0
    if not is_clear and NINETY_PERCENT * sd > WIDEST_CALM[unit]:
        return None
    words = f"{'up' if change > 0.0 else 'down'} {size}" if is_clear else "no clear change"
    return Trend(column, change, words, f"since {_reference(twin, row['time'])}", level_words(value, level_sd, unit))


def worst_cleanliness(twin: Twin, row: Mapping[str, Any]) -> Trend | None:
    """Of the surface that has lost most."""
    known = filter(None, (trend(twin, row, surface.cleanliness) for surface in twin.model.surfaces))
    return min(known, key=lambda own: own.change, default=None)


def _reference(twin: Twin, time: str) -> str:
    now, period = datetime.fromisoformat(time).timestamp(), twin.reference
    if period is None or period[0] > now:  # the row was counted from an earlier one
        return "its reference period"
    is_this_year = twin.wording.time(period[0], "%Y") == twin.wording.time(now, "%Y")
    return twin.wording.time(period[0], "%d %B" if is_this_year else "%d %B %Y").lstrip("0")
