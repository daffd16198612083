"""Changes that a study makes to an asset's table in the plant file."""

import copy
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import tomlkit

from twin.equipment.settings import SettingError, nearest
from twin.errors import InputError
from twin.plant import Plant, parse_plant


def read_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Each KEY=VALUE of a command line."""
    changes = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f'--set {assignment!r}: expected KEY=VALUE, such as "speed=3 rpm"')
        changes[key.strip()] = value.strip()
    return changes


def choose_asset(plant: Plant, asset: str | None) -> str:
    if asset is None and len(plant.assets) > 1:
        raise InputError(f"{plant.path} has several assets; choose one with --asset: {', '.join(plant.assets)}")
    if asset is not None and asset not in plant.assets:
        raise InputError(f"{plant.path}: no asset {asset!r}; {nearest(asset, plant.assets)}")
    return asset or next(iter(plant.assets))


def file_value(text: str) -> Any:
    """What a plant file would hold: TOML where it reads as such, else the text itself, and None for no text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text or None


def changed(plant: Plant, asset: str, changes: Mapping[str, Any]) -> Plant:
    """The plant with this asset alone, and with dotted keys of it set, or removed where the value is None."""
    if not changes:
        return plant
    table = copy.deepcopy(plant.document["assets"][asset])
    for key, value in changes.items():
        _assign(table, key, value)
    shared = {key: plant.document[key] for key in ("barometer", "prices") if key in plant.document}
    return parse_plant(tomlkit.dumps({**shared, "assets": {asset: table}}), plant.path)


def _assign(table: Any, key: str, value: Any) -> None:
    *path, last = key.split(".")
    for part in path:
        if isinstance(table, list):
            table = table[_place(table, part, key)]
        elif isinstance(table, dict):
            if value is None and part not in table:
                return
            table = table.setdefault(part, {})
    if not isinstance(table, list | dict):
        raise InputError(f"{key}: {'.'.join(path)} is not a table")
    place = _place(table, last, key) if isinstance(table, list) else last
    if value is not None:
        table[place] = value  # type: ignore[index]
    elif isinstance(table, list) or last in table:
        del table[place]  # type: ignore[arg-type]


def _place(items: list[Any], part: str, key: str) -> int:
    """An item of a list goes by its `name`, or by its index from 0."""
    names = [str(item.get("name", index) if isinstance(item, dict) else index) for index, item in enumerate(items)]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(items):
        return int(part)
    raise InputError(f"{key}: there is no {part!r}; {nearest(part, names)}")


@contextmanager
def blaming(plant: Plant, asset: str) -> Iterator[None]:
    """Gives a kind's complaint about a key the file's name and the value found."""
    try:
        yield
    except SettingError as error:
        path = (int(part) if part.isdecimal() else part for part in error.key.split("."))
        raise plant.error(("assets", asset, *path), str(error)) from error
