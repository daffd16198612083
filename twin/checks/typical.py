"""Boils a history down to one operating point, without trusting its units or the design point."""

import warnings
from collections.abc import Mapping

import numpy as np

from twin.engine.twin import Twin
from twin.engine.wiring import wire_up
from twin.equipment.protocol import Model
from twin.equipment.settings import AssetSettings, Tag
from twin.equipment.signals import Role, Signal
from twin.kernels import Flags, Floats
from twin.units import Dimension

HIGH_LOAD = 0.85  # of what the history reaches
WILD = 8.0  # median absolute deviations


class Readings:
    """Raw readings, which can be read through other tags than the plant file's."""

    def __init__(self, twin: Twin, raw: Floats) -> None:
        self.settings, self.model, self.raw = twin.settings, twin.model, raw
        self._points, self._wires = twin.points, twin.wires

    def as_read(self, signal: str) -> Floats:
        """In its tag's unit, with its scale and offset. The median of several probes is proof against a dead one."""
        tag, wire = self.settings.tags[signal], self._wires[signal]

        def column(name: str) -> Floats:
            return self.raw[:, self._points.index((tag.source or self.settings.source, name))]

        with warnings.catch_warnings(action="ignore"):  # a row with no reading
            read = column(tag.tag[0]) if len(tag.tag) == 1 else np.nanmedian([column(n) for n in tag.tag], axis=0)
            read = (read - column(tag.minus) if tag.minus else read) + wire.correction / wire.factor
        return np.where(np.isfinite(read), read * tag.scale, np.nan)

    def typical(self) -> dict[str, float]:
        """Each mapped signal, in its tag's unit, while the unit works hard and in its usual way."""
        signals = [signal for signal in self.model.signals if signal.name in self.settings.tags]
        read = {signal.name: self.as_read(signal.name) for signal in signals}
        signals = [signal for signal in signals if np.isfinite(read[signal.name]).any()]
        chosen = np.ones(len(self.raw), np.bool_)

        def narrow(keep: Flags, least_share: float = 0.0) -> None:
            if np.count_nonzero(chosen & keep) > least_share * np.count_nonzero(chosen):
                chosen[:] &= keep

        for signal in signals:
            narrow(np.isfinite(read[signal.name]), 0.2)
        for signal in signals:
            values = read[signal.name]
            if signal.role is Role.CONTEXT and signal.unit == "":  # a switch
                narrow(values > 0.0 if signal.design else values <= 0.0)
        for signal in signals:
            values = read[signal.name]
            if signal.dimension is Dimension.SPEED or (signal.metering and signal.role is not Role.OUTPUT):
                narrow(values >= HIGH_LOAD * _quantile(values[chosen], 0.9), 0.02)
        if inlets := [self._kelvins(s, read[s.name]) for s in signals if _is_temperature(s, Role.INPUT)]:
            span = np.ptp(inlets, axis=0)
            narrow(span >= HIGH_LOAD * _quantile(span[chosen], 0.9), 0.02)
        for signal in signals:
            if not _steps(signal):
                distance = np.abs(read[signal.name] - _quantile(read[signal.name][chosen], 0.5))
                narrow(distance <= WILD * _quantile(distance[chosen], 0.5), 0.7)
        return {signal.name: _centre(signal, read[signal.name][chosen]) for signal in signals}

    def _kelvins(self, signal: Signal, values: Floats) -> Floats:
        factor, offset = unit_scale(self.settings, self.model, signal.name, self.settings.tags[signal.name].unit)
        return factor * values + offset


def unit_scale(settings: AssetSettings, model: Model, signal: str, unit: str) -> tuple[float, float]:
    """The factor and offset from a unit to SI, with volumes at the design point."""
    _, wires = wire_up(settings.model_copy(update={"tags": {signal: Tag(tag=(signal,), unit=unit)}}), model)
    return wires[signal].factor, wires[signal].offset


def in_si(settings: AssetSettings, model: Model, values: Mapping[str, tuple[float, str]]) -> Floats:
    """A row from each signal's value and unit. What is not given is NaN."""
    tags = {name: Tag(tag=(name,), unit=unit) for name, (_, unit) in values.items()}
    _, wires = wire_up(settings.model_copy(update={"tags": tags}), model)
    row = np.full(len(model.slot), np.nan)
    for name, (value, _) in values.items():
        row[model.slot[name]] = value * wires[name].factor + wires[name].offset
    for signal in model.signals:
        if signal.metering and signal.name in wires and wires[signal.name].by_volume:
            meter = signal.metering
            if meter.temperature_signal and meter.temperature_signal in values:
                row[model.slot[signal.name]] *= meter.temperature / max(row[model.slot[meter.temperature_signal]], 1.0)
            if meter.pressure_signal and meter.pressure_signal in values:
                row[model.slot[signal.name]] *= row[model.slot[meter.pressure_signal]] / meter.pressure
    return row


def _is_temperature(signal: Signal, role: Role) -> bool:
    return signal.dimension is Dimension.TEMPERATURE and signal.role is role


def _steps(signal: Signal) -> bool:
    """Such as the stack and the fuel of a burner that cycles."""
    return signal.role is Role.OUTPUT and signal.largest_step == np.inf


def _quantile(values: Floats, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan


def _centre(signal: Signal, values: Floats) -> float:
    known = values[np.isfinite(values)]
    if _steps(signal) and signal.dimension is Dimension.TEMPERATURE:
        known = known[known >= (_quantile(known, 0.95) + _quantile(known, 0.05)) / 2]
    return float(known.mean()) if len(known) else np.nan
