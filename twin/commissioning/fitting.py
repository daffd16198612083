"""Fits constant parameters of an asset's transient model to a period of its history."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.engine.twin import Twin
from twin.equipment.protocol import Mode
from twin.equipment.signals import Quality, Role
from twin.estimation.screening import Screen
from twin.estimation.stand_ins import StandIns
from twin.kernels import Flags, Floats

MOST_ROWS, SHORTEST_STRETCH = 10_000, 500
BLOCKS, HELD_OUT_EVERY = 12, 4
LEAST_LOAD_RANGE = 1.15  # within less, an exponent would be fitted to the meters' noise
INDEPENDENT_TIME = 3600.0  # s; the model's errors last about this long, however fast the sampling


class Unknown(NamedTuple):
    """A parameter of the model, or the log of a flow's true value over its reading or stand-in."""

    name: str
    start: float
    sd: float
    low: float
    high: float


class Period:
    """The screened steps of a history. A long one is thinned to stretches that are spread over it."""

    def __init__(self, twin: Twin, times: Floats, raw: Floats) -> None:
        self.model = model = twin.model
        usual = float(np.median(np.diff(times))) if len(times) > 1 else math.inf
        kept = _stretches(len(times), max(SHORTEST_STRETCH, round(3.0 * model.settling / usual)))
        times = times[kept]
        screened = Screen.run([twin.screen], [(0, len(times))], times, np.ascontiguousarray(raw[kept]))
        inputs, _ = StandIns.run([twin.stand_ins], [(0, len(times))], times, screened)
        self._read = np.where(screened.quality <= Quality.ONE_PROBE_BAD, screened.values, np.nan)
        mapped = [signal for signal in model.signals if signal.name in twin.settings.tags]
        self.outputs = [signal for signal in mapped if signal.role is Role.OUTPUT]
        self._slots = [model.slot[signal.name] for signal in self.outputs]

        is_output = np.array([signal.role is Role.OUTPUT for signal in model.signals])
        self._rows = np.full((len(times), len(model.slot)), np.nan)
        self._rows[:, : len(is_output)] = np.where(is_output, self._read, inputs)
        self._dt = np.diff(times, prepend=-math.inf)
        with np.errstate(all="ignore"):
            modes = np.array([activity.mode for activity in model.activities])[model.classify(inputs, self._read)]
        disturbed = (modes != Mode.RUNNING) | (self._dt > max(5.0 * usual, 1.5 * model.window))
        settled = times >= np.maximum.accumulate(np.where(disturbed, times, -math.inf)) + model.settling
        driven = [model.slot[s.name] for s in mapped if s.role is Role.INPUT and np.isfinite(self._of(s.name)).any()]
        self.usable = settled & np.isfinite(self._read[:, driven]).all(axis=1)
        self.usable &= np.isfinite(self._read[:, self._slots]).any(axis=1)
        block = (np.cumsum(self.usable) - 1) * BLOCKS // max(np.count_nonzero(self.usable), 1)
        self.held_out = self.usable & (block % HELD_OUT_EVERY == HELD_OUT_EVERY // 2)
        self.fitted = self.usable & ~self.held_out
        self.first_third, self.last_third = (self.usable & (3 * block // BLOCKS == third) for third in (0, 2))
        flows = [self._read[self.usable, slot] for slot in driven if model.signals[slot].metering]
        ends = [np.quantile(flow, [0.05, 0.95]) for flow in flows if len(flow)]
        self.load_varies = any(high > LEAST_LOAD_RANGE * low for low, high in ends)
        self._weight = math.sqrt(min(usual / INDEPENDENT_TIME, 1.0))

    def _of(self, name: str) -> Floats:
        return self._read[:, self.model.slot[name]]

    def errors(self, values: Mapping[str, float]) -> Floats:
        """Predicted minus read, for each step and output; NaN where either is lacking."""
        model, rows, parameters = self.model, self._rows.copy(), self.model.design_parameters.copy()
        for name, value in values.items():
            if name in model.parameter_slot:
                parameters[model.parameter_slot[name]] = value
            else:
                rows[:, model.slot[name]] *= math.exp(value)
        model.simulate(np.tile(parameters, (len(rows), 1)), rows, self._dt, np.zeros((1, model.state_size)))
        scales = np.exp([values.get(signal.name, 0.0) for signal in self.outputs])
        return rows[:, self._slots] / scales - self._read[:, self._slots]

    def fit(self, unknowns: list[Unknown], steps: Flags, fixed: Mapping[str, float] = {}) -> dict[str, Unknown]:
        """The unknowns with their best values as `start`, and what is left of their `sd`."""
        from scipy.optimize import least_squares

        if not unknowns:
            return {}
        names = [unknown.name for unknown in unknowns]
        start, sd, low, high = np.array([unknown[1:] for unknown in unknowns]).T
        sizes = np.array([math.hypot(s.noise, s.tolerance) * (s.design if s.relative else 1.0) for s in self.outputs])

        def residuals(shifts: Floats) -> Floats:
            errors = self.errors({**fixed, **dict(zip(names, start + sd * shifts, strict=True))})[steps] / sizes
            errors = np.nan_to_num(errors, posinf=0.0, neginf=0.0).ravel()
            # Large errors count as their size, not its square: a period holds upsets that nobody remembers.
            softened = errors * np.sqrt(2.0 / (1.0 + np.sqrt(1.0 + errors**2)))
            return np.concatenate([self._weight * softened, shifts])

        def slopes(shifts: Floats) -> Floats:
            here = residuals(shifts)
            found = np.array([residuals(shifts + 1e-5 * step) - here for step in np.eye(len(shifts))]).T / 1e-5
            return np.where(np.abs(found) < 1e4, found, 0.0)  # an output that has just begun or ceased to apply

        bounds = (np.minimum((low - start) / sd, -1e-6), np.maximum((high - start) / sd, 1e-6))
        best = least_squares(residuals, np.zeros(len(names)), slopes, bounds, ftol=1e-4, xtol=1e-4, max_nfev=15)
        left = sd * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
        values = np.clip(start + sd * best.x, low, high)
        return {u.name: u._replace(start=float(v), sd=float(s)) for u, v, s in zip(unknowns, values, left, strict=True)}


def _stretches(count: int, length: int) -> Flags:
    stretches = max(MOST_ROWS // length, BLOCKS)
    return np.arange(count) % max(count // stretches, length) < length
