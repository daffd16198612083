"""Reads a quality column. Which codes are good differs between systems, and is settled when all have been seen."""

import re
from collections import Counter

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.notes import Notes, listed, quoted
from connectors.history.settings import HistoryError, settle
from connectors.history.words import BAD_WORD, GOOD_WORD, folded, spaced

MOST_CODES = 2**16
_OPC_DA_GOOD = range(192, 220)
_OPC_UA_UNCERTAIN = 0x4000_0000  # and above it, bad


class Quality:
    def __init__(self, source: str, header: str, words_only: bool) -> None:
        """`words_only` is for a column whose numbers may be the plant's state rather than a quality."""
        self._name, self._header, self._words_only = f"{quoted(header)} in {source}", spaced(header), words_only
        self._codes: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        self.bad = np.zeros(0, np.bool_)  # by code; filled by `settle`

    def read(self, cells: pl.Series) -> NDArray[np.uint16]:
        cells = cells.cast(pl.String).fill_null("")
        distinct = cells.unique(maintain_order=True)
        which = cells.cast(pl.Enum(distinct)).to_physical().to_numpy()
        texts = distinct.to_list()
        self._counts.update(dict(zip(texts, np.bincount(which).tolist(), strict=True)))
        codes = [self._codes.setdefault(text, len(self._codes)) for text in texts]
        if len(self._codes) > MOST_CODES:
            raise HistoryError(f"{self._name} is named like a quality but has over {MOST_CODES:,} values; rename it")
        return np.array(codes, np.uint16)[which]

    def settle(self, given: tuple[str, ...] | None, notes: Notes) -> None:
        numbers = {text: number for text in self._codes if (number := _number(text)) is not None}
        if given is not None:
            good = {_meaning(text) for text in given} | {""}
            self.bad = np.array([_meaning(text) not in good for text in self._codes], np.bool_)
            return
        counts: Counter[int] = Counter()
        for text, number in numbers.items():
            counts[number] += self._counts[text]
        good_numbers = set(counts) if self._words_only or not counts else self._good_numbers(counts)
        if good_numbers != set(counts):
            codes = listed(map(str, sorted(good_numbers))) or "none"
            notes.add("The quality codes taken as good were {of}.", f"{codes} for {self._name}")
        self.bad = np.array(
            [
                numbers[text] not in good_numbers if text in numbers else self._is_bad(text, notes)
                for text in self._codes
            ],
            np.bool_,
        )

    def _good_numbers(self, counts: Counter[int]) -> set[int]:
        codes = set(counts)
        if codes & set(_OPC_DA_GOOD):
            return {code for code in codes if code & 0xFF >= 128 and code & 0xFF < _OPC_DA_GOOD.stop}
        if any(code >= _OPC_UA_UNCERTAIN for code in codes):
            return {code for code in codes if code < _OPC_UA_UNCERTAIN}
        if re.search("valid|good|gültig", self._header):
            return codes & {1}
        if "questionable" in self._header or any(code < 0 for code in codes):
            return codes & {0}
        commonest, count = counts.most_common(1)[0]
        if count >= 0.8 * counts.total() and (commonest in (0, 1, 128) or len(codes) == 1):
            return {commonest}
        raise HistoryError(
            f"{self._name} has the codes {listed(map(str, sorted(codes)))}, and systems differ on which is good; "
            + settle("good_quality", *(str(code) for code, _ in counts.most_common(2)))
        )

    def _is_bad(self, text: str, notes: Notes) -> bool:
        words = spaced(text)
        if words in ("true", "false"):
            return not self._words_only and (words == "true") == ("questionable" in self._header)
        if not words or GOOD_WORD.search(words):
            return False
        if BAD_WORD.search(words) or (words in ("b", "u", "e") and not self._words_only):
            return True
        if not self._words_only and words != "g":
            sentence = (
                f"Readings with an unknown quality were kept: {{of}}. To drop them, {settle('good_quality', 'WORD')}."
            )
            notes.add(sentence, quoted(text))
        return False


def _number(text: str) -> int | None:
    text = folded(text)
    if re.fullmatch("0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    if not (whole := re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0*)?", text)):
        return None
    number = int(whole[1])
    return number + 2**32 if number < -(2**30) else number  # a status code of OPC UA, stored with a sign


def _meaning(text: str) -> str | int:
    return folded(text) if (number := _number(text)) is None else number
