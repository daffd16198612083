"""Time zones by name, and local times through both clock changes. Times are ms since 1970."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.int64]
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
_QUARTER_HOUR = 15 * MINUTE  # clocks change on one

# Hours east of Greenwich. Names with two meanings, such as CST and IST, are left to the history's own zone.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
_HOURS |= {"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "PKT": 5, "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9}
_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6}
_HOURS |= {"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "ADT": -3, "BRT": -3}
_MINUTES = {name: 60 * hours for name, hours in _HOURS.items()} | {"IRST": 210, "IRDT": 270, "ACST": 570, "ACDT": 630}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_AREAS = (
    "Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Brazil|Canada|Chile|Etc|Europe|Indian|Mexico|Pacific|US"
)
ZONE_IN_TEXT = re.compile(
    rf"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|\b(?:{_AREAS})(?:/[A-Z][\w+-]+)+"
    rf"|(?<![A-Za-z])(?:(?i:utc|gmt)|{'|'.join(name for name in _MINUTES if name != 'Z')})(?![A-Za-z])"
    r"|(?<![A-Z])(?:UTC|Utc|GMT)(?![a-z]|[A-Z]{2})"  # as in TimestampUTC
)


@cache
def find_zone(name: str) -> tzinfo | None:
    """The zone of an IANA name or an offset."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        minutes = 60 * int(offset[2]) + int(offset[3] or 0)
        return timezone(timedelta(minutes=-minutes if offset[1] == "-" else minutes)) if minutes <= 14 * 60 else None
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@cache
def stamped_zone(name: str, home: tzinfo, year: int) -> tzinfo | None:
    """The zone that stands beside a time. An abbreviation means first what it means in the `home` zone."""
    for month in (1, 7):
        if (moment := datetime(year, month, 1, tzinfo=home)).tzname() == name.upper():
            return timezone(moment.utcoffset() or timedelta())
    if name.upper() in _MINUTES:
        return timezone(timedelta(minutes=_MINUTES[name.upper()]))
    return find_zone(name)


def wall_text(wall: int) -> str:
    return str(np.datetime64(int(wall), "ms").astype("datetime64[s]")).replace("T", " ")


def offsets(wall: Times, zone: tzinfo) -> tuple[Times, Times]:
    """The offset from UTC before and after any clock change that touches each local time.

    The first is the larger in the hour that is repeated, and the smaller in the hour that is skipped.
    """

    def at(times: Times, fold: int) -> Times:
        start = datetime(1970, 1, 1, tzinfo=zone)
        found = [(start + timedelta(milliseconds=time)).replace(fold=fold).utcoffset() for time in times.tolist()]
        return np.array(found, "timedelta64[ms]").astype(np.int64)

    first_day = int(wall.min()) // DAY
    day = wall // DAY - first_day
    days = np.flatnonzero(np.bincount(day))
    morning, changes = np.zeros(days[-1] + 1, np.int64), np.zeros(days[-1] + 1, np.bool_)
    morning[days] = at((days + first_day) * DAY, 0)
    changes[days] = morning[days] != at((days + first_day + 1) * DAY - 1, 1)
    before = after = morning[day]
    if len(near := np.flatnonzero(changes[day])):
        quarters, which = np.unique(wall[near] // _QUARTER_HOUR * _QUARTER_HOUR, return_inverse=True)
        after = before.copy()
        before[near], after[near] = at(quarters, 0)[which], at(quarters, 1)[which]
    return before, after
