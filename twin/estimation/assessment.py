"""Turns the readings that the filter predicts into wear and sensor errors.

Every few hours a review asks the filter what the instruments would read at a fixed operating point. How far that has
moved since the anchor is diagnosed, which gives the *change*, free of constant errors. The *level* is a
reconciliation at the design point, plus the change. A sensor that is named late gets back all that it had been blamed
on, since each review explains the whole departure again.
"""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Model
from twin.estimation import diagnosis, findings
from twin.estimation.clock import LEARNING_TIME, has_learned
from twin.estimation.diagnosis import Diagnosis, Evidence, Suspects
from twin.estimation.kalman import Filter
from twin.estimation.operation import Operation
from twin.estimation.reconciliation import reconcile
from twin.estimation.small_matrices import dot
from twin.estimation.soft_sensor import SoftSensor
from twin.estimation.state_space import StateSpace
from twin.kernels import Flags, Floats, Records, kernel, record_type
from twin.units import DAY, HOUR

ANCHORING_TIME = 48 * HOUR  # of running; also the length of a reference period that the user has not set
FIRST_REVIEWS, REVIEWS = HOUR, 6 * HOUR  # s between them, while anchoring and later
SETTLING_AFTER_JUMP, SETTLING_INTERVAL = DAY, 14 * DAY  # of running
CAUSELESS = 0.3  # of a parameter's drift: what it may move by with no cause named
PATTERN_ERROR = 0.03  # of a departure
# Log odds against, over some weeks.
WEAR, UNUSUAL, DRIFT = 1.0, 3.0, 4.0

ACCOUNT_MEMORY = dict.fromkeys(
    (
        "calibrated",  # as reconciled, before any change
        "calibration_variance",
        "change",
        "open_variance",  # of the part of the change that the latest review explained
        "settled",  # the part that is no longer questioned
        "settled_variance",
        "likeliest",  # the open part, under the likeliest hypothesis
        "disputed",  # the variance in it that more data would not remove
        "pending",  # what will be settled next
        "anchor_state",  # the filter's
        "anchor_change",
        "reviewed_state",  # the filter's
        "reference",  # the mean change in the reference period
        "reference_variance",  # what had been settled by then, less what was open
        "loosened",  # the variance that known events have added to a bias
        "best",  # the change at which the unit was best, beyond doubt
    ),
    np.float64,
)
ANCHOR_MEMORY = dict.fromkeys(("point", "reading", "remainder"), np.float64)
SCHEDULE_MEMORY = dict.fromkeys(
    (
        "review_at",
        # In learned time:
        "reviewed_at",
        "settled_at",
        "settle_at",
        "anchoring_from",
        "anchored_for",
        "design_doubt",  # of the filter's readings at the design point, when they were reconciled
        "reference_start",
        "reference_end",
        "reference_time",
        "given_start",  # the plant file's period, as it was when these were counted
        "given_end",
    ),
    np.float64,
)


class Summary(IntEnum):
    """What is published of each parameter."""

    level = 0
    sd = 1
    change = 2  # since the reference period
    change_sd = 3
    from_best = 4


class Ledger(NamedTuple):
    accounts: Records  # per state
    schedule: Records
    jacobian: Floats  # of the readings at the anchor's point, to the filter's states
    gain: Floats  # of the change, on those readings


class Published(NamedTuple):
    state: Floats
    summary: Floats
    rows_sd: Floats
    moved: Floats  # the readings at the anchor's point, since the review


@kernel
def publish(space: StateSpace, ledger: Ledger, mean: Floats, out: Published) -> None:
    """Between reviews the filter's progress is shared out as the last one would have done it."""
    accounts = ledger.accounts
    for m in range(space.measurements):
        out.moved[m] = 0.0
        for j in range(len(mean)):
            out.moved[m] += ledger.jacobian[m, j] * (mean[j] - accounts[j].reviewed_state)
    for j in range(len(mean)):
        own, state = accounts[j], space.states[j]
        change = own.change + dot(ledger.gain[j], out.moved)
        out.state[j] = min(max(own.calibrated + change, state.low), state.high) if state.assessed else mean[j]
        if j < space.parameters:
            since = own.settled_variance + own.open_variance
            out.summary[Summary.level, j] = out.state[j]
            out.summary[Summary.sd, j] = math.sqrt(own.calibration_variance + since)
            out.summary[Summary.change, j] = change - own.reference
            out.summary[Summary.change_sd, j] = math.sqrt(max(since - own.reference_variance, own.open_variance))
            out.summary[Summary.from_best, j] = change - own.best


