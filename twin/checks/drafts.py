"""Finds the example values that `twin init` wrote and nobody has replaced."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from twin.equipment.examples import simplest_example
from twin.errors import InputError
from twin.plant import Plant

EXAMPLE_MARK, CALIBRATED_MARK = "# example value", "# calibrated"
_QUANTITY = re.compile(r"""(=\s*["'])(?=-?\d)""")
_MOST_NAMED = 30


def example_keys(plant: Plant, assets: Iterable[str]) -> list[str]:
    """The keys that have both the mark and the example's value. A calibration has made up for those that it left."""
    if EXAMPLE_MARK not in plant.text:
        return []
    tables, keys = tomllib.loads("\n".join(map(_with_mark_inside, plant.text.split("\n"))))["assets"], []
    for asset in assets:
        (example,) = tomllib.loads(simplest_example(plant.assets[asset].kind))["assets"].values()
        examples = {(path[-1], EXAMPLE_MARK + text) for path, text in _texts(example)}
        written = list(_texts(tables[asset], "assets", asset))
        if not any(text.startswith(CALIBRATED_MARK) for _, text in written):
            keys += [".".join(path) for path, text in written if (path[-1], text) in examples]
    return keys


def refuse_draft(plant: Plant, assets: Iterable[str]) -> None:
    if keys := example_keys(plant, assets):
        more = f" and {len(keys) - _MOST_NAMED} more" * (len(keys) > _MOST_NAMED)
        raise InputError(
            f"{plant.path} is a draft: fouling would be measured from another plant's design point. These keys still "
            f"hold example values: {', '.join(keys[:_MOST_NAMED])}{more}.\n"
            f"Fill them in from the data sheet; where one is right as it stands, delete its comment `{EXAMPLE_MARK}`. "
            "Or take the design point from a period in which the unit was clean: "
            f"twin calibrate {plant.path} HISTORY --from DATE --to DATE --out calibrated.toml"
        )


def _with_mark_inside(line: str) -> str:
    """TOML drops comments, so a line's mark is moved to the front of each of its quantities."""
    for mark in (EXAMPLE_MARK, CALIBRATED_MARK):
        if mark in line:
            return _QUANTITY.sub(rf"\1{mark}", line)
    return line


def _texts(value: Any, *path: str) -> Iterator[tuple[tuple[str, ...], str]]:
    if isinstance(value, str):
        yield path, " ".join(value.split())
    elif isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _texts(item, *path, str(key))
