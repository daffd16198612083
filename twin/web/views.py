"""Puts what the service knows into the shapes that the page shows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from twin.engine import work as engine_work
from twin.engine.results import iso_time
from twin.engine.status import COMPLAINTS
from twin.engine.twin import Twin
from twin.equipment.signals import Quality, Role
from twin.report import jobs, what_if
from twin.report.changes import trend, worst_cleanliness
from twin.report.display import label, shown_unit
from twin.report.loss_margin import loss_margin
from twin.report.ranking import is_learning, least, rank
from twin.report.trends import indicators
from twin.service.monitor import Monitor
from twin.units import DAY
from twin.web import alerts
from twin.web.schemas import Asset, ColumnInfo, Event, Level, Overview, Sensor, Summary, Work

DONE_WITHIN = 365 * DAY
STALE_STEPS, STALE_GRACE = 3, 10.0  # a result is stale after this many periods and real seconds


def overview(monitor: Monitor, detailed: int | None = None) -> Overview:
    """Only the first `detailed` lines get their advice and all their figures, which cost ten times the rest."""
    now, latest, listed = monitor.now(), monitor.latest({"heat_loss"}), defaultdict(list)
    for alert in alerts.listed(monitor):
        listed[alert.asset, bool(alert.cleared_at)].append(alert)
    life = STALE_STEPS * monitor.period + STALE_GRACE * monitor.speed  # a result from the future is no better
    summaries = []
    for asset in monitor.assets:
        row, settings = latest[asset], monitor.plant.assets[asset]
        summaries.append(
            Summary(
                asset=asset,
                title=settings.title or asset,
                kind=settings.kind,
                status=row["status"],
                time=row.get("time"),
                stale=bool(row.get("time")) and abs(datetime.fromisoformat(row["time"]).timestamp() - now) > life,
                note=row.get("note"),
                heat_loss=row.get("heat_loss"),
                alerts=listed[asset, False],
                cleared_unseen=listed[asset, True],
                learning=is_learning(row),
                preparing=row.get("preparing", False),
            )
        )
    summaries.sort(key=_urgency)
    latest = monitor.latest()
    for summary in summaries[:detailed]:
        _add_details(summary, latest[summary.asset], monitor)
    name, problems = monitor.plant.path.stem, monitor.problems()
    return Overview(name, iso_time(now), monitor.period, monitor.speed, monitor.simulated, problems, summaries)


def _add_details(summary: Summary, row: Mapping[str, Any], monitor: Monitor) -> None:
    summary.brief, summary.advice, summary.leakage = False, row.get("advice"), row.get("leakage")
    summary.surface, summary.cleanliness = least(row, "cleanliness")
    summary.days_to_cleaning = least(row, "days_to_cleaning")[1]
    if row.get("time"):
        twin = monitor.peek(summary.asset)
        summary.cleanliness_trend, summary.leakage_trend = worst_cleanliness(twin, row), trend(twin, row, "leakage")


def _urgency(summary: Summary) -> tuple[bool, int, bool, int]:
    """Nothing here moves from step to step, so that rows keep their places under the operator's hand."""
    active = [alert for alert in summary.alerts + summary.cleared_unseen if alert.shelved_until is None]
    worst = rank("no_data" if summary.stale else summary.status, *(alert.severity for alert in active))
    return summary.preparing, worst, all(alert.acknowledged_at for alert in active), -len(active)


