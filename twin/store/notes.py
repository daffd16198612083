"""Small things that the service keeps for its next start."""

import json
from sqlite3 import Connection
from typing import Any


def save(db: Connection, key: str, value: Any) -> None:
    db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))


def load(db: Connection, key: str) -> Any:
    stored = db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return json.loads(stored[0]) if stored else None


def take(db: Connection, key: str) -> Any:
    """For what holds for one start only."""
    value = load(db, key)
    db.execute("DELETE FROM meta WHERE key = ?", (key,))
    return value
