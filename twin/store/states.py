"""Each asset's saved state, in named parts. zlib's checksum shows damage that SQLite would not notice."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from sqlite3 import Connection

from twin.engine.state import JOURNAL
from twin.store.schema import times_of

_JOURNAL_OF_ASSET = f"FROM journal WHERE asset = ? AND last IN ({times_of('journal')})"


class Packed(Mapping[str, bytes]):
    """A state that is held as it is stored, in a third of the memory."""

    def __init__(self, state: Mapping[str, bytes]) -> None:
        self.parts = {part: zlib.compress(data, 1) for part, data in state.items()}

    def __getitem__(self, part: str) -> bytes:
        return zlib.decompress(self.parts[part])

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)


def save(db: Connection, asset: str, parts: Mapping[str, bytes | None]) -> None:
    """Replace the parts that are given, and remove those that are None. The journal starts again."""
    given = Packed({part: data for part, data in parts.items() if data is not None})
    save_packed(db, asset, dict.fromkeys(parts) | given.parts)


def save_packed(db: Connection, asset: str, parts: Mapping[str, bytes | None]) -> None:
    db.execute(f"DELETE {_JOURNAL_OF_ASSET}", (asset,))
    for part, data in {JOURNAL: None, **parts}.items():
        if data is None:
            db.execute("DELETE FROM states WHERE asset = ? AND part = ?", (asset, part))
        else:
            db.execute(
                "INSERT INTO states VALUES (?, ?, ?) ON CONFLICT (asset, part) DO UPDATE SET data = excluded.data",
                (asset, part, data),
            )


def add_to_journals(db: Connection, time: float, entries: Iterable[tuple[str, bytes]]) -> None:
    """A step that these assets have taken since their states were saved."""
    db.executemany("INSERT INTO journal VALUES (?, ?, ?)", [(asset, time, entry) for asset, entry in entries])


def fold_journal(db: Connection, asset: str) -> None:
    """Make the journal a part like the others, for when those are moved or copied."""
    if db.execute(f"SELECT 1 {_JOURNAL_OF_ASSET}", (asset,)).fetchone():
        save(db, asset, {JOURNAL: load(db, asset)[JOURNAL]})


def load(db: Connection, asset: str) -> dict[str, bytes]:
    """Raises zlib.error if a part is damaged."""
    stored = db.execute("SELECT part, data FROM states WHERE asset = ?", (asset,))
    parts = {part: zlib.decompress(data) for part, data in stored}
    if entries := [entry for (entry,) in db.execute(f"SELECT data {_JOURNAL_OF_ASSET} ORDER BY last", (asset,))]:
        parts[JOURNAL] = b"".join([parts.get(JOURNAL, b""), *entries])
    return parts


def layout(db: Connection, asset: str) -> bytes | None:
    found = db.execute("SELECT data FROM states WHERE asset = ? AND part = 'layout'", (asset,)).fetchone()
    return zlib.decompress(found[0]) if found else None


def assets(db: Connection) -> list[str]:
    return [asset for (asset,) in db.execute("SELECT DISTINCT asset FROM states")]
