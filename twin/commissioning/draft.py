"""An asset whose design point is missing, or is only a guess."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from twin.commissioning.keys import value_at
from twin.commissioning.template import example_text
from twin.engine.twin import Twin
from twin.engine.wiring import wire_up
from twin.equipment import KINDS
from twin.equipment.settings import Tag, nearest
from twin.errors import InputError
from twin.plant import Plant, parse_plant, read_text
from twin.studies.changes import blaming, changed, choose_asset

_NEED_A_DESIGN = ("tags", "advice", "alerts", "full_fire")


class Draft:
    """Its `model` has the asset's signals but not its tags, and stands on the example's design point if it must."""

    def __init__(self, path: Path, asset: str | None) -> None:
        self.text = read_text(path)
        try:
            document = tomllib.loads(self.text)
            tables = {name: dict(table) for name, table in document["assets"].items()}
            if not tables or not all(table["kind"] in KINDS for table in tables.values()):
                raise KeyError("kind")
        except (tomllib.TOMLDecodeError, RecursionError, LookupError, TypeError, ValueError, AttributeError):
            parse_plant(self.text, path)  # it says what is wrong
            raise
        self.asset = choose_asset(Plant(path, "", 0.0, dict.fromkeys(tables), document), asset)  # type: ignore[arg-type]
        self._table = tables[self.asset]
        base = self._base(path, document)
        self.plant = replace(base, document=document)
        self.stand_in = base.twin(self.asset)  # given the tags below, it serves to read the history but cannot run
        self.model = self.stand_in.model

        entries = {name: self._entry(name) for name in self._tag_names()}
        self.constants = {
            name: own["value"] for name, own in entries.items() if isinstance(own, Mapping) and "value" in own
        }
        read = [name for name in entries if name not in self.constants]
        tags = {name: self.plant.block(("assets", self.asset, "tags", name), Tag) for name in read}
        for name in tags.keys() - {signal.name for signal in self.model.signals}:
            known = (signal.name for signal in self.model.signals if not signal.name.startswith("_"))
            raise self.plant.error(("assets", self.asset, "tags", name), f"unknown signal; {nearest(name, known)}")
        if not tags:
            raise self.plant.error(("assets", self.asset, "tags"), "expected the tags of the signals in the history")
        self.stand_in.settings = self.settings = base.assets[self.asset].model_copy(update={"tags": tags})
        with blaming(self.plant, self.asset):
            self.stand_in.points, self.stand_in.wires = wire_up(self.settings, self.model)

    def _base(self, path: Path, document: Mapping[str, Any]) -> Plant:
        def built(table: Mapping[str, Any]) -> Plant:
            self._base_table = table
            plant = parse_plant(tomlkit.dumps({**document, "assets": {self.asset: table}}), path)
            plant.twin(self.asset)
            return plant

        bare = {key: value for key, value in self._table.items() if key not in _NEED_A_DESIGN}
        try:
            return built(bare)
        except InputError as own:
            (example,) = tomllib.loads(example_text(bare["kind"], self._tag_names()))["assets"].values()
            try:
                return built({**bare, "design": example["design"]})
            except InputError:
                raise own from None

    def _entry(self, signal: str) -> Any:
        return self._table["tags"].get(signal) or self.value(f"tags.{signal}")

    def _tag_names(self) -> list[str]:
        """TOML reads an unquoted `air.in = {...}` as nested tables."""
        names = []
        tags = self._table.get("tags")
        for name, entry in tags.items() if isinstance(tags, Mapping) else ():
            is_group = isinstance(entry, Mapping) and entry and all(isinstance(v, Mapping) for v in entry.values())
            names += [f"{name}.{own}" for own in entry] if is_group else [name]
        return names

    def value(self, key: str) -> Any:
        """As the file has it, or None."""
        return value_at(self._table, key)

    def base_value(self, key: str) -> Any:
        return self.value(key) or value_at(self._base_table, key)

    def twin(self, changes: Mapping[str, Any]) -> Twin:
        return changed(self.plant, self.asset, changes).twin(self.asset)

    def without_optional(self, changes: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        """The changes, with each of `keys` removed that the file can do without."""
        changes = dict(changes)
        for key in keys:
            try:
                changed(self.plant, self.asset, {**changes, key: None})
            except InputError:
                continue
            changes[key] = None
        return changes
