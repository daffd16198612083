"""The words and units that people see, on the page and in the report."""

from dataclasses import dataclass

from twin.engine.wording import UNITS, Shown, System
from twin.equipment.protocol import Column
from twin.equipment.settings import AssetSettings
from twin.errors import InputError
from twin.plant import Plant
from twin.units import Dimension, conversion

_LABELS = {
    "dp_ratio": "pressure drop over clean",
    "leakage_excess": "leakage above design",
    "effectiveness_clean": "effectiveness if clean",
    "heat_loss_fouling": "heat loss to fouling",
    "heat_loss_leakage": "heat loss to leakage",
    "cleanliness_change": "change in cleanliness",
    "leakage_change": "change in leakage",
    "fan_loss": "extra fan power",
    "x_ratio": "X-ratio",
    "gas_side_effectiveness": "gas-side effectiveness",
    "no_leakage_gas_out": "no-leakage gas outlet",
    "days_to_cleaning": "time to cleaning",
}
_WORDS = {"dp": "pressure drop", "o2": "O₂", "temp": "temperature", "ha": "hA", "pred": "predicted"}


@dataclass
class Display:
    """How to show times and numbers. The reader may choose another `system`, unless the sentences are in US units."""

    timezone: str
    system: System
    units: dict[System, dict[str, Shown]]
    is_fixed: bool


def display(plant: Plant) -> Display:
    """Where the plant file names no units, those of its own tags are taken."""
    guess = "units" not in plant.document and all(map(_reads_fahrenheit, plant.assets.values()))
    return Display(plant.timezone, "us" if guess else plant.units, UNITS, plant.units == "us")


def shown_unit(column: Column) -> str:
    """Its key in UNITS. A fan's power is not shown in the units of heat."""
    return "kW electric" if column.name == "fan_loss" else column.unit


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
