"""Units as engineers type them, and their conversion to SI."""

import math
import re
import unicodedata
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twin.errors import InputError
from twin.kernels import Floats, cache_root
from twin.physics.fluids import ATMOSPHERE, GAS_CONSTANT, ZERO_CELSIUS
from twin.physics.kept_tables import kept_table

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0  # s
_LONGEST_UNIT = 40


class Dimension(Enum):
    """What a quantity measures: its SI unit, its name in messages and units that users know it in."""

    TEMPERATURE = ("K", "a temperature", "degC, degF or K")
    TEMPERATURE_DIFFERENCE = ("delta_degC", "a temperature difference", "K or degF")
    MASS_FLOW = ("kg/s", "a flow", "kg/s, t/h, Nm3/h or m3/h")
    MOLAR_FLOW = ("mol/s", "a normal volume flow", "Nm3/h or Sm3/h")
    VOLUME_FLOW = ("m**3/s", "a volume flow", "m3/h, L/s, gpm or cfm")
    PRESSURE = ("pascal", "a pressure", "bar, barg or psig")
    PRESSURE_DROP = ("Pa", "a pressure difference", "Pa, mbar, mmH2O or inH2O")
    SPEED = ("1/s", "a speed of rotation", "rpm")
    FRACTION = ("dimensionless", "a share", "% or ppm")
    LENGTH = ("m", "a length", "m, mm or in")
    AREA = ("m**2", "an area", "m2 or ft2")
    MASS = ("kg", "a mass", "kg, t or lb")
    TIME = ("s", "a time", "s, min, h or d")
    POWER = ("W", "a power", "kW or MW")
    FOULING_RESISTANCE = ("m**2*K/W", "a fouling resistance", "m2 K/W")
    DENSITY = ("kg/m**3", "a density", "kg/m3")
    SPECIFIC_HEAT = ("J/kg/K", "a specific heat", "J/kg/K")
    CONDUCTIVITY = ("W/m/K", "a thermal conductivity", "W/m/K")
    SPECIFIC_ENERGY = ("J/kg", "an energy per mass", "MJ/kg")
    PER_ENERGY = ("1/J", "an amount per energy", "/MWh or /GJ")
    MASS_PER_ENERGY = ("kg/J", "a mass per energy", "kg/MWh or kg/GJ")

    def __init__(self, si_unit: str, noun: str, examples: str) -> None:
        self.si_unit, self.noun, self.examples = si_unit, noun, examples


FLOWS = (Dimension.MASS_FLOW, Dimension.MOLAR_FLOW, Dimension.VOLUME_FLOW)


class Conversion(NamedTuple):
    """SI value = factor * value + offset."""

    factor: float
    offset: float
    dimension: Dimension

    def to_si(self, value: Any) -> Any:
        return value * self.factor + self.offset

    def from_si(self, value: Any) -> Any:
        return (value - self.offset) / self.factor

    def under(self, barometer: float) -> "Conversion":
        """The same, with a gauge pressure counted from this atmosphere."""
        return self._replace(offset=barometer) if self.dimension is Dimension.PRESSURE and self.offset else self


