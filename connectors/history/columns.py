"""What a column is called, and what a sample of its cells shows it to hold."""

import re
from collections import Counter

import numpy as np
import polars as pl

from connectors.history import words
from connectors.history.cells import Look, look, usual_look
from connectors.history.clock import COUNTS
from connectors.history.dates import EXCEL_SERIALS
from connectors.history.names import split_unit
from connectors.history.numbers import NUMBER
from connectors.history.quality import are_opc_codes, code_of
from connectors.history.words import QUALITY_WORD, UNIT_WORD, VALUE_WORD, filled, plain, spaced

_GENERIC = re.compile(f"{VALUE_WORD}|{QUALITY_WORD}|{UNIT_WORD}|(min|max)(imum)?|(date ?)?time( ?stamp)?|date")
_MOST_CODES = 12  # in a sample


def is_generic(label: str) -> bool:
    """Whether a label says what kind of column this is, rather than which tag it holds."""
    return _GENERIC.fullmatch(spaced(re.sub(r"[(\[].*[)\]]", "", label[:200]))) is not None


def _number(cell: str) -> float:
    """Rough, since the decimal mark is not known yet."""
    if look(cell) is not Look.NUMBER or not (parts := re.match(NUMBER, plain(cell))):
        return np.nan
    return float(parts[1].strip("(") + re.sub(r"[' ]|[.,](?=.*[.,])", "", parts[2]).replace(",", "."))


def numeric_time(cell: str) -> str:
    """The form of time that a number could be, if any."""
    number = _number(cell) if re.fullmatch(r"\s*\d{4}[\d.,]*\s*|\d[.,]\d+[eE]\+?\d+", cell) else np.nan
    is_date = re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", plain(cell))
    if is_date or any(low <= number < high for low, high, *_ in COUNTS):
        return "epoch"
    return "serial" if EXCEL_SERIALS[0] <= number < EXCEL_SERIALS[1] else "year" if 1900 < number < 2200 else ""


class Column:
    def __init__(self, place: int, labels: list[str], unit: str, sample: list[str]) -> None:
        """The label from the row that names the columns comes first. All columns' samples are of the same rows."""
        self.place, self.labels, self.label, self.unit = place, labels, "".join(labels[:1]), unit
        sample = ["" if cell.strip(" ([])").lower() in ("null", "\\n") else cell for cell in sample]  # from a database
        self.sample, self.cells, self.look = sample, filled(sample), usual_look(sample)
        self.numbers = np.array([_number(cell) for cell in sample])
        moves = np.sign(np.diff(self.numbers[np.isfinite(self.numbers)]))
        self.is_ordered = abs(moves.sum()) >= 0.7 * np.count_nonzero(moves)  # but for where a tag's rows begin
        codes = Counter(code_of(cell) for cell in self.cells if look(cell) is Look.NUMBER)
        self.holds_measurements = self.look is Look.NUMBER and (None in codes or len(codes) > _MOST_CODES)
        self.counts_rows = self.is_ordered and len(codes) > _MOST_CODES
        units = sum(len(cell) > 1 and words.is_unit(cell) for cell in self.cells)
        self.holds_units = 2 * units > len(self.cells) or self.is_called(f"(.+ )?{UNIT_WORD}")
        is_called_quality = self.is_called(rf"(.+ )?{QUALITY_WORD}( ?\d+)?|{QUALITY_WORD} .+")
        self.is_called_quality = is_called_quality and not self.holds_measurements
        verdicts = sum(bool(re.match(rf"good|gut\b|{words.SURELY_BAD_WORD}", spaced(cell))) for cell in self.cells)
        self.holds_quality = 2 * verdicts > len(self.cells) or (are_opc_codes(codes) and not self.holds_measurements)
        self.describes_readings = self.is_called_quality or self.holds_quality or self.holds_units

    def of(self, block: pl.DataFrame) -> pl.Series:
        return block[str(self.place)]

    def is_called(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, spaced(x)) for label in self.labels for x in (label, split_unit(label)[0]))

    def mentions(self, pattern: str) -> bool:
        return self.is_called(rf".*\b(?:{pattern})\b.*")
