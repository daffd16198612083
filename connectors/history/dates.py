"""Reads what stands around the clock in a time: the date, AM or PM, and the zone.

dateutil drops zone names and guesses day against month cell by cell, and Polars needs to be told the format.
"""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1980, 2199
EXCEL_EPOCH = 25_569  # the serial number of 1970-01-01
EXCEL_SERIALS = (29_221, 73_051)  # 1980 to 2099
_UNIX_ORDINAL = date(1970, 1, 1).toordinal()

# These patterns serve both Polars and `re`.
CLOCK = r"^(|.*?\D)(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,9}))?)?(|\D.*)$"
CLOCK_RESPELLINGS = [
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)((?:[.,]\d+)?(?:Z|[+-]\d{2,4})?)$", "${1} ${2}:${3}:${4}${5}"),
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(Z?)$", "${1} ${2}:${3}${4}"),
    (r"^(\S{6,11}[ T_-])(\d\d?)[.-](\d\d)[.-](\d\d)((?:[.,]\d+)?(?: [A-Z]+)*)$", "${1}${2}:${3}:${4}${5}"),
    (r"^(\S{6,11} )(\d\d?)[.h](\d\d)$", "${1}${2}:${3}"),
]

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3], name[:4], name[:5])
    if spelling != "jui"
}
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_WEEKDAYS += " montag dienstag mittwoch donnerstag freitag samstag sonntag"
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 20)}
_FILLERS |= {"t", "dt", "at", "de", "of", "uhr", "h", "st", "nd", "rd", "年", "月", "日", "년", "월", "일"}
_MORNING = re.compile(r"(?<![a-z])a\.? ?m(?![a-z])\.?|上午|午前|오전|ق\.?ظ|ص", re.IGNORECASE)
_AFTERNOON = re.compile(r"(?<![a-z])p\.? ?m(?![a-z])\.?|下午|午後|오후|ب\.?ظ|(?<!\w)م(?!\w)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:^|\s|UTC|GMT)([+-]\d\d?(?::?\d\d)?)(?![\d./-])(?: ?[(\[].*[)\]]| [A-Z]{3,5}$)?")
_ZONE_NAME = re.compile(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+|\b(?:[A-Z]{3,5}|Z|z|utc)\b")


class Day(NamedTuple):
    days: tuple[int | None, ...]  # since 1970, for each of ORDERS; None where there is no such date
    zone: str = ""
    half: int | None = None  # 0 for AM and 1 for PM
    dotted: bool = False
    text: str = ""

    @property
    def depends_on_order(self) -> bool:
        return len(set(self.days)) > 1


@lru_cache(maxsize=2**14)
def read_day(before: str, after: str = "") -> Day | None:
    """The date in the texts before and after a clock, or None."""
    if len(before) + len(after) > 100:
        return None
    half = None
    for which, pattern in enumerate((_MORNING, _AFTERNOON)):
        if pattern.search(f"{before} {after}"):
            half, before, after = which, pattern.sub(" ", before), pattern.sub(" ", after)
    zone = ""
    if offset := _OFFSET.search(after):
        zone, after = offset[1], after.replace(offset[0], " ")
    for name in _ZONE_NAME.findall(after):
        if name.lower() not in _MONTHS and name.lower() not in _FILLERS:
            zone, after = zone or name, after.replace(name, " ")

    text = f"{before} {after}".strip(" ,")
    words = [word for word in re.findall(r"[^\W\d_]+", text.lower()) if word not in _FILLERS]
    numbers = re.findall("[0-9]+", text)
    if len(words) > 1 or (words and words[0] not in _MONTHS) or max(map(len, numbers), default=0) > 8:
        return None
    days = _with_month_name(_MONTHS[words[0]], numbers) if words else _from_numbers(numbers)
    if all(day is None for day in days):
        return None
    return Day(days, zone, half, re.search(r"\d\. ?\d+\. ?\d", text) is not None, text)


def _with_month_name(month: int, numbers: list[str]) -> tuple[int | None, ...]:
    if len(numbers) != 2:
        return (None,)
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return (_days(year, month, day),) * len(ORDERS)


def _from_numbers(numbers: list[str]) -> tuple[int | None, ...]:
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 1 and EXCEL_SERIALS[0] <= int(numbers[0]) < EXCEL_SERIALS[1]:
        return (int(numbers[0]) - EXCEL_EPOCH,) * len(ORDERS)
    if len(numbers) != 3:
        return (None,)
    first, second, third = numbers
    year_first = _days(first, int(second), third)
    if len(first) == 4:
        return (year_first,) * len(ORDERS)
    return _days(third, int(second), first), _days(third, int(first), second), year_first


def _days(year_text: str, month: int, day_text: str) -> int | None:
    year, day = int(year_text), int(day_text)
    if len(year_text) not in (2, 4) or len(day_text) > 2:
        return None
    if len(year_text) == 2:
        year += 2000 if year < FIRST_YEAR % 100 else 1900
    if 1360 <= year <= 1500:
        return _solar_hijri(year, month, day)
    try:
        return date(year, month, day).toordinal() - _UNIX_ORDINAL if FIRST_YEAR <= year <= LAST_YEAR else None
    except ValueError:
        return None


def _solar_hijri(year: int, month: int, day: int) -> int | None:
    """Iran's calendar, which has 8 leap years in 33."""

    def new_year(of: int) -> int:
        return 365 * of + (8 * of + 21) // 33

    into_year = 30 * (month - 1) + min(month - 1, 6) + day - 1
    if not (1 <= month <= 12 and 1 <= day <= (31 if month <= 6 else 30)):
        return None
    if into_year >= new_year(year + 1) - new_year(year):
        return None
    return date(2021, 3, 21).toordinal() - _UNIX_ORDINAL + new_year(year) - new_year(1400) + into_year
