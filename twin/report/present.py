"""The charts of a twin as it is now: its forecasts, recovery against speed, and temperature profile."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from twin.engine.twin import Twin
from twin.equipment.protocol import Surface
from twin.report.changes import NINETY_PERCENT
from twin.report.chart import Chart, Line, Trace, numbers
from twin.report.display import label
from twin.units import DAY, result_scale, to_result_unit

SHORTEST_OUTLOOK, LONGEST_OUTLOOK = 21.0, 180.0  # d
PRESENT = "At the latest operating point"


def present_charts(twin: Twin, latest: Mapping[str, Any]) -> list[Chart]:
    """None until the equipment has been seen running."""
    if not has_run(twin):
        return []
    with np.errstate(all="ignore"):
        return [_profile(twin), *_recovery(twin, latest)]


def has_run(twin: Twin) -> bool:
    return bool(np.isfinite(twin.adviser.smoothed[-1]))


def _profile(twin: Twin) -> Chart:
    profile = twin.model.profile(*twin.operating_point())
    x = numbers(100.0 * profile.position)
    traces = [
        Trace(label(name), "main" if name in ("metal", "matrix") else "other", x, numbers(celsius))
        for name, curve in profile.curves.items()
        if np.isfinite(celsius := to_result_unit(curve, "degC")).any()
    ]
    limits = [Line(to_result_unit(at, "degC"), label(name)) for name, at in profile.limits.items() if np.isfinite(at)]
    meaning = "Steady temperatures through the equipment, from the model"
    axis = f"{profile.axis[:1].upper()}{profile.axis[1:]} (%)"
    return Chart("profile", PRESENT, "Temperature profile", meaning, "degC", traces, limits, x_title=axis)


def _recovery(twin: Twin, latest: Mapping[str, Any]) -> Iterator[Chart]:
    model, (parameters, row) = twin.model, twin.operating_point()
    lever = next((lever for lever in model.levers if lever.signal == "speed"), None)
    if lever is None and "speed" not in twin.settings.tags:
        return
    slot, advice = model.slot["speed"], latest.get(lever.column.name) if lever else None
    points: dict[Any, float] = {"present": max(row[slot], 0.0)}
    if advice is not None:
        points["advised"] = advice * result_scale("rpm")[0]
    fastest = 1.25 * max(model.design_row[slot], *points.values())
    speeds = np.array([*points.values(), *(fastest * np.linspace(0.2, 1.0, 60) ** 2)])
    rows = np.tile(row, (len(speeds), 1))
    rows[:, slot] = speeds
    duty = np.abs(model.steady(np.tile(parameters, (len(rows), 1)), rows)[:, model.slot["duty"]])
    x, y = numbers(to_result_unit(speeds, "rpm")), numbers(to_result_unit(duty, "kW"))
    traces = [Trace("Heat recovered", "main", x[len(points) :], y[len(points) :])]
    traces += [Trace(role.capitalize(), role, [x[index]], [y[index]]) for index, role in enumerate(points)]
    meaning = "Steady heat recovery at the present flows, inlets and fouling"
    yield Chart("speed", PRESENT, "Recovery against speed", meaning, "kW", traces, x_title="Rotor speed (rpm)")


def with_forecasts(twin: Twin, latest: Mapping[str, Any], trends: Sequence[Chart]) -> list[Chart]:
    """The same charts, with each surface's cleanliness carried on into the future where it has a trend."""
    surfaces = {surface.cleanliness: surface for surface in twin.model.surfaces}
    return [_carried_on(twin, surfaces[chart.id], latest, chart) if chart.id in surfaces else chart for chart in trends]


def _carried_on(twin: Twin, surface: Surface, latest: Mapping[str, Any], past: Chart) -> Chart:
    days = latest.get(surface.column("days_to_cleaning"))
    horizon = min(max(1.3 * (days or 0.0), SHORTEST_OUTLOOK), LONGEST_OUTLOOK)
    times = twin.last_time + np.linspace(0.0, horizon * DAY, 60)
    if (outlook := twin.forecast.outlook(surface.name, times)) is None:
        return past
    # The forecast knows the doubt of the trend. That of the level, which calibration leaves, comes on top.
    lowest, likeliest, highest = outlook
    doubt = NINETY_PERCENT * (latest.get(f"{surface.cleanliness}_sd") or 0.0)
    below, above = np.hypot(likeliest - lowest, doubt), np.hypot(highest - likeliest, doubt)
    low, middle, high = map(numbers, (likeliest - below, likeliest, likeliest + above))
    due = [Line(twin.last_time + days * DAY, "Cleaning due")] if days is not None and days < horizon else []
    return replace(
        past,
        title=f"{past.title} and its forecast",
        traces=[*past.traces, Trace("Forecast", "forecast", numbers(times, 10), middle, low, high, "90 % range")],
        events=past.events + due,
    )
