"""The kinds of equipment. Each is a package that exports `Settings`."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.equipment.settings import AssetSettings

KINDS = {
    "air_preheater": "twin.equipment.air_preheater",
    "heat_wheel": "twin.equipment.heat_wheel",
    "recuperator": "twin.equipment.recuperator",
    "bath_heater": "twin.equipment.bath_heater",
    "exchanger": "twin.equipment.exchanger",
}


def settings_type(kind: str) -> "type[AssetSettings]":
    return importlib.import_module(KINDS[kind]).Settings
