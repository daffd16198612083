"""Turns the readings that the filter predicts into wear and sensor errors.

Every few hours a review asks the filter what the instruments would read at a fixed operating point. How far that has
moved since the anchor is diagnosed, which gives the *change*, free of constant errors. The *level* is a
reconciliation at the design point, plus the change. A sensor that is named late gets back all that it had been blamed
on, since each review explains the whole departure again.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.binding import Bound
from twin.equipment.protocol import Model
from twin.estimation import diagnosis, findings
from twin.estimation.clock import LEARNING_TIME, has_learned
from twin.estimation.creep import DRIFT_TAILS, Creep
from twin.estimation.diagnosis import Diagnosis, Evidence, Prior, Suspects
from twin.estimation.kalman import Filter
from twin.estimation.ledger import new_ledger, publish
from twin.estimation.operation import Operation
from twin.estimation.reconciliation import prior_variance, reconcile
from twin.estimation.reference import Reference
from twin.estimation.small_matrices import finite
from twin.estimation.soft_sensor import Case, Linear, SoftSensor
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, Records, record_type
from twin.units import DAY, HOUR

ANCHORING_TIME = 48 * HOUR  # of running
FIRST_REVIEWS, REVIEWS = HOUR, 6 * HOUR  # s between them, while anchoring and later
SETTLING_AFTER_JUMP, SETTLING_INTERVAL = 3 * HOUR, 14 * DAY  # of running
PATTERN_ERROR = 0.03  # of a departure
HARDLY_READ, NO_EVIDENCE = 0.98, 100.0  # a share of windows without it; times an output's accuracy

# By signal: the operating point, an input's usual reading, and what was unexplained of an output when it last moved.
ANCHOR_MEMORY = dict.fromkeys(("point", "reading", "remainder"), np.float64)
SCHEDULE_MEMORY = dict.fromkeys(
    (
        "review_at",
        "design_doubt",  # of the filter's readings at the design point, when they were reconciled
        *("reviewed_at", "settled_at", "settle_at", "anchoring_from", "anchored_for"),  # in learned time
    ),
    np.float64,
)

_has_learned = Bound(has_learned).steadily()  # finding a record's type would take 30 us at each call


class _Survey(NamedTuple):
    """All that a review asks of the model before it diagnoses."""

    unexplained: Floats  # of the readings' departure from the anchor
    assessed: Linear  # at the anchor's point
    filtered: Linear
    at_design: Linear  # the filter's


class Assessment:
    def __init__(self, model: Model, space: StateSpace, suspects: Suspects, own: Filter, operation: Operation) -> None:
        self._model, self._space, self._suspects, self._filter, self._operation = model, space, suspects, own, operation
        self.soft_sensor, self._creep = SoftSensor(model, space, own.centre), Creep(model, space, suspects)
        self.worse = self._creep.worse
        self.ledger, self.published = new_ledger(space)
        self.accounts, self.reference = self.ledger.accounts, Reference(self.ledger.accounts)
        self.anchor, self.findings = np.zeros(space.signals, record_type(**ANCHOR_MEMORY)), findings.new_findings(space)
        self.schedules = np.zeros(1, record_type(**SCHEDULE_MEMORY))
        self.schedule = self.schedules[0]
        self.publish = Bound(publish, space, self.ledger, own.mean, self.published).steadily()
        self.looseness = np.zeros((space.parameters,) * 2)  # what known events may have changed since the last settling
        self.rows_variance = np.full(len(space.sensors), math.nan)  # from the calibration
        self._outputs = np.flatnonzero(space.sensors["measurement"] >= 0)
        self._inputs = np.flatnonzero(space.sensors["is_input"] & space.sensors["mapped"])
        self._plausible = np.repeat([[-math.inf], [math.inf]], len(space.states), axis=1)
        self._plausible.T[: space.parameters] = [parameter.plausible for parameter in model.parameters]
        self.review_soon(reconcile=True)

    @property
    def state(self) -> Floats:
        """As of the last review, with the filter's present values of all that is not assessed."""
        level = self.accounts["calibrated"] + self.accounts["change"]
        states = self._space.states
        level = np.minimum(np.maximum(level, states["low"]), states["high"])
        return np.where(states["assessed"], level, self._filter.mean)

    def room(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        """How far each state can plausibly move from there, for `diagnose`."""
        low, high = self._plausible - state
        doubt = np.sqrt(self.accounts["calibration_variance"] + self.accounts["settled_variance"])
        return (
            np.minimum(low, 0.0),
            np.maximum(high, 0.0),
            doubt + 0.05 * np.sqrt(self._space.states["variance"]) + 1e-9,
        )

    def review(self, clock: Records, compensated: Floats) -> None:
        # A record's fields are slow to reach from Python, so each is read once.
        schedule, time, learned_time = self.schedules, float(clock["last_time"]), float(clock["learned_time"])
        _, _, reviewed_at, _, settle_at, anchoring_from, anchored_for = schedule.item()
        dt, age, schedule["reviewed_at"] = learned_time - reviewed_at, learned_time - anchoring_from, learned_time
        learned, anchoring = age >= LEARNING_TIME and _has_learned(clock), age < ANCHORING_TIME
        if anchoring or not anchored_for:
            self._average_anchor(dt if learned else 0.0)
        if learned:
            survey = self._survey()
            self._diagnose(survey, time, learned_time)
            self.reference.count(time, learned_time, dt)
            self._reconcile(anchoring, compensated, survey.at_design)
            if learned_time >= settle_at:
                self._settle_due(clock)
        else:
            self._reconcile(anchoring, compensated)
        self.accounts["reviewed_state"] = self._filter.mean
        wait = REVIEWS if not anchoring and dt <= 2 * REVIEWS else FIRST_REVIEWS
        unseen, start = clock["elapsed"] > REVIEWS, self.reference.memory["start"][0]
        review_at = time + (wait if learned and not unseen else 0.0)
        schedule["review_at"] = min(review_at, start) if time < start else review_at
        self.publish()

    def loosen(self, covariance: Floats, clock: Records) -> None:
        """Let a known event explain what follows. The wear before it is settled first, or it would explain that too."""
        if not self.looseness.any():
            wear, open_for = self.accounts["likeliest"].copy(), clock.learned_time - self.schedule.settled_at
            self._settle(wear, clock)
            self.allow((wear * self._space.states["grows"] * DAY / max(open_for, DAY)) ** 2)  # deposits will go on
        count = self._space.parameters
        self.looseness += covariance[:count, :count]
        self.accounts["loosened"][count:] += np.diag(covariance)[count:]
        self.schedule.settle_at = clock.learned_time + SETTLING_AFTER_JUMP

    def allow(self, variance: Floats) -> None:
        """Let routine work, such as a soot blow, move these states up and down with no cause named."""
        self.accounts["loosened"] = np.maximum(self.accounts["loosened"], variance)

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
        if _has_learned(clock):  # they stay, however young they are
            self.schedule.anchoring_from, self.schedule.design_doubt = clock.learned_time - ANCHORING_TIME, -math.inf

    def review_soon(self, reconcile: bool = False) -> None:
        self.schedule.review_at = -math.inf
        if reconcile:
            self.schedule.design_doubt = math.inf

    def _average_anchor(self, dt: float) -> None:
        anchored_for = self.schedules["anchored_for"]
        anchored_for[0] += dt
        share, usual = dt / anchored_for[0] if dt else 1.0, self._operation.usual
        self.accounts["anchor_state"] += share * (self._filter.mean - self.accounts["anchor_state"])
        self.accounts["anchor_change"] += share * (self.accounts["change"] - self.accounts["anchor_change"])
        self.anchor["point"], self.anchor["reading"] = usual["typical"], usual["recent"]

    def _survey(self) -> _Survey:
        accounts, state, mean, point = self.accounts, self.state, self._filter.mean, self.anchor["point"]
        # What the filter follows does not move with its change, so a curve would feed that back into the next review.
        moved, design = accounts["change"] - accounts["anchor_change"], self._filter.centre[: len(point)]
        curved = moved * self._space.states["assessed"]
        (assessed, filtered, at_design), (assessed_then, filtered_then) = self.soft_sensor.solve(
            [Case(state, point), Case(mean, point, is_filters=True), Case(mean, design, is_filters=True)],
            [Case(state - curved, point), Case(accounts["anchor_state"], point, is_filters=True)],
        )
        explained = assessed.readings - assessed_then + assessed.jacobian @ (moved - curved)
        unexplained = filtered.readings - filtered_then - explained
        return _Survey(finite(unexplained) + self.anchor["remainder"][self._outputs], assessed, filtered, at_design)

    def _diagnose(self, survey: _Survey, time: float, learned_time: float) -> None:
        accounts, space, own, sensors = self.accounts, self._space, self._filter, self._space.sensors
        outputs, inputs, count = self._outputs, self._inputs, space.parameters
        sensitivity, jacobian = survey.assessed.jacobian, survey.filtered.jacobian
        departure = survey.unexplained + sensitivity @ (accounts["change"] - accounts["settled"])
        model_error = own.noise["misfit_factor"][outputs] * sensors["misfit"][outputs] ** 2
        model_error += (0.5 * sensors["tolerance"][outputs]) ** 2 + (PATTERN_ERROR * departure) ** 2
        # Where an output is hardly read, its departure is only the filter's guess, and would confirm that guess.
        unread = self._operation.usual["unread"][outputs] > HARDLY_READ
        model_error += (NO_EVIDENCE * sensors["accuracy"][outputs] * unread) ** 2
        noise = 2.0 * jacobian @ own.covariance @ jacobian.T + np.diag(model_error)
        unnamed = self._creep.causeless_variance(learned_time, self.schedules["settled_at"][0]) + accounts["loosened"]
        followed = 2.0 * own.covariance.diagonal() + (own.mean - accounts["anchor_state"]) ** 2
        background = np.diag(np.where(space.states["assessed"], unnamed, np.minimum(unnamed, followed)))
        if loose := np.count_nonzero(self.looseness):
            background[:count, :count] += self.looseness

        moved = finite(self._operation.usual["recent"] - self.anchor["reading"])[inputs]
        usual = 2.0 * self._operation.scatter.take(inputs, axis=0).take(inputs, axis=1)
        usual += np.diag(sensors["noise"][inputs] ** 2 + (0.5 * moved) ** 2)  # a season may move it beyond the usual
        evidence = diagnosis.with_own_moves(
            Evidence(departure, noise, sensitivity, background), sensors["bias"][inputs], moved, usual
        )
        room = self.room(accounts["calibrated"] + accounts["settled"])
        found = diagnosis.diagnose(self._suspects, evidence, Prior(self._creep.log_prior, DRIFT_TAILS, room))
        self._book(found, noise, jacobian, time)
        if loose:
            self._keep_within_bounds(sensitivity[:, :count], noise)
        variance = (accounts["open_variance"] + accounts["settled_variance"])[:count]
        self.published.rows_sd[:] = np.sqrt(
            self.rows_variance + survey.assessed.row_jacobian[:, :count] ** 2 @ variance
        )

    def _book(self, found: Diagnosis, noise: Floats, jacobian: Floats, time: float) -> None:
        accounts, gain = self.accounts, found.gain[:, : len(noise)]
        accounts["change"] = change = accounts["settled"] + found.mean
        accounts["open_variance"] = variance = found.variance
        even_odds, accounts["rival_variance"] = self._creep.rivals(found)
        chosen = findings.note_drifts(self.findings, self._space, self._suspects, found, even_odds, time)
        accounts["likeliest"] = np.where(self._creep.is_meter, 0.0, found.changes[chosen])
        accounts["disputed"] = np.maximum(variance - (gain @ noise * gain).sum(axis=1), 0.0)
        self.ledger.gain[:], self.ledger.jacobian[:] = gain, jacobian
        # Only what is beyond doubt counts as the best, since the doubt may yet be given back.
        sure = change + self.worse * np.sqrt(variance + accounts["settled_variance"])
        accounts["best"] = np.where(self.worse * (sure - accounts["best"]) >= 0.0, accounts["best"], sure)

    def _reconcile(self, always: bool, compensated: Floats, filtered: Linear | None = None) -> None:
        """Again whenever the filter has come to know the design point much better. `filtered` is its view of that."""
        space, accounts, own, sensor = self._space, self.accounts, self._filter, self.soft_sensor
        assessed, point, state, linear = space.states["assessed"], own.centre[: space.signals], self.state, None
        if filtered is None:
            (filtered, linear), _ = sensor.solve([Case(own.mean, point, is_filters=True), Case(state, point)])
        jacobian = filtered.jacobian * assessed
        doubt = jacobian @ own.covariance @ jacobian.T
        size = np.linalg.slogdet(doubt + np.diag(space.sensors["tolerance"][self._outputs] ** 2))[1]
        if not (always or size < self.schedules["design_doubt"][0] - math.log(4.0)):
            return
        variance, biases = prior_variance(space), space.sensors["bias"][: space.signals]
        biased = biases >= 0
        variance[biases[biased]] += compensated[biased] ** 2
        prior = np.where(assessed, space.states["prior"] + accounts["change"], own.mean)
        start = state, linear or sensor.linearise(state, point)
        solved = reconcile(sensor, space, point, filtered.readings, (prior, variance), start)
        covariance, followed = solved.covariance + solved.gain @ doubt @ solved.gain.T, own.covariance.diagonal()
        accounts["calibrated"] = solved.state - accounts["change"]
        variances = np.where(assessed, np.minimum(covariance.diagonal(), variance), followed)
        accounts["calibration_variance"] = np.maximum(variances, 0.0)
        slopes = finite(solved.linear.row_jacobian)
        self.rows_variance[:] = np.abs((slopes @ covariance * slopes).sum(axis=1)) + slopes**2 @ (followed * ~assessed)
        self.published.rows_sd[:] = np.fmax(np.sqrt(self.rows_variance), self.published.rows_sd * (not always))
        self.schedules["design_doubt"] = size
        findings.note_contradiction(self.findings, space, solved.state - prior, variance)

    def _settle_due(self, clock: Records) -> None:
        """Stop questioning old wear, so that a new departure is judged by itself, and bring the anchor up."""
        accounts = self.accounts
        has_rival = (accounts["rival_variance"] > accounts["open_variance"])[self._space.states["grows"] < 0].any()
        if self.looseness.any():
            loose = np.pad(np.diag(self.looseness) > 0.0, (0, len(accounts) - len(self.looseness)))
            self._settle(accounts["likeliest"].copy(), clock)
            self.allow(accounts["open_variance"] * loose)  # the coming days will show its size better
        elif self.findings["probability"].sum() < findings.SUSPECTED and not has_rival:
            pending = accounts["likeliest"] - accounts["pending"]
            self._settle(accounts["pending"].copy(), clock, disputed=False)
            accounts["pending"] = pending
        self.schedule.settle_at = clock.learned_time + SETTLING_INTERVAL
        if clock.learned_time > self.schedule.anchoring_from + ANCHORING_TIME + SETTLING_INTERVAL:
            self.anchor["remainder"][self._outputs] = self._survey().unexplained
            accounts["anchor_state"], accounts["anchor_change"] = self._filter.mean, accounts["change"]
            self.anchor["point"] = self._operation.usual["typical"]

    def _settle(self, wear: Floats, clock: Records, disputed: bool = True) -> None:
        accounts = self.accounts
        accounts["settled"] += wear
        accounts["likeliest"] -= wear
        if disputed:
            accounts["settled_variance"] += accounts["disputed"] * ~self._creep.is_meter
            accounts["open_variance"] -= accounts["disputed"] * ~self._creep.is_meter
            accounts["pending"] = accounts["disputed"] = accounts["rival_variance"] = 0.0
        lasting = self._creep.is_meter | (self._space.states["grows"] & disputed)
        self.looseness[:] = accounts["loosened"][~lasting] = 0.0
        self.schedule.settled_at = clock.learned_time

    def _keep_within_bounds(self, sensitivity: Floats, noise: Floats) -> None:
        """A bound counts as a measurement, so that what an event had confused with that parameter moves too."""
        own, loose = self.accounts[: self._space.parameters], self.looseness
        covariance = loose - loose @ sensitivity.T @ np.linalg.solve(
            sensitivity @ loose @ sensitivity.T + noise, sensitivity @ loose
        )
        for name, (low, high) in self._model.bounds_after_jump(own["calibrated"] + own["change"]).items():
            place, spread = self._model.parameter_slot[name], (high - low) / 4.0 + 1e-4
            level = own["calibrated"][place] + own["change"][place]
            gain = covariance[place] / (covariance[place, place] + spread**2)
            for field in ("change", "likeliest"):
                own[field] += gain * (min(max(level, low), high) - level)
            # The doubt that earlier events left along this line goes too.
            beyond = max(own["settled_variance"][place] + own["disputed"][place] - spread**2, 0.0)
            relief = beyond * (covariance[place] / (covariance[place, place] + 1e-12)) ** 2
            own["settled_variance"] = np.maximum(own["settled_variance"] - np.maximum(relief - own["disputed"], 0), 0)
            for field in ("open_variance", "disputed"):
                own[field] -= np.minimum(relief, own["disputed"])
            covariance = covariance - np.outer(gain, covariance[place])
