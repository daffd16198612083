"""A two-rate extended Kalman filter: the model at every step, and one filterpy update per window."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from filterpy.kalman import update as kalman_update

from twin.equipment.protocol import Cause, Model, Track
from twin.estimation import jumps
from twin.estimation.closing import close_window
from twin.estimation.layout import lay_out
from twin.estimation.limits import best_case_sd
from twin.estimation.screening import Screened, Wire
from twin.estimation.steps import Watch, absorb_steps, find_windows, load_steps, note_uncertainty
from twin.estimation.weighing import MOST_MISFIT, Update, Verdict
from twin.estimation.window import Copies, prepare_update, relax_state, spread_copies
from twin.kernels import Codes, Flags, Floats, bound
from twin.units import HOUR

SURPRISES_TO_DIAGNOSE = 3
FOLLOWING_WINDOWS, FOLLOWING_SHARE = 6, 0.02  # after a jump, this share of its variance is added again each window
OUTAGE_SHADOW = 12 * HOUR  # for so long after a stop, a jump is probably maintenance
SOOT_BLOW_SIZE = 0.15  # of a typical cleaning


class Origin(IntEnum):
    """Why the filter went looking for a new state. A later member takes precedence."""

    start = 0
    jump = 1
    sootblowing = 2
    logged = 3


class Change(NamedTuple):
    """The parameters before and after a jump, a soot blow or a logged cleaning."""

    step: int
    origin: Origin
    before: Floats
    after: Floats


class Estimates(NamedTuple):
    track: Track
    learned: Flags
    upset: Flags
    closes_window: Flags
    changes: list[Change]


class Estimator:
    def __init__(self, model: Model, mapped: Mapping[str, Wire]) -> None:
        self.model = model
        self.layout = layout = lay_out(model, mapped)
        self.mean, self.covariance = layout.mean.copy(), np.diag(layout.variance)
        self.clock = layout.clock[0]
        count, cases, measured = len(model.parameters), len(layout.cases), int(self.clock.measured)
        self.best_case_sd = best_case_sd(model, layout)
        # A rate that is learned from next to nothing would carry the estimate away.
        layout.states["grows"][:count] &= self.best_case_sd < 0.25 * np.sqrt(layout.variance[:count])
        self.wall = np.zeros((1, model.state_size))
        self.wall_memory = np.zeros((cases, model.state_size))
        self.before = self.mean[:count].copy()
        # The first updates are linearised far from the truth, so they are not taken as final.
        self.freedom = self._wear_prior()
        self.clock.following = FOLLOWING_WINDOWS
        self._copies = Copies(
            np.empty((cases, count)),
            np.full((cases, len(model.slot)), np.nan),
            np.empty(cases),
            self.wall_memory.copy(),
        )
        self._update = Update(
            np.zeros((int(layout.channels["tracked"].max()) + 1, len(self.mean))),
            np.zeros((measured, len(self.mean))),
            np.zeros(measured),
            np.zeros((measured, measured)),
            np.zeros(measured),
            np.zeros((measured, measured)),
            np.zeros((measured, measured)),
        )
        tables, state = (layout.clock, layout.channels, layout.states, layout.cases), (self.mean, self.covariance)
        self._spread_copies = bound(
            spread_copies, layout.clock, layout.channels, layout.cases, self.mean, self.wall_memory, self._copies
        )
        self._prepare_update = bound(prepare_update, *tables, layout.features, *state, self._copies, self._update)
        self._take_update = bound(
            close_window, *tables, *state, self.wall, self.wall_memory, self._copies, self._update.sensitivity
        )

    @property
    def parameters(self) -> Floats:
        return self.mean[: len(self.model.parameters)].copy()

    @property
    def last_time(self) -> float:
        clock = self.layout.clock
        return float(max(clock["last_time"][0], clock["taken_until"][0]))

    def run(self, times: Floats, modes: Codes, inputs: Floats, screened: Screened) -> Estimates:
        """Take a block of steps. Readings that are blamed for an offset are marked in `screened.quality`."""
        model, layout, count = self.model, self.layout, len(times)
        clock, channels, mean = layout.clock, layout.channels, self.mean
        dt, closes, stops = np.empty(count), np.empty(count, np.bool_), np.empty(count, np.intp)
        rows, rows_sd = np.empty((count, len(channels))), np.empty((count, len(channels)))
        parameters, parameters_sd = np.empty((count, len(self.before))), np.empty((count, len(self.before)))
        watch = np.empty((count, len(Watch)))
        changes: list[Change] = []

        # A step's estimates are those that it was predicted with, so an update shows from the next step on.
        start = 0
        for stop in stops[: find_windows(clock, times, dt, closes, stops)].tolist():
            load_steps(clock, channels, mean, start, stop, inputs, screened.values, screened.quality, parameters, rows)
            model.simulate(parameters[start:stop], rows[start:stop], dt[start:stop], self.wall)
            absorb_steps(
                clock,
                channels,
                mean,
                layout.features,
                start,
                stop,
                times,
                modes,
                screened.values,
                screened.quality,
                rows,
                watch,
            )
            note_uncertainty(clock, channels, self.covariance, start, stop, parameters_sd, rows_sd, watch)
            if closes[stop - 1] and self._close_window():
                changes.append(Change(stop - 1, Origin(self.clock.origin), self.before.copy(), self.parameters))
            start = stop

        track = Track(
            screened.believed(),
            rows,
            rows_sd,
            parameters,
            np.maximum(parameters_sd, self.best_case_sd, out=parameters_sd),
            watch[:, Watch.misfit],
            watch[:, Watch.collapse],
            watch[:, Watch.runaway],
        )
        return Estimates(track, watch[:, Watch.learned] > 0.0, watch[:, Watch.upset] > 0.0, closes, changes)

    def expect_cleaning(self, surface: str | None, origin: Origin = Origin.logged) -> None:
        """Loosen the estimates that a cleaning moves. How far it went is left to the readings."""
        size = SOOT_BLOW_SIZE if origin is Origin.sootblowing else 1.0
        causes = [cause for cause in self.model.causes if len(cause.cleans) == 1 and surface in (None, *cause.cleans)]
        self._follow(self._typical_freedom(causes) * size**2, origin)

    def expect_other_sensors(self) -> None:
        """Loosen the estimates that were learned through a sensor which has been replaced."""
        self.clock.following = 0
        self._follow(0.1 * self._wear_prior(), Origin.start)

    def restart_after(self, time: float) -> None:
        """Have a new filter refuse steps that its predecessor took."""
        self.clock.taken_until = time

    def _wear_prior(self) -> Floats:
        return np.diag([parameter.sd**2 * parameter.wears for parameter in self.model.parameters])

    def _typical_freedom(self, causes: list[Cause]) -> Floats:
        blocks = [jumps.directions(self.model, cause.directions) for cause in causes]
        return sum((block @ block.T for block in blocks), np.zeros_like(self.freedom))

    def _close_window(self) -> bool:
        """Returns whether the filter has just finished following a change."""
        clock, update = self.clock, self._update
        has_run, has_cleaned = self._spread_copies()
        if has_cleaned:
            self.expect_cleaning(None, Origin.sootblowing)
        if has_run:
            self.model.simulate(*self._copies)
        verdict = self._prepare_update()
        learn = verdict == Verdict.CALM or (verdict == Verdict.SURPRISED and self._explain_surprise())
        updated = self.mean
        if learn:
            updated, self.covariance[:] = kalman_update(self.mean, self.covariance, update.z, update.r, update.h)
        following = self._take_update(updated, learn)
        if not (learn and following and self._has_seen_outlets()):
            return False
        clock.following -= 1
        if clock.origin != Origin.start and clock.following < FOLLOWING_WINDOWS - 1:
            self._keep_within_bounds()
        if clock.following > 1:
            self._loosen(FOLLOWING_SHARE * self.freedom)
        return bool(clock.following == 0 and clock.origin != Origin.start)

    def _keep_within_bounds(self) -> None:
        """A bound counts as a measurement, so that the states which were confused with that parameter move too."""
        for name, (low, high) in self.model.bounds_after_jump(self.parameters).items():
            place, spread = self.model.parameter_slot[name], (high - low) / 2 + 1e-4
            nearest = min(max(self.mean[place], low), high)
            if nearest != self.mean[place] or self.covariance[place, place] > spread**2:
                picks = np.eye(1, len(self.mean), place)
                self.mean[:], self.covariance[:] = kalman_update(
                    self.mean, self.covariance, np.array([nearest]), np.array([[(spread / 2) ** 2]]), picks
                )

    def _has_seen_outlets(self) -> bool:
        """A change has not been followed to its end while only pressure drops or O2 were read."""
        outlets = self.layout.channels[[slot for slot, signal in enumerate(self.model.signals) if signal.predicted]]
        outlets = outlets[outlets["mapped"]]
        return len(outlets) == 0 or bool(self._update.h[outlets["tracked"]].any())

    def _explain_surprise(self) -> bool:
        """Wait to see whether it lasts, then blame the plant or a sensor. Returns whether to update now."""
        clock, channels = self.clock, self.layout.channels
        clock.surprises += 1
        if clock.surprises < SURPRISES_TO_DIAGNOSE:
            return False
        clock.surprises = 0
        after_outage = clock.last_time - clock.restarted_at < OUTAGE_SHADOW + 3 * clock.usual_dt
        diagnosis = jumps.diagnose(self.model, self.layout, self.mean, self._update, after_outage)
        washed = after_outage and diagnosis is not None and any(cause.cleans for cause in diagnosis.causes)
        if not washed and jumps.is_new_ground(self.layout, self._update):
            self._loosen_corrections()
            return True
        if diagnosis is None:
            widened = np.minimum(3.0 * channels["misfit_factor"], MOST_MISFIT)
            channels["misfit_factor"] = np.where(channels["is_output"], widened, channels["misfit_factor"])
            self._loosen(FOLLOWING_SHARE * self._typical_freedom(list(self.model.causes)))
            return False
        # Whatever of the jump the outputs' wander has taken up belongs to the cause.
        for channel in channels[channels["is_output"] & (channels["wander"] >= 0)]:
            relax_state(channel.wander, 0.0, channel.misfit_factor * channel.misfit**2, self.mean, self.covariance)
        if diagnosis.freedom is not None:
            self._follow(diagnosis.freedom, Origin.jump)
            return True
        channels[diagnosis.sensor].offset = diagnosis.offset
        return False

    def _loosen_corrections(self) -> None:
        layout, features = self.layout, len(self.layout.features)
        for first in layout.channels["corrections"][layout.channels["corrections"] >= 0]:
            own = np.arange(first, first + features)
            self.covariance[own, own] += 0.1 * layout.variance[own]

    def _follow(self, freedom: Floats, origin: Origin) -> None:
        clock = self.clock
        if clock.following == 0:
            self.before[:], clock.origin = self.parameters, origin
        elif clock.origin != Origin.start:
            clock.origin = max(clock.origin, origin)
        self.freedom[:], clock.following = freedom, FOLLOWING_WINDOWS
        self._loosen(freedom)

    def _loosen(self, freedom: Floats) -> None:
        self.covariance[: len(freedom), : len(freedom)] += freedom
