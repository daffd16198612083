"""Each asset's saved state, in named parts. zlib's checksum shows damage that SQLite would not notice."""

import zlib
from collections.abc import Mapping
from sqlite3 import Connection


def save(db: Connection, asset: str, parts: Mapping[str, bytes | None]) -> None:
    """Replace the parts that are given, and remove those that are None."""
    for part, data in parts.items():
        if data is None:
            db.execute("DELETE FROM states WHERE asset = ? AND part = ?", (asset, part))
        else:
            db.execute(
                "INSERT INTO states VALUES (?, ?, ?) ON CONFLICT (asset, part) DO UPDATE SET data = excluded.data",
                (asset, part, zlib.compress(data, 1)),
            )


def load(db: Connection, asset: str) -> dict[str, bytes]:
    """Raises zlib.error if a part is damaged."""
    stored = db.execute("SELECT part, data FROM states WHERE asset = ?", (asset,))
    return {part: zlib.decompress(data) for part, data in stored}


def assets(db: Connection) -> list[str]:
    return [asset for (asset,) in db.execute("SELECT DISTINCT asset FROM states")]