class Assessment:
    def __init__(self, model: Model, space: StateSpace, suspects: Suspects, own: Filter, operation: Operation) -> None:
        self._model, self._space, self._suspects, self._filter, self._operation = model, space, suspects, own, operation
        self.soft_sensor = SoftSensor(model, space, own.centre)
        states, sensors, size = space.states, space.sensors[: space.signals], len(space.states)
        self.accounts, self.anchor = np.zeros(size, record_type(**ACCOUNT_MEMORY)), _table(len(sensors), ANCHOR_MEMORY)
        self.accounts["calibrated"], self.accounts["calibration_variance"] = states["prior"], states["variance"]
        self.accounts["reference"] = self.accounts["best"] = math.nan
        schedule = _table(1, SCHEDULE_MEMORY)
        schedule["review_at"], schedule["design_doubt"] = -math.inf, math.inf
        for field in ("reference_start", "reference_end", "given_start", "given_end"):
            schedule[field] = math.nan
        self.ledger = Ledger(
            self.accounts, schedule, *map(np.zeros, [(space.measurements, size), (size, space.measurements)])
        )
        self.schedule = schedule[0]
        self.looseness = np.zeros((space.parameters,) * 2)  # what known events may have changed since the last settling
        self.findings = findings.new_findings(space)
        summary, rows_sd = np.zeros((len(Summary), space.parameters)), np.full(len(space.sensors), math.nan)
        self.published = Published(np.zeros(size), summary, rows_sd, np.zeros(space.measurements))
        self.rows_variance = np.full(len(space.sensors), math.nan)  # from the calibration

        self._outputs = np.flatnonzero(sensors["measurement"] >= 0)
        self._inputs = np.flatnonzero(sensors["is_input"] & sensors["mapped"])
        self._is_meter = np.isin(np.arange(size), sensors["bias"][sensors["mapped"]])
        self._drift, self._straying = np.zeros(size), np.zeros(size)
        caused = suspects.directions[:, suspects.signed].any(axis=1) & states["assessed"]
        self._drift[: space.parameters] = (states["process_noise"] * np.where(caused, CAUSELESS**2, 1))[
            : space.parameters
        ]
        for sensor, signal in zip(sensors, model.signals, strict=True):
            if sensor.bias >= 0:
                self._drift[sensor.bias] = signal.drift**2 / DAY
                self._straying[sensor.bias] = 0.0 if sensor.mapped else (0.5 * signal.unmeasured) ** 2
        by_cause = [UNUSUAL if cause.cleans or cause.repairs or cause.unusual else WEAR for cause in model.causes]
        for index, cause in enumerate(model.causes):  # the filter itself follows what is not wear
            if not any(states["assessed"][model.parameter_slot[name]] for own in cause.directions for name in own):
                by_cause[index] = 1e9
        by_signal = np.where(suspects.is_sensor[suspects.slot >= 0], DRIFT, WEAR)
        self._penalties = np.concatenate([by_cause, by_signal])
        self._plausible = np.tile([-math.inf, math.inf], (size, 1))
        self._plausible[: space.parameters] = [parameter.plausible for parameter in model.parameters]
        self._worse = np.zeros(size)  # the sign of wear
        for cause in model.causes:
            for direction in cause.directions if not (cause.cleans or cause.repairs) else ():
                for name, step in direction.items():
                    self._worse[model.parameter_slot[name]] += step
        self._worse = np.sign(self._worse)

    @property
    def state(self) -> Floats:
        """As of the last review, with the filter's present values of all that is not assessed."""
        level = self.accounts["calibrated"] + self.accounts["change"]
        states = self._space.states
        return np.where(states["assessed"], np.clip(level, states["low"], states["high"]), self._filter.mean)

    def room(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """How far each state can plausibly move from there, for `diagnose`."""
        low, high = self._plausible.T - state
        doubt = np.sqrt(self.accounts["calibration_variance"] + self.accounts["settled_variance"])
        return (
            np.minimum(low, 0.0),
            np.maximum(high, 0.0),
            doubt + 0.05 * np.sqrt(self._space.states["variance"]) + 1e-9,
        )

    def review(self, clock: Records, compensated: Floats) -> None:
        schedule, accounts, mean = self.schedule, self.accounts, self._filter.mean
        dt, schedule.reviewed_at = clock.learned_time - schedule.reviewed_at, clock.learned_time
        age = clock.learned_time - schedule.anchoring_from
        learned, anchoring = has_learned(clock) and age >= LEARNING_TIME, age < ANCHORING_TIME
        if anchoring or not schedule.anchored_for:
            self._average_anchor(dt if learned else 0.0)
        if learned:
            self._diagnose(clock)
            self._count_reference(clock, dt)
        self._reconcile(anchoring, compensated)
        if learned and clock.learned_time >= schedule.settle_at:
            self._settle_due(clock)
        accounts["reviewed_state"] = mean
        wait = REVIEWS if not anchoring and dt <= 2 * REVIEWS else FIRST_REVIEWS
        unseen = clock.elapsed > REVIEWS
        schedule.review_at = clock.last_time + (wait if learned and not unseen else 0.0)
        if clock.last_time < schedule.reference_start:
            schedule.review_at = min(schedule.review_at, schedule.reference_start)
        self.publish()

    def publish(self) -> None:
        publish(self._space, self.ledger, self._filter.mean, self.published)

    def loosen(self, covariance: Floats, clock: Records) -> None:
        """Let a known event explain what follows. The wear before it is settled first, or it would explain that too."""
        if not self.looseness.any():
            self._settle(self.accounts["likeliest"].copy(), clock)
        count = self._space.parameters
        self.looseness += covariance[:count, :count]
        self.accounts["loosened"][count:] += np.diag(covariance)[count:]
        self.schedule.settle_at = clock.learned_time + SETTLING_AFTER_JUMP

    def anchor_again(self, clock: Records) -> None:
        """With other sensors, the readings at the anchor no longer compare. The change so far is kept."""
        self._settle(self.accounts["likeliest"].copy(), clock)
        self.schedule.anchoring_from, self.schedule.anchored_for = clock.learned_time, 0.0
        self.anchor["remainder"], self.ledger.gain[:] = 0.0, 0.0

    def adopt(self, clock: Records) -> None:
        """Take the filter's own estimates as the levels."""
        self._average_anchor(0.0)
        self._reconcile(True, np.zeros(self._space.signals))
        self.accounts["calibrated"] = self.accounts["reviewed_state"] = self._filter.mean
        self.schedule.reviewed_at = self.schedule.settled_at = clock.learned_time
        self.findings["contradiction"] = 0.0
        if has_learned(clock):  # they stay, however young they are
            self.schedule.anchoring_from, self.schedule.design_doubt = clock.learned_time - ANCHORING_TIME, -math.inf

    def give_reference(self, start: float, end: float) -> None:
        """The plant file's period. It is taken up when it is new, so that one set from the page outlasts a restart."""
        schedule = self.schedule
        if not np.array_equal([start, end], [schedule.given_start, schedule.given_end], equal_nan=True):
            schedule.given_start, schedule.given_end = start, end
            self.start_reference(start, end)

    def start_reference(self, start: float = math.nan, end: float = math.nan) -> None:
        """Count changes from this period, or with none from the next two days of running."""
        self.schedule.reference_start, self.schedule.reference_end, self.schedule.reference_time = start, end, 0.0
        self.accounts["reference"] = self.accounts["best"] = math.nan
        self.schedule.review_at = -math.inf
        self.publish()

    def _average_anchor(self, dt: float) -> None:
        self.schedule.anchored_for += dt
        share, usual = dt / self.schedule.anchored_for if dt else 1.0, self._operation.usual
        self.accounts["anchor_state"] += share * (self._filter.mean - self.accounts["anchor_state"])
        self.accounts["anchor_change"] += share * (self.accounts["change"] - self.accounts["anchor_change"])
        self.anchor["point"], self.anchor["reading"] = usual["typical"], usual["recent"]

    def _unexplained(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of the readings' departure from the anchor, with the Jacobians of the assessment and of the filter."""
        accounts, state, point = self.accounts, self.state, self.anchor["point"]
        assessed, filtered = (self.soft_sensor.linearise(x, point) for x in (state, self._filter.mean))
        then = np.array([state - accounts["change"] + accounts["anchor_change"], accounts["anchor_state"]])
        assessed_then, filtered_then = self.soft_sensor.read(then, point)
        unexplained = (filtered.readings - filtered_then) - (assessed.readings - assessed_then)
        unexplained = np.nan_to_num(unexplained) + self.anchor["remainder"][self._outputs]
        return unexplained, assessed.jacobian, filtered.jacobian, assessed.row_jacobian

    def _diagnose(self, clock: Records) -> None:
        accounts, space, outputs = self.accounts, self._space, self._space.sensors[self._outputs]
        unexplained, sensitivity, jacobian, row_jacobian = self._unexplained()
        departure = unexplained + sensitivity @ (accounts["change"] - accounts["settled"])
        model_error = self._filter.noise["misfit_factor"][self._outputs] * outputs["misfit"] ** 2
        model_error += (0.5 * outputs["tolerance"]) ** 2 + (PATTERN_ERROR * departure) ** 2
        noise = 2.0 * jacobian @ self._filter.covariance @ jacobian.T + np.diag(model_error)
        # A meter's error is never settled, so that it can always be given back.
        open_for = np.where(self._is_meter, clock.learned_time, clock.learned_time - self.schedule.settled_at)
        unnamed = self._drift * open_for + self._straying + accounts["loosened"]
        followed = 2.0 * np.diag(self._filter.covariance) + (self._filter.mean - accounts["anchor_state"]) ** 2
        background = np.diag(np.where(space.states["assessed"], unnamed, np.minimum(unnamed, followed)))
        background[: space.parameters, : space.parameters] += self.looseness

        inputs = space.sensors[self._inputs]
        moved = np.nan_to_num(self._operation.usual["recent"] - self.anchor["reading"])[self._inputs]
        usual = 2.0 * self._operation.scatter[np.ix_(self._inputs, self._inputs)] + np.diag(inputs["noise"] ** 2)
        evidence = diagnosis.with_own_moves(
            Evidence(departure, noise, sensitivity, background), inputs["bias"], moved, usual
        )
        room = self.room(accounts["calibrated"] + accounts["settled"])
        found = diagnosis.diagnose(self._suspects, evidence, self._log_prior, room)
        self._book(found, noise, jacobian, clock)
        variance = accounts["open_variance"] + accounts["settled_variance"]
        self.published.rows_sd[:] = np.sqrt(
            self.rows_variance + row_jacobian**2 @ (variance * (np.arange(len(variance)) < space.parameters))
        )

    def _log_prior(self, members: Flags) -> Floats:
        return np.asarray(-(diagnosis.causes_of(self._suspects, members) @ self._penalties))

    def _book(self, found: Diagnosis, noise: Floats, jacobian: Floats, clock: Records) -> None:
        accounts, gain = self.accounts, found.gain[:, : len(noise)]
        accounts["change"] = accounts["settled"] + found.mean
        accounts["open_variance"] = variance = found.variance
        chosen = findings.note_drifts(self.findings, self._space, self._suspects, found, clock.last_time)
        accounts["likeliest"] = np.where(self._is_meter, 0.0, found.changes[chosen])
        accounts["disputed"] = np.maximum(variance - np.sum(gain @ noise * gain, axis=1), 0.0)
        self.ledger.gain[:], self.ledger.jacobian[:] = gain, jacobian
        # Only what is beyond doubt counts as the best, since the doubt may yet be given back.
        sure = accounts["change"] + self._worse * np.sqrt(variance + accounts["settled_variance"])
        accounts["best"] = np.where(self._worse * (sure - accounts["best"]) >= 0.0, accounts["best"], sure)

    def _count_reference(self, clock: Records, dt: float) -> None:
        schedule, accounts = self.schedule, self.accounts
        if math.isnan(schedule.reference_start):
            schedule.reference_time = clock.learned_time if clock.learned_time < 2.0 * LEARNING_TIME else 0.0
            schedule.reference_start, dt = clock.last_time - schedule.reference_time, 1.0
        if clock.last_time < schedule.reference_start or clock.last_time > schedule.reference_end:
            return
        schedule.reference_time += dt
        share = 1.0 if np.isnan(accounts["reference"]).all() else dt / schedule.reference_time
        accounts["reference"] = (1.0 - share) * np.nan_to_num(accounts["reference"]) + share * accounts["change"]
        accounts["reference_variance"] = accounts["settled_variance"] - accounts["open_variance"]
        if math.isnan(schedule.reference_end) and schedule.reference_time >= ANCHORING_TIME:
            schedule.reference_end = clock.last_time

    def _reconcile(self, always: bool, compensated: Floats) -> None:
        """Again whenever the filter has come to know the design point much better."""
        space, accounts, own = self._space, self.accounts, self._filter
        assessed, point = space.states["assessed"], own.centre[: space.signals]
        filtered = self.soft_sensor.linearise(own.mean, point)
        jacobian = filtered.jacobian * assessed
        doubt = jacobian @ own.covariance @ jacobian.T
        size = float(np.linalg.slogdet(doubt + np.diag(space.sensors["tolerance"][self._outputs] ** 2))[1])
        if not (always or size < self.schedule.design_doubt - math.log(4.0)):
            return
        variance = space.states["variance"] * assessed
        biased = space.sensors["bias"][: space.signals] >= 0
        variance[space.sensors["bias"][: space.signals][biased]] += compensated[biased] ** 2
        prior = np.where(assessed, space.states["prior"] + accounts["change"], own.mean)
        solved = reconcile(self.soft_sensor, space, point, filtered.readings, (prior, variance), self.state)
        covariance = solved.covariance + solved.gain @ doubt @ solved.gain.T
        accounts["calibrated"] = solved.state - accounts["change"]
        variances = np.where(assessed, np.minimum(np.diag(covariance), variance), np.diag(own.covariance))
        accounts["calibration_variance"] = np.maximum(variances, 0.0)
        slopes = np.nan_to_num(solved.linear.row_jacobian)
        self.rows_variance[:] = np.abs(np.sum(slopes @ covariance * slopes, axis=1))
        self.rows_variance[:] += slopes**2 @ (np.diag(own.covariance) * ~assessed)
        self.published.rows_sd[:] = np.fmax(np.sqrt(self.rows_variance), self.published.rows_sd * (not always))
        self.schedule.design_doubt = size
        findings.note_contradiction(self.findings, space, solved.state - prior, variance, self._worse)

    def _settle_due(self, clock: Records) -> None:
        """Stop questioning old wear, so that a new departure is judged by itself, and bring the anchor up."""
        accounts = self.accounts
        if self.looseness.any():
            self._settle(self._within_bounds(accounts["likeliest"]), clock)
        elif self.findings["probability"].sum() < findings.SUSPECTED:
            pending = accounts["likeliest"] - accounts["pending"]
            self._settle(accounts["pending"].copy(), clock, disputed=False)
            accounts["pending"] = pending
        self.schedule.settle_at = clock.learned_time + SETTLING_INTERVAL
        if clock.learned_time > self.schedule.anchoring_from + ANCHORING_TIME + SETTLING_INTERVAL:
            self.anchor["remainder"][self._outputs] = self._unexplained()[0]
            accounts["anchor_state"], accounts["anchor_change"] = self._filter.mean, accounts["change"]
            self.anchor["point"] = self._operation.usual["typical"]

    def _settle(self, wear: Floats, clock: Records, disputed: bool = True) -> None:
        accounts = self.accounts
        accounts["settled"] += wear
        accounts["likeliest"] -= wear
        if disputed:
            accounts["settled_variance"] += accounts["disputed"] * ~self._is_meter
            accounts["open_variance"] -= accounts["disputed"] * ~self._is_meter
            accounts["pending"] = accounts["disputed"] = 0.0
        self.looseness[:] = accounts["loosened"][~self._is_meter] = 0.0
        self.schedule.settled_at = clock.learned_time

    def _within_bounds(self, wear: Floats) -> Floats:
        """What falls outside is left open, for the next review to explain in another way."""
        base = self.accounts["calibrated"] + self.accounts["settled"]
        level = base + wear
        for name, (low, high) in self._model.bounds_after_jump(level[: self._space.parameters]).items():
            place = self._model.parameter_slot[name]
            level[place] = min(max(level[place], low), high)
        return np.asarray(level - base)


def _table(rows: int, fields: Mapping[str, type]) -> Records:
    return np.zeros(rows, record_type(**fields))
