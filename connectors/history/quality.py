"""Reads a column that may hold qualities. Whether it does, and which are good, is settled when all have been seen."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.notes import Notes, listed, quoted
from connectors.history.scratch import Stored
from connectors.history.settings import HistoryError, settle
from connectors.history.words import BAD_WORD, GOOD_WORD, SURELY_BAD_WORD, distinct, folded, spaced

Codes = NDArray[np.uint16]
Readings = Sequence[tuple[Stored, Stored]]  # each tag's values, and a column's codes beside them
MOST_CODES = 2**12
_OPC_DA_GOOD = range(192, 220)
_OPC_UA_UNCERTAIN = 0x4000_0000  # and above it, bad
_ERROR_FLAG = r"(is |has |sensor |comms? )?(error|err|fault|faulted|failed|stale)( flag)?"
_BACNET_FLAGS = " ".join(["(?:([1t]|true)|[0f]|false)"] * 4)  # in alarm, fault, overridden, out of service


def code_of(text: str) -> int | None:
    text = folded(text)
    if re.fullmatch("0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    if (
        not re.fullmatch(r"-?[0-9]{1,10}([.,][0-9]*)?(e\+?0?[0-9])?", text)
        or (number := float(text.replace(",", "."))) % 1
    ):
        return {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}.get(text)
    return int(number) + 2**32 * (number < -(2**30))  # a status code of OPC UA, stored with a sign


def are_opc_codes(counts: Mapping[Any, int]) -> bool:
    """Whether a column can be told for a quality by its codes alone."""
    is_ua = all(code == 0 or (code and code >= _OPC_UA_UNCERTAIN and not code & 0xF000) for code in counts)
    return 2 * counts.get(192, 0) > sum(counts.values()) or (is_ua and len(counts) > 1)


class Quality:
    def __init__(self, source: str, label: str, is_called_so: bool) -> None:
        self.name, self.label, self.is_called_so = f"{quoted(label)} in {source}", spaced(label), is_called_so
        self.codes: dict[str | int, int] = {}  # for each word or number, what `read` gives for it
        self.numbers, self._words = Counter[int](), Counter[str]()
        self._is_boolean = False
        self.bad = np.zeros(0, np.bool_)  # by code; filled by `settle_qualities`

    def read(self, cells: pl.Series) -> Codes:
        texts, which = distinct(cells)
        if max(len(texts), len(self.codes)) > MOST_CODES:
            if self.is_called_so:
                raise HistoryError(f"{self.name} is named like a quality but has over {MOST_CODES:,} values; rename it")
            return np.full(len(cells), self.codes.setdefault("", len(self.codes)), np.uint16)
        meanings = [_meaning(text) for text in texts]
        self._is_boolean |= "true" in map(folded, texts)
        for meaning, count in zip(meanings, np.bincount(which).tolist(), strict=True):
            counts: Counter[Any] = self.numbers if isinstance(meaning, int) else self._words
            counts[meaning] += count
        return np.array([self.codes.setdefault(meaning, len(self.codes)) for meaning in meanings], np.uint16)[which]

    def bad_words(self, notes: Notes) -> set[str]:
        words = [word for word in self._words if word not in ("", "g") and not re.search(GOOD_WORD, word)]
        bad = {word for word in words if re.search(BAD_WORD + "|^[bue]$" * self.is_called_so, word)}
        unknown = [word for word in words if word not in bad]
        # A status has harmless words too, such as "alarm". A quality that is mostly good has none.
        is_mostly_good = 2 * sum(self._words[word] for word in ("", *words)) < self._words.total()
        if self.is_called_so and is_mostly_good and not re.search("status|sts|flag", self.label):
            return set(words)
        if self.is_called_so:
            sentence = "Readings with an unknown quality were kept: {of}. To drop them, "
            notes.add(f"{sentence}{settle('good_quality', 'WORD')}.", listed(map(quoted, unknown)), len(unknown))
        elif len(bad) == len(self.codes):  # with nothing else in it they are names, such as "Downstream"
            return set()
        elif 10 * sum(self._words[word] for word in unknown) > self._words.total() - self._words[""]:
            return {word for word in bad if re.match(SURELY_BAD_WORD, word)}  # the column is about something else
        return bad

    @property
    def flags_errors(self) -> bool:
        return set(self.numbers) == {0, 1} and bool(re.fullmatch(_ERROR_FLAG, self.label))

    def good_numbers(self) -> set[int]:
        codes, commonest = set(self.numbers), [code for code, _ in self.numbers.most_common(2)]
        if codes & set(_OPC_DA_GOOD):
            return {code for code in codes if 128 <= code & 0xFF < _OPC_DA_GOOD.stop and code < 2**16}
        if any(code >= _OPC_UA_UNCERTAIN for code in codes):
            return {code for code in codes if code < _OPC_UA_UNCERTAIN}
        if "confidence" in self.label or (max(codes) == 100 and re.search("good|quality", self.label)):
            return codes & {100}
        if re.search("questionable|bad|invalid", self.label) or min(codes) < 0:
            return codes & {0}
        if re.search("valid|good|gültig|^ok$", self.label) or self._is_boolean:
            return codes & {1}
        if len(codes) == 1 or (
            commonest[0] in (0, 1, 128) and self.numbers[commonest[0]] >= 0.8 * self.numbers.total()
        ):
            return {commonest[0]}
        raise HistoryError(
            f"{self.name} has the codes {listed(map(str, sorted(codes)))}, and systems differ on which is good; "
            + settle("good_quality", *map(str, commonest))
        )


def settle_qualities(readings: Mapping[Quality, Readings], given: Sequence[str], notes: Notes) -> None:
    """Fill in `bad` for the columns that describe one field. Only the clearest of them have their numbers heeded."""
    good, called = set(map(_meaning, given)), [quality for quality in readings if quality.is_called_so]
    meant = [q for q, own in readings.items() if good & set(q.codes) and (q in called or _marks(own) is not None)]
    meant = meant or (called if good else [])
    opc = [quality for quality in readings if are_opc_codes(quality.numbers)]
    clearest = meant or opc or [quality for quality in called if "flag" not in quality.label] or called
    for quality, own in readings.items():
        bad: set[str | int] = set(quality.codes) - good - {""} if quality in meant else set(quality.bad_words(notes))
        if quality.flags_errors and quality not in meant:
            bad.add(1)
        elif quality.numbers and quality in clearest and not meant:
            bad |= set(quality.numbers) - quality.good_numbers()
        elif len(quality.codes) > 1 and not (clearest or bad) and (marks := _marks(own)) is not None:
            bad = {meaning for meaning, code in quality.codes.items() if marks and code != _usual(own)}
            sentence = f"Ignored what stands in {{of}}. If it is a quality, {settle('good_quality', 'CODE')}."
            notes.add(sentence, quality.name, not marks)
        kept = listed(str(code) for code in sorted(quality.numbers) if code not in bad) or "none"
        notes.add(
            "The quality codes taken as good were {of}.", f"{kept} for {quality.name}", len(bad & {*quality.numbers})
        )
        quality.bad = np.array([meaning in bad for meaning in quality.codes], np.bool_)


def _usual(readings: Readings) -> int:
    return int(np.bincount(np.concatenate([codes.read() for _, codes in readings])).argmax())


def _marks(readings: Readings) -> bool | None:
    """Whether a column's rare codes stand beside dead readings: blank, zero or frozen. None if no code is the rule."""
    codes, usual = [own.read() for _, own in readings], _usual(readings)
    rare = np.concatenate(codes) != usual
    if not 0 < rare.mean() <= 0.2 or not all(usual in own for own in codes):
        return None
    values = np.concatenate([own.read() for own, _ in readings])
    dead = ~np.isfinite(values) | (values == 0) | (values == np.roll(values, 1))
    return bool(dead[rare].mean() >= 0.9 and dead[~rare].mean() < 0.5)


def _meaning(text: str) -> str | int:
    if flags := re.fullmatch(_BACNET_FLAGS, spaced(text)):
        return "fault" if flags[2] or flags[4] else "normal"
    return spaced(text) if (number := code_of(text)) is None else number
