"""The parts of the report that concern one asset."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from twin.engine.alerts import fold
from twin.engine.costs import figure
from twin.engine.results import Alert, Status
from twin.engine.twin import Twin
from twin.engine.wording import Wording
from twin.engine.work import Done, Job
from twin.equipment.signals import Quality
from twin.report.changes import Trend, trend, worst_cleanliness
from twin.report.chart import Chart, Trace, numbers
from twin.report.findings import KJ_PER_MWH, counted, energy_margin, findings
from twin.report.jobs import done_jobs, open_jobs
from twin.report.markup import Markup, element, join, table
from twin.report.present import present_charts, with_forecasts
from twin.report.ranking import least, rank
from twin.report.tally import Tally
from twin.report.trends import trend_charts
from twin.units import DAY

UNKNOWN = "\N{EN DASH}"
FLEET_HEADINGS = ("Asset", "Open alerts at the end", "Cleanliness", "Leakage", "Energy lost", "Time running")
_BRIEF_ALERTS = 10


class LoggedWork(Protocol):
    @property
    def action(self) -> str: ...
    @property
    def about(self) -> str: ...
    @property
    def comment(self) -> str: ...
    @property
    def user(self) -> str: ...
    @property
    def done_at(self) -> float | None: ...


@dataclass
class Section:
    title: str
    order: tuple[int, float] = (rank("no_data"), 0.0)  # the worst sorts first
    span: tuple[float, float] | None = None
    judged: bool = False
    needs_attention: bool = False
    figures: list[str] = field(default_factory=lambda: [UNKNOWN] * (len(FLEET_HEADINGS) - 1))
    findings: list[Markup] = field(default_factory=lambda: [join(["The history has no rows for this asset."])])
    to_do: list[Job] = field(default_factory=list)
    done: list[Done] = field(default_factory=list)
    charts: str = "[]"  # JSON; it is dropped from all but the worst assets of a large fleet
    details: Markup = field(default_factory=Markup)
    brief_details: Markup = field(default_factory=Markup)  # stand in when the charts are dropped


def prose(text: str, wording: Wording) -> Markup:
    """Text in the plant's units, whose metric quantities then follow the reader's choice."""
    return element("span", wording.say(text), class_="prose")


def section(twin: Twin, tally: Tally | None, logged: Sequence[LoggedWork], with_budget: bool) -> Section:
    title = f"{twin.settings.title} ({twin.asset})" if twin.settings.title else twin.asset
    if tally is None:
        return Section(title)
    wording, last = twin.wording, tally.last_running if tally.first_learned else {}
    is_current = twin.last_time <= tally.end + DAY  # or the twin knows the present, and not the period's end
    by_severity = sorted(tally.open.values(), key=lambda alert: rank(alert.severity))
    causes = [(cause, following) for cause, following in fold(by_severity) if cause.severity != "info"]
    urgent = [cause for cause, _ in causes]
    cleanliness, leakage = least(last, "cleanliness")[1], last.get("leakage")
    items = [_open_alert(cause, following, wording) for cause, following in causes]
    items += [prose(sentence, wording) for sentence in findings(twin, tally, wording.timezone)]
    if last.get("advice"):
        items.append(join([element("b", "Advice at the end. "), prose(last["advice"], wording)]))
    budget = _budget(twin) if with_budget else Markup()
    return Section(
        title=title,
        order=(rank("ok" if last else "no_data", *(alert.severity for alert in urgent)), -tally.lost),
        span=(tally.start, tally.end),
        judged=bool(last),
        needs_attention=bool(urgent),
        figures=[
            join(map(_chip, urgent)) or "None",
            _trend(worst_cleanliness(twin, last), UNKNOWN if cleanliness is None else f"{cleanliness:.2f}"),
            _trend(trend(twin, last, "leakage"), UNKNOWN if leakage is None else f"{leakage:.1f} %"),
            _energy_lost(twin, tally) if last and tally.knows_loss else UNKNOWN,
            _percent(tally.statuses[: Status.stopped].sum(), tally.statuses.sum()),
        ],
        findings=items,
        to_do=open_jobs(twin, last) if last and is_current else [],
        done=list(done_jobs(twin, tally.cleanings, tally.start, tally.end)),
        charts=json.dumps(
            _charts(twin, tally, logged, is_current), default=vars, separators=(",", ":"), allow_nan=False
        ),
        details=join(
            [_alerts(tally, wording, len(tally.alerts)), _logged(logged, wording), _quality(twin, tally), budget]
        ),
        brief_details=join([_alerts(tally, wording, _BRIEF_ALERTS), _logged(logged, wording), _steps(tally)]),
    )


def _trend(known: Trend | None, level: str) -> str:
    if known is None:
        return level
    notes = known.since, known.level, known.column.rpartition(".")[0]
    return join([known.words, *(element("small", note) for note in notes if note)])


def _energy_lost(twin: Twin, tally: Tally) -> Markup:
    """A unit that does better than its design point loses nothing, and not less than nothing."""
    lost = f"{figure(tally.lost / KJ_PER_MWH) if tally.lost > 0.0 else 0} MWh"
    return join([prose(lost, twin.wording), element("small", prose(energy_margin(twin, tally), twin.wording))])


def _open_alert(cause: Alert, following: Sequence[Alert], wording: Wording) -> Markup:
    brings = [" It also explains: ", *(x for alert in following for x in (_chip(alert), " "))] if following else []
    return join([_chip(cause), f" is open. On {wording.time(cause.time)}: ", _message(cause, wording), *brings])


def _message(alert: Alert, wording: Wording) -> str:
    """A sensor's fault has no quantities, and names tags, which must stay as they are."""
    return alert.message if alert.alert in ("sensor_fault", "sensor_missing") else prose(alert.message, wording)


