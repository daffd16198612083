"""The parts of the report that concern one asset."""

import json
from dataclasses import dataclass, field

import numpy as np

from twin.engine.costs import figure
from twin.engine.results import Alert, Status
from twin.engine.twin import Twin
from twin.equipment.signals import Quality
from twin.report.chart import Chart, Trace, numbers
from twin.report.findings import KJ_PER_MWH, findings, local_time
from twin.report.markup import Markup, element, join, table
from twin.report.present import present_charts, with_forecasts
from twin.report.ranking import least, rank
from twin.report.tally import Tally
from twin.report.trends import trend_charts

UNKNOWN = "\N{EN DASH}"
FLEET_HEADINGS = ("Asset", "Open alerts at the end", "Cleanliness", "Leakage", "Energy lost", "Steps running")
_BRIEF_ALERTS = 10


@dataclass
class Section:
    title: str
    order: tuple[int, float] = (rank("no_data"), 0.0)  # the worst sorts first
    span: tuple[float, float] | None = None
    judged: bool = False
    needs_attention: bool = False
    figures: list[str] = field(default_factory=lambda: [UNKNOWN] * (len(FLEET_HEADINGS) - 1))
    findings: Markup = field(default_factory=lambda: element("p", "The history has no rows for this asset."))
    charts: str = "[]"  # JSON; it is dropped from all but the worst assets of a large fleet
    details: Markup = field(default_factory=Markup)
    brief_details: Markup = field(default_factory=Markup)  # stand in when the charts are dropped


def prose(text: str) -> Markup:
    """Text whose quantities follow the reader's choice of units."""
    return element("span", text, class_="prose")


def section(twin: Twin, tally: Tally | None, zone: str) -> Section:
    title = f"{twin.settings.title} ({twin.asset})" if twin.settings.title else twin.asset
    if tally is None:
        return Section(title)
    urgent = sorted((a for a in tally.open.values() if a.severity != "info"), key=lambda alert: rank(alert.severity))
    last = tally.last_running if tally.first_learned else {}
    cleanliness, leakage = least(last, "cleanliness")[1], last.get("leakage")
    items = [element("li", _chip(a), f" is open. On {local_time(a.time, zone)}: ", _message(a)) for a in urgent]
    items += [element("li", prose(sentence)) for sentence in findings(twin, tally, zone)]
    if last.get("advice"):
        items.append(element("li", element("b", "Advice at the end. "), prose(last["advice"])))
    return Section(
        title=title,
        order=(rank("ok" if last else "no_data", *(alert.severity for alert in urgent)), -tally.lost),
        span=(tally.start, tally.end),
        judged=bool(last),
        needs_attention=bool(urgent),
        figures=[
            join(map(_chip, urgent)) or "None",
            UNKNOWN if cleanliness is None else f"{cleanliness:.2f}",
            UNKNOWN if leakage is None else f"{leakage:.1f} %",
            prose(f"{figure(tally.lost / KJ_PER_MWH)} MWh") if last and tally.knows_loss else UNKNOWN,
            _percent(tally.statuses[: Status.stopped].sum(), tally.statuses.sum()),
        ],
        findings=element("ul", *items, class_="findings"),
        charts=json.dumps(_charts(twin, tally), default=vars, separators=(",", ":"), allow_nan=False),
        details=join([_alerts(tally, zone, len(tally.alerts)), _quality(twin, tally)]),
        brief_details=join([_alerts(tally, zone, _BRIEF_ALERTS), _steps(tally)]),
    )


def _message(alert: Alert) -> str:
    """A sensor's alert has no quantities, and names tags, which must stay as they are."""
    return alert.message if alert.alert.startswith("sensor_") else prose(alert.message)


def _chip(alert: Alert) -> Markup:
    words = f"{alert.alert.replace('_', ' ').capitalize()}{alert.subject and f': {alert.subject}'}"
    return element("span", words, class_=f"chip {alert.severity}", title=alert.severity)


def _percent(part: float, whole: float) -> str:
    return f"{100.0 * part / whole:.1f} %" if part else "0 %"


def _charts(twin: Twin, tally: Tally) -> list[Chart]:
    trends = trend_charts(twin, tally.names, tally.values.series(tally.end), tally.cleanings)
    charts = with_forecasts(twin, tally.last_running, trends) + present_charts(twin, tally.last_running)
    if tally.first_learned and tally.knows_loss:
        times = tally.losses.series(tally.end).times
        lost = np.cumsum(tally.losses.cells["total"][0, : len(times)]) / KJ_PER_MWH
        trace = Trace("Energy lost", "main", numbers(times, 12), numbers(lost))
        meaning = "Heat loss added up, without stops, gaps and the time spent learning"
        charts.append(Chart("energy", "Energy lost", "Energy lost since the start", meaning, "MWh", [trace]))
    return charts


def _alerts(tally: Tally, zone: str, most: int) -> Markup:
    rows: list[list[str]] = []
    ends: dict[tuple[str, str], str] = {}
    for alert in reversed(tally.alerts):
        if alert.state == "cleared":
            ends[alert.alert, alert.subject] = local_time(alert.time, zone)
        elif len(rows) < most:
            end = ends.pop((alert.alert, alert.subject), "still open")
            rows.append([local_time(alert.time, zone), end, _chip(alert), _message(alert)])
    parts = [element("h3", "Alerts")]
    if (total := tally.raised.total()) > len(rows):
        parts.append(element("p", f"The latest {len(rows)} of {total:,}; alerts.csv has them all."))
    parts.append(table(["Raised", "Cleared", "Alert", "Message"], rows) if total else element("p", "None was raised."))
    return element("div", *parts, class_="report-alerts")


def _steps(tally: Tally) -> Markup:
    total = tally.statuses.sum()
    shares = [f"{_percent(tally.statuses[s], total)} {s.name.replace('_', ' ')}" for s in Status if tally.statuses[s]]
    return join([element("h3", "Data quality"), element("p", f"Of {total:,} steps: {', '.join(shares)}.")])


def _quality(twin: Twin, tally: Tally) -> Markup:
    rows = []
    for signal, counts in zip(twin.model.signals, tally.qualities, strict=True):
        if (tag := twin.settings.tags.get(signal.name)) is None:
            continue
        parts = (
            counts[Quality.GOOD],
            counts[Quality.ONE_PROBE_BAD],
            counts[Quality.MISSING],
            counts[Quality.SPIKE :].sum(),
        )
        steps, total, squares = tally.errors.get(signal.name, (0, 0.0, 0.0))
        errors = [prose(f"{x:.2f} K") for x in (total / steps, np.sqrt(squares / steps))] if steps else [UNKNOWN] * 2
        rows.append([signal.name, ", ".join(tag.tag), *(_percent(part, counts.sum()) for part in parts), *errors])
    headings = ["Signal", "Tags", "Good", "A bad probe", "Missing", "Not believed", "Mean error", "RMS error"]
    note = "Shares are of the steps outside stops. An error is the reading minus its prediction, once learned."
    caveats = element("ul", *(element("li", caveat) for caveat in twin.model.caveats))
    return join(
        [_steps(tally), table(headings, rows, numeric=range(2, 8)), element("p", note, class_="muted"), caveats]
    )
