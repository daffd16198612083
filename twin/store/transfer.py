"""Copies stores: whole, as a backup, or asset by asset into another number of shards or to another key."""

import secrets
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from twin.equipment.settings import nearest
from twin.errors import InputError, RunError
from twin.store import results, schema, states
from twin.store.database import FILE_NAME, Database, check, damaged, existing_store, open_read_only, read_format


def back_up(folder: Path, out: Path) -> None:
    """Make `out` a data folder that holds one commit of `folder`, whose service may be running."""
    path = existing_store(folder)
    with _new_folder(out, path) as draft, closing(open_read_only(path)) as source:
        read_format(source, path)
        source.execute("VACUUM INTO ?", (str(draft / FILE_NAME),))
        check(draft / FILE_NAME)


def share_out(folders: Sequence[Path], out: Path, total: int, shard_of: Callable[[str, int], int]) -> list[int]:
    """Copy the assets of stopped stores into the folders 0, 1, ... of `out`. Returns how many each has."""
    for folder in folders:
        existing_store(folder)
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise InputError("a data folder is named twice")
    with ExitStack() as stack:
        sources = [stack.enter_context(closing(Database(folder))) for folder in folders]
        owners = _owners(sources)
        draft = stack.enter_context(_new_folder(out, sources[0].path))
        shares: list[dict[Database, list[str]]] = [{} for _ in range(total)]
        for asset, source in owners.items():
            shares[shard_of(asset, total)].setdefault(source, []).append(asset)
        for number, share in enumerate(shares):
            Database(draft / str(number)).close()
            for source, assets in share.items():
                _copy_assets(source.path, draft / str(number) / FILE_NAME, assets)
    return [sum(map(len, share.values())) for share in shares]


def rename(folder: Path, old: str, new: str) -> str:
    """Give `new` all that is stored of `old`, in one transaction. Returns the key whose state it goes on with.

    If `new` has already run, the two are joined, with the state of the one that has run for longer.
    """
    existing_store(folder)
    with closing(Database(folder)) as database, database.writing() as db:
        if old not in (known := states.assets(db)):
            raise InputError(f"{folder} holds no asset {old!r}; {nearest(old, known)}")
        if new == old or not new.strip():
            raise InputError(f"expected a new key for {old!r}, as the plant file has it")
        before, after = results.span(db, old), results.span(db, new)
        if before and after and after[0] <= before[1]:
            raise InputError(
                f"{new} has steps from before the last of {old}, so they are two assets. Nothing is changed."
            )
        kept, other = (
            (new, old) if after and (not before or after[1] - after[0] > before[1] - before[0]) else (old, new)
        )
        for table in ("states", "journal", "leaps"):
            db.execute(f"DELETE FROM {table} WHERE asset = ?", (other,))
        if after:  # the twin must not go back over steps that the other has taken
            db.execute("DELETE FROM states WHERE asset = ? AND part LIKE 'before_outage.%'", (old,))
        # An alert that is open under both keys stays open once. The twin clears any other that it has not raised.
        twice = "(alert, subject) IN (SELECT alert, subject FROM alerts WHERE is_open AND asset = ?)"
        db.execute(f"UPDATE alerts SET is_open = 0 WHERE is_open AND asset = ? AND {twice}", (other, kept))
        results.pack(db, old)
        for table in schema.tables_by_asset(db):
            db.execute(f"UPDATE OR REPLACE {table} SET asset = ? WHERE asset = ?", (new, old))
    return kept


def _owners(sources: Sequence[Database]) -> dict[str, Database]:
    """An asset that is in several stores is taken from the one with its latest step."""
    found: dict[str, tuple[float, Database]] = {}
    for source in sources:
        with source.reading() as db:
            for asset in states.assets(db):
                time = results.last_time(db, asset)
                if asset not in found or time > found[asset][0]:
                    found[asset] = time, source
    return {asset: source for asset, (_, source) in found.items()}


def _copy_assets(source: Path, target: Path, assets: Sequence[str]) -> None:
    with closing(sqlite3.connect(target)) as db:
        db.execute("ATTACH ? AS old", (str(source),))
        db.execute("CREATE TEMP TABLE moving (asset TEXT PRIMARY KEY)")
        db.executemany("INSERT INTO moving VALUES (?)", [(asset,) for asset in assets])
        db.execute("INSERT OR IGNORE INTO main.layouts SELECT * FROM old.layouts")
        for table in schema.tables_by_asset(db):
            names = [column[1] for column in db.execute(f"PRAGMA old.table_info({table})")]
            columns, order = ", ".join(name for name in names if name != "id"), "ORDER BY id" * ("id" in names)
            db.execute(
                f"INSERT INTO main.{table} ({columns}) SELECT {columns} FROM old.{table} WHERE asset IN moving {order}"
            )
        db.commit()


@contextmanager
def _new_folder(out: Path, source: Path) -> Iterator[Path]:
    """A folder to fill, whose content appears in `out` only once it is whole."""
    if out.exists() and (not out.is_dir() or any(entry.name != "lost+found" for entry in out.iterdir())):
        raise InputError(f"{out} already exists and is not empty; name a new folder")
    draft = out / f"unfinished-{secrets.token_hex(4)}"
    draft.mkdir(parents=True)
    try:
        yield draft
        for entry in draft.iterdir():
            entry.rename(out / entry.name)
    except sqlite3.OperationalError as error:
        raise RunError(f"cannot copy the store to {out}: {error}. Check the free space and permissions.") from error
    except sqlite3.DatabaseError as error:
        raise damaged(source, error) from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
