"""Alerts, cleanings and what operators did about them."""

import json
import math
from collections.abc import Sequence
from sqlite3 import Connection
from typing import Any, NamedTuple

from twin.engine.results import Alert, Cleaning


class AlertEntry(NamedTuple):
    id: int
    alert: Alert
    acknowledged_at: float | None
    comment: str
    shelved_until: float | None


class Action(NamedTuple):
    """Something that an operator did."""

    time: float
    asset: str
    action: str  # "acknowledged", "shelved", "unshelved" or "cleaned"
    about: str  # the alert or the surface
    comment: str


_ALERT_FIELDS = ", ".join(Alert._fields)
_SAME_ALERT = "asset = ? AND alert = ? AND subject = ?"


def add_alert(db: Connection, alert: Alert) -> None:
    db.execute(f"UPDATE alerts SET is_open = 0 WHERE is_open AND {_SAME_ALERT}", _key(alert))
    row = *alert, alert.state == "raised"
    db.execute(f"INSERT INTO alerts ({_ALERT_FIELDS}, is_open) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


def add_cleaning(db: Connection, cleaning: Cleaning) -> None:
    db.execute("INSERT OR REPLACE INTO cleanings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", cleaning)


def add_action(db: Connection, action: Action) -> None:
    db.execute("INSERT INTO actions VALUES (?, ?, ?, ?, ?)", action)


def acknowledge(db: Connection, alert_id: int, now: float, comment: str) -> None:
    """A second acknowledgement keeps the time of the first, and its comment unless it brings one."""
    alert = _find(db, alert_id)
    db.execute(
        """UPDATE alerts SET acknowledged_at = coalesce(acknowledged_at, ?), comment = coalesce(nullif(?, ''), comment)
        WHERE id = ?""",
        (now, comment, alert_id),
    )
    add_action(db, Action(now, alert.asset, "acknowledged", _about(alert), comment))


def shelve(db: Connection, alert_id: int, now: float, duration: float, comment: str) -> None:
    alert = _find(db, alert_id)
    db.execute("INSERT OR REPLACE INTO shelves VALUES (?, ?, ?, ?)", (*_key(alert), now + duration))
    add_action(db, Action(now, alert.asset, "shelved" if duration > 0.0 else "unshelved", _about(alert), comment))


def is_shelved(db: Connection, alert: Alert, now: float) -> bool:
    return bool(db.execute(f"SELECT 1 FROM shelves WHERE {_SAME_ALERT} AND until > ?", (*_key(alert), now)).fetchone())


def open_alerts(db: Connection, now: float) -> list[AlertEntry]:
    return _entries(db, now, "is_open", (), -1)


def alert_history(
    db: Connection, now: float, assets: Sequence[str], start: float, end: float, limit: int
) -> list[AlertEntry]:
    return _entries(db, now, *_during(assets, start, end), max(limit, 0))


def actions(db: Connection, assets: Sequence[str], start: float, end: float, limit: int) -> list[Action]:
    condition, values = _during(assets, start, end)
    query = f"SELECT * FROM actions WHERE {condition} ORDER BY time DESC, rowid DESC LIMIT ?"
    return [Action(*row) for row in db.execute(query, (*values, max(limit, 0)))]


def cleanings(db: Connection, asset: str, start: float, end: float) -> list[Cleaning]:
    condition, values = _during([asset], start, end)
    stored = db.execute(f"SELECT * FROM cleanings WHERE {condition} ORDER BY time", values)
    return [Cleaning._make(math.nan if value is None else value for value in row) for row in stored]


def expire(db: Connection, asset: str, before: float) -> None:
    db.execute("DELETE FROM alerts WHERE asset = ? AND time < ? AND NOT is_open", (asset, before))
    for table in ("actions", "cleanings"):
        db.execute(f"DELETE FROM {table} WHERE asset = ? AND time < ?", (asset, before))


def _key(alert: Alert) -> tuple[str, str, str]:
    return alert.asset, alert.alert, alert.subject


def _about(alert: Alert) -> str:
    return f"{alert.alert} {alert.subject}".strip()


def _find(db: Connection, alert_id: int) -> Alert:
    query = f"SELECT {_ALERT_FIELDS} FROM alerts WHERE id = ?"
    if not 0 <= alert_id < 2**63 or (row := db.execute(query, (alert_id,)).fetchone()) is None:
        raise KeyError(alert_id)
    return Alert(*row)


def _during(assets: Sequence[str], start: float, end: float) -> tuple[str, tuple[Any, ...]]:
    return "asset IN (SELECT value FROM json_each(?)) AND time BETWEEN ? AND ?", (json.dumps(list(assets)), start, end)


def _entries(db: Connection, now: float, condition: str, values: tuple[Any, ...], limit: int) -> list[AlertEntry]:
    query = f"""SELECT id, {_ALERT_FIELDS}, acknowledged_at, comment, CASE WHEN until > ? THEN until END
        FROM alerts LEFT JOIN shelves USING (asset, alert, subject)
        WHERE {condition} ORDER BY time DESC, id DESC LIMIT ?"""
    return [AlertEntry(row[0], Alert(*row[1:-3]), *row[-3:]) for row in db.execute(query, (now, *values, limit))]
