"""The twin of one asset."""

import math
from collections.abc import Sequence
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from twin.engine import status
from twin.engine.advice import Adviser
from twin.engine.alerts import Alerts, tuned
from twin.engine.changes import Changes
from twin.engine.cleaning_plan import CleaningPlan
from twin.engine.cleanings import Cleanings
from twin.engine.error_budget import Budget, error_budget
from twin.engine.figures import Figures, Readings
from twin.engine.results import Results, iso_time, join_texts
from twin.engine.sensor_health import SensorHealth
from twin.engine.stages import Sheet, Steps
from twin.engine.wiring import wire_up
from twin.engine.wording import Wording
from twin.engine.work import Work
from twin.equipment.protocol import Mode, Model
from twin.equipment.settings import AssetSettings, nearest
from twin.equipment.signals import Quality
from twin.errors import InputError
from twin.estimation.estimator import Estimator
from twin.estimation.screening import Screen, Screened, Span
from twin.estimation.stand_ins import StandIns
from twin.kernels import Codes, Floats


class Twin:
    """Takes blocks of steps and returns their results. How the steps are split into blocks changes nothing."""

    def __init__(self, asset: str, settings: AssetSettings, wording: Wording | None = None) -> None:
        self.asset, self.settings, self.wording = asset, settings, wording or Wording()
        self.model = model = settings.build()
        self.points, self.wires = _, wires = wire_up(settings, model)
        self.screen, self.stand_ins = Screen(model.signals, wires), StandIns(model.signals, wires)
        self.estimator = Estimator(model, wires)
        self.give_reference()
        self._modes = np.array([activity.mode for activity in model.activities], np.int8)

        self.adviser = Adviser(model, settings.prices, self.wording)
        self.cleanings, self.work = Cleanings(asset, model, wires), Work(asset, model, settings)
        self.forecast = CleaningPlan(model, settings.prices, self.work, self.wording)
        stages = [
            Figures(model),
            self.adviser,
            self.forecast,
            Readings(model, wires),
            Changes(model, self.wording, self.estimator.assessment.reference),
            self.cleanings,
            self.work,
            SensorHealth(model, settings, self.screen.probes["signal"]),
        ]
        self._sheet = sheet = Sheet(stages)
        self.columns = [column for column, published in zip(sheet.columns, sheet.published, strict=True) if published]
        rules = tuned([rule for stage in stages for rule in stage.rules], sheet.columns, settings.alerts)
        self.alerts = Alerts(asset, rules, sheet.columns, self.wording)
        self.forecast.limits |= {rule.subject: rule.limit for rule in rules if rule.alert == "fouling"}

    @property
    def tags(self) -> list[str]:
        """The columns of a block of readings."""
        return [tag for _, tag in self.points]

    @property
    def last_time(self) -> float:
        """The time of the last step taken, or -inf."""
        return self.estimator.last_time

    def operating_point(self) -> tuple[Floats, Floats]:
        """The estimated parameters, and a row with the inputs of the last minutes of operation, for `model.steady`."""
        return self.estimator.parameters, self.adviser.smoothed[:-1].copy()

    def log_cleaning(self, surface: str | None = None) -> None:
        """Say that a surface, or all, has just been cleaned. The readings then decide how much that recovered."""
        names = [known.name for known in self.model.surfaces]
        if surface and surface not in names:
            hint = nearest(surface, names) if any(names) else "it is cleaned as a whole, so name none"
            raise InputError(f"{self.asset} has no surface {surface!r}; {hint}")
        self.estimator.events.expect_cleaning(surface or None)

    def log_seal_repair(self) -> None:
        if not any(cause.repairs for cause in self.model.causes):
            raise InputError(f"the twin follows no leakage in {self.asset}, so there is no repair to log")
        self.estimator.events.expect_repair()

    def accept_offset(self, signal: str) -> None:
        """Say that a sensor's reported error is known and will stay. It is taken off the readings, with no alert."""
        if signal not in self.wires:
            raise InputError(f"{self.asset} has no tag for {signal!r}; {nearest(signal, self.wires)}")
        if not self.estimator.errors.accept(self.model.slot[signal]):
            raise InputError(f"the twin knows of no offset in {signal}; give a known one as `offset` in the plant file")

    @property
    def reference(self) -> tuple[float, float] | None:
        """The period that changes are counted from, as far as it has gone."""
        period = self.estimator.assessment.reference.period
        return period and (period[0], float(np.fmin(period[1], self.last_time)))

    def new_reference(self) -> None:
        """Count changes from the next two days of running."""
        assessment = self.estimator.assessment
        assessment.reference.begin()
        assessment.review_soon()
        assessment.publish()

    def give_reference(self) -> None:
        """Take up the plant file's reference period, if that is new."""
        given, zone = self.settings.reference, ZoneInfo(self.wording.timezone)
        ends = (
            [time.replace(tzinfo=time.tzinfo or zone).timestamp() for time in (given.start, given.end)] if given else ()
        )
        self.estimator.assessment.reference.give(*(ends or (math.nan, math.nan)))

    def error_budget(self) -> list[Budget]:
        return error_budget(self.settings, self.model)

    def run(self, times: ArrayLike, readings: ArrayLike) -> Results:
        """`times` are rising seconds since 1970. `readings` has a column for each of `tags`, and NaN for no reading."""
        times, block = (np.require(given, np.float64, ["C", "W", "A"]) for given in (times, readings))
        self._check(times, block)
        results = self.run_with([self], self.model, [(0, len(times))], times, block)
        self.finish()
        return results

    def run_with(
        self, twins: Sequence["Twin"], model: Model, spans: Sequence[Span], times: Floats, block: Floats
    ) -> Results:
        """The rows of twins of one shape, this one first. `model` is theirs, abreast. See Batch."""
        for twin in twins:
            twin.finish()
        screened = Screen.run([twin.screen for twin in twins], spans, times, block)
        inputs, activity, modes = self._complete(twins, model, spans, times, screened)
        estimates = Estimator.run([twin.estimator for twin in twins], spans, times, modes, inputs, screened)
        steps = Steps([twin.model for twin in twins], model, spans, times, modes, screened, estimates)
        values = self._sheet.fill([twin._sheet for twin in twins], steps)
        alerts = []
        for twin, span in zip(twins, spans, strict=True):
            alerts += twin.alerts.run(span, times, values, estimates.learned, partial(twin._sheet.words, steps, values))
        statuses, notes = status.describe(self.model, activity, modes, screened.quality, estimates)
        texts, shown = {"note": notes, "advice": join_texts(steps.advice)}, values[self._sheet.published]
        return Results(
            self.asset, times, statuses, self.columns, shown, texts, screened.quality, alerts, steps.cleanings
        )

    @property
    def has_work_left(self) -> bool:
        return self.estimator.is_window_due or self.forecast.due_sample is not None

    def finish(self) -> None:
        """Do what the last step has left for later, since its results do not need it: learning and forecasting."""
        self.estimator.finish()
        self.forecast.finish()

    def _check(self, times: Floats, block: Floats) -> None:
        if times.ndim != 1 or len(times) == 0 or block.shape != (len(times), len(self.points)):
            raise InputError(f"expected at least one time, and for each a reading of: {', '.join(self.tags)}")
        if not np.isfinite(times).all():
            raise InputError("a time is missing")
        if not (times[0] > self.last_time and (times[1:] > times[:-1]).all()):
            late = times[np.argmin(np.diff(times, prepend=self.last_time) > 0.0)]
            raise InputError(f"{self.asset}: times must rise, but {iso_time(late)} is not after the step before it")

    def _complete(
        self, twins: Sequence["Twin"], model: Model, spans: Sequence[Span], times: Floats, screened: Screened
    ) -> tuple[Floats, Codes, Codes]:
        """The model's inputs, and each step's activity and mode."""
        with np.errstate(all="ignore"):
            for name, wrong in model.disbelieve(screened.believed()).items():
                screened.quality[:, model.slot[name]][wrong] = Quality.IMPLAUSIBLE.value
            inputs, unread = StandIns.run([twin.stand_ins for twin in twins], spans, times, screened)
            activity = model.classify(inputs, screened.believed())
        modes = self._modes[activity]
        modes[unread] = Mode.NO_DATA.value
        return inputs, activity, modes
