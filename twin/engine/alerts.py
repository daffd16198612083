"""Raises and clears alerts, each with its limit, delay and hysteresis."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from string import Formatter
from typing import Protocol, TypeVar

import numpy as np

from twin.binding import Bound
from twin.engine.results import Alert
from twin.engine.wording import Wording
from twin.equipment.protocol import Column, Rule
from twin.equipment.settings import AlertSettings, SettingError, keyed, nearest
from twin.estimation.screening import Span
from twin.kernels import Codes, Flags, Floats, Records, kernel, record_type
from twin.units import Dimension, parse_quantity, result_scale, to_result_unit

LEAST_CLEARING_DELAY = 300.0  # s

WATCH_MEMORY = {"raised": np.bool_, "pending": np.bool_, "timer": np.float64, "seen_at": np.float64}
WATCH = record_type(
    column=np.int64,
    sd_column=np.int64,
    sign=np.float64,
    limit=np.float64,
    hysteresis=np.float64,
    sigmas=np.float64,
    delay=np.float64,
    while_learning=np.bool_,
    **WATCH_MEMORY,
)
# What each alert's cause brings about in the same asset. One that fouls or heats a surface explains only that one's.
CONSEQUENCES = {
    "fire_risk": (
        "rotor_stopped",
        "sensor_fault",
        "sensor_drift",
        "fouling",
        "blockage",
        "leakage",
        "cleaning_detected",
    ),
    "rotor_stopped": ("fouling", "cleaning_due", "cleaning_detected", "cold_end", "frost"),
    "frost": ("blockage", "fouling", "cleaning_due"),
    "fouling": ("blockage", "cleaning_due"),
    "blockage": ("cleaning_due",),
    "sensor_missing": ("sensor_missing",),
}
_SEVERITIES = ("info", "warning", "critical")
_ALSO_SHOWN = {
    "fouling": ("cleanliness_change", "heat_loss_fouling"),
    "blockage": ("fan_loss",),
    "leakage": ("leakage_change", "heat_loss_leakage", "fan_loss"),
    "cleaning_detected": ("cleanliness", "dp_ratio"),
    "cleaning_due": ("days_to_cleaning", "cleanliness"),
}
_LIMIT_DIMENSIONS = {"degC": Dimension.TEMPERATURE, "K": Dimension.TEMPERATURE_DIFFERENCE, "d": Dimension.TIME}


class Open(Protocol):
    @property
    def asset(self) -> str: ...
    @property
    def alert(self) -> str: ...
    @property
    def subject(self) -> str: ...
    @property
    def severity(self) -> str: ...
    @property
    def message(self) -> str: ...


AnyAlert = TypeVar("AnyAlert", bound=Open)


def fold(alerts: Sequence[AnyAlert]) -> list[tuple[AnyAlert, list[AnyAlert]]]:
    """Each open alert that no other explains, with those that follow from it."""
    by_asset: dict[str, list[int]] = {}
    for index, alert in enumerate(alerts):
        by_asset.setdefault(alert.asset, []).append(index)

    def root(index: int) -> int:
        causes = (other for other in by_asset[alerts[index].asset] if _explains(alerts[other], alerts[index]))
        return next((root(other) for other in causes), index)

    roots = [root(index) for index in range(len(alerts))]
    folded: dict[int, list[AnyAlert]] = {index: [] for index in sorted(set(roots))}
    for index, cause in enumerate(roots):
        folded[cause] += [alerts[index]] * (cause != index)
    return [(alerts[index], consequences) for index, consequences in folded.items()]


def _explains(cause: Open, other: Open) -> bool:
    if (cause.alert, cause.severity, cause.message) == (other.alert, other.severity, other.message):
        return cause.subject < other.subject  # one fault in several sensors: any of them can stand for it
    if other.alert not in CONSEQUENCES.get(cause.alert, ()):
        return False
    if _SEVERITIES.index(cause.severity) < _SEVERITIES.index(other.severity):
        return False
    if cause.alert == other.alert:  # the whole asset's explains that of each part
        return not cause.subject and bool(other.subject)
    return "" in (cause.subject, other.subject) or cause.subject == other.subject


def tuned(rules: Sequence[Rule], columns: Sequence[Column], settings: Mapping[str, AlertSettings]) -> list[Rule]:
    """The rules as the plant file wants them. A key such as "fouling.hot_air" is for one subject alone."""
    known = {rule.alert for rule in rules} | {f"{rule.alert}.{rule.subject}" for rule in rules if rule.subject}
    for name in settings.keys() - known:
        raise SettingError(f"alerts.{name}", f"unknown alert; {nearest(name, {rule.alert for rule in rules})}")
    units = {column.name: column.unit for column in columns}
    kept = []
    for rule in rules:
        enabled = True
        for key in (rule.alert, f"{rule.alert}.{rule.subject}"):
            if own := settings.get(key):
                changes = own.model_dump(exclude_unset=True)
                enabled = changes.pop("enabled", enabled)
                for field in changes.keys() & {"limit", "hysteresis"}:
                    is_difference = field == "hysteresis"
                    changes[field] = keyed(
                        f"alerts.{key}.{field}", _level, changes[field], units[rule.column], is_difference
                    )
                rule = replace(rule, **changes)
                if rule.alert == "fouling" and not 0.0 < rule.limit < 1.0:
                    raise SettingError(
                        f"alerts.{key}.limit", 'expected a cleanliness between 0 and 1, or such as "85 %"'
                    )
        kept += [rule] * enabled
    return kept


def _level(given: float | str, unit: str, is_difference: bool) -> float:
    if isinstance(given, str):
        dimension = _LIMIT_DIMENSIONS.get("K" if is_difference and unit == "degC" else unit, Dimension.FRACTION)
        value, _ = parse_quantity(given, dimension)
        given = value / result_scale(unit)[0] if is_difference else to_result_unit(value, unit)
    return abs(float(given)) if is_difference else float(given)


class Alerts:
    def __init__(self, asset: str, rules: Sequence[Rule], columns: Sequence[Column], wording: Wording) -> None:
        self.asset, self.rules, self._wording = asset, rules, wording
        self._published = {column.name: column for column in columns if not column.name.startswith("_")}
        self.labels = [f"{rule.alert}:{rule.subject}" for rule in rules]
        self.retired: list[str] = []  # raised under an earlier plant file that had rules which this one lacks
        self._names = [column.name for column in columns]
        self.watches = np.zeros(len(rules), WATCH)
        for watch, rule in zip(self.watches, rules, strict=True):
            watch.column = self._names.index(rule.judged or rule.column)
            watch.sd_column = self._names.index(rule.sd_column) if rule.sd_column else -1
            watch.sign, watch.limit, watch.hysteresis = 1.0 if rule.above else -1.0, rule.limit, rule.hysteresis
            watch.sigmas, watch.delay, watch.while_learning = rule.sigmas, rule.delay, rule.while_learning
        self._watch = Bound(_watch, self.watches).steadily()

    def shown(self, alert: str, subject: str) -> list[Column]:
        """The published columns behind an alert: the one that it watches, those of its message, and its cost."""
        names = []
        for rule in (rule for rule in self.rules if (rule.alert, rule.subject) == (alert, subject)):
            names += [rule.column, *(name or "" for _, name, _, _ in Formatter().parse(rule.message))]
            names += [subject, f"{subject}_pred"]
            for name in _ALSO_SHOWN.get(alert, ()):
                own = f"{subject}.{name.removesuffix('_fouling')}"
                names.append(own if own in self._published else name)
        if alert in ("rotor_stopped", "fire_risk"):  # seen in the outlets, against their predictions
            names += [own for name in self._published if name.endswith("_pred") for own in (name[:-5], name)]
        known = self._published
        return [known[name] for name in dict.fromkeys(names) if name in known and not name.endswith("_sd")]

    def reset(self, alert: str, subject: str) -> None:
        """As if its condition had never held."""
        watch = self.watches[self.labels.index(f"{alert}:{subject}")]
        watch.raised, watch.pending, watch.timer = False, False, 0.0

    def run(
        self, span: Span, times: Floats, values: Floats, learned: Flags, words: Callable[[Rule, int], Mapping[str, str]]
    ) -> list[Alert]:
        """`words` gives the texts, beyond the columns, that a rule's message may name at a step."""
        start, stop = span
        alerts = []
        while self.retired:
            name, _, subject = self.retired.pop().partition(":")
            message = "The plant file no longer has this alert."
            alerts.append(Alert(float(times[start]), self.asset, name, subject, "cleared", "info", message))
        flips = np.zeros((len(self.rules), stop - start), np.int8)
        if not self._watch(times, values, learned, start, flips):
            return alerts
        for step, index in (np.argwhere(flips.T) + np.array([start, 0])).tolist():
            rule, state, message = self.rules[index], "cleared", "The condition has ended."
            if flips[index, step - start] > 0:
                row = dict(zip(self._names, values[:, step].tolist(), strict=True))
                filled = _fill(rule.message, {**row, "limit": rule.limit, **words(rule, step)})
                state, message = "raised", self._wording.say(filled.replace("  ", " "))
            alerts.append(
                Alert(float(times[step]), self.asset, rule.alert, rule.subject, state, rule.severity, message)
            )
        return alerts


