"""Finds the plant-file key that holds a signal's design value or a parameter, by their names."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from twin.equipment.settings import AssetSettings


class Key(NamedTuple):
    path: str  # dotted, below the asset; an item of a list goes by its name
    low: float
    high: float


def design_key(settings: AssetSettings, signal: str) -> Key | None:
    prefix, owner, name = _owner(settings, signal)
    return _key(f"{prefix}design.", getattr(owner, "design", None), name)


def parameter_key(settings: AssetSettings, parameter: str) -> Key | None:
    prefix, owner, name = _owner(settings, parameter)
    if name.endswith("_exponent"):
        return _key(f"{prefix}exponents.", getattr(owner, "exponents", None), name.removesuffix("_exponent"))
    return design_key(settings, parameter) or _key(prefix, owner, name)


def child(table: Any, part: str) -> Any:
    """One step along a path in a plant file's document, or None."""
    if isinstance(table, list):
        return next((item for item in table if isinstance(item, Mapping) and item.get("name") == part), None)
    return table.get(part) if isinstance(table, Mapping) else None


def value_at(table: Any, path: str) -> Any:
    for part in path.split("."):
        table = child(table, part)
    return table


def _owner(settings: AssetSettings, name: str) -> tuple[str, Any, str]:
    """ "air.flow" belongs to the member `air` of one of the asset's groups, such as its streams."""
    member, dot, own = name.rpartition(".")
    if not dot:
        return "", settings, name
    for group, members in settings:
        if isinstance(members, tuple):
            members = {getattr(item, "name", None): item for item in members}
        owner = members.get(member) if isinstance(members, Mapping) else None
        if _key("", owner, own) or _key("", getattr(owner, "design", None), own):
            return f"{group}.{member}.", owner, own
    return "", None, own


def _key(prefix: str, table: Any, name: str) -> Key | None:
    fields = type(table).model_fields if isinstance(table, BaseModel) else {}
    for own, field in fields.items():
        if (field.alias or own) == name:
            low = max((getattr(rule, "ge", 0.0) for rule in field.metadata), default=0.0)
            high = min((getattr(rule, "le", math.inf) for rule in field.metadata), default=math.inf)
            return Key(prefix + name, low, high)
    return None
