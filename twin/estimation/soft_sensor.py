"""What the instruments would read at a steady operating point, for any vector of states."""

from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.signals import Role
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats


class Linear(NamedTuple):
    readings: Floats  # of the measured outputs; logarithms for relative ones, and NaN where one does not apply
    jacobian: Floats
    row_jacobian: Floats  # of the true values in a row


class SoftSensor:
    def __init__(self, model: Model, space: StateSpace, centre: Floats) -> None:
        self._model, self._space, self._centre = model, space, centre
        sensors = space.sensors
        self._inputs, self._outputs = np.flatnonzero(sensors["is_input"]), np.flatnonzero(sensors["measurement"] >= 0)
        self._computed = [slot for slot, signal in enumerate(model.signals) if signal.role is Role.OUTPUT]
        self._input_biases, self._relative_inputs = sensors["bias"][self._inputs], sensors["relative"][self._inputs]
        self._output_biases, self._relative = sensors["bias"][self._outputs], sensors["relative"][self._outputs]
        first = sensors["corrections"][self._outputs]
        self._corrected, self._corrections = first >= 0, first[first >= 0, None] + np.arange(len(space.features))
        self._weights = (space.features / sensors["scale"]).T
        moving = np.flatnonzero(space.states["variance"][: space.parameters] > 0.0)
        self._perturbed = np.concatenate([moving, self._input_biases])
        self._steps = np.zeros((len(self._perturbed) + 1, len(space.states)))
        self._steps[np.arange(1, len(self._steps)), self._perturbed] = 1e-5

    @np.errstate(all="ignore")
    def read(self, states: Floats, point: Floats) -> Floats:
        """A row of readings for each row of `states`. `point` holds the signals as their sensors read them."""
        return self._solve(states, point)[0]

    @np.errstate(all="ignore")
    def linearise(self, state: Floats, point: Floats) -> Linear:
        readings, rows, features = self._solve(state + self._steps, point)
        jacobian, row_jacobian = np.zeros((readings.shape[1], len(state))), np.zeros((rows.shape[1], len(state)))
        jacobian[:, self._perturbed] = (readings[1:] - readings[0]).T / 1e-5
        row_jacobian[:, self._perturbed] = (rows[1:] - rows[0]).T / 1e-5
        jacobian[np.arange(len(jacobian)), self._output_biases] = 1.0
        jacobian[np.flatnonzero(self._corrected)[:, None], self._corrections] = features[0]
        jacobian[~np.isfinite(jacobian.sum(axis=1) + readings[0])] = 0.0
        return Linear(readings[0], jacobian, row_jacobian)

    def _solve(self, states: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
        rows = np.full((len(states), len(self._centre)), np.nan)
        rows[:, : len(point)] = point
        rows[:, self._computed] = np.nan
        biases, read = states[:, self._input_biases], point[self._inputs]
        rows[:, self._inputs] = np.where(self._relative_inputs, read * np.exp(np.minimum(biases, 9.0)), read + biases)
        rows = self._model.steady(states[:, : self._space.parameters], rows)
        true, errors = rows[:, self._outputs], states[:, self._output_biases]
        departures = rows - self._centre
        features = np.where(np.isfinite(departures), departures, 0.0) @ self._weights
        errors[:, self._corrected] += np.einsum("kof,kf->ko", states[:, self._corrections], features)
        return np.where(self._relative, np.log(np.maximum(true * (1.0 + errors), 1e-12)), true + errors), rows, features
