"""Runs the parts in turn: the model at every step, one filterpy update per window, and a review every few hours."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from filterpy.kalman import update as kalman_update

from twin.binding import Bound
from twin.equipment.protocol import Model, Track
from twin.estimation.assessment import Assessment
from twin.estimation.clock import find_windows, new_clock
from twin.estimation.diagnosis import line_up
from twin.estimation.events import Change, Events, Origin
from twin.estimation.kalman import Verdict, new_filter
from twin.estimation.ledger import Summary
from twin.estimation.operation import new_operation
from twin.estimation.screening import Screened, Wire
from twin.estimation.sensor_errors import SensorErrors
from twin.estimation.state_space import state_space
from twin.estimation.steps import Block, Parts, Watch, absorb_steps, load_steps
from twin.estimation.updates import end_window, prepare_update, take_update
from twin.estimation.upsets import new_outlets
from twin.estimation.window import new_window
from twin.kernels import Codes, Flags, Floats, Records


class SensorNews(NamedTuple):
    """What is known of each sensor from a step on."""

    step: int
    findings: Records
    faults: Records
    contradicted: bool  # the readings do not fit the design point, and nobody has accepted that


class Estimates(NamedTuple):
    track: Track
    since: Floats  # the lines of Summary from `change` on, by step and parameter
    learned: Flags
    upset: Flags
    closes_window: Flags
    changes: list[Change]
    sensors: list[SensorNews]


class Estimator:
    def __init__(self, model: Model, mapped: Mapping[str, Wire]) -> None:
        self.model = model
        self.space, self.names = space, _ = state_space(model, mapped)
        self.filter, self._measurement = own, measurement = new_filter(space)
        self.window, self.operation, suspects = new_window(model, space), new_operation(space), line_up(model, space)
        self.assessment = assessment = Assessment(model, space, suspects, own, self.operation)
        self.errors = SensorErrors(model, mapped, space, own, assessment)
        outlets, hottest = new_outlets(space.sensors[: space.signals]), np.zeros(1)
        self.parts = parts = Parts(
            space,
            new_clock(model),
            own,
            self.window,
            self.operation,
            self.errors.faults,
            outlets,
            hottest,
            assessment.published,
        )
        self.events = Events(parts, measurement, suspects, assessment, self.errors)
        self.clock, self.wall = parts.clock[0], np.zeros((1, model.state_size))  # the assessed plant's wall
        assessment.publish()

        self._measured = np.flatnonzero(space.sensors["measurement"] >= 0)
        self._load, self._absorb = Bound(load_steps, parts).steadily(), Bound(absorb_steps, parts).steadily()
        self._end_window = Bound(end_window, parts).steadily()
        self._prepare_update = Bound(prepare_update, parts, measurement).steadily()
        self._take_update = Bound(take_update, parts, assessment.ledger, assessment.schedules).steadily()

    @property
    def parameters(self) -> Floats:
        return self.assessment.published.summary[Summary.level].copy()

    @property
    def last_time(self) -> float:
        clock = self.parts.clock
        return float(max(clock["last_time"][0], clock["taken_until"][0]))

    def run(self, times: Floats, modes: Codes, inputs: Floats, screened: Screened) -> Estimates:
        """Take a block of steps. Readings that are blamed for a fault are marked in `screened.quality`."""
        model, count = self.model, len(times)
        dt, closes, stops = np.empty(count), np.empty(count, np.bool_), np.empty(count, np.intp)
        rows, true_rows, rows_sd = np.empty((3, count, len(model.slot)))
        parameters, summary = (
            np.empty((count, self.space.parameters)),
            np.empty((len(Summary), count, self.space.parameters)),
        )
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

    def restart_after(self, time: float) -> None:
        """Have a new filter refuse steps that its predecessor took."""
        self.clock.taken_until = time

    def _news(self, step: int) -> SensorNews:
        findings, faults = self.assessment.findings.copy(), self.errors.faults.copy()
        contradicted = bool(findings["contradiction"] @ ~faults["accepted"])
        return SensorNews(step, findings, faults, contradicted)

    def _close_window(self, step: int, changes: list[Change]) -> bool:
        """Returns whether there may be news of the sensors."""
        own, measured, events = self.filter, self._measurement, self.events
        has_run, has_cleaned, after_long_stop = self._end_window()
        if has_cleaned:
            events.expect_cleaning(None, Origin.sootblowing)
        if has_run:
            self.model.simulate(*self.window.copies)
        if has_run and after_long_stop:
            events.allow_for_overhaul()
        verdict = self._prepare_update()
        learn = verdict == Verdict.CALM or (verdict == Verdict.SURPRISED and events.explain_surprise())
        updated = own.mean
        if learn:
            updated, own.covariance[:] = kalman_update(own.mean, own.covariance, measured.z, measured.r, measured.h)
            events.memory["surprises"] = 0
        following, settled = events.progress()
        blamed, review = self._take_update(updated, learn, settled)
        if blamed:
            self.errors.compensate_steady()
        if review or (learn and following):
            self.assessment.review(self.clock, self.errors.faults["compensated"])
        if learn and following:
            changes += events.follow_on(step)
        return bool(review or following or blamed or verdict == Verdict.SURPRISED)