# Patterns are matched without regard to case, in this order.
_SPELLINGS: list[tuple[str, Any]] = [
    (r"(?:°|\bdeg(?:rees?)?\.?)\s*c(?:elsius)?\b|^c(?:elsius)?$", "degC"),
    (r"(?:°|\bdeg(?:rees?)?\.?)\s*f(?:ahrenheit)?\b|^f(?:ahrenheit)?$", "degF"),
    (r"(?:°|\bdeg)\s*k\b", "K"),
    (r"\bnm\^?3|\bm\^?3\s*\(?n\b\)?", "normal_cubic_metre"),
    (r"\bsm\^?3", "standard_cubic_metre"),
    (r"\bknm\^?3", "kilonormal_cubic_metre"),
    (r"\bmmscfd\b", "megascf/day"),
    (r"\bscfm\b", "scf/min"),
    (r"\bscfh\b", "scf/h"),
    (r"\ba?cfm\b", "ft**3/min"),
    (r"\bcmh\b", "m**3/h"),
    (r"\b(?:us ?)?gp([mh])\b", r"gallon/\1"),
    (r"\blp([smh])\b", r"L/\1"),
    (r"^(gallon|L)/m$", r"\1/min"),
    (r"\b(k?)(?:bpd|bbls?/d(?:ay)?|b/d)\b", r"\1bbl/day"),
    (r"\bkbbl\b", "kilooil_barrel"),
    (r"\bbbls?\b", "oil_barrel"),  # Pint's own is the brewer's, a quarter smaller
    (r"\bmbh\b", "kBtu/h"),
    (r"\b(k?)btu\b", r"\1Btu"),
    (r"\b(in|mm)\.? ?hg\b", lambda found: f"{found[1].lower()}Hg"),
    (r"\bgcal\b", "gigacal_it"),
    (r"\bkcal\b", "kilocal_it"),
    (r"\btph\b", "t/h"),
    (r"\bkpph\b", "klb/h"),
    (r"\bpph\b", "lb/h"),
    (r"\bmmbtu\b", "megaBtu"),
    (r"\bmm\s*(?:h2o|w\.?[cgs]\.?)", "mm_of_water"),
    (r'(?:\bin(?:ch(?:es)?)?\.?|")\s*(?:h2o|w\.?[cg]\.?)', "inch_of_water"),
    (r"\br\.?p\.?m\.?|\b(?:u|r|tr|rev)/min\b", "1/min"),
    (r"\b(?:rph|rev/h)\b", "1/h"),
    (r"\b(?:rps|rev/s)\b", "1/s"),
    (r"^(?:(?:vol|mol|wt)\.?[ -]*%|%\s*(?:vol|o2|rh|r\.h\.)?|pct|percent|points?)$", "percent"),
    (r"^ppmv$", "ppm"),
    (r"^(?:-|fraction)$", ""),
    (r"\bkg\b", "kg"),
    (r"\bkpa\b", "kPa"),
    (r"\bpa\b", "Pa"),
    (r"\bbar\b", "bar"),
    (r"\bpsid?\b", "psi"),
    (r"/hr?\b", "/h"),
    (r"^m?t/", "t/"),
    (r"^mt$", "t"),
    (r"\bklb\b", "klb"),
    (r"\bmbar\b", "mbar"),
    (r"^m3/", "m3/"),
    (r"^(min|s)\^?-1$", r"1/\1"),
    (r"\b(m|cm|mm|ft|in)([23])(?=\b|K)", r"\1**\2 "),
]
# Pint would read each of these, but not as its writer is likely to mean it.
_AMBIGUOUS = re.compile(r"(?i:\btons?\b|\bmlbs?\b|\bmbtu\b|\bmbbl|\bmbp?d\b|\b(?:rad|deg)/)|\bMt\b|\bMm\^?3|\bmPa|\bmW")
_GAUGE_OR_ABSOLUTE = re.compile(r"(m?bar|[kM]?Pa|psi|kgf?/cm2|(?:in|mm)\.? ?Hg)\s*\(?(g|a|abs)\)?", re.IGNORECASE)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_PLAIN_UNIT = re.compile(r"(?:[A-Za-z_][A-Za-z_0-9]*+|[ /()]|(?:\*\*|\^)-?\d(?![\d*^])|\*(?!\*)|1(?=/))*+")


@cache
def _registry() -> Any:
    import pint

    root = cache_root()
    try:
        registry: Any = pint.UnitRegistry(cache_folder=root and root / "pint")
    except Exception:  # another process may be writing that cache, and a part of it can raise anything
        registry = pint.UnitRegistry()
    for name, temperature, volume in (
        ("normal_cubic_metre", ZERO_CELSIUS, 1.0),
        ("standard_cubic_metre", ZERO_CELSIUS + 15.0, 1.0),
        ("scf", ZERO_CELSIUS + 28.0 / 1.8, 0.3048**3),
    ):
        registry.define(f"{name} = {ATMOSPHERE * volume / (GAS_CONSTANT * temperature)} * mol")
    registry.define("mm_of_water = 9.80665 * Pa")
    registry.define("inch_of_water = 25.4 * mm_of_water")
    return registry


