"""The part of a history between two dates."""

from datetime import datetime, timedelta

import numpy as np

from connectors.history.zones import find_zone
from twin.engine.wording import Wording
from twin.errors import InputError
from twin.kernels import Floats


def moment(option: str, text: str | None, zone: str, end_of_day: bool = False) -> float:
    """Seconds since 1970, or NaN where nothing is given."""
    if text is None:
        return np.nan
    try:
        given = datetime.fromisoformat(text.strip())
        if end_of_day and len(text.strip()) <= len("2026-01-31"):
            given += timedelta(days=1, microseconds=-1000)
        return (given if given.tzinfo else given.replace(tzinfo=find_zone(zone))).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f'{option} {text[:40]!r}: expected a date such as 2026-01-31 or "2026-01-31 06:00"') from None


def between(times: Floats, start: float, end: float, wording: Wording) -> slice:
    first = 0 if np.isnan(start) else int(np.searchsorted(times, start))
    last = len(times) if np.isnan(end) else int(np.searchsorted(times, end, "right"))
    if first >= last:
        since, until = wording.time(times[0]), wording.time(times[-1], "%Y-%m-%d %H:%M %Z")
        raise InputError(f"no row lies between --from and --to; the history runs from {since} to {until}")
    return slice(first, last)