def _fill(template: str, fields: Mapping[str, object]) -> str:
    """str.format, except that a dot belongs to the field's name."""
    return "".join(
        text + ("" if name is None else format(fields[name], spec or ""))
        for text, name, spec, _ in Formatter().parse(template)
    )


@kernel
def _watch(watches: Records, times: Floats, values: Floats, learned: Flags, start: int, flips: Codes) -> bool:
    """An unknown value holds an alert as it is. The timer runs down again while the condition is absent."""
    flipped = False
    for w in range(len(watches)):
        watch = watches[w]
        for i in range(start, start + flips.shape[1]):
            dt, watch.seen_at = times[i] - watch.seen_at, times[i]
            excess = watch.sign * (values[watch.column, i] - watch.limit)
            if watch.sd_column >= 0 and not watch.raised:
                excess -= watch.sigmas * values[watch.sd_column, i]
            if math.isnan(excess) or not (learned[i] or watch.while_learning):
                continue
            would_flip = excess < -watch.hysteresis if watch.raised else excess > 0.0
            if not would_flip:
                watch.timer = max(watch.timer - dt, 0.0)
            elif watch.pending:
                watch.timer += dt
            watch.pending = would_flip
            if would_flip and watch.timer >= (max(watch.delay, LEAST_CLEARING_DELAY) if watch.raised else watch.delay):
                watch.raised, watch.pending, watch.timer = not watch.raised, False, 0.0
                flips[w, i - start], flipped = 1 if watch.raised else -1, True
    return flipped
