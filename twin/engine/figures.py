"""The stages that only pass figures on: the predictions with the kind's own results, and the readings."""

from collections.abc import Container, Sequence
from typing import Self

import numpy as np

from twin.engine.stages import Stage, Steps
from twin.equipment.protocol import Column, Model
from twin.equipment.signals import Role
from twin.kernels import Floats

_PRESENT_RECOVERY = ("effectiveness", "efficiency_drift", "heat_recovered", "heat_loss")


class Figures(Stage):
    def __init__(self, model: Model) -> None:
        self._model, self.rules = model, model.rules
        self._predicted = [signal.name for signal in model.signals if signal.predicted]
        self._slots = np.array([model.slot[name] for name in self._predicted], np.intp)
        self.columns = [
            *(
                Column(f"{name}_pred", "degC", "Predicted before this step's reading is used")
                for name in self._predicted
            ),
            *(Column(f"{name}_pred_sd", "K", "Its standard deviation") for name in self._predicted),
            *model.columns,
        ]
        self._recovery = [
            row
            for row, column in enumerate(self.columns)
            if column.name in _PRESENT_RECOVERY or column.name.startswith("heat_loss_")
        ]

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        track, upset, count = steps.estimates.track, steps.estimates.upset, len(self._slots)
        with np.errstate(all="ignore"):
            steps.reported = reported = steps.model.report(track)
        out[:count], out[count : 2 * count] = track.rows.T[self._slots], track.rows_sd.T[self._slots]
        for row, name in enumerate(self._predicted):  # a model that has used the step's readings takes them out again
            if (shift := reported.get(f"{name}_pred_shift")) is not None:
                out[row] += shift
        for row, column in enumerate(self._model.columns, 2 * count):
            out[row] = reported[column.name]
        if upset.any():  # the model's duty is not the plant's
            for row in self._recovery:
                out[row, upset] = np.nan


class Readings(Stage):
    needs_data = False

    def __init__(self, model: Model, mapped: Container[str]) -> None:
        read = [signal for signal in model.signals if signal.name in mapped and signal.role is not Role.UNUSED]
        self._slots = np.array([model.slot[signal.name] for signal in read], np.intp)
        self.columns = [Column(signal.name, signal.unit, "The reading", lasting=True) for signal in read]

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        out[:] = steps.screened.values.T[self._slots]
