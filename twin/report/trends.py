"""The charts over time of any kind of equipment, worked out from its columns, signals and alert rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.engine.results import Cleaning
from twin.engine.twin import Twin
from twin.equipment.signals import Role
from twin.report.changes import NINETY_PERCENT
from twin.report.chart import Chart, Line, Series, Trace, numbers
from twin.report.display import label, shown_unit

GAP = 3.0  # usual spacings between filled buckets, beyond which a line is broken
FEW_OUTLETS = 3  # with more, only those that are measured get a chart
OUTLETS, CONDITION, OPERATION = "Measured against predicted", "Condition", "Operation"
COSTS, TEST = "Losses by cause", "Performance test figures (ASME PTC 4.3)"
GROUPS = OUTLETS, CONDITION, COSTS, TEST, OPERATION
_GROUPED = {
    **dict.fromkeys(("heat_loss_fouling", "heat_loss_leakage", "fan_loss", "back_pressure_loss"), COSTS),
    "terminal_difference": OPERATION,
    **dict.fromkeys(("x_ratio", "gas_side_effectiveness", "no_leakage_gas_out"), TEST),
}


@dataclass
class Indicator:
    """A column that shows the equipment's condition, with the alert that watches it."""

    column: str
    alert: str | None
    subject: str
    limit: float | None
    above: bool


def indicators(twin: Twin) -> list[Indicator]:
    """Cleanliness, leakage, heat loss, and every other published column that an alert watches."""
    published = {column.name for column in twin.columns}
    rules = {rule.column: rule for rule in reversed(twin.alerts.rules) if rule.alert != "cleaning_due"}
    names = [
        *(surface.cleanliness for surface in twin.model.surfaces),
        *("leakage", "leakage_excess"),
        *(surface.blockage or "" for surface in twin.model.surfaces),
        *reversed(rules),
        "heat_loss",
    ]
    return [
        Indicator(name, rule.alert, rule.subject, rule.limit, rule.above)
        if (rule := rules.get(name))
        else Indicator(name, None, "", None, False)
        for name in dict.fromkeys(names)
        if name in published
    ]


def charted_columns(twin: Twin) -> list[str]:
    """The columns that `trend_charts` reads."""
    wanted = {
        indicator.column + suffix for indicator in indicators(twin) for suffix in ("", "_sd", "_change", "_change_sd")
    }
    wanted |= {signal.name + suffix for signal in twin.model.signals for suffix in ("", "_pred")}
    wanted |= {*_GROUPED, "effectiveness", "effectiveness_clean", *(lever.column.name for lever in twin.model.levers)}
    return [column.name for column in twin.columns if column.name in wanted]


class _Tracer:
    """Makes traces of thinned results. Buckets finer than the data's step are left out, and real gaps stay gaps."""

    def __init__(self, names: Sequence[str], series: Series) -> None:
        filled = np.flatnonzero(np.isfinite(series.mean).any(axis=0))
        spacing = np.diff(filled)
        # Judged against its neighbours, since the step may have been changed on the way.
        usual = np.median(sliding_window_view(np.pad(spacing, 2, "reflect"), 5), axis=1) if len(spacing) else 1.0
        breaks = filled[:-1][spacing > GAP * usual] + 1
        kept = np.union1d(filled, breaks)
        self._x = numbers(series.times[kept], digits=12)
        self._values = {name: [part[row, kept] for part in series[1:]] for row, name in enumerate(names)}

    def has(self, column: str) -> bool:
        return column in self._values and bool(np.isfinite(self._values[column][1]).any())

    def line(self, column: str, name: str, role: Any) -> list[Trace]:
        return [Trace(name, role, self._x, numbers(self._values[column][1]))] if self.has(column) else []

    def banded(self, column: str, name: str) -> list[Trace]:
        """The mean, in a band that holds each bucket's extremes and, for an estimate, its uncertainty."""
        if not self.has(column):
            return []
        (low, mean, high), band = self._values[column], "lowest to highest"
        if self.has(f"{column}_sd"):
            margin = NINETY_PERCENT * self._values[f"{column}_sd"][1]
            low, high, band = np.fmin(low, mean - margin), np.fmax(high, mean + margin), "90 % range"
        elif not (high > low).any():
            return self.line(column, name, "main")
        return [Trace(name, "main", self._x, numbers(mean), numbers(low), numbers(high), band)]


