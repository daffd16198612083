"""Matches the names in a file to the tags that are wanted."""

import copy
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

from connectors.history.words import OTHER_VALUE_WORD, TAG_WORDS, VALUE_WORD, filled, folded, is_unit, plain, spaced

LONGEST_NAME = 400
LOOSE = 10  # the doubt of a tag that is only a part of a name
_BRACKETED = re.compile(r"(.*?\S)[\s_]*(?:\(((?:[^()]|\(\w+\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\})", re.DOTALL)
_JOINT = re.compile(r"\s+in\s+|\s*[,;/]\s*|[\s_]+")
_AROUND_VALUE = re.compile(rf"^(?:mean|avg|last) |(?: {VALUE_WORD})+$")
_BETWEEN_PARTS = re.compile(r"""[,;{}()\[\]"'=?]|: | - """)
_BLOCKS_VALUE = re.compile(r"(?i)[./]\w+(?:[./]| - )(?:pv(?:\.cv)?|present.?value)$")  # as in TI101/AI1/PV.CV
_CHANNEL = re.compile(r"(?:point|pen|ch|channel|col|column|tag|trend)? ?\d+")


class Match(NamedTuple):
    name: str  # as the file has it
    tag: str
    doubt: int = 0  # more for each liberty taken with the name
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


def stem(name: str) -> str:
    """The words of a name, without its unit or an ending such as `.PV`."""
    return _AROUND_VALUE.sub("", spaced(split_unit(name)[0]))


class Names:
    """With no `tags`, every name is a tag: itself, without its unit."""

    def __init__(self, tags: Iterable[str] | None) -> None:
        self.all_wanted = tags is None
        self.tags = list(dict.fromkeys(tags or ()))
        self.key: dict[str, Match | None] = {}  # what the rows above a table say that a name such as "pen 1" means
        self.wanted = lru_cache(maxsize=2**16)(self._wanted)
        self._spellings: list[dict[str, str | None]] = [{}, {}, {}]
        for tag in self.tags:
            for spelling, index in zip((tag, folded(tag), spaced(tag)), self._spellings, strict=True):
                index[spelling] = None if spelling in index else tag  # None: it could be either of two

    def match(self, name: str) -> Match | None:
        if (found := self.wanted(name) or self.key.get(spaced(name))) or not self.all_wanted:
            return found
        bare, unit = split_unit(name)
        return (Match(name, bare, 0, unit) if is_unit(unit) else Match(name, plain(name))) if bare else None

    def key_entry(self, row: list[str]) -> tuple[str, Match | None]:
        """The short name and the tag in a row such as `Point_1:,TI101,°C` or `Pen 1 = TI101`."""
        cells = filled(re.split("[:=]", "".join(row), maxsplit=1) if len(filled(row)) == 1 else row)
        short = next((spaced(cell) for cell in cells if not self.wanted(cell)), "")
        meant = cells[1:2] if self.all_wanted and _CHANNEL.fullmatch(short) else filter(self.wanted, cells)
        matches = {match.tag: match for cell in meant if (match := self.match(cell))}
        if len(matches) != 1 or re.fullmatch(f"(?:(?:{'|'.join(TAG_WORDS)}) ?){{0,3}}", short):
            return short, None
        (match,) = matches.values()
        return short, match._replace(unit=match.unit or next(filter(is_unit, cells[1:]), ""))

    def with_key(self, rows: list[list[str]]) -> Self:
        names = copy.copy(self)
        names.key = self.key | dict(map(self.key_entry, rows))
        return names

    def _wanted(self, name: str) -> Match | None:
        """The given tag that a name holds, if any."""
        bare, unit = split_unit(name)
        for liberty, form in enumerate((name, bare, stem(name))):
            for looseness, spelling in enumerate((form, folded(form), spaced(form))):
                if form and (tag := self._spellings[looseness].get(spelling)):
                    # A tag may be written with its unit, which still has to be right.
                    return Match(name, tag, 3 * liberty + looseness, unit if liberty or is_unit(unit) else "")
        parts = filled(_BETWEEN_PARTS.split(plain(name[:LONGEST_NAME])))
        # Among the words of a sentence only a tag that is no ordinary word counts.
        words = [word for part in parts for word in part.split() if re.search(r"[\d_]|\w\.\w", word)]
        for doubt, pieces in enumerate(([bare], parts, [*words, _BLOCKS_VALUE.sub("", bare)]), LOOSE):
            tags = {tag for piece in pieces if (tag := self._end_of_path(piece))}
            rest = spaced(name).replace(spaced(*tags), "") if len(tags) == 1 and doubt > LOOSE else ""
            if len(tags) == 1 and not re.search(rf"\b{OTHER_VALUE_WORD}\b", rest):
                return Match(name, tags.pop(), doubt, next(filter(is_unit, [unit, *parts[1:]]), ""))
        return None

    def _end_of_path(self, path: str) -> str | None:
        ends = (path[mark.end() :] for mark in re.finditer(r"^|[\\/|]|[.:](?!\d+$)", path))
        return next(
            filter(None, (self._spellings[2].get(spell(end)) for end in ends for spell in (spaced, stem))), None
        )
