"""Matches the names in a file to the tags that are wanted."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from connectors.history.words import VALUE_WORD, folded, is_unit, plain, spaced

LONGEST_NAME = 400
_BRACKETED = re.compile(r"(.*?\S)[\s_]*(?:\(((?:[^()]|\(\w+\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})", re.DOTALL)
_JOINT = re.compile(r"\s+in\s+|\s*[,;/]\s*|[\s_]+")
_VALUE_SUFFIX = re.compile(rf" {VALUE_WORD}$")


class Match(NamedTuple):
    doubt: int  # 0 for the very name, and more for each liberty taken
    tag: str
    unit: str = ""


def split_unit(name: str) -> tuple[str, str]:
    """`TI101 (°C)` and `TI101, °C` give ("TI101", "°C"). Anything in final brackets counts."""
    name = plain(name[:LONGEST_NAME])
    if bracketed := _BRACKETED.fullmatch(name):
        return bracketed[1], (bracketed[2] or bracketed[3] or bracketed[4] or "").strip()
    for joint in _JOINT.finditer(name, 1):
        rest = name[joint.end() :]
        # A lone letter is more often a probe, as in TI101_C.
        if is_unit(rest) and not (len(rest) == 1 and rest.isalpha()):
            return name[: joint.start()], rest.replace("_", "/")
    return name, ""


class Names:
    """With no `tags`, every name is wanted, as itself without its unit."""

    def __init__(self, tags: Iterable[str] | None) -> None:
        self.all_wanted = tags is None
        self.tags = list(dict.fromkeys(tags or ()))
        self._spellings: list[tuple[Callable[[str], str], dict[str, str | None]]] = []
        for spell in (str, folded, spaced):
            index: dict[str, str | None] = {}
            for tag in self.tags:
                index[spell(tag)] = None if spell(tag) in index else tag  # None: it could be either of two
            self._spellings.append((spell, index))

    def match(self, name: str) -> Match | None:
        bare, unit = split_unit(name)
        if self.all_wanted:
            return (Match(0, bare, unit) if is_unit(unit) else Match(0, plain(name))) if bare else None
        last_of_path = re.split(r"[\\/]", bare)[-1]
        forms = [(name, ""), (bare, unit), (_VALUE_SUFFIX.sub("", spaced(bare)), unit), (last_of_path, unit)]
        for liberty, (form, form_unit) in enumerate(forms):
            for looseness, (spell, index) in enumerate(self._spellings):
                if form and (tag := index.get(spell(form))):
                    # A tag may be written with its unit, which still has to be right.
                    own_unit = unit if is_unit(unit) else form_unit
                    return Match(liberty * len(self._spellings) + looseness, tag, own_unit)
        return None

    def names_a_tag(self, name: str) -> bool:
        return not self.all_wanted and self.match(name) is not None