class _UnknownUnit(Exception):
    pass


def _in_si(unit: str, si_unit: str) -> Floats:
    """Whether the two have the same dimension, and if so what 0 and 1000 of the first are in SI."""
    registry = _registry()
    try:
        parsed = registry.parse_units(unit)
    except Exception as error:  # Pint's parser raises many unrelated types.
        raise _UnknownUnit from error
    if parsed.dimensionality != registry.parse_units(si_unit).dimensionality:
        return np.zeros(3)
    return np.array([True, *(registry.Quantity(x, parsed).to_base_units().magnitude for x in (0.0, 1000.0))])


@cache
def conversion(unit: str, *dimensions: Dimension) -> Conversion:
    """How to turn values in `unit` into SI, under the first of the dimensions that it has."""
    expected = f"{dimensions[0].noun} in a unit such as {dimensions[0].examples}"
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("·", " ").strip()
    if _AMBIGUOUS.search(text):
        raise InputError(f"{unit[:_LONGEST_UNIT]!r} means different things to different people; expected {expected}")
    gauge = False
    if marked := _GAUGE_OR_ABSOLUTE.fullmatch(text):
        text, gauge = marked[1], marked[2].lower() == "g"
    text = re.sub(r"^kg/cm2$", "kgf/cm2", "1" + text if text.startswith("/") else text)
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text, flags=re.IGNORECASE)
    # Pint evaluates arithmetic, so a tower of powers would never return.
    if len(unit) > _LONGEST_UNIT or not _PLAIN_UNIT.fullmatch(text):
        raise InputError(f"{unit[:_LONGEST_UNIT]!r} is not a known unit; expected {expected}")
    for dimension in dimensions:
        try:
            fits, zero, thousand = kept_table("pint", (3,), _in_si, text, dimension.si_unit).tolist()
        except _UnknownUnit as error:
            raise InputError(f"{unit!r} is not a known unit; expected {expected}") from error
        if not fits:
            continue
        offset = 0.0 if dimension is Dimension.TEMPERATURE_DIFFERENCE else zero
        if gauge and dimension is Dimension.PRESSURE:
            offset = ATMOSPHERE
        return Conversion(float(f"{(thousand - zero) / 1000.0:.14g}"), offset, dimension)
    raise InputError(
        f"{unit!r} has the wrong dimension; expected {expected}" if unit else f"no unit; expected {expected}"
    )


def parse_quantity(text: object, *dimensions: Dimension, barometer: float = ATMOSPHERE) -> tuple[float, Dimension]:
    """The SI value of a text such as "46 kg/s", and which of the dimensions it has."""
    matched = _QUANTITY.fullmatch(str(text).replace("\N{MINUS SIGN}", "-")) if not isinstance(text, bool) else None
    if matched is None or not math.isfinite(float(matched[1])):
        raise InputError(f"expected {dimensions[0].noun} as a number and a unit such as {dimensions[0].examples}")
    if re.match(r"[,' ]?\d", matched[2]) and not matched[2].startswith("1/"):
        raise InputError("write the number with a decimal point and no thousands marks")
    found = conversion(matched[2], *dimensions).under(barometer)
    return found.to_si(float(matched[1])), found.dimension


# The units that results are given in, as factor and offset from the unit to SI.
_RESULT_UNITS = {
    "degC": (1.0, ZERO_CELSIUS),
    "%": (0.01, 0.0),
    "points": (0.01, 0.0),
    "kW": (1e3, 0.0),
    "rpm": (1 / 60, 0.0),
    "bar": (1e5, 0.0),
    "kg/h": (1 / 3600, 0.0),
    "d": (86_400.0, 0.0),
    **dict.fromkeys(("", "K", "Pa", "kg/s", "W/K", "m2 K/W"), (1.0, 0.0)),
}


def result_scale(unit: str) -> tuple[float, float]:
    """The factor and offset that turn a result column's values into SI."""
    return _RESULT_UNITS[unit]


def to_result_unit(value: Any, unit: str) -> Any:
    factor, offset = _RESULT_UNITS[unit]
    return (value - offset) / factor
