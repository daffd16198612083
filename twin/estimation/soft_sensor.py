"""What the instruments would read at a steady operating point, for any vector of states."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.binding import Bound
from twin.equipment.protocol import Model
from twin.estimation.small_matrices import finite
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, Records, kernel

STEP = 1e-5  # of a state, for the Jacobians


class Case(NamedTuple):
    state: Floats
    point: Floats  # the signals as their sensors read them
    is_filters: bool = False  # the filter's model is steered by readings as they are, with their errors


class Linear(NamedTuple):
    readings: Floats  # of the measured outputs; logarithms for relative ones, and NaN where one does not apply
    jacobian: Floats
    row_jacobian: Floats  # of the true values in a row


class SoftSensor:
    def __init__(self, model: Model, space: StateSpace, centre: Floats) -> None:
        self._model, self._space, self._centre = model, space, centre
        sensors, moving = space.sensors, np.flatnonzero(space.states["variance"][: space.parameters] > 0.0)
        self._inputs, self._given = np.flatnonzero(sensors["is_input"]), ~sensors["is_output"][: space.signals]
        self._biases, self._relative = sensors["bias"][self._inputs], sensors["relative"][self._inputs]
        steering = [(own.error_in, bias) for own, bias in zip(model.signals, sensors["bias"], strict=False)]
        self._steering = {model.slot[name]: int(bias) for name, bias in steering if name and bias >= 0}
        self._perturbed = np.array([*moving, *self._biases, *self._steering.values()], np.int64)
        self._weights = (space.features / sensors["scale"]).T
        self._read = Bound(_read, sensors, self._perturbed).steadily()

    def linearise(self, state: Floats, point: Floats) -> Linear:
        return self.solve([Case(state, point)])[0][0]

    @np.errstate(all="ignore")
    def solve(self, linearised: Sequence[Case], read: Sequence[Case] = ()) -> tuple[list[Linear], Floats]:
        """Linearise some cases and only read others, all in one call of the model."""
        space, count, copies = self._space, len(linearised), 1 + len(self._perturbed)
        cases, repeats = (*linearised, *read), np.array([copies] * count + [1] * len(read))
        states, rows = self._load(cases, repeats)
        states[: count * copies].reshape(count, copies, -1)[:, np.arange(1, copies), self._perturbed] += STEP
        biases, inputs = states.take(self._biases, axis=1), rows.take(self._inputs, axis=1)
        rows[:, self._inputs] = np.where(self._relative, inputs * np.exp(np.minimum(biases, 9.0)), inputs + biases)
        for slot, bias in self._steering.items():
            rows[:, slot] = states[:, bias] * np.repeat([case.is_filters for case in cases], repeats)
        rows = self._model.steady(states[:, : space.parameters], rows)

        features, readings = finite(rows - self._centre) @ self._weights, np.empty((len(rows), space.measurements))
        jacobians = np.zeros((count, space.measurements, len(space.states)))
        row_jacobians = np.zeros((count, len(self._centre), len(space.states)))
        self._read(states, rows, features, readings, jacobians, row_jacobians)
        linears = [Linear(readings[k * copies], jacobians[k], row_jacobians[k]) for k in range(count)]
        return linears, readings[count * copies :]

    def _load(self, cases: Sequence[Case], copies: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """The states and the rows of so many copies of each case."""
        rows = np.full((len(cases), len(self._centre)), math.nan)
        np.copyto(rows[:, : len(self._given)], [case.point for case in cases], where=self._given)
        return np.array([case.state for case in cases]).repeat(copies, axis=0), rows.repeat(copies, axis=0)


@kernel
def _read(
    sensors: Records,
    perturbed: NDArray[np.int64],
    states: Floats,
    rows: Floats,
    features: Floats,
    readings: Floats,
    jacobians: Floats,
    row_jacobians: Floats,
) -> None:
    """Add the sensors' errors to the solved rows, and take the differences between the copies.

    The cases to be linearised come first, each followed by one copy per perturbed state.
    """
    for s in range(len(sensors)):
        sensor = sensors[s]
        m, corrections = sensor.measurement, features.shape[1] if sensor.corrections >= 0 else 0
        for i in range(len(rows) if m >= 0 else 0):
            error = states[i, sensor.bias]
            for f in range(corrections):
                error += states[i, sensor.corrections + f] * features[i, f]
            read = rows[i, s] * (1.0 + error) if sensor.relative else rows[i, s] + error
            readings[i, m] = math.log(1e-12 if read < 1e-12 else read) if sensor.relative else read
        for k in range(len(jacobians)):
            first = k * (1 + len(perturbed))
            total = readings[first, m] if m >= 0 else math.nan
            for c in range(len(perturbed)):
                row_jacobians[k, s, perturbed[c]] = (rows[first + 1 + c, s] - rows[first, s]) / STEP
                total += readings[first + 1 + c, m] if m >= 0 else 0.0
            if math.isfinite(total):  # it is measured, and applies to every copy
                for c in range(len(perturbed)):
                    jacobians[k, m, perturbed[c]] = (readings[first + 1 + c, m] - readings[first, m]) / STEP
                jacobians[k, m, sensor.bias] = 1.0
                for f in range(corrections):
                    jacobians[k, m, sensor.corrections + f] = features[first, f]
