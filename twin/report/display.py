"""The words and units that people see, on the page and in the report."""

from dataclasses import dataclass
from typing import Literal

from twin.equipment.settings import AssetSettings
from twin.errors import InputError
from twin.plant import Plant
from twin.units import Dimension, conversion

System = Literal["metric", "us"]

_POUND, _FOOT, _BTU = 0.45359237, 0.3048, 1055.05585262  # kg, m, J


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
    "MWh": Shown("MWh", 0),
    "rpm": Shown("rpm", 2),
    "d": Shown("d", 0),
    "Pa": Shown("Pa", 0),
    "bar": Shown("bar abs", 1),
    "kg/s": Shown("kg/s", 1),
    "kg/h": Shown("kg/h", 1),
    "W/K": Shown("kW/K", 1, 1e-3),
    "m2 K/W": Shown("m²·K/kW", 2, 1e3),
}
_US = _METRIC | {
    "degC": Shown("°F", 1, 1.8, 32.0),
    "K": Shown("°F", 1, 1.8),
    "kW": Shown("kBtu/h", 0, 3600.0 / _BTU),
    "MWh": Shown("MMBtu", 0, 3600.0 / _BTU),
    "Pa": Shown("inH2O", 2, 1.0 / (25.4 * 9.80665)),
    "bar": Shown("psia", 0, 1e5 / (_POUND * 9.80665 / (_FOOT / 12.0) ** 2)),
    "kg/s": Shown("klb/h", 1, 3.6 / _POUND),
    "kg/h": Shown("lb/h", 1, 1.0 / _POUND),
    "W/K": Shown("kBtu/(h·°F)", 1, 2.0 / _BTU),
    "m2 K/W": Shown("h·ft²·°F/Btu", 4, _BTU / 2000.0 / _FOOT**2),
}
UNITS: dict[System, dict[str, Shown]] = {"metric": _METRIC, "us": _US}

_LABELS = {
    "dp_ratio": "pressure drop over clean",
    "leakage_excess": "leakage above design",
    "effectiveness_clean": "effectiveness if clean",
    "days_to_cleaning": "time to cleaning",
}
_WORDS = {"dp": "pressure drop", "o2": "O₂", "temp": "temperature", "ha": "hA"}


@dataclass
class Display:
    """How to show times and numbers. `system` is the one that the plant's own tags use."""

    timezone: str
    system: System
    units: dict[System, dict[str, Shown]]


def display(plant: Plant) -> Display:
    return Display(plant.timezone, "us" if all(map(_reads_fahrenheit, plant.assets.values())) else "metric", UNITS)


def _reads_fahrenheit(settings: AssetSettings) -> bool:
    for tag in settings.tags.values():
        try:
            return conversion(tag.unit, Dimension.TEMPERATURE).factor < 1.0
        except InputError:
            continue
    return False


def label(name: str) -> str:
    """A column's or a signal's name in words. The user's own name of a surface or stream stays as it is."""
    owner, _, quantity = name.rpartition(".")
    words = _LABELS.get(quantity) or " ".join(_WORDS.get(word, word) for word in quantity.split("_"))
    return f"{owner}: {words}" if owner else words[:1].upper() + words[1:]
