"""Sudden events, seen or logged: waits for a surprise to last, acts on its cause, and follows the plant."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Cause
from twin.estimation import jumps, kalman
from twin.estimation.assessment import Assessment
from twin.estimation.diagnosis import Suspects
from twin.estimation.kalman import Measurement
from twin.estimation.ledger import Summary
from twin.estimation.reconciliation import prior_variance
from twin.estimation.sensor_errors import SensorErrors
from twin.estimation.steps import Parts
from twin.kernels import Flags, Floats, record_type
from twin.units import HOUR

SURPRISES_TO_DIAGNOSE = 3
FOLLOWING_WINDOWS, FOLLOWING_SHARE = 6, 0.02  # after a jump, this share of its variance is added again each window
OUTAGE_SHADOW = 12 * HOUR  # for so long after a stop, a jump is probably maintenance
FIRST_LOOK = 3 * HOUR  # the start itself can hide for so long that the plant has come back changed
TRENDLESS_TIME = 12 * HOUR  # a jump, and the settling after it, is no trend
OVERHAUL_TIME = 20 * HOUR  # of running after a long stop
OVERHAUL_SIZE, LEAST_OVERHAUL = 2.0, 0.12  # times a typical cleaning; of cleanliness or dp_ratio
SOOT_BLOW_SIZE = 0.15  # of a typical cleaning

JUMP_MEMORY = {
    "surprises": np.int64,  # windows in a row, all alike
    "following": np.int64,  # windows left in which the plant's last jump is followed closely
    "origin": np.int64,
    "jumped_at": np.float64,  # in learned time
    "judge_at": np.float64,  # likewise: when what a long stop has changed is told
}
JUMP = record_type(**JUMP_MEMORY)


class Origin(IntEnum):
    """Why the filter went looking for a new state. A later member takes precedence."""

    weather = -1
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
    sd: Floats  # of the difference
    named: Flags  # the parameters that the logged work or the soot blow was on


class Events:
    def __init__(
        self, parts: Parts, measured: Measurement, suspects: Suspects, assessment: Assessment, errors: SensorErrors
    ) -> None:
        self._parts, self._measured, self._suspects = parts, measured, suspects
        self._assessment, self._errors = assessment, errors
        self._space, self._filter, self._clock = space, _, _ = parts.space, parts.filter, parts.clock[0]
        self._outputs = np.flatnonzero(space.sensors["measurement"] >= 0)
        self.memory, self.last_surprise = np.zeros(1, JUMP), np.zeros(space.signals)
        self.before, self.named = np.zeros(space.parameters), np.zeros(space.parameters, np.bool_)
        self._jump, self._own = self.memory[0], np.s_[: space.parameters, : space.parameters]
        # The first updates are linearised far from the truth, so they are not taken as final.
        self.covariance, self._jump.following = self._wear_prior()[self._own].copy(), FOLLOWING_WINDOWS

    def progress(self) -> tuple[bool, bool]:
        """Whether an event is being followed, and whether the last one is so long ago that trends can be learned."""
        _, following, _, jumped_at, _ = self.memory.item()
        return following > 0, not following and bool(self._parts.clock["learned_time"][0] - jumped_at > TRENDLESS_TIME)

    def may_end(self) -> bool:
        """Whether the next update may give a change."""
        return bool(self.memory.item()[1] == 1)

    def expect_cleaning(self, surface: str | None, origin: Origin = Origin.logged) -> None:
        """Loosen the estimates that a cleaning moves. How far it went is left to the readings."""
        self._expect(lambda cause: len(cause.cleans) == 1 and surface in (None, *cause.cleans), origin)

    def expect_repair(self) -> None:
        self._expect(lambda cause: cause.repairs, Origin.logged)

    def expect_other_sensors(self) -> None:
        """Loosen the estimates that were learned through a sensor which has been replaced, and reconcile again."""
        self._jump.following = 0
        self._follow(0.1 * self._wear_prior(), Origin.start)
        self._assessment.anchor_again(self._clock)

    def allow_for_overhaul(self) -> None:
        """A unit may have been cleaned in a long stop, after which the filter is too unsure to be surprised."""
        if not self._jump.following:
            self._follow(self._typical(lambda cause: bool(cause.cleans)) * OVERHAUL_SIZE**2, Origin.jump)
            self._jump.judge_at = self._clock.learned_time + OVERHAUL_TIME

    def follow_on(self, step: int) -> list[Change]:
        """After an update. Returns the change, once it has been followed to its end."""
        jump, sensors = self._jump, self._space.sensors
        outlets = sensors["measurement"][sensors["is_outlet"]]
        if len(outlets) and not self._measured.h[outlets].any():  # pressure drops or O2 alone do not show its end
            return []
        if jump.following == 1 and self._clock.learned_time < jump.judge_at:
            return []
        jump.following, jump.jumped_at = jump.following - 1, self._clock.learned_time
        if jump.following > 1:
            self._filter.covariance[self._own] += FOLLOWING_SHARE * self.covariance
        if jump.following > 0 or jump.origin <= Origin.start:
            return []
        after_stop, jump.judge_at = jump.judge_at > 0.0, 0.0
        recovered = (self.before - self._levels) * self._space.states["grows"][: len(self.before)]
        if after_stop and not self.named.any() and recovered.max() < LEAST_OVERHAUL:
            return []
        sd = np.sqrt(self._assessment.accounts["open_variance"][: len(self.before)])
        return [Change(step, Origin(jump.origin), self.before.copy(), self._levels.copy(), sd, self.named.copy())]

    def explain_surprise(self) -> bool:
        """Wait to see whether it lasts, then blame the plant or a sensor. Returns whether to update now."""
        space, clock, own, operation = self._space, self._clock, self._filter, self._parts.operation
        deposits = np.flatnonzero(space.states["grows"])
        widest = prior_variance(space)[deposits]
        if clock.updates == 0 and (own.covariance[deposits, deposits] < widest).any():  # it may merely be very dirty
            own.covariance[deposits, deposits] = np.maximum(own.covariance[deposits, deposits], widest)
            return False
        if not self._lasts():
            own.noise["last_innovation"] = 0.0
            return False
        sensors, running_for = space.sensors[: space.signals], clock.last_time - clock.restarted_at
        given = jumps.Circumstances(
            running_for < OUTAGE_SHADOW + 3 * clock.usual_dt,
            running_for < FIRST_LOOK + 2 * SURPRISES_TO_DIAGNOSE * clock.usual_dt,
            (self._errors.faults["offset"] == 0.0) & ~(sensors["is_input"] & (self._parts.window.sums["count"] > 0)),
            self._errors.known,
            self._assessment.room(self._assessment.published.state),
        )
        jump = jumps.explain(space, self._suspects, self._measured, operation, given)
        washed = given.after_outage and jump is not None and jump.cleans
        if not washed and jumps.is_new_ground(space, self._measured, operation, kalman.misfit(space, own.noise)):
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
        for sensor, noise in zip(sensors[self._outputs], own.noise[self._outputs], strict=True):
            kalman.relax(own.mean, own.covariance, sensor.wander, 0.0, noise.misfit_factor * sensor.misfit**2)
        if jump.covariance is not None:
            self._follow(jump.covariance, Origin.jump if jump.wears else Origin.weather)
            return True
        self._errors.blame(jump.sensor, jump.offset)
        return False

    @property
    def _levels(self) -> Floats:
        return np.asarray(self._assessment.published.summary[Summary.level])

    def _lasts(self) -> bool:
        """Whether the same surprise has come often enough. A calibration gas or a soot blow passes sooner."""
        measured, last = self._measured, self.last_surprise[self._outputs]
        pull = measured.inverse @ measured.surprise
        alike = pull @ last > 0.5 * math.sqrt(pull @ measured.surprise * (last @ measured.inverse @ last))
        self.last_surprise[self._outputs] = measured.surprise
        self._jump.surprises = (self._jump.surprises if alike else self._jump.surprises // 2) + 1
        if self._jump.surprises < SURPRISES_TO_DIAGNOSE:
            return False
        self._jump.surprises = 0
        return True

    def _wear_prior(self) -> Floats:
        states = self._space.states
        return np.diag(states["variance"] * states["assessed"] * (np.arange(len(states)) < self._space.parameters))

    def _typical(self, chosen: Callable[[Cause], bool]) -> Floats:
        """The covariance of a typical case of each of these causes."""
        suspects = self._suspects
        own = np.isin(suspects.cause[suspects.owner], [c for c, cause in enumerate(suspects.causes) if chosen(cause)])
        return np.asarray(suspects.directions * own @ suspects.directions.T)

    def _expect(self, chosen: Callable[[Cause], bool], origin: Origin) -> None:
        covariance = self._typical(chosen) * (SOOT_BLOW_SIZE**2 if origin is Origin.sootblowing else 1.0)
        self._follow(covariance, origin)
        self.named |= np.diag(covariance)[: len(self.named)] > 0.0

    def _follow(self, covariance: Floats, origin: Origin) -> None:
        jump = self._jump
        if jump.following == 0:
            # To undo what the event just before had lost is no recovery.
            lost = self._assessment.worse[: len(self.before)] * (self._levels - self.before) > 0.0
            self.before[:] = np.where(lost & self._assessment.looseness.any(), self.before, self._levels)
            self.named[:], jump.origin = False, origin
        elif jump.origin != Origin.start:
            jump.origin = max(jump.origin, origin)
        self.covariance[:], jump.following = covariance[self._own], FOLLOWING_WINDOWS
        self._filter.covariance[:] += covariance
        if origin in (Origin.jump, Origin.logged):
            self._assessment.loosen(covariance, self._clock)
        elif origin is Origin.sootblowing:
            self._assessment.allow(np.diag(covariance))
