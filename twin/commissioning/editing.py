"""Changes keys in a plant file's own text, so that its comments and its other assets stay as they are."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from twin.checks.drafts import CALIBRATED_MARK, EXAMPLE_MARK
from twin.commissioning.draft import Draft
from twin.commissioning.keys import child, value_at
from twin.errors import RunError


def edited(draft: Draft, changes: Mapping[str, Any]) -> str:
    """`changes` has dotted keys below the draft's asset; None removes one."""
    document = tomlkit.parse(draft.text)
    for path, value in changes.items():
        *parts, last = path.split(".")
        table = child(document["assets"], draft.asset)
        for part in parts:
            if child(table, part) is None:
                _add(table, part, tomlkit.table() if isinstance(table, Table) else tomlkit.inline_table())
            table = child(table, part)
        if value is None:
            table.pop(last, None)
        elif last in table:
            table[last] = value
        else:
            _add(table, last, value)
    text = "\n".join(_unmarked(line, changes) for line in tomlkit.dumps(document).split("\n"))
    try:
        written = tomllib.loads(text)["assets"][draft.asset]
    except tomllib.TOMLDecodeError:
        written = {}
    if any(value_at(written, path) != value for path, value in changes.items()):
        raise RunError(f"{draft.plant.path} is laid out in a way that cannot be edited; put each table in one piece")
    return text


def _add(table: Any, key: str, value: Any) -> None:
    """The comments at the end of a table often belong to the next one, so a new key goes before them."""
    ending = []
    while isinstance(table, Table) and table.value.body and table.value.body[-1][0] is None:
        ending.append(table.value.body.pop())
    table[key] = value
    if ending:
        table.value.body.extend(reversed(ending))


def _unmarked(line: str, changes: Mapping[str, Any]) -> str:
    """A line whose quantities have all been fitted no longer holds example values."""
    code, mark, comment = line.partition(EXAMPLE_MARK)
    quantities = re.findall(r'"([-+]?[\d.]+ [^"]*)"', code)
    if not mark or not quantities or not set(quantities) <= set(changes.values()):
        return line
    return f"{code.rstrip():27}  {CALIBRATED_MARK}{comment}"
