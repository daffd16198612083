"""Records that an output has rejected. Where `output` is None, those of every output are meant."""

from collections.abc import Iterator
from sqlite3 import Connection

MOST_REASONS = 100
_CHOSEN = "(?1 IS NULL OR ?1 IN (output, substr(output, instr(output, ':') + 1)))"  # KIND:NAME, or NAME alone


def count(db: Connection, output: str) -> int:
    return db.execute("SELECT count(*) FROM set_aside WHERE output = ?", (output,)).fetchone()[0]


def by_reason(db: Connection, output: str | None) -> list[tuple[str, int, float, float, str]]:
    query = f"""SELECT output, count(*), min(time), max(time), reason FROM set_aside WHERE {_CHOSEN}
        GROUP BY output, reason ORDER BY 2 DESC LIMIT {MOST_REASONS}"""
    return db.execute(query, (output,)).fetchall()


def payloads(db: Connection, output: str | None) -> Iterator[bytes]:
    return (
        payload for (payload,) in db.execute(f"SELECT payload FROM set_aside WHERE {_CHOSEN} ORDER BY id", (output,))
    )


def discard(db: Connection, output: str | None) -> int:
    return db.execute(f"DELETE FROM set_aside WHERE {_CHOSEN}", (output,)).rowcount


def drop_oldest(db: Connection, output: str, number: int) -> int:
    oldest = "SELECT id FROM set_aside WHERE output = ? ORDER BY id LIMIT ?"
    return db.execute(f"DELETE FROM set_aside WHERE id IN ({oldest})", (output, number)).rowcount


def send_again(db: Connection, output: str | None) -> int:
    """Only marks them, since a running service keeps count of its outbox."""
    return db.execute(f"UPDATE set_aside SET send_again = 1 WHERE {_CHOSEN}", (output,)).rowcount


def return_marked(db: Connection, output: str) -> int:
    """They go ahead of the results that wait, so that a step that has been computed again still comes last."""
    marked = "FROM set_aside WHERE output = ? AND send_again = 1"
    fields = "output, asset, time, payload"
    db.execute(f"INSERT INTO outbox (is_result, {fields}) SELECT 0, {fields} {marked} ORDER BY id", (output,))
    return db.execute(f"DELETE {marked}", (output,)).rowcount