def describe(monitor: Monitor, asset: str) -> Asset:
    twin, latest = monitor.snapshot(asset), monitor.latest()[asset]
    raised = {(x.alert.alert, x.alert.subject) for x in monitor.open_alerts() if x.alert.asset == asset}
    margin = loss_margin(twin, latest, twin.operating_point()[1])
    return Asset(
        asset=twin.asset,
        title=twin.settings.title or twin.asset,
        kind=twin.settings.kind,
        latest=dict(latest),
        columns=[
            ColumnInfo(column.name, label(column.name), column.unit, column.meaning, shown_unit(column))
            for column in twin.columns
        ],
        indicators=indicators(twin),
        surfaces=[surface.name for surface in twin.model.surfaces],
        sensors=list(_sensors(twin, latest, raised)),
        caveats=list(twin.model.caveats),
        inputs=what_if.inputs(twin),
        trends=list(filter(None, (trend(twin, latest, indicator.column) for indicator in indicators(twin)))),
        reference=(iso_time(twin.reference[0]), iso_time(twin.reference[1])) if twin.reference else None,
        seals=twin.model.seals.title if twin.model.seals else None,
        heat_loss_margin=margin.power if margin else None,
    )


def _sensors(twin: Twin, latest: Mapping[str, Any], raised: set[tuple[str, str]]) -> Iterator[Sensor]:
    notes = (latest.get("note") or "").split("; ")
    for signal in twin.model.signals:
        name, tag = signal.name, twin.settings.tags.get(signal.name)
        verdict = next((quality for quality, words in COMPLAINTS.items() if f"{name} {words}" in notes), None)
        if signal.role is Role.UNUSED:
            continue
        if tag is None:
            if signal.predicted:
                yield Sensor(name, [], "not_measured", "")
        elif verdict is Quality.MISSING:
            yield Sensor(name, list(tag.tag), "missing", COMPLAINTS[verdict])
        elif verdict is not None:
            yield Sensor(name, list(tag.tag), "fault", COMPLAINTS[verdict], verdict is Quality.OFFSET)
        elif ("sensor_drift", name) in raised:
            yield Sensor(name, list(tag.tag), "drift", "", True)
        elif ("sensor_fault", name) in raised and latest["status"] not in ("stopped", "no_data"):
            yield Sensor(name, list(tag.tag), "fault", "has an open alert", True)
        elif latest["status"] in ("stopped", "no_data"):
            yield Sensor(name, list(tag.tag), "missing" if latest.get(name) is None else "not_checked", "")
        else:
            yield Sensor(name, list(tag.tag), "good", "")


def error_budget(monitor: Monitor, asset: str) -> list[Level]:
    return [Level(x.column, x.sd, x.estimable, x.sentence()) for x in monitor.plant.twin(asset).error_budget()]


def work(monitor: Monitor, assets: Sequence[str]) -> Work:
    latest, span = monitor.latest(), (monitor.now() - DONE_WITHIN, monitor.now())
    to_do, done = [], []
    for twin in map(monitor.peek, assets):
        to_do += jobs.open_jobs(twin, latest[twin.asset])
        done += list(jobs.done_jobs(twin, monitor.cleanings(twin.asset, *span), *span))
    done.sort(key=lambda job: -job.time)
    return Work([jobs.line(job) for job in engine_work.rank(to_do)], [jobs.line(job) for job in done])


def history(monitor: Monitor, asset: str | None, start: float, end: float, limit: int) -> list[Event]:
    """The newest first."""
    events: list[tuple[Any, ...]] = []
    for time, owner, action, about, comment, user, done_at, entry_id in monitor.actions(asset, start, end, limit):
        events.append((time, owner, action, about, None, comment, user, done_at and iso_time(done_at), entry_id))
    for entry in monitor.alert_history(asset, start, end, limit):
        time, owner, alert, subject, state, severity, message = entry.alert
        events.append((time, owner, state, f"{alert} {subject}".strip(), severity, message))
    for cleaning in monitor.cleanings(asset, start, end) if asset is not None else ():
        if cleaning.origin != "sootblowing":
            text = f"Cleanliness went from {cleaning.cleanliness_before:.2f} to {cleaning.cleanliness_after:.2f}."
            events.append((cleaning.time, cleaning.asset, "recovered", cleaning.surface, None, text))
    events.sort(key=lambda event: -event[0])
    return [Event(iso_time(event[0]), *event[1:]) for event in events[:limit]]
