"""Turns a kind's best settings into steady advice."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.binding import Bound
from twin.engine.advice_wording import Reason, sentence
from twin.engine.results import Texts
from twin.engine.stages import Stage, Steps
from twin.engine.wording import Wording
from twin.equipment.protocol import Column, Lever, Mode, Model, Track
from twin.equipment.search import Trial
from twin.equipment.settings import Prices
from twin.equipment.signals import Quality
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
        self._levers: list[_LeverAdvice] = []
        self._rows: list[slice] = []  # of each lever's columns
        for index, lever in enumerate(model.levers):
            first, extra = len(self.columns), len(self.columns) - 2 * index
            self.columns += [lever.column, gain_column(lever), *lever.extras]
            own = _LeverAdvice(
                model, lever, prices, wording, self.held[index : index + 1], self.extras[extra:][: len(lever.extras)]
            )
            self._levers.append(own)
            self._rows.append(slice(first, len(self.columns)))
        self._smooth = Bound(_smooth, self.smoothed).steadily()

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        rows = steps.estimates.track.rows
        smoothed = np.empty_like(rows)
        for own, (start, stop) in zip(alike, steps.spans, strict=True):
            own._smooth(steps.times, steps.modes, rows, smoothed, start, stop)
        for index, levers in enumerate(zip(*(own._levers for own in alike), strict=True)):
            steps.advice.append(levers[0].run(levers, index, steps, smoothed, out[self._rows[index]]))


class _LeverAdvice:
    def __init__(
        self, model: Model, lever: Lever, prices: Prices, wording: Wording, held: Records, extras: Floats
    ) -> None:
        self._lever, self._prices, self._wording = lever, prices, wording
        needs = np.array([model.slot[name] for name in lever.needs], np.intp)
        self._find_due, self._hold = Bound(_find_due, held, needs).steadily(), Bound(_hold, held, extras).steadily()
        self._last_state, self._last_sentence = b"", ""

    def run(self, alike: Sequence[Self], index: int, steps: Steps, smoothed: Floats, out: Floats) -> Texts:
        lever, count, slot = steps.model.levers[index], len(steps.times), steps.model.slot[self._lever.signal]
        modes, quality, estimates = steps.modes, steps.screened.quality, steps.estimates
        reasons, crossed = np.empty(count, np.int8), np.zeros(count, np.bool_)
        due = estimates.closes_window & (quality[:, slot] != Quality.SPIKE.value)
        for limit in lever.limits:
            crossed |= limit.is_crossed(steps.reported)
        for own, (start, stop) in zip(alike, steps.spans, strict=True):
            own._find_due(modes, quality, estimates.learned, estimates.upset, crossed, reasons, due, start, stop)

        fresh = np.empty((count, _FIRST_EXTRA + len(lever.extras)))
        if len(rows := np.flatnonzero(due)):
            fresh[rows] = _search(index, steps, rows, smoothed).T
        codes, states = np.empty(count, np.intp), np.empty((count, 1 + fresh.shape[1]))
        present, sentences = estimates.track.readings[:, slot].copy(), []
        for own, (start, stop) in zip(alike, steps.spans, strict=True):
            for state in range(
                start, own._hold(reasons, due, crossed, present, fresh, out, codes, states, start, stop)
            ):
                sentences.append(own._sentence(states[state]))
        return Texts(codes, sentences)

    def _sentence(self, state: Floats) -> str:
        if (data := state.tobytes()) != self._last_state:
            said = self._wording.say(sentence(self._lever, self._prices, *state.tolist()))
            self._last_state, self._last_sentence = data, said
        return self._last_sentence


def _search(index: int, steps: Steps, rows: NDArray[np.intp], smoothed: Floats) -> Floats:
    """A lever's best setting at some rows: what is held of it, and then its extras."""
    model = steps.model_for(rows)
    lever, track = model.levers[index], _averaged(model, steps.estimates.track.at(rows), smoothed[rows])
    with np.errstate(all="ignore"):
        trial = Trial(model, lever, track, {name: values[rows] for name, values in steps.reported.items()})
        best = lever.best(trial)
    held = (trial.present if name == "present" else getattr(best, name) for name in _HELD)
    return np.array([*held, *(best.extras[column.name] for column in lever.extras)])


def _averaged(model: Model, track: Track, smoothed: Floats) -> Track:
    """The track at the last minutes' operating point, with readings that are as far off it as they are off its own."""
    then, now = track.rows[:, : len(model.signals)], smoothed[:, : len(model.signals)]
    relative = np.array([signal.relative for signal in model.signals]) & (then > 0.0)
    readings = now + (track.readings - then) * np.divide(now, then, np.ones_like(now), where=relative)
    return replace(track, rows=smoothed, readings=readings)


@kernel
def _smooth(state: Floats, times: Floats, modes: Codes, rows: Floats, smoothed: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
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
    start: int,
    stop: int,
) -> None:
    """Say why advice is withheld at each step.

    It is worked out where `due` is set already, where it resumes, and where a limit has just been crossed.
    """
    given = held[0].in_force
    for i in range(start, stop):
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
        given, held[0].crossed = reason == 0, crossed[i]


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
    start: int,
    stop: int,
) -> int:
    """Fill `out` with the advice in force, and `states` from `start` on with each new reason or advice.

    Returns where those stop.
    """
    held, count = records[0], start
    for i in range(start, stop):
        changed = i == start or reasons[i] != reasons[i - 1]
        if due[i]:
            changed |= _renew(held, extras, fresh[i])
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
