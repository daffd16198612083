"""Connects an asset's tags to its model's signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.settings import AssetSettings, SettingError, Tag, keyed, mass_per
from twin.equipment.signals import Signal
from twin.estimation.screening import Wire
from twin.kernels import Floats
from twin.units import FLOWS, Conversion, Dimension, conversion, parse_quantity

Point = tuple[str | None, str]  # a source, where one is named, and a tag


def wire_up(settings: AssetSettings, model: Model) -> tuple[list[Point], dict[str, Wire]]:
    """The columns that a block of readings must have, and how each mapped signal is read from them."""
    points: dict[Point, int] = {}
    wires = {}
    for signal in model.signals:
        if (tag := settings.tags.get(signal.name)) is None:
            continue
        source = tag.source or settings.source
        columns = [points.setdefault((source, name), len(points)) for name in tag.tag]
        minus = None if tag.minus is None else points.setdefault((source, tag.minus), len(points))
        unit = keyed(f"tags.{signal.name}.unit", _conversion, signal, tag).under(settings.barometer)
        if tag.scale == 0.0:
            raise SettingError(f"tags.{signal.name}.scale", "expected a number other than zero")
        by_volume, correction = unit.dimension is Dimension.VOLUME_FLOW, _correction(signal, tag, unit)
        wires[signal.name] = Wire(columns, minus, unit.factor * tag.scale, unit.offset, by_volume, correction)
    return list(points), wires


def design_readings(model: Model, points: Sequence[Point], wires: Mapping[str, Wire]) -> Floats:
    """One row of readings at the design point, in the tags' units."""
    readings = np.zeros(len(points))
    for name, wire in wires.items():
        readings[list(wire.columns)] = (model.signals[model.slot[name]].design - wire.offset) / wire.factor
    return readings


def _conversion(signal: Signal, tag: Tag) -> Conversion:
    if signal.metering is not None:
        unit = conversion(tag.unit, *FLOWS)
        return unit._replace(factor=unit.factor * mass_per(unit.dimension, signal.metering))
    if signal.dimension is Dimension.SPEED and tag.unit.strip() == "%":  # drives report a share of full speed
        return Conversion(0.01 * signal.design, 0.0, Dimension.SPEED)
    if signal.unit == "%" and not tag.unit:
        raise SettingError("unit", 'no unit; expected "%", or "fraction" for values from 0 to 1')
    return conversion(tag.unit, signal.dimension)


def _correction(signal: Signal, tag: Tag, unit: Conversion) -> float:
    """In the SI unit of the signal."""
    if not isinstance(tag.offset, str):
        return unit.factor * (tag.offset or 0.0)
    differences = {
        Dimension.TEMPERATURE: Dimension.TEMPERATURE_DIFFERENCE,
        Dimension.PRESSURE: Dimension.PRESSURE_DROP,
    }
    dimensions = FLOWS if signal.metering else (differences.get(signal.dimension, signal.dimension),)
    value, dimension = keyed(f"tags.{signal.name}.offset", parse_quantity, tag.offset, *dimensions)
    return float(value * (mass_per(dimension, signal.metering) if signal.metering else 1.0))
