"""Runs the parts in turn: the model at every step, one filterpy update per window, and a review every few hours."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from filterpy.kalman import update as kalman_update

from twin.binding import Bound
from twin.equipment.protocol import Model, Track
from twin.estimation.assessment import Assessment
from twin.estimation.clock import new_clock
from twin.estimation.diagnosis import line_up
from twin.estimation.events import Change, Events, Origin
from twin.estimation.kalman import Verdict, new_filter
from twin.estimation.ledger import Summary
from twin.estimation.operation import new_operation
from twin.estimation.screening import Screened, Span, Wire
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


class Estimates(NamedTuple):
    track: Track
    since: Floats  # the lines of Summary from `change` on, by step and parameter
    previous: Floats  # the time of each step's predecessor
    learned: Flags
    upset: Flags
    contradicted: Flags
    closes_window: Flags
    changes: dict[int, list[Change]]  # by twin, for those that have any
    sensors: list[list[SensorNews]]  # by twin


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
            assessment.findings,
            outlets,
            hottest,
            assessment.published,
        )
        self.events = Events(parts, measurement, suspects, assessment, self.errors)
        self.clock, self.wall = parts.clock[0], np.zeros((1, model.state_size))  # the assessed plant's wall
        assessment.publish()

        self._measured = np.flatnonzero(space.sensors["measurement"] >= 0)
        self._load, self._absorb = Bound(load_steps, parts).steadily(), Bound(absorb_steps, parts).steadily()
        self._simulate, self.is_window_due = model.kernel.steadily(), False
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

    @staticmethod
    def run(
        estimators: Sequence["Estimator"],
        spans: Sequence[Span],
        times: Floats,
        modes: Codes,
        inputs: Floats,
        screened: Screened,
    ) -> Estimates:
        """Take a block of steps. Readings that are blamed for a fault are marked in `screened.quality`."""
        first, count = estimators[0], len(times)
        dt, closes, quality = np.empty(count), np.empty(count, np.bool_), screened.quality
        rows, true_rows, rows_sd = np.empty((3, count, len(first.model.slot)))
        parameters = np.empty((count, first.space.parameters))
        summary, watch = np.empty((len(Summary), *parameters.shape)), np.empty((count, len(Watch)))
        readings, levels = screened.values.copy(), summary[Summary.level]
        block = Block(
            times, dt, closes, modes, inputs, readings, quality, parameters, rows, summary, true_rows, rows_sd, watch
        )
        changes, sensors = {}, []
        for place, (own, (start, stop)) in enumerate(zip(estimators, spans, strict=True)):
            found, news = own._take(block, start, stop)
            own._simulate(levels[start:stop], true_rows[start:stop], dt[start:stop], own.wall)
            sensors.append(news)
            if found:
                changes[place] = found

        true_rows[:, first._measured] = rows[:, first._measured]
        believed = screened._replace(values=readings).believed()
        watched = watch.T[[Watch.misfit, Watch.collapse, Watch.runaway]]
        track = Track(believed, true_rows, rows_sd, levels, summary[Summary.sd], *watched)
        learned, upset, contradicted = (
            watch[:, line] > 0.0 for line in (Watch.learned, Watch.upset, Watch.contradicted)
        )
        since = summary[Summary.change :]
        return Estimates(track, since, times - dt, learned, upset, contradicted, closes, changes, sensors)

    def finish(self) -> None:
        """Close the window that the last step has left due."""
        if self.is_window_due:
            self.is_window_due = False
            self._close_window(-1, [])

    def restart_after(self, time: float) -> None:
        """Have a new filter refuse steps that its predecessor took."""
        self.clock.taken_until = time

    def _take(self, block: Block, start: int, end: int) -> tuple[list[Change], list[SensorNews]]:
        """A step's estimates are those that it was predicted with, so an update shows from the next step on.

        That after the last step is therefore left for `finish`, unless it may give a change, which shows at once.
        """
        changes: list[Change] = []
        news, findings, faults = [], self.assessment.findings, self.errors.faults
        latest = SensorNews(start, findings, faults)
        while start < end:
            stop = self._load(block, start, end)
            self._simulate(block.parameters[start:stop], block.rows[start:stop], block.dt[start:stop], self.window.wall)
            closes, start = self._absorb(block, start, stop), stop
            if closes and stop == end and not self.events.may_end():
                self.is_window_due = True
            elif closes:
                if latest.findings is findings:
                    latest = SensorNews(latest.step, findings.copy(), faults.copy())
                if self._close_window(stop - 1, changes):
                    news.append(latest)
                    latest = SensorNews(stop, findings, faults)
        news.append(latest)
        return changes, news

    def _close_window(self, step: int, changes: list[Change]) -> bool:
        """Returns whether there may be news of the sensors."""
        own, measured, events = self.filter, self._measurement, self.events
        has_run, has_cleaned, after_long_stop = self._end_window()
        if has_cleaned:
            events.expect_cleaning(None, Origin.sootblowing)
        if has_run:
            self._simulate(*self.window.copies)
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