def trend_charts(
    twin: Twin, names: Sequence[str], series: Series, cleanings: Sequence[Cleaning], repairs: Sequence[float] = ()
) -> list[Chart]:
    """`names` are the rows of `series`, and `repairs` the times of seal repairs. Empty charts are left out."""
    tracer = _Tracer(names, series)
    charts = [*_condition(twin, tracer, cleanings, repairs), *_figures(twin, tracer), *_signals(twin, tracer)]
    return sorted((chart for chart in charts if chart.traces), key=lambda chart: GROUPS.index(chart.group))


def _condition(twin: Twin, tracer: _Tracer, cleanings: Sequence[Cleaning], repairs: Sequence[float]) -> Iterator[Chart]:
    columns = {column.name: column for column in twin.columns}
    for indicator in indicators(twin):
        name, unit, meaning, _ = columns[indicator.column]
        fouls = {surface.name for surface in twin.model.surfaces if name in (surface.cleanliness, surface.blockage)}
        washes = sorted({c.time for c in cleanings if c.surface in fouls and c.origin != "sootblowing"})
        limits = [] if indicator.limit is None else [Line(indicator.limit, "Limit", indicator.above)]
        events = [Line(time, "Cleaned") for time in washes]
        events += [Line(time, "Repaired") for time in repairs if name.startswith("leakage")]
        if change := columns.get(f"{name}_change"):
            traces, about = (
                tracer.banded(change.name, "Estimate"),
                "Since the reference period; calibration errors mostly cancel",
            )
            yield Chart(change.name, CONDITION, label(change.name), about, change.unit, traces, events=events)
        yield Chart(name, CONDITION, label(name), meaning, unit, tracer.banded(name, "Estimate"), limits, events)
    if effectiveness := columns.get("effectiveness"):
        traces = tracer.banded("effectiveness", "Now") + tracer.line("effectiveness_clean", "If clean", "model")
        yield Chart("effectiveness", OPERATION, "Effectiveness", effectiveness.meaning, effectiveness.unit, traces)


def _figures(twin: Twin, tracer: _Tracer) -> Iterator[Chart]:
    columns = {column.name: column for column in twin.columns}
    for name, group in _GROUPED.items():
        is_the_whole_loss = name == "heat_loss_fouling" and "heat_loss_leakage" not in columns
        if (column := columns.get(name)) and not is_the_whole_loss:
            traces = tracer.banded(name, "From the readings" if group == TEST else "Estimate")
            yield Chart(name, group, label(name), column.meaning, shown_unit(column), traces)


def _signals(twin: Twin, tracer: _Tracer) -> Iterator[Chart]:
    advised = {lever.signal: lever.column.name for lever in twin.model.levers}
    watched = {indicator.column for indicator in indicators(twin)}
    few_outlets = sum(signal.predicted for signal in twin.model.signals) <= FEW_OUTLETS
    for signal in twin.model.signals:
        name, tag = signal.name, twin.settings.tags.get(signal.name)
        if signal.role is Role.UNUSED or (name in watched and not signal.predicted) or not (tag or few_outlets):
            continue
        traces = tracer.banded(name, "Measured") + tracer.line(f"{name}_pred", "Predicted", "model")
        traces += tracer.line(advised.get(name, ""), "Advised", "model")
        meaning = ", ".join(tag.tag) if tag else "Not measured"
        yield Chart(
            f"signal:{name}", OUTLETS if signal.predicted else OPERATION, label(name), meaning, signal.unit, traces
        )
