"""What each output has yet to receive."""

from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Connection
from typing import NamedTuple


class Parcel(NamedTuple):
    output: str
    is_result: bool  # alerts and cleanings are sent before results, and dropped after them
    asset: str
    time: float
    payload: bytes


def add(db: Connection, parcels: Iterable[Parcel]) -> None:
    db.executemany(f"INSERT INTO outbox ({', '.join(Parcel._fields)}) VALUES (?, ?, ?, ?, ?)", parcels)


def waiting(db: Connection) -> dict[str, int]:
    return dict(db.execute("SELECT output, count(*) FROM outbox GROUP BY output"))


def oldest(db: Connection, output: str, count: int) -> list[tuple[int, bytes]]:
    query = "SELECT id, payload FROM outbox WHERE output = ? ORDER BY is_result, id LIMIT ?"
    return db.execute(query, (output, count)).fetchall()


def settle(db: Connection, ids: Sequence[int], rejected: Mapping[int, str]) -> int:
    """Remove what was sent, and set aside what was rejected, by index. Returns how many had still been waiting."""
    if rejected:
        db.executemany(
            """INSERT INTO set_aside (output, asset, time, reason, payload)
            SELECT output, asset, time, ?, payload FROM outbox WHERE id = ?""",
            [(reason, ids[index]) for index, reason in rejected.items()],
        )
    return db.executemany("DELETE FROM outbox WHERE id = ?", [(sent,) for sent in ids]).rowcount


def drop_oldest(db: Connection, output: str, count: int) -> int:
    chosen = "SELECT id FROM outbox WHERE output = ? AND is_result = ? ORDER BY id LIMIT ?"
    dropped = 0
    for is_result in (True, False):
        dropped += db.execute(
            f"DELETE FROM outbox WHERE id IN ({chosen})", (output, is_result, count - dropped)
        ).rowcount
    return dropped


def expire(db: Connection, output: str, before: float) -> None:
    db.execute("DELETE FROM outbox WHERE output = ? AND time < ?", (output, before))
