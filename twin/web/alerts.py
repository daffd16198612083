"""The list of alerts that a control room works through, after ISA-18.2."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from twin.engine.alerts import fold
from twin.engine.results import iso_time
from twin.report.display import label, shown_unit
from twin.report.ranking import rank
from twin.service.monitor import AlertEntry, Monitor
from twin.web.schemas import AlertState, AlertValue

Row = Mapping[str, Any]


def listed(monitor: Monitor) -> list[AlertState]:
    """Those that are open, and those that cleared before anyone acknowledged them. The most urgent come first."""
    now = monitor.now()
    entries = sorted(monitor.open_alerts() + monitor.unseen_alerts(), key=lambda entry: -entry.alert.time)
    alerts = [_state(entry, now) for entry in entries]
    alerts.sort(key=lambda alert: (bool(alert.shelved_until), rank(alert.severity), bool(alert.acknowledged_at)))
    # What is shelved explains nothing, and what has cleared explains nothing that is still open.
    heeded = [alert for alert in alerts if not alert.shelved_until]
    for group in (heeded, [alert for alert in heeded if not alert.cleared_at]):
        for cause, consequences in fold(group):
            cause.cause = None
            for alert in consequences:
                alert.cause = cause.id
    by_id = {alert.id: alert for alert in alerts}
    for alert in alerts:
        if alert.cause is not None and (further := by_id[alert.cause].cause) is not None:
            alert.cause = further
    return alerts


def _state(entry: AlertEntry, now: float) -> AlertState:
    time, asset, alert, subject, _, severity, message = entry.alert
    seen, cleared = (None if at is None else iso_time(at) for at in (entry.acknowledged_at, entry.cleared_at))
    shelved = iso_time(entry.shelved_until) if entry.shelved_until and entry.shelved_until > now else None
    described = entry.id, iso_time(time), asset, alert, subject, severity, message
    return AlertState(*described, seen, shelved, entry.comment, entry.acknowledged_by, cleared)


def stored_row(monitor: Monitor, asset: str, time: str) -> Row:
    at = datetime.fromisoformat(time).timestamp()
    return next(monitor.rows(asset, at - 1e-3, at + 1e-3), {})


def with_values(monitor: Monitor, alert: AlertState, latest: Row, row_at: Callable[[str, str], Row]) -> AlertState:
    """With the figures behind it, as they were when it was raised and as they are now."""
    raised = row_at(alert.asset, alert.time)
    values = [
        AlertValue(
            column.name, label(column.name), shown_unit(column), raised.get(column.name), latest.get(column.name)
        )
        for column in monitor.peek(alert.asset).alerts.shown(alert.alert, alert.subject)
    ]
    return replace(alert, values=[value for value in values if (value.raised, value.now) != (None, None)])
