"""Turns a kind's best settings into steady advice with a sentence."""

import math
from enum import IntEnum

import numpy as np

from twin.engine.costs import figure, worth
from twin.engine.results import Texts, run_starts
from twin.equipment.protocol import Column, Lever, Mode, Model, Recommendation
from twin.equipment.settings import Prices
from twin.equipment.signals import Quality
from twin.estimation.estimator import Estimates
from twin.physics.jit import Codes, Flags, Floats, Records, kernel, record_type
from twin.units import to_result_unit

SMOOTHING_TIME = 480.0  # s over which the inputs are averaged
GAIN_STEP, EXTRA_STEP = 0.15, 0.05  # the gain and the extras are renewed when they are out by these shares

ADVICE_MEMORY = {
    "value": np.float64,
    "gain": np.float64,
    "present": np.float64,
    "binding": np.float64,
    "feasible": np.float64,
    "given": np.bool_,
}
ADVICE = record_type(step=np.float64, relative_step=np.bool_, **ADVICE_MEMORY)
_HELD = ("value", "gain", "present", "binding", "feasible")


class Reason(IntEnum):
    """Why advice is withheld. Codes from `signal` on count through the lever's `needs`."""

    none = 0
    no_data = 1
    stopped = 2
    learning = 3
    abnormal = 4
    signal = 5


_REASONS = {
    Reason.no_data: "there is no data",
    Reason.stopped: "the unit is stopped",
    Reason.learning: "the twin is still learning",
    Reason.abnormal: "the unit is not in normal operation",
}


def gain_column(lever: Lever) -> Column:
    meaning = f"What following {lever.column.name} gains; negative where keeping a limit costs energy"
    return Column(f"{lever.column.name}_gain", "kW", meaning)


class Adviser:
    def __init__(self, model: Model, prices: Prices) -> None:
        self._model, self._prices = model, prices
        self.columns = [
            column for lever in model.levers for column in (lever.column, gain_column(lever), *lever.extras)
        ]
        self.held = np.zeros(len(model.levers), ADVICE)
        self.held["step"] = [lever.step for lever in model.levers]
        self.held["relative_step"] = [lever.relative_step for lever in model.levers]
        self.held["value"] = math.nan
        self.extras = np.full(sum(len(lever.extras) for lever in model.levers), math.nan)
        # The inputs averaged over the last minutes, then the time of that average.
        self.smoothed = np.append(model.design_row, -math.inf)

    def smooth(self, times: Floats, modes: Codes, rows: Floats) -> Floats:
        smoothed = np.empty_like(rows)
        _smooth(self.smoothed, times, modes, rows, smoothed)
        return smoothed

    def run(self, modes: Codes, quality: Codes, estimates: Estimates, smoothed: Floats, out: Floats) -> list[Texts]:
        """Fill `out` with the SI values of `columns`, and return each lever's sentences."""
        if not self._model.levers:
            return []
        common = np.zeros(len(modes), np.int8)
        common[estimates.upset] = Reason.abnormal
        common[~estimates.learned] = Reason.learning
        common[modes == Mode.STOPPED] = Reason.stopped
        common[modes == Mode.NO_DATA] = Reason.no_data
        sentences, column, extra = [], 0, 0
        for index, lever in enumerate(self._model.levers):
            reason = common.copy()
            for need, name in enumerate(lever.needs):
                verdict = quality[:, self._model.slot[name]]
                reason[(reason == 0) & (verdict > Quality.ONE_PROBE_BAD) & (verdict != Quality.SPIKE)] = (
                    Reason.signal + need
                )
            extras = self.extras[extra : extra + len(lever.extras)]
            held = self._hold(lever, self.held[index : index + 1], extras, reason == 0, estimates, smoothed)
            out[column : column + 2] = held[:2]
            out[column + 2 : column + 2 + len(extras)] = held[len(_HELD) :]
            column, extra = column + 2 + len(extras), extra + len(extras)
            starts = run_starts(reason, np.nan_to_num(held.T))
            steps = np.flatnonzero(starts)
            states = zip(reason[steps].tolist(), held[:, steps].T.tolist(), strict=True)
            sentences.append(
                Texts(np.cumsum(starts) - 1, [self._sentence(lever, why, *state) for why, state in states])
            )
        return sentences

    def _hold(
        self, lever: Lever, held: Records, extras: Floats, given: Flags, estimates: Estimates, rows: Floats
    ) -> Floats:
        """The advice in force at each step: a row for each of _HELD and of the lever's extras."""
        resumed = ~np.concatenate([held["given"], given[:-1]])
        due = given & (estimates.closes_window | resumed)
        fresh = np.empty((len(_HELD) + len(extras), np.count_nonzero(due)))
        if fresh.size:
            best: Recommendation = self._model.advise(lever, estimates.track.parameters[due], rows[due])
            fresh[: len(_HELD)] = (
                best.value,
                best.gain,
                rows[due, self._model.slot[lever.signal]],
                best.binding,
                best.feasible,
            )
            for place, column in enumerate(lever.extras, len(_HELD)):
                fresh[place] = best.extras[column.name]
        in_force = np.empty((len(fresh), len(given)))
        _hold(held, extras, given, due, fresh, in_force)
        return in_force

    def _sentence(
        self,
        lever: Lever,
        reason: int,
        value: float,
        gain: float,
        present: float,
        binding: float,
        feasible: float,
        *extras: float,
    ) -> str:
        if reason:
            why = (
                _REASONS[Reason(reason)]
                if reason < Reason.signal
                else f"{lever.needs[reason - Reason.signal]} is not available"
            )
            return f"No advice on {lever.noun}: {why}."
        limit = lever.limits[int(binding)]
        if math.isnan(value):
            return f"No advice on {lever.noun}: {limit}."
        unit = lever.column.unit
        target, now = (f"{to_result_unit(x, unit):.{_decimals(lever, value)}f} {unit}" for x in (value, present))
        lead = "" if feasible else f"No setting of {lever.noun} meets the constraint. As the nearest, "
        if feasible and lever.bound == ("least" if present >= value else "most"):
            action = f"keep {lever.noun} at or {'above' if lever.bound == 'least' else 'below'} {target}"
        elif abs(value - present) < 2.0 * lever.step * (value if lever.relative_step else 1.0):
            action = f"keep {lever.noun} at {target}"
        else:
            effect = f"{'gains' if gain >= 0.0 else 'costs'} {worth(gain, self._prices, lever.gain_is_fuel)}"
            action = f"{'raise' if value > present else 'lower'} {lever.noun} from {now} to {target}: this {effect}"
        details = {
            c.name: f"{figure(to_result_unit(x, c.unit))} {c.unit}" for c, x in zip(lever.extras, extras, strict=True)
        }
        sentence = f"{lead}{action}. Limit: {limit}. {lever.detail.format_map(details) if any(extras) else ''}".rstrip()
        return sentence[0].upper() + sentence[1:]


