"""The way back from steps that a wrong clock has put into the future.

A leap is a long stretch between two steps. It is mostly a stop, but may be the clock's error, so the state from before
it is kept for as long as the clock could still fall back into it.
"""

import math
from sqlite3 import Connection

from twin.store import results, states

FIRST_STEP_DOUBTED_FOR = 86_400.0  # s; it leaps from nowhere


def add(db: Connection, asset: str, start: float, end: float) -> None:
    """Call it before the state is replaced."""
    states.fold_journal(db, asset)
    until = end + (end - start if math.isfinite(start) else FIRST_STEP_DOUBTED_FOR)
    db.execute(
        """INSERT INTO leaps SELECT ?1, ?2, ?3, ?4, part, data
        FROM (SELECT 1) LEFT JOIN states ON states.asset = ?1""",
        (asset, start, end, until),
    )


def expire(db: Connection, asset: str, now: float) -> None:
    db.execute("DELETE FROM leaps WHERE asset = ? AND until < ?", (asset, now))


def over(db: Connection, asset: str, time: float) -> tuple[float, float] | None:
    """The steps before and after the leap over a time, if there was one."""
    query = "SELECT start, landing FROM leaps WHERE asset = ?1 AND start <= ?2 AND ?2 < landing ORDER BY start DESC"
    return db.execute(query, (asset, time)).fetchone()


def go_back(db: Connection, asset: str, now: float, aside: str) -> None:
    """Move all that is later than the leap over `now` to the key `aside`, and restore the state from before it.

    Without such a leap, all that is later than `now` is moved, and the asset has no state.
    """
    start, _ = over(db, asset, now) or (None, None)
    names = {"asset": asset, "aside": aside, "start": start, "cut": now if start is None else start, "now": now}
    states.fold_journal(db, asset)
    results.move_after(db, asset, now if start is None else start, aside)
    for statement in (
        "UPDATE OR REPLACE states SET asset = :aside WHERE asset = :asset",
        """INSERT OR REPLACE INTO states SELECT asset, part, data FROM leaps
        WHERE asset = :asset AND start = :start AND part IS NOT NULL""",
        "DELETE FROM leaps WHERE asset = :asset AND landing > :cut",
        "UPDATE OR REPLACE cleanings SET asset = :aside WHERE asset = :asset AND time > :cut",
        "UPDATE actions SET asset = :aside WHERE asset = :asset AND time > :cut",
        """DELETE FROM shelves WHERE asset = :asset
        AND EXISTS (SELECT 1 FROM actions WHERE asset = :aside AND action = 'shelved')""",
        # An open alert stays, so that whoever was told of it also hears of its end.
        "UPDATE alerts SET time = :now WHERE asset = :asset AND time > :cut AND is_open",
        "UPDATE alerts SET asset = :aside, cleared_at = NULL WHERE asset = :asset AND time > :cut AND NOT is_open",
        """UPDATE alerts SET is_open = 1, cleared_at = NULL WHERE state = 'raised'
        AND id IN (SELECT max(id) FROM alerts WHERE asset = :asset GROUP BY alert, subject)""",
    ):
        db.execute(statement, names)
