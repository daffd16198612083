"""Turns a kind's best settings into steady advice."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from twin.engine.advice_wording import Reason, sentence
from twin.engine.results import Texts
from twin.engine.stages import Stage, Steps
from twin.engine.wording import Wording
from twin.equipment.protocol import Column, Lever, Mode, Model, Track
from twin.equipment.search import Trial
from twin.equipment.settings import Prices
from twin.equipment.signals import Quality
from twin.estimation.estimator import Estimates
from twin.kernels import Codes, Flags, Floats, Records, kernel, record_type

SMOOTHING_TIME = 480.0  # s over which the inputs are averaged
GAIN_STEP, EXTRA_STEP = 0.15, 0.05  # the gain and the extras are renewed when they are out by these shares

_HELD = ("value", "gain", "present", "reason", "feasible", "margin", "retreat")
_FIRST_EXTRA = len(_HELD)
ADVICE_MEMORY = {**dict.fromkeys(_HELD, np.float64), "in_force": np.bool_, "crossed": np.bool_}
ADVICE = record_type(step=np.float64, relative_step=np.bool_, **ADVICE_MEMORY)


def gain_column(lever: Lever) -> Column:
    meaning = f"What following {lever.column.name} gains; negative where keeping a limit costs energy"
    return Column(f"{lever.column.name}_gain", "kW", meaning)


class Adviser(Stage):
    def __init__(self, model: Model, prices: Prices, wording: Wording) -> None:
        self.held = np.zeros(len(model.levers), ADVICE)
        self.held["step"] = [lever.step for lever in model.levers]
        self.held["relative_step"] = [lever.relative_step for lever in model.levers]
        self.held["value"] = math.nan
        self.extras = np.full(sum(len(lever.extras) for lever in model.levers), math.nan)
        # The inputs averaged over the last minutes, then the time of that average.
        self.smoothed = np.append(model.design_row, -math.inf)
        self.columns: list[Column] = []
        self._levers = []
        for index, lever in enumerate(model.levers):
            first, extra = len(self.columns), len(self.columns) - 2 * index
            self.columns += [lever.column, gain_column(lever), *lever.extras]
            own = _LeverAdvice(
                model, lever, prices, wording, self.held[index : index + 1], self.extras[extra:][: len(lever.extras)]
            )
            self._levers.append((own, slice(first, len(self.columns))))

    def run(self, steps: Steps, out: Floats) -> None:
        modes, estimates, smoothed = steps.modes, steps.estimates, np.empty_like(steps.estimates.track.rows)
        _smooth(self.smoothed, steps.times, modes, estimates.track.rows, smoothed)
        for lever, rows in self._levers:
            steps.advice.append(
                lever.run(modes, steps.screened.quality, estimates, steps.reported, smoothed, out[rows])
            )


class _LeverAdvice:
    def __init__(
        self, model: Model, lever: Lever, prices: Prices, wording: Wording, held: Records, extras: Floats
    ) -> None:
        self._model, self._lever, self._prices, self._held, self._extras = model, lever, prices, held, extras
        self._wording = wording
        self._needs = np.array([model.slot[name] for name in lever.needs], np.intp)
        self._last_state: list[float] = []
        self._last_sentence = ""

    def run(
        self,
        modes: Codes,
        quality: Codes,
        estimates: Estimates,
        reported: Mapping[str, Floats],
        smoothed: Floats,
        out: Floats,
    ) -> Texts:
        model, lever, count = self._model, self._lever, len(modes)
        reasons, due, crossed = np.empty(count, np.int8), estimates.closes_window.copy(), np.zeros(count, np.bool_)
        slot = model.slot[lever.signal]
        due &= quality[:, slot] != Quality.SPIKE.value
        for limit in lever.limits:
            crossed |= limit.is_crossed(reported)
        renewals = _find_due(
            self._held, self._needs, modes, quality, estimates.learned, estimates.upset, crossed, reasons, due
        )
        fresh = np.empty((_FIRST_EXTRA + len(self._extras), renewals))
        if renewals:
            steps = np.flatnonzero(due)
            track = _averaged(model, estimates.track.at(steps), smoothed[steps])
            with np.errstate(all="ignore"):
                trial = Trial(model, lever, track, {name: values[steps] for name, values in reported.items()})
                best = lever.best(trial)
            held = (trial.present if name == "present" else getattr(best, name) for name in _HELD)
            fresh[:] = np.array([*held, *(best.extras[column.name] for column in lever.extras)])
        codes, states = np.empty(count, np.intp), np.empty((count, 1 + len(fresh)))
        present = estimates.track.readings[:, slot].copy()
        changes = _hold(self._held, self._extras, reasons, due, crossed, present, fresh, out, codes, states)
        return Texts(codes, [self._sentence(state) for state in states[:changes].tolist()])

    def _sentence(self, state: list[float]) -> str:
        if state != self._last_state:
            self._last_state, self._last_sentence = (
                state,
                self._wording.say(sentence(self._lever, self._prices, *state)),
            )
        return self._last_sentence


def _averaged(model: Model, track: Track, smoothed: Floats) -> Track:
    """The track at the last minutes' operating point, with readings that are as far off it as they are off its own."""
    then, now = track.rows[:, : len(model.signals)], smoothed[:, : len(model.signals)]
    relative = np.array([signal.relative for signal in model.signals]) & (then > 0.0)
    readings = now + (track.readings - then) * np.divide(now, then, np.ones_like(now), where=relative)
    return replace(track, rows=smoothed, readings=readings)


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
def _find_due(
    held: Records,
    needs: NDArray[np.intp],
    modes: Codes,
    quality: Codes,
    learned: Flags,
    upset: Flags,
    crossed: Flags,
    reasons: Codes,
    due: Flags,
) -> int:
    """Say why advice is withheld at each step.

    It is worked out where `due` is set already, where it resumes, and where a limit has just been crossed.
    """
    given, count = held[0].in_force, 0
    for i in range(len(modes)):
        reason = Reason.none.value
        for need in range(len(needs) - 1, -1, -1):
            if quality[i, needs[need]] > Quality.ONE_PROBE_BAD and quality[i, needs[need]] != Quality.SPIKE:
                reason = Reason.signal.value + need
        if modes[i] >= Mode.STOPPED:
            reason = Reason.stopped.value if modes[i] == Mode.STOPPED else Reason.no_data.value
        elif not learned[i]:
            reason = Reason.learning.value
        elif upset[i]:
            reason = Reason.abnormal.value
        reasons[i], due[i] = reason, reason == 0 and (due[i] or not given or crossed[i] > held[0].crossed)
        given, held[0].crossed, count = reason == 0, crossed[i], count + due[i]
    return count


