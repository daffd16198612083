"""The words and marks that exports use, and one plain spelling for their text."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

Indices = NDArray[np.intp]
_PLAIN = {chr(zero + digit): str(digit) for zero in (0x0660, 0x06F0, 0x0966) for digit in range(10)}
_PLAIN |= dict.fromkeys("\u200b\u200c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u061c\ufeff", "")  # invisible
_PLAIN |= dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
_PLAIN |= {"\u2019": "'", "\u060c": ",", "\u064a": "\u06cc", "\u0643": "\u06a9"}  # the last two: Arabic for Persian
_TRANSLATION = str.maketrans(_PLAIN)


def plain(text: str) -> str:
    """With ASCII digits, signs and spaces, and no padding."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_TRANSLATION)
    return text.strip()


def plain_cells(cells: pl.Series) -> pl.Series:
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cells = cells.str.replace_all("º", "°", literal=True).str.normalize("NFKC")
        cells = cells.str.replace_many(list(_PLAIN), list(_PLAIN.values()))
    return cells.str.strip_chars()


def distinct(cells: pl.Series) -> tuple[pl.Series, Indices]:
    """The different texts in a column, and which of them each cell holds."""
    cells = cells.cast(pl.String).fill_null("")
    texts = cells.unique(maintain_order=True)
    return texts, cells.cast(pl.Enum(texts)).to_physical().to_numpy().astype(np.intp)


def filled(cells: Iterable[str]) -> list[str]:
    return [text for cell in cells if (text := plain(cell))]


def folded(text: str) -> str:
    """For comparing names: plain, in lower case, with single spaces."""
    return " ".join(plain(text).casefold().split())


@lru_cache(maxsize=2**14)
def spaced(text: str) -> str:
    """Likewise, with a space between words however they were joined: `Gas_In`, `gasIn` and `GAS.IN` are alike."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain(text)).casefold()))


def _any(*lines: str) -> str:
    words = (word.replace("_", " ?") for line in lines for word in line.split())
    return "(?:" + "|".join(sorted(words, key=len, reverse=True)) + ")"


# These are matched against `spaced` text.
TIME_WORD = _any(
    "time times date datetime time_stamps? stamp ts ^t$ epoch unix utc zeit uhrzeit datum zeitstempel fecha hora heure",
    "horodatage tijd tid czas data ora дата время زمان تاریخ ساعت 时间 日期 日時 時刻",
)
OTHER_TIME_WORD = _any("start stop end server insert ingest import export receiv creat updat modif stor writ")
VALUE_WORD = _any(
    "values? val value_y var_value real_value present_value pv f_cv cv reading measurement result avg average mean",
    "wert messwert valeur valor valore waarde значение مقدار 值 値",
)
TYPE_WORD = _any("value val int long float double dbl real num bool str text analog digital discrete")
OTHER_VALUE_WORD = _any("sp op set_point sollwert alarm limit min minimum max maximum raw std_dev count prev previous")
QUALITY_WORD = _any(
    "(?:opc|data|[a-z])?_quality(?:_code|_detail)? (?:opc|q)?_status(?:_code)? sts validity",
    "(?:is)?_(?:valid|invalid|good|bad) questionable confidence (?:data)?_integrity flags? q qc qual qualität güte",
    "reliability ok gültigkeit qualité calidad качество کیفیت",
)
QUALITY_ROW_WORD = "(?:opc ?|data ?)?(?:quality|status)(?: ?code)?"  # none of which is itself a quality, as "OK" is
TAG_WORDS = (  # the surer first
    _any("tags? tag_(?:name|path|id|index) var_name variable point_name object_name (?:item|node|entity)_id تگ тег"),
    _any("name point item signal sensor channel metric field series parameter object key id messstelle nom nombre نام"),
)
UNIT_WORD = r"(?:eng(?:ineering)? ?)?" + _any("units? uom eu einheit unité unidad واحد")
ZONE_WORD = _any("time_zone tz zone utc_offset zeitzone")
SURELY_BAD_WORD = _any("bad uncertain questionable suspect invalid unreliable not_good schlecht ungültig unsicher")
BAD_WORD = rf"\b{SURELY_BAD_WORD}|\b" + _any(
    "fault fail err stale comm time_out offline down disabled null no_data not_connected",
    "out_of_serv scan_off shutdown pt_created configure missing unavailable doubtful fehler gestört störung",
    "(?:open|shorted)_loop (?:over|under|out_of)_range no_sensor",
)
GOOD_WORD = r"^(?:good|ok|valid|normal|reliable|gut|gültig|no error|no fault)\b"
SWITCH_WORDS = {
    **dict.fromkeys(("true", "on", "yes", "running", "run", "open", "active", "wahr", "ein", "an", "vrai"), True),
    **dict.fromkeys(("false", "off", "no", "stopped", "stop", "closed", "inactive", "falsch", "aus", "faux"), False),
}

_UNIT = re.compile(
    r"(?:[°\ufffd?]|â°|deg(?:rees?)?[. _]*)? ?(?:[cfk]|celsius|fahrenheit|kelvin)"
    r"|(?:vol|mol|wt)?[. -]*%(?: ?(?:vol|o2|rh|r\.h\.))?|pct|percent|ppmv?"
    r"|(?:[hkm]?pa|m?bar|psi|kgf?/cm2) ?\(?(?:[gad]|abs)?\)?|atm|torr"
    r'|(?:[mc]m|in(?:ch(?:es)?)?\.?|") ?(?:h2o|hg|w\.?[cgs]\.?)'
    r"|r\.?p\.?[mhs]\.?|hz|[as]?cf[mh]|mmscfd|cmh|tph|k?pph|gpm|[km]?wh?"
    r"|(?:kg|g|t|tons?|tonnes?|k?lb[sm]?|k?[ns]?m\^?3|ft\^?3|l|m|1|u|r|tr|rev)[/_](?:s|sec|min|h|hr|d|day)",
    re.IGNORECASE,
)


def is_unit(text: str) -> bool:
    """Whether a text looks like a unit. What it means is for the caller to judge."""
    return _UNIT.fullmatch(plain(text)) is not None


def unbracketed(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]", "{}") else text
