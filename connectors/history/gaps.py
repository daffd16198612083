"""Decides whether a tag with no entry at a step was missing then, or still held its last value.

It goes by the pattern of a tag's entries. docs/history-files.md states the rule for users.
"""

import math
from enum import Enum, auto

import numpy as np

from connectors.history.numbers import BLANK, Floats
from connectors.history.zones import Times


class Logging(Enum):
    EVERY_STEP = auto()  # it repeats a value from one step to the next, which logging on change never does
    SLOWER = auto()
    ON_CHANGE = auto()
    UNCLEAR = auto()  # like ON_CHANGE where other tags show that, and otherwise like EVERY_STEP


def how_logged(times: Times, values: Floats, wide: bool) -> Logging:
    """`values` has an element for each step, which is BLANK where the tag has no entry."""
    entries = np.flatnonzero(values != BLANK)
    if not len(entries):
        return Logging.UNCLEAR
    absences = np.diff(entries, append=len(values)) - 1
    gaps, changes = int(np.count_nonzero(absences)), np.abs(np.diff(values[entries]))
    run_length = len(entries) / max(gaps, 1)
    if run_length < 1.2 and _own_interval(times, entries):
        return Logging.SLOWER
    repeats = np.count_nonzero((changes == 0.0) & (absences[:-1] == 0))
    # Some historians also store the last value before each change, so in a long file short runs outweigh repeats.
    if repeats > 0.02 * gaps and (wide or run_length > 5.0):
        return Logging.EVERY_STEP
    if gaps and (run_length <= 2.0 or repeats > 0.02 * gaps) and (not wide or 2 * len(entries) <= len(values)):
        return Logging.ON_CHANGE
    # A value that often moves by its least amount must as often not move at all; lone blanks are those steps.
    changes = changes[changes > 0.0]
    least_changes = np.count_nonzero(changes < 1.5 * changes.min()) if len(changes) else 0
    if gaps and 3 * np.count_nonzero(absences == 1) >= gaps and least_changes >= max(20, gaps / 10):
        return Logging.ON_CHANGE
    return Logging.UNCLEAR


def _own_interval(times: Times, entries: Times) -> float | None:
    intervals = np.diff(times[entries])
    if len(intervals) < 2:
        return None
    usual = float(np.median(intervals))
    is_regular = np.mean(np.abs(intervals - usual) <= 0.1 * usual) >= 0.8
    return usual if is_regular and np.median(np.diff(entries)) > 1 else None


def hold(times: Times, values: Floats, logging: Logging, for_ever: bool) -> int:
    """Fill the steps at which the last entry still holds, in place. Returns how many got a number."""
    has_entry = values != BLANK
    if not len(entries := np.flatnonzero(has_entry)):
        return 0
    empty = np.flatnonzero(~has_entry[entries[0] :]) + entries[0]
    which = np.searchsorted(entries, empty) - 1
    last, age = values[entries[which]], times[empty] - times[entries[which]]
    if for_ever:
        holds = np.ones(len(empty), np.bool_)
    elif logging is Logging.SLOWER:
        interval = _own_interval(times, entries) or 0.0
        silence = np.diff(times[entries], append=times[-1])[which]
        holds = (age < interval) | ((silence < 1.5 * interval) & (which < len(entries) - 1))
    else:
        spans = np.diff(entries, append=len(values))
        longest = _longest_rest(spans[:-1])
        in_time = age <= (longest + 1) * np.median(np.diff(times))
        holds = ((spans[which] - 1 <= longest) & in_time) | (last == 0.0)  # a meter's cut-off rests for any time
    values[empty[holds]] = last[holds]
    return int(np.count_nonzero(np.isfinite(last[holds])))


def _longest_rest(spans: Times) -> float:
    """The most steps that a tag logged on change may be silent for: 2.5 times the longest that chance would give."""
    if len(spans) < 2:
        return 3.0
    mean = float(np.minimum(spans, 3 * np.percentile(spans, 90)).mean())
    resting = max(1.0 - 1.0 / mean, 0.01)
    return max(3.0, 2.5 * math.log(len(spans) + 1) / -math.log(resting))
