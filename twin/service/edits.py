"""What an edit of the plant file means for the data that is stored."""

import json
import math
import shlex
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from twin.engine.identity import edit_since
from twin.plant import Plant
from twin.store import results, states
from twin.store.database import damaged, existing_store, open_read_only, read_format

RENAME_SHOWN_FOR = 7 * 86_400.0  # s of the new asset's life; after that it is taken to be meant
MOST_COMPARISONS = 2000


class Stored(NamedTuple):
    folder: Path
    layout: Mapping[str, Any]  # of its state
    first: float
    last: float


class Rename(NamedTuple):
    old: str
    new: str
    folder: Path
    since: float  # the new key's first step, or inf

    def sentence(self) -> str:
        command = shlex.join(["twin", "rename", str(self.folder), self.old, self.new])
        return (
            f"{self.new} starts from nothing, but looks like {self.old}, which is stored and no longer in the plant "
            f"file. If it was renamed, stop the service and carry everything over: {command}"
        )


def stored_assets(db: sqlite3.Connection, folder: Path) -> dict[str, Stored]:
    """Of a store of any format."""
    spans = results.spans(db, states.assets(db))
    return {asset: Stored(folder, json.loads(states.layout(db, asset) or "{}"), *own) for asset, own in spans.items()}


def missed_renames(plant: Plant, names: Iterable[str], stored: Mapping[str, Stored]) -> Iterator[Rename]:
    """An asset that began after another had ended, and has half of its sensors or else its design."""
    gone = {name: own for name, own in stored.items() if name not in plant.assets and own.layout}
    since = {name: stored[name].first if name in stored else math.inf for name in names}
    pairs = ((old, new) for old in gone for new in since if since[new] > gone[old].last)
    likenesses = []
    for _, (old, new) in zip(range(MOST_COMPARISONS), pairs, strict=False):
        edit, tags = edit_since(gone[old].layout, plant.assets[new]), plant.assets[new].tags
        if (unlike := len(edit.signals) / max(len(tags), 1)) <= 0.5 or not edit.model:
            likenesses.append((unlike, old, new))
    for _, old, new in sorted(likenesses):
        if old in gone and new in since:
            yield Rename(old, new, gone.pop(old).folder, since.pop(new))


def costs(plant: Plant, folders: Sequence[Path], only: str | None = None) -> list[str]:
    """What the next start would lose, if anything. Changes nothing, and the service may be running."""
    stored: dict[str, Stored] = {}
    for folder in folders:
        path = existing_store(folder)
        try:
            with closing(open_read_only(path)) as db:
                if read_format(db, path):
                    stored |= stored_assets(db, folder)
        except (sqlite3.DatabaseError, zlib.error, ValueError) as error:
            raise damaged(path, error) from error
    names = [only] if only else list(plant.assets)
    renames = {rename.new: rename for rename in missed_renames(plant, names, stored)}
    found = [rename.sentence() for rename in renames.values()]
    for name in names:
        if name in stored and stored[name].layout:
            found += edit_since(stored[name].layout, plant.assets[name]).sentences(name)
        elif name not in renames:
            found.append(f"{name}: nothing is stored under this key, so it starts from nothing.")
    gone = stored.keys() - plant.assets.keys() - {rename.old for rename in renames.values()}
    return found + [f"{name}: it is not in the plant file. Its data is kept." for name in sorted(gone) if not only]


def default_folders(plant_file: Path) -> list[Path]:
    """Those in which `twin run` keeps its data unless told otherwise, where they exist."""
    name = f"{plant_file.stem}-data"
    beside = (path for path in plant_file.parent.iterdir() if path.name.rstrip("0123456789") in (name, f"{name}-"))
    return sorted(path for path in beside if (path / "twin.db").is_file())
