"""Reads columns of numbers, whatever their decimal and thousands marks, and the words among them.

Polars needs the marks to be named, and here they have to be found.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.history.notes import quoted
from connectors.history.settings import HistoryError, settle
from connectors.history.words import BAD_WORD, SWITCH_WORDS, distinct, is_unit, plain_cells, spaced, unbracketed

Floats = NDArray[np.float64]
# Until a tag's readings are complete these stand among them, beside NaN for a reading that is bad.
BLANK, ON, OFF = np.inf, 1e308, -1e308
_LARGEST = 1e37  # loggers write the largest float32 for "no value"

# These patterns serve both Polars and `re`.
NUMBER = r"^(\(?[-+]?) ?([.,]?[0-9](?:[0-9.,]|[' ][0-9]{3})*(?:[eE][-+]?[0-9]+)?)(-$|\))? ?(.*)$"
_EITHER = r"^[1-9][0-9]{0,2}[.,][0-9]{3}$"
_FORMS = {
    "point": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3})(?:\.[0-9]*)?(?:[eE].*)?$",
    "comma": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,[0-9]*)?(?:[eE].*)?$",
}
_SAMPLE = 500  # cells of a column that are looked at for evidence before any quick reading


class Numbers(NamedTuple):
    values: Floats
    units: pl.Series | None = None  # of each cell, where cells carry one


class NumberReader:
    """Reads the columns of one sheet. A cell such as 1,234 follows the cells that can be read in only one way."""

    def __init__(self, source: str, decimal: str | None, comma_separated: bool) -> None:
        self._source, self._given, self._comma_separated = source, decimal, comma_separated
        self._evidence: dict[int, Counter[str]] = {}
        self._fixed_decimals = False

    def study(self, columns: Mapping[int, pl.Series], tags: int) -> None:
        """Look at the first rows of every column, wanted or not. They hold readings of about `tags` tags."""
        samples = [
            pl.DataFrame({"column": column, "cell": cells.drop_nulls().head(_SAMPLE)})
            for column, cells in columns.items()
            if cells.dtype == pl.String and cells.null_count() < len(cells)
        ]
        if not samples:
            return
        sample = pl.concat(samples)
        digits = _split(sample["cell"])[1]
        for mark, shows in _evidence(digits).items():
            for column, count in Counter(sample["column"].filter(shows).to_list()).items():
                self._evidence.setdefault(column, Counter())[mark] += count
        # Every tag between 1,000 and 999,999 at all times is far less likely than three fixed decimals.
        marks = digits.filter(digits.str.len_bytes() > 1)
        alike = marks.str.contains(_EITHER).all() and marks.str.contains(",", literal=True).n_unique() == 1
        self._fixed_decimals = tags >= 3 and bool(alike)

    def read(self, column: int, cells: pl.Series) -> Numbers:
        if cells.dtype == pl.Boolean:
            return Numbers(np.where(cells.is_null().to_numpy(), BLANK, np.where(cells.fill_null(False), ON, OFF)))
        if cells.dtype.is_numeric():
            # By way of text, a float32 of 322.8 stays 322.8.
            values = _floats(cells.cast(pl.String) if cells.dtype == pl.Float32 else cells)
            return Numbers(np.where(np.isnan(values), BLANK, np.where(np.abs(values) < _LARGEST, values, np.nan)))

        cells = cells.cast(pl.String)
        mark = self._decimal_mark(column)
        if mark == "point" or (mark is None and self._comma_separated):
            values = _floats(cells)
        elif mark == "comma":
            values = _floats(cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True))
        else:
            values = np.full(len(cells), np.nan)
        unread = ~(np.abs(values) < _LARGEST)
        if cells.null_count():
            blank = cells.is_null().to_numpy()
            values[blank], unread[blank] = BLANK, False
        if not len(rest := np.flatnonzero(unread)):
            return Numbers(values)
        values[rest], units = self._read_slowly(column, cells.gather(rest), len(cells) - len(rest))
        if units.null_count() == len(units):
            return Numbers(values)
        return Numbers(values, pl.repeat(None, len(cells), dtype=pl.String, eager=True).scatter(rest, units))

    def _read_slowly(self, column: int, every: pl.Series, read_quickly: int) -> tuple[Floats, pl.Series]:
        cells, which = distinct(every)
        sign, digits, closing, rest = _split(cells)
        shows = _evidence(digits)
        evidence = self._evidence.setdefault(column, Counter())
        if read_quickly and (quick := self._decimal_mark(column)) and evidence[quick]:
            evidence[quick] += read_quickly
        evidence.update({mark: int(cell_shows.to_numpy()[which].sum()) for mark, cell_shows in shows.items()})

        mark = self._decimal_mark(column)
        either = digits.str.contains(_EITHER).fill_null(False)
        if mark is None and either.any():
            mark = self._decimal_mark_without_evidence(column, cells.filter(either))
        by_point = _floats(digits.str.replace_all(",", "", literal=True))
        by_comma = _floats(digits.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
        values = np.select(
            [
                shows["point"].to_numpy(),
                shows["comma"].to_numpy(),
                digits.str.contains(_FORMS["point"]).fill_null(False),
            ],
            [by_point, by_comma, by_comma if mark == "comma" else by_point],
            np.nan,
        )
        negative = sign.str.contains("[-(]").fill_null(False) | (closing == "-").fill_null(False)
        values[negative.to_numpy()] *= -1.0

        endings = {ending: _unit_of(ending) for ending in rest.drop_nulls().unique()}
        units = rest.replace_strict(endings, default=None, return_dtype=pl.String)
        values[units.is_null().to_numpy() | ~(np.abs(values) < _LARGEST)] = np.nan
        words = plain_cells(cells).str.to_lowercase()
        stand_ins = {"": BLANK} | {word: ON if on else OFF for word, on in SWITCH_WORDS.items()}
        meant = words.replace_strict(stand_ins, default=np.nan, return_dtype=pl.Float64).to_numpy()
        return np.where(np.isnan(meant), values, meant)[which], units.replace("", None).gather(which)

    def _decimal_mark(self, column: int) -> str | None:
        """The mark that nine in ten telling cells show, in this column or else in the sheet."""
        if self._given:
            return self._given
        evidence = self._evidence.get(column, Counter())
        if not evidence.total():
            evidence = sum(self._evidence.values(), Counter())
        return next((mark for mark, count in evidence.items() if count and count >= 0.9 * evidence.total()), None)

    def _decimal_mark_without_evidence(self, column: int, either: pl.Series) -> str:
        commas = either.filter(either.str.contains(",", literal=True))
        if self._comma_separated and commas.is_empty():
            return "point"
        if self._fixed_decimals and not self._evidence[column].total():
            return "point" if commas.is_empty() else "comma"
        raise HistoryError(
            f"{self._source}: the mark in {quoted(either[0] if commas.is_empty() else commas[0])} could set off "
            f"decimals or thousands, and the other numbers do not decide it; {settle('decimal', 'point', 'comma')}"
        )


def _floats(cells: pl.Series) -> Floats:
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def _split(cells: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series, pl.Series]:
    """The sign, the digits with their marks, a sign that follows, and the rest."""
    if cells.str.contains("[\u0660-\u06f9]").any():
        cells = cells.str.replace("^([^/]*[\u06f0-\u06f9])/([\u06f0-\u06f9]+)$", "${1}\u066b${2}")
    cells = plain_cells(cells).str.strip_chars("'\"=")
    # The Arabic marks have one meaning each. A further zero keeps 1.234 from looking like thousands.
    if cells.str.contains("[\u066b\u066c]").any():
        cells = cells.str.replace_all("\u066c", "").str.replace("\u066b([0-9]{3})([^0-9]|$)", ".${1}0${2}")
        cells = cells.str.replace("\u066b", ".")
    sign, digits, closing, rest = cells.str.extract_groups(NUMBER).struct.unnest().get_columns()
    return sign, digits.str.replace_all("[' ]", ""), closing, rest


def _evidence(digits: pl.Series) -> dict[str, pl.Series]:
    """Which cells can be read only with a decimal point, and which only with a decimal comma."""
    point, comma = (digits.str.contains(form).fill_null(False) for form in _FORMS.values())
    return {"point": point & ~comma, "comma": comma & ~point}


def _unit_of(ending: str) -> str | None:
    """The unit in what follows a number, which may be none; or None if that spoils the number."""
    if flagged := re.fullmatch(r"(.*?) ?\{(.*)\}.*", ending):  # as in `21.5 °C {ok}`
        if re.search(BAD_WORD, spaced(flagged[2])):
            return None
        ending = flagged[1]
    ending = re.sub(r"(?i) ?[(\[]?\b(good|ok)[)\]]?$", "", ending)
    ending = unbracketed(ending)
    return ending if not ending or is_unit(ending) else None