def _chip(alert: Alert) -> Markup:
    words = f"{alert.alert.replace('_', ' ').capitalize()}{alert.subject and f': {alert.subject}'}"
    return element("span", words, class_=f"chip {alert.severity}", title=alert.severity)


def _logged(logged: Sequence[LoggedWork], wording: Wording) -> Markup:
    rows = [
        [wording.time(x.done_at or 0.0), f"{x.action.replace('_', ' ').capitalize()} {x.about}", x.user, x.comment]
        for x in logged
    ]
    return join([element("h3", "Logged work"), table(["Done", "Work", "Logged by", "Comment"], rows)] * bool(rows))


def _percent(part: float, whole: float) -> str:
    return f"{100.0 * part / whole:.1f} %" if part else "0 %"


def _charts(twin: Twin, tally: Tally, logged: Sequence[LoggedWork], is_current: bool) -> list[Chart]:
    repairs = [entry.done_at for entry in logged if entry.action == "seals_repaired" and entry.done_at]
    charts = trend_charts(twin, tally.names, tally.values.series(tally.end), tally.cleanings, repairs)
    if is_current:
        charts = with_forecasts(twin, tally.last_running, charts) + present_charts(twin, tally.last_running)
    if tally.first_learned and tally.knows_loss:
        times = tally.losses.series(tally.end).times
        lost = np.cumsum(tally.losses.cells["total"][0, : len(times)]) / KJ_PER_MWH
        trace = Trace("Energy lost", "main", numbers(times, 12), numbers(lost))
        meaning = "Heat loss added up, without stops, gaps and the time spent learning"
        charts.append(Chart("energy", "Energy lost", "Energy lost since the start", meaning, "MWh", [trace]))
    return charts


def _alerts(tally: Tally, wording: Wording, most: int) -> Markup:
    rows: list[list[str]] = []
    ends: dict[tuple[str, str], str] = {}
    for alert in reversed(tally.alerts):
        if alert.state == "cleared":
            ends[alert.alert, alert.subject] = wording.time(alert.time)
        elif len(rows) < most:
            end = ends.pop((alert.alert, alert.subject), "still open")
            rows.append([wording.time(alert.time), end, _chip(alert), _message(alert, wording)])
    parts = [element("h3", "Alerts")]
    if (total := tally.raised.total()) > len(rows):
        parts.append(element("p", f"The latest {len(rows)} of {total:,}."))
    parts.append(table(["Raised", "Cleared", "Alert", "Message"], rows) if total else element("p", "None was raised."))
    return element("div", *parts, class_="report-alerts")


def _steps(tally: Tally) -> Markup:
    total = tally.statuses.sum()
    shares = [f"{_percent(tally.statuses[s], total)} {s.name.replace('_', ' ')}" for s in Status if tally.statuses[s]]
    by_time = f" Of their time, without gaps: {', '.join(shares)}." if shares else ""
    steps = counted(tally.step_count, "step") + ", and hourly means of those that have expired" * tally.has_means
    return join([element("h3", "Data quality"), element("p", f"{steps}.{by_time}")])


def _quality(twin: Twin, tally: Tally) -> Markup:
    rows = []
    for signal, seconds in zip(twin.model.signals, tally.qualities, strict=True):
        if (tag := twin.settings.tags.get(signal.name)) is None:
            continue
        parts = (
            seconds[Quality.GOOD],
            seconds[Quality.ONE_PROBE_BAD],
            seconds[Quality.MISSING],
            seconds[Quality.SPIKE :].sum(),
        )
        steps, total, squares = tally.errors.get(signal.name, (0, 0.0, 0.0))
        errors = (
            [prose(f"{x:.2f} K", twin.wording) for x in (total / steps, np.sqrt(squares / steps))]
            if steps
            else [UNKNOWN] * 2
        )
        shares = [_percent(part, seconds.sum()) if seconds.any() else UNKNOWN for part in parts]
        rows.append([signal.name, ", ".join(tag.tag), *shares, *errors])
    headings = ["Signal", "Tags", "Good", "A bad probe", "Missing", "Not believed", "Mean error", "RMS error"]
    note = "Shares are of the time outside stops. An error is the reading minus its prediction, once learned."
    caveats = element("ul", *(element("li", prose(caveat, twin.wording)) for caveat in twin.model.caveats))
    return join(
        [_steps(tally), table(headings, rows, numeric=range(2, 8)), element("p", note, class_="muted"), caveats]
    )


def _budget(twin: Twin) -> Markup:
    sentences = element("ul", *(element("li", budget.sentence()) for budget in twin.error_budget()))
    note = "Standard deviations at the design point, from the sensors' accuracies. A change is known far better."
    return join([element("h3", "What limits the levels"), sentences, element("p", note, class_="muted")])
