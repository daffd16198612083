"""Runs an asset's fine-grid plant and reads its instruments."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.engine.wiring import wire_up
from twin.equipment.settings import AssetSettings
from twin.kernels import Floats
from twin.simulation.field_effects import FieldEffects

LONGEST_STEP = 60.0  # s


class History(NamedTuple):
    times: Floats
    tags: list[str]
    readings: Floats  # a column per tag, in the tags' units, as Twin.run takes them
    truth: Mapping[str, Floats]  # SI: the conditions that the plant was given, and what it returned

    def column(self, tag: str) -> Floats:
        """One tag's readings; writing to them puts a fault into the history."""
        return self.readings[:, self.tags.index(tag)]


class Simulator:
    """Each call of `run` goes on from the last. `ordinary` instruments have more faults than their noise."""

    def __init__(self, settings: AssetSettings, seed: int = 0, noise: float = 1.0, ordinary: bool = False) -> None:
        self._model, self._noise = settings.build(), noise
        self.plant = settings.fine_plant(seed)
        points, self._wires = wire_up(settings, self._model)
        self.tags = [tag for _, tag in points]
        self._random = np.random.default_rng(seed)
        self._field = FieldEffects(self._model, seed) if ordinary else None
        self._time: float | None = None

    def run(self, times: Floats, changes: Mapping[str, Floats | float] | None = None) -> History:
        """`changes` replaces some of the plant's typical operation or its health, in SI, at each of `times`."""
        changes = changes or {}
        start = times[0] - LONGEST_STEP if self._time is None else self._time
        self._time = float(times[-1])
        edges = np.concatenate([[start], times])
        ends = np.concatenate([[0], np.cumsum(np.ceil(np.diff(edges) / LONGEST_STEP - 1e-9))]).astype(np.intp)
        fine_times = np.interp(np.arange(ends[-1] + 1), ends, edges)

        conditions = self.plant.operation(fine_times[1:])
        conditions |= {name: np.full(ends[-1], value) for name, value in self.plant.health.items()}
        for name, values in changes.items():
            if name not in conditions:
                raise KeyError(f"{name} is not one of {sorted(conditions)}")
            conditions[name] = np.interp(fine_times[1:], times, np.broadcast_to(values, times.shape))
        returned = self.plant.run(np.diff(fine_times), conditions)
        truth = {name: values[ends[1:] - 1] for name, values in {**conditions, **returned}.items()}
        return History(times, self.tags, self._read(truth, times), truth)

    def _read(self, truth: Mapping[str, Floats], times: Floats) -> Floats:
        count = len(times)
        readings = np.zeros((count, len(self.tags)))
        signals = [signal for signal in self._model.signals if signal.name in self._wires]
        # A tag that is subtracted may be another signal's own, so those are read first.
        for signal in sorted(signals, key=lambda signal: self._wires[signal.name].minus is not None):
            wire, true = self._wires[signal.name], truth[signal.name]
            if wire.by_volume and (metering := signal.metering):
                true = true * truth.get(metering.temperature_signal or "", metering.temperature) / metering.temperature
                true = true * metering.pressure / truth.get(metering.pressure_signal or "", metering.pressure)
            for probe, column in enumerate(wire.columns):
                seen = self._field.seen(signal, (probe, len(wire.columns)), true, times, truth) if self._field else true
                error = self._noise * signal.noise * self._random.standard_normal(count)
                read = seen * (1.0 + error) if signal.relative else seen + error
                readings[:, column] = (read - wire.offset) / wire.factor
                if wire.minus is not None:
                    readings[:, column] += readings[:, wire.minus]
        return readings
