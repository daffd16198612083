"""What the live sources share: reading a value, naming a tag's place, and pacing attempts."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.ASCII)
_STATES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_LONGEST_NUMBER = 100  # characters
FIRST_RETRY, LONGEST_RETRY = 0.25, 5.0  # s between attempts to connect


class Found(NamedTuple):
    """Something that browsing came across. Its texts are the server's, and may hold anything."""

    tag: str  # a name to propose
    address: str
    value: str
    topic: str | None = None  # to subscribe to, where the address is a name inside a payload


class Unreachable(Exception):
    """A source cannot be used at present. The message says what to check."""


def as_number(value: object) -> float:
    """A finite number, with true as 1 and false as 0. Anything else is NaN."""
    if isinstance(value, str) and len(value) <= _LONGEST_NUMBER:
        text = value.strip().lower()
        value = float(text) if _NUMBER.fullmatch(text) else _STATES.get(text)
    try:
        return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan
    except OverflowError:
        return math.nan


def address_of(tag: str, template: str | None, overrides: Mapping[str, str]) -> str:
    return overrides.get(tag) or (template or "{tag}").replace("{tag}", tag)


def tag_at(address: str, template: str | None, overrides: Mapping[str, str]) -> str | None:
    """The tag that has an address, or None if it does not fit."""
    for tag in (tag for tag, own in overrides.items() if own == address):
        return tag
    before, _, after = (template or "{tag}").partition("{tag}")
    fit = re.fullmatch(f"{re.escape(before)}(.+){re.escape(after)}", address, re.IGNORECASE)
    return fit[1] if fit and fit[1] not in overrides else None


def quoted(text: object) -> str:
    """A server's text, short and with its control characters spelled out, for a message."""
    shown = repr(text[:200] if isinstance(text, str | bytes | list) else text)
    return shown if len(shown) <= 120 else shown[:117] + "..."
