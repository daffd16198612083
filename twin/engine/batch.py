"""Twins of one shape, which take a step together."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from twin.engine.results import Results
from twin.engine.twin import Twin
from twin.equipment.abreast import abreast
from twin.kernels import Floats

# Only a twin's own stages read these.
_OWN = {"tags", "alerts", "prices", "title", "source", "window", "reference", "units"}


def shape_of(twin: Twin) -> Hashable:
    """Twins of one shape have the same parts and sensors, and may differ in every figure."""
    model = twin.model
    return (
        _outline(twin.settings.model_dump(exclude=_OWN, warnings=False)),
        tuple(twin.wires),
        (len(twin.points), len(twin.screen.probes), len(twin.estimator.names), model.seals),
        tuple(signal.role for signal in model.signals),
        tuple((column.name, column.unit) for column in twin.columns),
    )


def _outline(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((key, _outline(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_outline, value))
    return bool(value) if isinstance(value, float) else repr(value)


class Batch:
    """Each twin gives the results that it would give alone. NumPy is called once for them all."""

    def __init__(self, twins: Sequence[Twin]) -> None:
        self.twins = twins
        self._model, self._spans = abreast([twin.model for twin in twins]), [(i, i + 1) for i in range(len(twins))]

    def step(self, time: float, readings: Floats) -> Results:
        """`readings` and the results have a row for each twin. The twins may be left with work; see Twin.finish."""
        first, block = self.twins[0], np.array(readings, np.float64, order="C")
        if block.shape != (len(self.twins), len(first.points)):
            raise ValueError(f"expected {len(first.points)} readings for each of {len(self.twins)} twins")
        return first.run_with(self.twins, self._model, self._spans, np.full(len(self.twins), time), block)