@kernel
def _hold(
    records: Records,
    extras: Floats,
    reasons: Codes,
    due: Flags,
    crossed: Flags,
    present: Floats,
    fresh: Floats,
    out: Floats,
    codes: NDArray[np.intp],
    states: Floats,
) -> int:
    """Fill `out` with the advice in force, and `states` with each new reason or advice. Returns how many those are."""
    held, renewal, count = records[0], 0, 0
    for i in range(len(reasons)):
        changed = i == 0 or reasons[i] != reasons[i - 1]
        if due[i]:
            changed |= _renew(held, extras, fresh[:, renewal])
            renewal += 1
        held.in_force = reasons[i] == 0
        # Past a limit, advice that lagged behind the setting would point the wrong way.
        if held.in_force and crossed[i] and held.retreat * (present[i] - held.value) > 0.0:
            held.value, held.present, held.gain, changed = present[i], present[i], 0.0, True
        blank = 0.0 if held.in_force and math.isfinite(held.value) else math.nan
        out[0, i], out[1, i] = held.value + blank, held.gain + blank
        for e in range(len(extras)):
            out[2 + e, i] = extras[e] + blank
        if changed:
            state = states[count]
            state[0], state[1], state[2], state[3] = reasons[i], held.value, held.gain, held.present
            state[4], state[5], state[6], state[7] = held.reason, held.feasible, held.margin, held.retreat
            for e in range(len(extras)):
                state[1 + _FIRST_EXTRA + e] = extras[e]
            count += 1
        codes[i] = count - 1
    return count


@kernel
def _renew(held: Records, extras: Floats, fresh: Floats) -> bool:
    """Advice moves only by a whole step, so that noise does not make it chatter. Returns whether anything changed."""
    value, gain, present, feasible, retreat = fresh[0], fresh[1], fresh[2], fresh[4], fresh[6]
    step = held.step * (value if held.relative_step else 1.0)
    moved = not (held.in_force and abs(value - held.value) < step) or feasible < held.feasible
    moved |= retreat != 0.0 and fresh[3] != held.reason
    turned, held.retreat = retreat != held.retreat, retreat
    stale = abs(present - held.present) > step or (
        abs(value - present) > 2.0 * step and abs(gain - held.gain) > GAIN_STEP * abs(gain)
    )
    if moved:
        held.value, held.reason, held.feasible, held.margin = value, fresh[3], feasible, fresh[5]
    if moved or stale:
        held.gain, held.present = gain, present
    for e in range(len(extras)):
        extra = fresh[_FIRST_EXTRA + e]
        if moved or not abs(extras[e] - extra) <= EXTRA_STEP * abs(extra):
            extras[e], stale = extra, True
    return moved or stale or turned