def _decimals(lever: Lever, value: float) -> int:
    """Enough to show one step."""
    step = lever.step * (value if lever.relative_step else 1.0)
    shown = to_result_unit(step, lever.column.unit) - to_result_unit(0.0, lever.column.unit)
    return min(max(math.ceil(-math.log10(max(shown, 1e-3))), 0), 3)


def join_sentences(parts: list[Texts]) -> Texts:
    starts = run_starts(*(part.codes for part in parts))
    pieces = [[part.values[code] for code in part.codes[starts].tolist()] for part in parts]
    return Texts(np.cumsum(starts) - 1, [" ".join(filter(None, row)) for row in zip(*pieces, strict=True)])


@kernel
def _smooth(state: Floats, times: Floats, modes: Codes, rows: Floats, smoothed: Floats) -> None:
    for i in range(len(times)):
        if modes[i] < Mode.STOPPED:
            weight = -math.expm1((state[-1] - times[i]) / SMOOTHING_TIME)
            state[-1] = times[i]
            for s in range(rows.shape[1]):
                known = math.isfinite(state[s])
                state[s] = state[s] + weight * (rows[i, s] - state[s]) if known else rows[i, s]
        for s in range(rows.shape[1]):
            smoothed[i, s] = state[s]


@kernel
def _hold(records: Records, extras: Floats, given: Flags, due: Flags, fresh: Floats, in_force: Floats) -> None:
    """Advice moves only by a whole step, so that noise does not make it chatter."""
    held, k = records[0], 0
    for i in range(len(given)):
        if due[i]:
            value, gain, present, binding, feasible = fresh[0, k], fresh[1, k], fresh[2, k], fresh[3, k], fresh[4, k]
            step = held.step * (value if held.relative_step else 1.0)
            if not (held.given and abs(value - held.value) < step):
                held.value, held.gain, held.present, held.binding, held.feasible = (
                    value,
                    gain,
                    present,
                    binding,
                    feasible,
                )
            elif abs(present - held.present) > step or (
                abs(value - present) > 2.0 * step and abs(gain - held.gain) > GAIN_STEP * abs(gain)
            ):
                held.gain, held.present = gain, present
            if feasible != held.feasible and not feasible:
                held.value, held.gain, held.binding, held.feasible = value, gain, binding, feasible
            for e in range(len(extras)):
                if value == held.value or not abs(extras[e] - fresh[5 + e, k]) <= EXTRA_STEP * abs(fresh[5 + e, k]):
                    extras[e] = fresh[5 + e, k]
            k += 1
        held.given = given[i]
        blank = 0.0 if given[i] else math.nan
        in_force[0, i], in_force[1, i], in_force[2, i] = held.value + blank, held.gain + blank, held.present + blank
        in_force[3, i], in_force[4, i] = held.binding + blank, held.feasible + blank
        for e in range(len(extras)):
            in_force[5 + e, i] = extras[e] + blank
