"""Holds the units that a history states against those of the plant file."""

import math
import re

from twin.equipment.settings import Tag
from twin.errors import InputError
from twin.units import FLOWS, Conversion, Dimension, conversion

# A text in brackets that is none of these, such as (in) or (min), is no unit.
_MEASURED = (Dimension.TEMPERATURE, *FLOWS, Dimension.PRESSURE, Dimension.SPEED, Dimension.FRACTION, Dimension.POWER)


def contradicts(found: str, tag: Tag) -> bool:
    theirs, ours = _meaning(found) if found.strip("-– ") else None, _meaning(tag.unit)  # noqa: RUF001
    if theirs is None or ours is None:
        return False
    if theirs.dimension is not ours.dimension:
        return tag.scale == 1.0  # a scale may be what turns the one into the other
    if not any(math.isclose(theirs.factor, ours.factor * scale, rel_tol=2e-3) for scale in (1.0, abs(tag.scale))):
        return True
    # A plain "bar" over a gauge pressure is the custom, and a difference of two readings has no zero.
    is_plain_pressure = theirs.dimension is Dimension.PRESSURE and re.search(r"(?i)(bar|pa|psi|cm2)$", found)
    return not (is_plain_pressure or tag.minus) and not math.isclose(theirs.offset, ours.offset, abs_tol=0.01)


def into_one_unit(units: list[str], tag: Tag | None) -> dict[str, tuple[float, float]]:
    """The factor and offset that turn each of a tag's units into the first that the plant file agrees with."""
    meanings = {unit: meaning for unit in units if unit.strip("-– ") and (meaning := _meaning(unit))}  # noqa: RUF001
    target = next((meaning for unit, meaning in meanings.items() if not (tag and contradicts(unit, tag))), None)
    if target is None:
        return {}
    # Such a reading could be a thousandth or a million.
    scales = {unit: (math.nan, 0.0) for unit in units if unit in ("mPa", "mW")}
    for unit, own in meanings.items():
        may_be_gauge = own.dimension is Dimension.PRESSURE and own.offset != target.offset
        if own != target and own.dimension is target.dimension and not may_be_gauge:
            scales[unit] = own.factor / target.factor, target.from_si(own.offset)
    return scales


def _meaning(unit: str) -> Conversion | None:
    # A degree sign rarely survives the wrong code page.
    unit = re.sub(r"^(?:[\ufffd?*]{1,2}|Â°)(?=[CF]$)", "°", unit).replace("_", " ")
    try:
        return conversion(unit, *_MEASURED)
    except InputError:
        return None
