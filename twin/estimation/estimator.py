"""Runs the parts in turn: the model at every step, one filterpy update per window, and a review every few hours."""

import math
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from filterpy.kalman import update as kalman_update

from twin.equipment.protocol import Cause, Model, Track
from twin.estimation import jumps, kalman, offsets
from twin.estimation.assessment import Assessment, Summary
from twin.estimation.clock import find_windows, new_clock
from twin.estimation.diagnosis import line_up
from twin.estimation.findings import SUSPECTED
from twin.estimation.kalman import Verdict
from twin.estimation.operation import new_operation
from twin.estimation.screening import Screened, Wire
from twin.estimation.state_space import state_space
from twin.estimation.steps import Block, Parts, Watch, absorb_steps, load_steps
from twin.estimation.updates import end_window, prepare_update, take_update
from twin.estimation.upsets import new_outlets
from twin.estimation.window import new_window
from twin.kernels import Codes, Flags, Floats, Records, record_type, steadily_bound
from twin.units import HOUR

SURPRISES_TO_DIAGNOSE = 3
FOLLOWING_WINDOWS, FOLLOWING_SHARE = 6, 0.02  # after a jump, this share of its variance is added again each window
OUTAGE_SHADOW = 12 * HOUR  # for so long after a stop, a jump is probably maintenance
TRENDLESS_TIME = 12 * HOUR  # a jump, and the settling after it, is no trend
SOOT_BLOW_SIZE = 0.15  # of a typical cleaning
OFFSET_DOUBT = 0.1  # of an offset that is compensated

GIVEN_MEMORY = {"correction": np.float64, "accuracy": np.float64}
JUMP_MEMORY = {
    "surprises": np.int64,  # windows in a row, all alike
    "following": np.int64,  # windows left in which the plant's last jump is followed closely
    "origin": np.int64,
    "jumped_at": np.float64,  # in learned time
}


class Origin(IntEnum):
    """Why the filter went looking for a new state. A later member takes precedence."""

    start = 0
    jump = 1
    sootblowing = 2
    logged = 3


class Change(NamedTuple):
    """The parameters before and after a jump, a soot blow or logged work."""

    step: int
    origin: Origin
    before: Floats
    after: Floats
    named: Flags  # the parameters that the logged work or the soot blow was on


class SensorNews(NamedTuple):
    """What is known of each sensor from a step on."""

    step: int
    findings: Records
    faults: Records
    swapped_with: Records
    contradicted: bool  # the readings do not fit the design point, and nobody has accepted that


class Estimates(NamedTuple):
    track: Track
    since: Floats  # by step and parameter: the change since the reference period, its sd, and that since the best
    learned: Flags
    upset: Flags
    closes_window: Flags
    changes: list[Change]
    sensors: list[SensorNews]


