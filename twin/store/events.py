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
    acknowledged_by: str = ""
    cleared_at: float | None = None  # only while it has cleared and nobody has acknowledged it


class Action(NamedTuple):
    """Something that a person did: to an alert, to the equipment or to the twin."""

    time: float
    asset: str
    action: str  # "acknowledged", "shelved", "unshelved", one of WORK, "withdrawn", "offset_accepted", "new_reference"
    about: str  # the alert, the surface or the signal
    comment: str
    user: str = ""
    done_at: float | None = None  # when the work was done, unless its entry has been taken back
    id: int | None = None  # by which such an entry is taken back


WORK = ("cleaned", "seals_repaired")
LEAST_RECOVERY = 0.01  # of cleanliness, by which the readings bear out a cleaning whose entry was taken back
_ALERT_FIELDS, _ACTION_FIELDS = ", ".join(Alert._fields), ", ".join(Action._fields[:-1])
_WORK_ID = "CASE WHEN done_at IS NOT NULL THEN rowid END"
_SAME_ALERT = "asset = ? AND alert = ? AND subject = ?"


def add_alert(db: Connection, alert: Alert, keep_listed: bool = False) -> None:
    """With `keep_listed`, one that clears unacknowledged stays among `unseen_alerts` until it is raised again."""
    if alert.state == "raised":
        db.execute(f"UPDATE alerts SET cleared_at = NULL WHERE cleared_at IS NOT NULL AND {_SAME_ALERT}", _key(alert))
    elif keep_listed and not is_shelved(db, alert, alert.time):
        unseen = "is_open AND acknowledged_at IS NULL AND severity != 'info'"
        db.execute(f"UPDATE alerts SET cleared_at = ? WHERE {unseen} AND {_SAME_ALERT}", (alert.time, *_key(alert)))
    db.execute(f"UPDATE alerts SET is_open = 0 WHERE is_open AND {_SAME_ALERT}", _key(alert))
    row = *alert, alert.state == "raised"
    db.execute(f"INSERT INTO alerts ({_ALERT_FIELDS}, is_open) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


def add_cleaning(db: Connection, cleaning: Cleaning) -> None:
    db.execute("INSERT OR REPLACE INTO cleanings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", cleaning)


def add_action(db: Connection, action: Action) -> None:
    db.execute(f"INSERT INTO actions ({_ACTION_FIELDS}) VALUES (?, ?, ?, ?, ?, ?, ?)", action[:-1])


def acknowledge(db: Connection, alert_id: int, now: float, comment: str, user: str = "") -> None:
    """A second acknowledgement keeps the time and the name of the first, and its comment unless it brings one."""
    alert = _find(db, alert_id)
    db.execute(
        """UPDATE alerts SET acknowledged_by = CASE WHEN acknowledged_at IS NULL THEN ? ELSE acknowledged_by END,
        acknowledged_at = coalesce(acknowledged_at, ?), comment = coalesce(nullif(?, ''), comment), cleared_at = NULL
        WHERE id = ?""",
        (user, now, comment, alert_id),
    )
    add_action(db, Action(now, alert.asset, "acknowledged", _about(alert), comment, user))


def shelve(db: Connection, alert_id: int, now: float, duration: float, comment: str, user: str = "") -> None:
    alert, verb = _find(db, alert_id), "shelved" if duration > 0.0 else "unshelved"
    db.execute("INSERT OR REPLACE INTO shelves VALUES (?, ?, ?, ?)", (*_key(alert), now + duration))
    add_action(db, Action(now, alert.asset, verb, _about(alert), comment, user))


def withdraw(db: Connection, action_id: int, now: float, comment: str, user: str) -> Action:
    """Take back an entry of work, and return it. It stays in the history, beside its withdrawal."""
    query = f"SELECT {_ACTION_FIELDS} FROM actions WHERE rowid = ? AND done_at IS NOT NULL"
    if (row := db.execute(query, (action_id,)).fetchone()) is None:
        raise KeyError(action_id)
    entry = Action(*row)
    db.execute("UPDATE actions SET done_at = NULL WHERE rowid = ?", (action_id,))
    if entry.action == "cleaned":
        own = "asset = ? AND time = ? AND origin = 'logged' AND ? IN ('', surface)"
        db.execute(f"DELETE FROM cleanings WHERE {own}", (entry.asset, entry.done_at, entry.about))
    add_action(db, Action(now, entry.asset, "withdrawn", f"{entry.action} {entry.about}".strip(), comment, user))
    return entry


def is_shelved(db: Connection, alert: Alert, now: float) -> bool:
    return bool(db.execute(f"SELECT 1 FROM shelves WHERE {_SAME_ALERT} AND until > ?", (*_key(alert), now)).fetchone())


def open_alerts(db: Connection, now: float) -> list[AlertEntry]:
    return _entries(db, now, "is_open", (), -1)


def unseen_alerts(db: Connection, now: float) -> list[AlertEntry]:
    return _entries(db, now, "cleared_at IS NOT NULL", (), -1)


def alert_history(
    db: Connection, now: float, assets: Sequence[str], start: float, end: float, limit: int
) -> list[AlertEntry]:
    return _entries(db, now, *_during(assets, start, end), max(limit, 0))


def actions(db: Connection, assets: Sequence[str], start: float, end: float, limit: int) -> list[Action]:
    condition, values = _during(assets, start, end)
    query = f"SELECT {_ACTION_FIELDS}, {_WORK_ID} FROM actions WHERE {condition} ORDER BY time DESC, rowid DESC LIMIT ?"
    return [Action(*row) for row in db.execute(query, (*values, max(limit, 0)))]


def work(db: Connection, asset: str, start: float, end: float) -> list[Action]:
    """The entries that stand, of work that was done in a period."""
    query = f"SELECT {_ACTION_FIELDS}, rowid FROM actions WHERE asset = ? AND done_at BETWEEN ? AND ? ORDER BY done_at"
    return [Action(*row) for row in db.execute(query, (asset, start, end))]


def cleanings(db: Connection, asset: str, start: float, end: float) -> list[Cleaning]:
    """The twin records a logged cleaning some hours later, so one that was taken back is left out here."""
    condition, values = _during([asset], start, end)
    mistaken = f"""origin = 'logged' AND cleanliness_after - cleanliness_before < {LEAST_RECOVERY} AND (
        SELECT done_at IS NULL FROM actions WHERE actions.asset = cleanings.asset AND action = 'cleaned'
        AND coalesce(done_at, actions.time) <= cleanings.time ORDER BY coalesce(done_at, actions.time) DESC LIMIT 1)"""
    stored = db.execute(f"SELECT * FROM cleanings WHERE {condition} AND ({mistaken}) IS NOT 1 ORDER BY time", values)
    return [Cleaning._make(math.nan if value is None else value for value in row) for row in stored]


def clear(db: Connection, asset: str, start: float, end: float) -> None:
    """Take out what the twin found in a period. What people did stays."""
    for table in ("alerts", "cleanings"):
        db.execute(f"DELETE FROM {table} WHERE asset = ? AND time BETWEEN ? AND ?", (asset, start, end))


def restore_open(db: Connection, asset: str, entries: Sequence[AlertEntry], exactly: bool) -> None:
    """After a period was computed again, those that are still open stay acknowledged. Or `exactly` these are open."""
    if exactly:
        db.execute("UPDATE alerts SET is_open = 0 WHERE is_open AND asset = ?", (asset,))
    for entry in entries:
        key = _key(entry.alert)
        if exactly:
            db.execute(f"DELETE FROM alerts WHERE {_SAME_ALERT} AND time = ?", (*key, entry.alert.time))
            add_alert(db, entry.alert)
        db.execute(
            f"UPDATE alerts SET acknowledged_at = ?, acknowledged_by = ?, comment = ? WHERE is_open AND {_SAME_ALERT}",
            (entry.acknowledged_at, entry.acknowledged_by, entry.comment, *key),
        )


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
    query = f"""SELECT id, {_ALERT_FIELDS}, acknowledged_at, comment, CASE WHEN until > ? THEN until END,
        acknowledged_by, cleared_at
        FROM alerts LEFT JOIN shelves USING (asset, alert, subject)
        WHERE {condition} ORDER BY time DESC, id DESC LIMIT ?"""
    return [AlertEntry(row[0], Alert(*row[1:-5]), *row[-5:]) for row in db.execute(query, (now, *values, limit))]
