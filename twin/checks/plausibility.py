"""Holds one operating point against the steady model: its heat balance, swapped sensors and wrong units.

A set of readings costs the chi-square of the wear, the meter errors and the distance from the design point that it
takes to explain them. A swap or another unit is suspected when it removes most of a large cost.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from twin.checks.typical import in_si, unit_scale
from twin.equipment.protocol import Mode, Model
from twin.equipment.settings import AssetSettings
from twin.equipment.signals import Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.units import Dimension

WORTH_SAYING, FITS, RIVAL = 10.0, 22.0, 2.5  # chi-square
OUT_OF_RANGE = 30.0
MOST_SUSPICIONS = 3
MODEL_ERROR = 0.012  # of the span, before anything has been learned
VISIBLE_BALANCE = 0.08  # the sd of a balance that is worth giving
OTHER_UNITS = {
    Dimension.TEMPERATURE: ("degC", "degF", "K"),
    Dimension.MASS_FLOW: ("kg/s", "t/h", "kg/h", "klb/h", "lb/h", "Nm3/h", "kNm3/h", "m3/h", "m3/s", "L/s", "cfm"),
    Dimension.PRESSURE_DROP: ("Pa", "mbar", "kPa", "mmH2O", "inH2O"),
    Dimension.PRESSURE: ("barg", "psig", "kPa", "MPa"),
    Dimension.FRACTION: ("%", "fraction"),
    Dimension.SPEED: ("rpm", "%"),
}

Values = Mapping[str, tuple[float, str]]  # each signal's number and unit


class Fit(NamedTuple):
    costs: dict[str, float]  # by the signal or parameter that bears them
    row: Floats  # solved
    log_scales: dict[str, tuple[float, float]]  # of each flow, true over read, with its sd

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


class Balance(NamedTuple):
    duty: float  # W
    flow: Signal  # the least trusted one
    read_over_true: float  # NaN where the readings do not close a balance
    true_flow: float


class Guess(NamedTuple):
    signals: tuple[str, ...]
    units: tuple[str, ...]  # none for a swap
    values: Values


class Judge:
    def __init__(self, settings: AssetSettings, model: Model) -> None:
        self.settings, self.model = settings, model
        self._signals = [signal for signal in model.signals if signal.role is not Role.UNUSED]
        self._flows = [signal for signal in self._signals if signal.metering]

    def is_running(self, values: Values) -> bool:
        row = self._completed(in_si(self.settings, self.model, values))[None, : len(self.model.signals)]
        with np.errstate(all="ignore"):
            return self.model.activities[self.model.classify(row, row)[0]].mode is Mode.RUNNING

    def balance(self, values: Values) -> Balance:
        """Every flow but the least trusted is taken as read; the temperatures then say what that one must be."""
        # Of equal meters the last, which is a wheel's extract air.
        doubted = max(reversed(self._flows), key=lambda signal: (signal.name not in values, signal.accuracy))
        spreads = {signal.name: 1e-3 if signal.name in values else signal.accuracy for signal in self._flows}
        fit = self.fit(values, spreads | {doubted.name: 0.5}, model_error=0.003)
        log_scale, sd = fit.log_scales[doubted.name]
        closure = math.exp(-log_scale) if sd < VISIBLE_BALANCE else math.nan
        return Balance(abs(fit.row[self.model.slot["duty"]]), doubted, closure, fit.row[self.model.slot[doubted.name]])

    def suspicions(self, values: Values) -> tuple[list[str], Fit]:
        """Sentences, and the fit of the readings as they are. Nothing is suspected unless it makes them fit."""
        first = present = self.fit(values)
        found: list[str] = []
        while present.cost > WORTH_SAYING and len(found) < MOST_SUSPICIONS:
            tried = sorted(((self.fit(g.values), g) for g in self._guesses(values)), key=lambda pair: pair[0].cost)
            if not tried or present.cost - tried[0][0].cost < WORTH_SAYING:
                break
            present, best = tried[0]
            rivals = [g for fit, g in tried if fit.cost < present.cost + RIVAL and g.signals == best.signals]
            found.append(self._sentence(best, rivals, values))
            values = best.values
        return found if present.cost < FITS else [], first

    def _guesses(self, values: Values) -> Iterator[Guess]:
        signals = [signal for signal in self._signals if signal.name in values and signal.unit]
        for first, second in itertools.combinations(signals, 2):
            if first.dimension is second.dimension:
                swapped = {first.name: values[second.name], second.name: values[first.name]}
                yield Guess((first.name, second.name), (), {**values, **swapped})
        alike: dict[tuple[Dimension, str], list[str]] = {}
        for signal in signals:
            alike.setdefault((signal.dimension, values[signal.name][1]), []).append(signal.name)
        for (dimension, stated), names in alike.items():
            for unit in OTHER_UNITS.get(dimension, ()):
                if possible := tuple(name for name in names if self._is_alternative(name, stated, unit)):
                    for group in dict.fromkeys([*((name,) for name in possible), possible]):
                        yield Guess(group, (unit,), {**values, **{name: (values[name][0], unit) for name in group}})

    def _is_alternative(self, signal: str, stated: str, unit: str) -> bool:
        own = unit_scale(self.settings, self.model, signal, stated)
        try:
            return unit_scale(self.settings, self.model, signal, unit) != own
        except InputError:  # such as a normal volume of a liquid
            return False

    def _sentence(self, guess: Guess, rivals: list[Guess], values: Values) -> str:
        named = [f"{name} ({', '.join(self.settings.tags[name].tag)})" for name in guess.signals]
        if not guess.units:
            return f"{' and '.join(named)} look swapped: the readings fit this unit only the other way round."
        units = " or ".join(unit for rival in rivals for unit in rival.units)
        verb = "looks" if len(named) == 1 else "look"
        return f"{', '.join(named)} {verb} to be in {units}, not {values[guess.signals[0]][1]}."

    def _completed(self, read: Floats) -> Floats:
        row = np.where(np.isnan(read), self.model.design_row, read)
        for signal in self._signals:
            slot = self.model.slot[signal.name]
            if signal.follows and np.isnan(read[slot]):
                others = [self.model.slot[name] for name in signal.follows]
                row[slot] *= row[others].sum() / self.model.design_row[others].sum()
        for signal in self._signals:
            low = max(signal.low, 0.01 * signal.design) if signal.metering else signal.low
            row[self.model.slot[signal.name]] = np.clip(row[self.model.slot[signal.name]], low, signal.high)
        return row

    def fit(self, values: Values, spreads: Mapping[str, float] | None = None, model_error: float = MODEL_ERROR) -> Fit:
        """The most likely wear, meter errors and unmeasured inlets, by a few Gauss-Newton steps."""
        model, read = self.model, in_si(self.settings, self.model, values)
        row, known = self._completed(read), [s for s in self._signals if np.isfinite(read[model.slot[s.name]])]
        # A flow that reads zero, such as the fuel of a burner at rest, says nothing of the steady state.
        outputs = [s for s in known if s.role is Role.OUTPUT and not (s.metering and read[model.slot[s.name]] <= 0.0)]
        slots = [model.slot[signal.name] for signal in outputs]
        errors = np.array([self._error(s, row[model.slot[s.name]], model_error) for s in outputs])

        wear = [parameter for parameter in model.parameters if parameter.wears and parameter.sd > 0.0]
        loose = [s for s in self._signals if s.metering or (s.role is Role.INPUT and s not in known)]
        spreads = spreads or {s.name: 0.02 + s.accuracy + 0.1 * (s not in known) for s in self._flows}
        prior = np.array([1.5 * p.sd for p in wear] + [spreads.get(s.name, s.unmeasured) for s in loose])
        places = [model.parameter_slot[parameter.name] for parameter in wear]
        centre = model.design_parameters[places]
        low = np.concatenate([[max(p.low, p.plausible[0]) for p in wear] - centre, -4.0 * prior[len(wear) :]]) / prior
        high = np.concatenate([[min(p.high, p.plausible[1]) for p in wear] - centre, 4.0 * prior[len(wear) :]]) / prior

        def solve(unknowns: Floats) -> tuple[Floats, Floats]:
            shifts = unknowns * prior
            parameters, rows = np.tile(model.design_parameters, (len(shifts), 1)), np.tile(row, (len(shifts), 1))
            parameters[:, places] += shifts[:, : len(wear)]
            for signal, shift in zip(loose, shifts.T[len(wear) :], strict=True):
                column = rows[:, model.slot[signal.name]]
                column[:] = column * np.exp(shift) if signal.metering else column + shift
            solved = model.steady(parameters, rows)
            return np.nan_to_num((solved[:, slots] - rows[:, slots]) / errors, posinf=1e3, neginf=-1e3), solved

        unknowns, unit = np.zeros(len(prior)), np.eye(len(prior))
        for _ in range(5):
            residuals, _ = solve(unknowns + np.vstack([np.zeros(len(prior)), 1e-3 * unit]))
            slopes = (residuals[1:] - residuals[0]) / 1e-3
            covariance = np.linalg.inv(slopes @ slopes.T + unit)
            unknowns = np.clip(unknowns - covariance @ (slopes @ residuals[0] + unknowns), low, high)
        residuals, solved = solve(unknowns[None])

        costs = {s.name: self._strangeness(s, read[model.slot[s.name]]) for s in known}
        names = [item.name for group in (wear, loose, outputs) for item in group]
        for name, distance in zip(names, [*unknowns, *residuals[0]], strict=True):
            costs[name] = costs.get(name, 0.0) + _softened(distance)
        sds = np.sqrt(np.diag(covariance)) * prior
        scales = {s.name: (unknowns[i] * prior[i], sds[i]) for i, s in enumerate(loose, len(wear))}
        return Fit(costs, solved[0], scales)

    def _error(self, signal: Signal, value: float, model_error: float) -> float:
        if signal.relative:
            return 5.0 * model_error * max(abs(value), 0.1 * signal.design)
        return signal.tolerance * (model_error / 0.002 if signal.dimension is Dimension.TEMPERATURE else 4.0)

    def _strangeness(self, signal: Signal, value: float) -> float:
        """How unusual a reading is by itself. Outputs are judged against the model instead."""
        cost = OUT_OF_RANGE * (not signal.low <= value <= signal.high)
        if signal.role is Role.OUTPUT or not signal.unit:
            return cost
        if signal.dimension is Dimension.TEMPERATURE:
            return cost + _softened((value - signal.design) / max(0.2 * self.model.span, 3.0 * signal.unmeasured))
        if signal.design <= 0.0:
            return cost
        log_ratio = math.log(max(value / signal.design, 1e-4))
        if signal.metering:  # plants run below their design flow, seldom above it
            return cost + _softened(log_ratio / (0.2 if log_ratio > 0.0 else 0.4))
        return cost + _softened(log_ratio / (0.3 if signal.dimension is Dimension.PRESSURE else 0.9))


def _softened(distance: float) -> float:
    """Its square up to 5, then slower, so that one wild reading does not hide a second."""
    size = abs(float(distance))
    return size**2 if size < 5.0 else 25.0 * (1.0 + 2.0 * math.log(size / 5.0))