class Estimator:
    def __init__(
        self, model: Model, mapped: Mapping[str, Wire], reference: tuple[float, float] = (math.nan,) * 2
    ) -> None:
        self.model = model
        self.space, self.names = space, _ = state_space(model, mapped)
        self.filter, self._measurement = kalman.new_filter(space)
        self.window, self.operation, self._suspects = (
            new_window(model, space),
            new_operation(space),
            line_up(model, space),
        )
        self.assessment = Assessment(model, space, self._suspects, self.filter, self.operation)
        self.assessment.give_reference(*reference)
        self.assessment.publish()
        given = [(mapped[s.name].correction if s.name in mapped else 0.0, s.accuracy) for s in model.signals]
        self._given, self._reference = np.array(given, record_type(**GIVEN_MEMORY)), reference
        self.given = self._given.copy()  # as they were when the state was learned
        self.faults = np.zeros(space.signals, offsets.FAULT)
        outlets, published = new_outlets(space.sensors[: space.signals]), self.assessment.published
        self.parts = Parts(
            space, new_clock(model), self.filter, self.window, self.faults, outlets, np.zeros(1), published
        )
        self.clock, self.wall = self.parts.clock[0], np.zeros((1, model.state_size))

        self.jumps = np.zeros(1, record_type(**JUMP_MEMORY))
        self._jump, self.last_surprise = self.jumps[0], np.zeros(space.signals)
        self.before, self.named = self.parameters, np.zeros(space.parameters, np.bool_)
        # The first updates are linearised far from the truth, so they are not taken as final.
        self.jump_covariance = self._wear_prior()[: space.parameters, : space.parameters].copy()
        self._jump.following = FOLLOWING_WINDOWS

        self._measured = np.flatnonzero(space.sensors["measurement"] >= 0)
        self._load, self._absorb = steadily_bound(load_steps, self.parts), steadily_bound(absorb_steps, self.parts)
        self._end_window = steadily_bound(end_window, self.parts)
        self._prepare_update = steadily_bound(prepare_update, self.parts, self.operation, self._measurement)
        self._take_update = steadily_bound(take_update, self.parts, self.operation, self.assessment.ledger)

    @property
    def parameters(self) -> Floats:
        return self.assessment.published.summary[Summary.level].copy()

    @property
    def parameters_sd(self) -> Floats:
        return self.assessment.published.summary[Summary.sd].copy()

    @property
    def last_time(self) -> float:
        clock = self.parts.clock
        return float(max(clock["last_time"][0], clock["taken_until"][0]))

    def run(self, times: Floats, modes: Codes, inputs: Floats, screened: Screened) -> Estimates:
        """Take a block of steps. Readings that are blamed for a fault are marked in `screened.quality`."""
        model, count = self.model, len(times)
        dt, closes, stops = np.empty(count), np.empty(count, np.bool_), np.empty(count, np.intp)
        rows, true_rows, rows_sd = np.empty((3, count, len(model.slot)))
        parameters, summary = np.empty((count, len(self.before))), np.empty((len(Summary), count, len(self.before)))
        readings, watch = screened.values.copy(), np.empty((count, len(Watch)))
        block = Block(
            times, modes, inputs, readings, screened.quality, parameters, rows, summary, true_rows, rows_sd, watch
        )
        changes: list[Change] = []
        news = [self._news(0)]

        # A step's estimates are those that it was predicted with, so an update shows from the next step on.
        start = 0
        for stop in stops[: find_windows(self.parts.clock, times, dt, closes, stops)].tolist():
            self._load(block, start, stop)
            model.simulate(parameters[start:stop], rows[start:stop], dt[start:stop], self.window.wall)
            self._absorb(block, start, stop)
            if closes[stop - 1] and self._close_window(stop - 1, changes):
                news.append(self._news(stop))
            start = stop

        model.simulate(summary[Summary.level], true_rows, dt, self.wall)
        true_rows[:, self._measured] = rows[:, self._measured]
        believed = screened._replace(values=readings).believed()
        watched = watch.T[[Watch.misfit, Watch.collapse, Watch.runaway]]
        track = Track(believed, true_rows, rows_sd, summary[Summary.level], summary[Summary.sd], *watched)
        learned, upset = watch[:, Watch.learned] > 0.0, watch[:, Watch.upset] > 0.0
        return Estimates(track, summary[Summary.change :], learned, upset, closes, changes, news)

    def expect_cleaning(self, surface: str | None, origin: Origin = Origin.logged) -> None:
        """Loosen the estimates that a cleaning moves. How far it went is left to the readings."""
        self._expect(lambda cause: len(cause.cleans) == 1 and surface in (None, *cause.cleans), origin)

    def expect_repair(self) -> None:
        self._expect(lambda cause: cause.repairs, Origin.logged)

    def expect_other_sensors(self) -> None:
        """Loosen the estimates that were learned through a sensor which has been replaced, and reconcile again."""
        self._jump.following = 0
        self._follow(0.1 * self._wear_prior(), Origin.start)
        self.assessment.anchor_again(self.clock)

    def restart_after(self, time: float) -> None:
        """Have a new filter refuse steps that its predecessor took."""
        self.clock.taken_until = time

    def accept_offset(self, slot: int) -> float:
        """Take a sensor's known error off its readings from now on, and stop reporting it. Returns that error."""
        fault, finding = self.faults[slot], self.assessment.findings[slot]
        if fault.offset != 0.0:
            self._compensate(slot)
        if finding.severity > 0.0:
            self.shift_bias(slot, -finding.drift)
            fault.compensated += finding.drift
            finding.severity = finding.probability = 0.0
        fault.accepted = bool(fault.compensated or finding.contradiction)
        return float(fault.compensated or finding.contradiction)

    def shift_bias(self, slot: int, step: float) -> None:
        """A drifted sensor's readings are about to change by a known amount, in the sign of its bias."""
        bias = self.space.sensors["bias"][slot]
        self.filter.mean[bias] += step
        self.filter.covariance[bias, bias] += (OFFSET_DOUBT * step) ** 2
        self.assessment.accounts["reviewed_state"][bias] += step
        self.assessment.accounts["change"][bias] += step
        self.assessment.publish()

    def take_settings(self) -> None:
        """After a resume: take in the offsets, accuracies and reference period that the plant file now gives."""
        saved, assessment, sensors = self.given, self.assessment, self.space.sensors
        for slot in np.flatnonzero(
            (saved["correction"] != self._given["correction"]) & (sensors["bias"][: len(saved)] >= 0)
        ):
            step = self._given["correction"][slot] - saved["correction"][slot]
            typical = self.operation.usual["typical"][slot] if sensors[slot].relative else 1.0
            self._take_correction(int(slot), step / typical * (1.0 if sensors[slot].is_output else -1.0))
        if saved.tobytes() != self._given.tobytes():
            assessment.schedule.design_doubt, assessment.schedule.review_at = math.inf, -math.inf
        saved[:] = self._given
        assessment.give_reference(*self._reference)

    def _take_correction(self, slot: int, step: float) -> None:
        """A new `offset` mends an error that the twin has found, or else one that has always been there."""
        fault, finding, bias = self.faults[slot], self.assessment.findings[slot], self.space.sensors["bias"][slot]
        if fault.offset != 0.0:  # it will be seen to recover
            return
        if fault.compensated != 0.0 or finding.probability > SUSPECTED:
            self.shift_bias(slot, step + fault.compensated)
            fault.compensated, fault.accepted = 0.0, False
            return
        for states in (
            self.filter.mean,
            *(self.assessment.accounts[own] for own in ("anchor_state", "reviewed_state")),
        ):
            states[bias] += step

    def _news(self, step: int) -> SensorNews:
        findings, faults = self.assessment.findings.copy(), self.faults.copy()
        contradicted = bool(findings["contradiction"] @ ~faults["accepted"])
        return SensorNews(step, findings, faults, self.parts.outlets["swapped_with"].copy(), contradicted)

    def _wear_prior(self) -> Floats:
        states = self.space.states
        return np.diag(states["variance"] * states["assessed"] * (np.arange(len(states)) < self.space.parameters))

    def _typical(self, chosen: Callable[[Cause], bool]) -> Floats:
        """The covariance of a typical case of each of these causes."""
        suspects = self._suspects
        own = np.isin(suspects.cause[suspects.owner], [c for c, cause in enumerate(suspects.causes) if chosen(cause)])
        return np.asarray(suspects.directions * own @ suspects.directions.T)

    def _expect(self, chosen: Callable[[Cause], bool], origin: Origin) -> None:
        covariance = self._typical(chosen) * (SOOT_BLOW_SIZE**2 if origin is Origin.sootblowing else 1.0)
        self._follow(covariance, origin)
        self.named |= np.diag(covariance)[: len(self.named)] > 0.0

    def _close_window(self, step: int, changes: list[Change]) -> bool:
        """Returns whether there may be news of the sensors."""
        own, measured, jump = self.filter, self._measurement, self.jumps
        has_run, has_cleaned = self._end_window()
        if has_cleaned:
            self.expect_cleaning(None, Origin.sootblowing)
        if has_run:
            self.model.simulate(*self.window.copies)
        verdict = self._prepare_update()
        learn = verdict == Verdict.CALM or (verdict == Verdict.SURPRISED and self._explain_surprise())
        updated = own.mean
        if learn:
            updated, own.covariance[:] = kalman_update(own.mean, own.covariance, measured.z, measured.r, measured.h)
        _, following, _, jumped_at = jump.item()
        settled = not following and self.parts.clock["learned_time"][0] - jumped_at > TRENDLESS_TIME
        steady, review = self._take_update(updated, learn, bool(settled))
        for slot in np.flatnonzero(self.faults["steady_time"] >= offsets.STEADY_TIME).tolist() if steady else ():
            self._compensate(slot)
        if learn:
            jump["surprises"] = 0
        if review or (learn and following):
            self.assessment.review(self.clock, self.faults["compensated"])
        if learn and following and self._has_seen_outlets() and self._follow_on():
            changes.append(
                Change(step, Origin(self._jump.origin), self.before.copy(), self.parameters, self.named.copy())
            )
        return bool(review or following or steady or verdict == Verdict.SURPRISED)

    def _follow_on(self) -> bool:
        """Returns whether a change has now been followed to its end."""
        self._jump.following -= 1
        self._jump.jumped_at = self.clock.learned_time
        if self._jump.following > 1:
            self.filter.covariance[: len(self.before), : len(self.before)] += FOLLOWING_SHARE * self.jump_covariance
        return bool(self._jump.following == 0 and self._jump.origin != Origin.start)

    def _has_seen_outlets(self) -> bool:
        """A change has not been followed to its end while only pressure drops or O2 were read."""
        outlets = self.space.sensors["measurement"][self.space.sensors["is_outlet"]]
        return len(outlets) == 0 or bool(self._measurement.h[outlets].any())

    def _lasts(self) -> bool:
        """Whether the same surprise has come often enough. A calibration gas or a soot blow passes sooner."""
        measured, last = self._measurement, self.last_surprise[self._measured]
        pull = measured.inverse @ measured.surprise
        alike = pull @ last > 0.5 * math.sqrt(pull @ measured.surprise * (last @ measured.inverse @ last))
        self.last_surprise[self._measured] = measured.surprise
        self._jump.surprises = (self._jump.surprises if alike else self._jump.surprises // 2) + 1
        if self._jump.surprises < SURPRISES_TO_DIAGNOSE:
            return False
        self._jump.surprises = 0
        return True

    def _explain_surprise(self) -> bool:
        """Wait to see whether it lasts, then blame the plant or a sensor. Returns whether to update now."""
        if not self._lasts():
            self.filter.noise["last_innovation"] = 0.0
            return False
        space, clock, own, findings = self.space, self.clock, self.filter, self.assessment.findings
        sensors = space.sensors[: space.signals]
        known = self.faults["compensated"] + findings["drift"] * (findings["probability"] > SUSPECTED)
        given = jumps.Circumstances(
            clock.last_time - clock.restarted_at < OUTAGE_SHADOW + 3 * clock.usual_dt,
            (self.faults["offset"] == 0.0) & ~(sensors["is_input"] & (self.window.sums["count"] > 0)),
            known,
            self.assessment.room(self.assessment.published.state),
        )
        jump = jumps.explain(space, self._suspects, self._measurement, self.operation, given)
        washed = given.after_outage and jump is not None and jump.cleans
        if not washed and jumps.is_new_ground(
            space, self._measurement, self.operation, kalman.misfit(space, own.noise)
        ):
            for first in sensors["corrections"][sensors["corrections"] >= 0]:
                places = np.arange(first, first + len(space.features))
                own.covariance[places, places] += 0.1 * space.states["variance"][places]
            return True
        if jump is None:
            widened = np.minimum(3.0 * own.noise["misfit_factor"], kalman.MOST_MISFIT)
            own.noise["misfit_factor"] = np.where(sensors["is_output"], widened, own.noise["misfit_factor"])
            own.covariance[:] += FOLLOWING_SHARE * self._typical(lambda _: True)
            return False
        # Whatever of the jump the outputs' wander has taken up belongs to the cause.
        for sensor, noise in zip(sensors[self._measured], own.noise[self._measured], strict=True):
            kalman.relax(own.mean, own.covariance, sensor.wander, 0.0, noise.misfit_factor * sensor.misfit**2)
        if jump.covariance is not None:
            self._follow(jump.covariance, Origin.jump)
            return True
        return self._blame(jump.sensor, jump.offset, known[jump.sensor])

    def _blame(self, slot: int, offset: float, known: float) -> bool:
        """A jump that undoes a known error is a recalibration. Returns whether to update now."""
        fault, bias = self.faults[slot], self.space.sensors["bias"][slot]
        if abs(known + offset) >= 0.5 * abs(known):
            fault.offset, fault.steady_time = offset, 0.0
            return False
        self.shift_bias(slot, offset + fault.compensated)
        self.filter.covariance[bias, bias] += (OFFSET_DOUBT * offset) ** 2
        fault.compensated, fault.accepted = 0.0, False
        self.assessment.schedule.review_at = -math.inf
        return False

    def _compensate(self, slot: int) -> None:
        """Use a sensor again, less its steady error and with the doubt in that."""
        fault, sensor = self.faults[slot], self.space.sensors[slot]
        doubt = (OFFSET_DOUBT * fault.offset) ** 2 + sensor.noise**2
        self.filter.covariance[sensor.bias, sensor.bias] += doubt
        self.assessment.accounts["loosened"][sensor.bias] += doubt
        if sensor.is_input:
            kalman.relax(self.filter.mean, self.filter.covariance, sensor.wander, 0.0, 0.0)
        compounded = sensor.relative and sensor.is_output
        fault.compensated += fault.offset * (1.0 + fault.compensated * compounded)
        fault.offset, fault.steady_time, fault.accepted = 0.0, 0.0, False

    def _follow(self, covariance: Floats, origin: Origin) -> None:
        jump = self._jump
        if jump.following == 0:
            self.before[:], self.named[:], jump.origin = self.parameters, False, origin
        elif jump.origin != Origin.start:
            jump.origin = max(jump.origin, origin)
        self.jump_covariance[:], jump.following = covariance[: len(self.before), : len(self.before)], FOLLOWING_WINDOWS
        self.filter.covariance[:] += covariance
        if origin in (Origin.jump, Origin.logged):
            self.assessment.loosen(covariance, self.clock)
