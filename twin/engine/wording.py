"""The units and the clock that people read. Sentences are written in metric units, and converted here."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

System = Literal["metric", "us"]

_POUND, _FOOT, _BTU, _HORSEPOWER = 0.45359237, 0.3048, 1055.05585262, 745.69987  # kg, m, J, W


@dataclass(frozen=True)
class Shown:
    """A value in a result column's unit is shown as `factor` * value + `offset`."""

    symbol: str
    decimals: int
    factor: float = 1.0
    offset: float = 0.0


_METRIC = {
    "": Shown("", 2),
    "%": Shown("%", 1),
    "points": Shown("points", 1),
    "degC": Shown("°C", 1),
    "K": Shown("K", 1),
    "kW": Shown("kW", 0),
    "kW electric": Shown("kW", 0),
    "kW of fan power": Shown("kW of fan power", 0),
    "MWh": Shown("MWh", 0),
    "rpm": Shown("rpm", 2),
    "d": Shown("d", 0),
    "Pa": Shown("Pa", 0),
    "bar": Shown("bar abs", 1),
    "kg": Shown("kg", 0),
    "t of CO2": Shown("t of CO2", 0),
    "mm": Shown("mm", 1),
    "m2": Shown("m²", 0),
    "m/s": Shown("m/s", 1),
    "W/m2/K": Shown("W/(m²·K)", 1),
    "kg/s": Shown("kg/s", 1),
    "kg/h": Shown("kg/h", 1),
    "W/K": Shown("kW/K", 1, 1e-3),
    "m2 K/W": Shown("m²·K/kW", 2, 1e3),
}
_US_ONLY = {
    "degC": Shown("°F", 1, 1.8, 32.0),
    "K": Shown("°F", 1, 1.8),
    "kW": Shown("kBtu/h", 0, 3600.0 / _BTU),
    "kW electric": Shown("hp", 0, 1e3 / _HORSEPOWER),
    "kW of fan power": Shown("hp of fan power", 0, 1e3 / _HORSEPOWER),
    "MWh": Shown("MMBtu", 0, 3600.0 / _BTU),
    "Pa": Shown("inH2O", 2, 1.0 / (25.4 * 9.80665)),
    "bar": Shown("psia", 0, 1e5 / (_POUND * 9.80665 / (_FOOT / 12.0) ** 2)),
    "kg": Shown("lb", 0, 1.0 / _POUND),
    "t of CO2": Shown("short tons of CO2", 0, 0.5 / _POUND),
    "mm": Shown("in", 2, 0.012 / _FOOT),
    "m2": Shown("ft²", 0, _FOOT**-2),
    "m/s": Shown("ft/s", 1, 1.0 / _FOOT),
    "W/m2/K": Shown("Btu/(h·ft²·°F)", 1, 2000.0 * _FOOT**2 / _BTU),
    "kg/s": Shown("klb/h", 1, 3.6 / _POUND),
    "kg/h": Shown("lb/h", 1, 1.0 / _POUND),
    "W/K": Shown("kBtu/(h·°F)", 1, 2.0 / _BTU),
    "m2 K/W": Shown("h·ft²·°F/Btu", 4, _BTU / 2000.0 / _FOOT**2),
}
UNITS: dict[System, dict[str, Shown]] = {"metric": _METRIC, "us": _METRIC | _US_ONLY}

_PLAIN = str.maketrans({"°": "deg", "²": "2", "·": " "})
_NUMBER = r"[-+]?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]\d+)?"
_UNIT = "|".join(map(re.escape, sorted(_US_ONLY, key=len, reverse=True)))
_QUANTITY = re.compile(rf"(?<![\w.])(?:({_NUMBER})( to | ± ))?({_NUMBER}) ({_UNIT})(?![\w/])")


@dataclass(frozen=True)
class Wording:
    """How one plant's people want to be told."""

    units: System = "metric"
    timezone: str = "UTC"

    def say(self, sentence: str) -> str:
        """The sentence with each quantity, range or "value ± spread" in the reader's units."""
        return sentence if self.units == "metric" else _QUANTITY.sub(_in_us_units, sentence)

    def value(self, value: Any, unit: str) -> Any:
        """A number or an array in the reader's unit."""
        shown = _US_ONLY.get(unit) if self.units == "us" else None
        return value * shown.factor + shown.offset if shown else value

    def unit(self, unit: str) -> str:
        """The name of that unit, in plain letters like the metric ones."""
        return _US_ONLY[unit].symbol.translate(_PLAIN) if self.units == "us" and unit in _US_ONLY else unit

    def time(self, seconds: float, pattern: str = "%Y-%m-%d %H:%M") -> str:
        return datetime.fromtimestamp(seconds, ZoneInfo(self.timezone)).strftime(pattern)


def _in_us_units(found: re.Match[str]) -> str:
    first, joint, last, unit = found.groups()
    shown = _US_ONLY[unit]
    before = _converted(first, shown.factor, shown.offset) + joint if first else ""
    offset = 0.0 if joint == " ± " else shown.offset
    return f"{before}{_converted(last, shown.factor, offset)} {shown.symbol.translate(_PLAIN)}"


def _converted(figure: str, factor: float, offset: float) -> str:
    """As precise as it was written."""
    digits, _, exponent = figure.partition("e")
    decimals = len(digits.partition(".")[2]) - int(exponent or 0) - round(math.log10(factor) - 0.2)
    value = float(figure.replace(",", "")) * factor + offset
    return f"{value:{'+' * figure.startswith('+')}z,.{max(decimals, 0)}f}"
