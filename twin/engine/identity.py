"""Says which edits of the plant file make what a twin has learned wrong."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from twin.equipment.settings import AssetSettings, Table

# Changing one of these leaves the meaning of the estimates as it was.
_NOT_THE_MODEL = {"tags", "alerts", "prices", "advice", "title", "source", "window"}
_NOT_THE_MODEL |= {"area", "reference", "fans", "units", "barometer"}
_NOT_THE_SENSOR = {"source", "accuracy", "offset"}
# So do these, at any depth: areas only scale `fouling`, and these masses only set how fast a change shows.
_HARMLESS = ("*.area", "*_area", "*.max_*", "*.metal_mass", "bath_mass", "sizing.*", "learn_with_bypass")
_SAME_NUMBER = 1e-5  # relative; the same design point in other units must count as the same
MOST_NAMED = 4


class Edit(NamedTuple):
    """What has changed since a state was saved."""

    model: list[str]  # the keys that make all estimates wrong
    signals: set[str]  # those that another sensor now reads, or none

    def sentences(self, asset: str) -> list[str]:
        if self.model:
            keys = ", ".join(self.model[:MOST_NAMED]) + " and more" * (len(self.model) > MOST_NAMED)
            return [
                f"{asset}: the equipment has changed ({keys}), so the estimates are learned again. "
                "Its history, its cleanings and its open alerts are kept."
            ]
        if self.signals:
            names = ", ".join(sorted(self.signals))
            return [f"{asset}: the tags of {names} have changed, so those sensors are learned again."]
        return []


def identify(settings: AssetSettings) -> dict[str, Any]:
    """What a saved state must hold for `edit_since`. It is fit for JSON."""
    sensors = {name: _describe(tag, _NOT_THE_SENSOR) for name, tag in settings.tags.items()}
    return {"equipment": _describe(settings, _NOT_THE_MODEL), "sensors": sensors}


def edit_since(saved: Mapping[str, Any], settings: AssetSettings) -> Edit:
    if "equipment" not in saved:
        return _edit_since_digests(saved, settings)
    now = identify(settings)
    before, after = saved["sensors"], now["sensors"]
    signals = before.keys() ^ after.keys()
    signals |= {name for name in before.keys() & after.keys() if _changed_keys(before[name], after[name])}
    # A design pressure drop counts only against its sensor's readings, before the edit and after it.
    values, measured = now["equipment"]["values"], {f"design.{name}" for name in before.keys() & after.keys()}
    changed = _changed_keys(saved["equipment"], now["equipment"])
    changed -= {key for key in changed - measured if fnmatchcase(key, "design.*_dp")}
    return Edit(sorted(key for key in changed if not _is_harmless(key, values)), signals)


def _is_harmless(key: str, values: Mapping[str, Any]) -> bool:
    if key.endswith(".area") and values.get(key.removesuffix("area") + "tubes.rows"):
        return False  # with a geometry, the area gives the clean conductance
    return any(fnmatchcase(key, pattern) for pattern in _HARMLESS)


def _describe(table: Table, left_out: set[str]) -> dict[str, Any]:
    values, chosen = (
        dict(_flatten(table.model_dump(exclude=left_out, exclude_defaults=only_chosen, by_alias=True, warnings=False)))
        for only_chosen in (False, True)
    )
    return {"values": values, "chosen": sorted(chosen)}


def _changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> set[str]:
    """A key at its default on both sides is no edit, so a release may add a key or change a default."""
    chosen = {*before["chosen"], *after["chosen"]}
    return {key for key in chosen if not _is_same(before["values"].get(key), after["values"].get(key))}


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_SAME_NUMBER)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    return bool(old == new)


def _flatten(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            if item is not None:
                yield from _flatten(item, (*path, str(key)))
    elif type(value) in (str, bool, float):
        yield ".".join(path), _plain(value, 12)
    else:
        yield ".".join(path), json.loads(json.dumps(_plain(value, 12), default=str))


def _plain(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else getattr(value, "name", value)


def _edit_since_digests(saved: Mapping[str, Any], settings: AssetSettings) -> Edit:
    """Release 0.1 kept only digests of what was written, which cannot say what has changed."""

    def digest(table: Table, left_out: set[str], digits: int) -> str:
        written = _plain(table.model_dump(exclude=left_out, exclude_unset=True, warnings=False), digits)
        return hashlib.sha256(json.dumps(written, sort_keys=True, default=str).encode()).hexdigest()[:16]

    signals = saved["signals"].keys() ^ settings.tags.keys()
    for name in saved["signals"].keys() & settings.tags.keys():
        forms = (_NOT_THE_SENSOR, _NOT_THE_SENSOR - {"accuracy"})
        if saved["signals"][name] not in [digest(settings.tags[name], left_out, 17) for left_out in forms]:
            signals.add(name)
    is_same = saved["model"] == digest(settings, _NOT_THE_MODEL, 6)
    return Edit([] if is_same else ["its design point or another of its keys"], signals)
