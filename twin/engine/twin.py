"""The twin of one asset."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from twin.engine import status
from twin.engine.advice import Adviser
from twin.engine.alerts import Alerts, tuned
from twin.engine.cleaning_plan import CleaningPlan
from twin.engine.cleanings import Cleanings
from twin.engine.results import Results, iso_time, join_texts
from twin.engine.sensor_health import SensorHealth
from twin.engine.wiring import wire_up
from twin.engine.wording import Wording
from twin.engine.work import Work
from twin.equipment.protocol import Column, Mode, Rule, Track
from twin.equipment.settings import AssetSettings, nearest
from twin.equipment.signals import Quality, Role
from twin.errors import InputError
from twin.estimation.estimator import Estimator
from twin.estimation.screening import Screen, Screened
from twin.estimation.stand_ins import StandIns
from twin.kernels import Codes, Floats, kernel
from twin.units import Dimension, result_scale

_PRESENT_RECOVERY = (
    "effectiveness",
    "efficiency_drift",
    "heat_recovered",
    "heat_loss",
    "heat_loss_fouling",
    "heat_loss_leakage",
)


class Twin:
    """Takes blocks of steps and returns their results. How the steps are split into blocks changes nothing."""

    def __init__(self, asset: str, settings: AssetSettings, wording: Wording | None = None) -> None:
        self.asset, self.settings, self.wording = asset, settings, wording or Wording()
        self.model = model = settings.build()
        self.points, wires = wire_up(settings, model)
        self.screen, self.stand_ins = Screen(model.signals, wires), StandIns(model.signals, wires)
        self.estimator = Estimator(model, wires)
        self.adviser = Adviser(model, settings.prices, self.wording)
        measures_blockage = any(s.dimension is Dimension.PRESSURE_DROP and s.name in wires for s in model.signals)
        self.cleanings = Cleanings(asset, model, measures_blockage)
        self.work = Work(asset, model, settings)
        self.forecast = CleaningPlan(model, settings.prices, self.work, self.wording)
        self._sensors = SensorHealth(model, settings)
        self._modes = np.array([activity.mode for activity in model.activities], np.int8)

        read = [signal for signal in model.signals if signal.name in wires and signal.role is not Role.UNUSED]
        predicted = [signal for signal in model.signals if signal.predicted]
        self._read_slots = np.array([model.slot[signal.name] for signal in read], np.intp)
        self._predicted_slots = np.array([model.slot[signal.name] for signal in predicted], np.intp)
        groups = {
            "predicted": [
                Column(f"{s.name}_pred", "degC", "Predicted before this step's reading is used") for s in predicted
            ],
            "predicted_sd": [Column(f"{s.name}_pred_sd", "K", "Its standard deviation") for s in predicted],
            "reported": model.columns,
            "advice": self.adviser.columns,
            "forecast": self.forecast.columns,
            "read": [Column(signal.name, signal.unit, "The reading", lasting=True) for signal in read],
            "cleanings": self.cleanings.columns,
            "sensors": self._sensors.columns,
        }
        every = [column for group in groups.values() for column in group]
        ends = np.cumsum([len(group) for group in groups.values()]).tolist()
        self._rows = {
            name: slice(end - len(group), end) for (name, group), end in zip(groups.items(), ends, strict=True)
        }
        self._names = [column.name for column in every]
        self._factor, self._offset = np.array([result_scale(column.unit) for column in every]).T.copy()
        self._blank_from = np.array([Mode.NO_DATA if column.lasting else Mode.STOPPED for column in every], np.int8)
        self._blank_from[self._rows["read"].start :] = len(Mode)
        self._recovery_rows = [row for row, name in enumerate(self._names) if name in _PRESENT_RECOVERY]
        self._published = np.array([not column.name.startswith("_") for column in every])
        self.columns = [column for column in every if not column.name.startswith("_")]
        rules = [*model.rules, *self.cleanings.rules, *self.forecast.rules, *self._sensors.rules]
        self.alerts = Alerts(asset, tuned(rules, every, settings.alerts), every, self.wording)
        self.forecast.limits |= {rule.subject: rule.limit for rule in self.alerts.rules if rule.alert == "fouling"}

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
            raise InputError(f"{self.asset} has no surface {surface!r}; {nearest(surface, names)}")
        self.estimator.expect_cleaning(surface or None)

    def run(self, times: ArrayLike, readings: ArrayLike) -> Results:
        """`times` are rising seconds since 1970. `readings` has a column for each of `tags`, and NaN for no reading."""
        times, block = (np.require(given, np.float64, ["C", "W"]) for given in (times, readings))
        self._check(times, block)
        previous = self.last_time
        screened = self.screen.run(times, block)
        inputs, activity, modes = self._complete(times, screened)
        estimates = self.estimator.run(times, modes, inputs, screened)
        track, rows = estimates.track, self._rows

        values = np.empty((len(self._names), len(times)))
        values[rows["predicted"]] = track.rows.T[self._predicted_slots]
        values[rows["predicted_sd"]] = track.rows_sd.T[self._predicted_slots]
        with np.errstate(all="ignore"):
            reported = self.model.report(track)
        for row, column in enumerate(self.model.columns, rows["reported"].start):
            values[row] = reported[column.name]
        if estimates.upset.any():  # the model's duty is not the plant's
            for row in self._recovery_rows:
                values[row, estimates.upset] = np.nan
        sentences = self.adviser.run(times, modes, screened.quality, estimates, reported, values[rows["advice"]])
        sentences.append(self.forecast.run(times, previous, modes, estimates, values[rows["forecast"]]))
        values[rows["read"]] = screened.values.T[self._read_slots]
        cleanings = self.cleanings.run(times, estimates.changes, values[rows["cleanings"]])
        self.work.note(times, estimates.changes, [cleaning for _, cleaning in cleanings])
        self._sensors.levels(screened.quality, modes, values[rows["sensors"]])
        _publish(values, self._factor, self._offset, self._blank_from, modes)

        def words(rule: Rule, step: int) -> Mapping[str, str]:
            return self._words(rule, step, values, screened, track)

        statuses, notes = status.describe(self.model, activity, modes, screened.quality, estimates)
        return Results(
            self.asset,
            times,
            statuses,
            self.columns,
            values[self._published],
            {"note": notes, "advice": join_texts(sentences)},
            screened.quality,
            self.alerts.run(times, values, estimates.learned, words),
            [cleaning for _, cleaning in cleanings],
        )

    def _check(self, times: Floats, block: Floats) -> None:
        if times.ndim != 1 or len(times) == 0 or block.shape != (len(times), len(self.points)):
            raise InputError(f"expected at least one time, and for each a reading of: {', '.join(self.tags)}")
        if not np.isfinite(times).all():
            raise InputError("a time is missing")
        if not (times[0] > self.last_time and (times[1:] > times[:-1]).all()):
            late = times[np.argmin(np.diff(times, prepend=self.last_time) > 0.0)]
            raise InputError(f"{self.asset}: times must rise, but {iso_time(late)} is not after the step before it")

    def _complete(self, times: Floats, screened: Screened) -> tuple[Floats, Codes, Codes]:
        """The model's inputs, and each step's activity and mode."""
        with np.errstate(all="ignore"):
            for name, wrong in self.model.disbelieve(screened.believed()).items():
                screened.quality[:, self.model.slot[name]][wrong] = Quality.IMPLAUSIBLE.value
            inputs, unread = self.stand_ins.run(times, screened.values, screened.quality)
            activity = self.model.classify(inputs, screened.believed())
        modes = self._modes[activity]
        modes[unread] = Mode.NO_DATA.value
        return inputs, activity, modes

    def _words(self, rule: Rule, step: int, values: Floats, screened: Screened, track: Track) -> Mapping[str, str]:
        if rule.alert in ("sensor_fault", "sensor_missing"):
            if not rule.subject:
                return {}
            probes = screened.probe_quality[step, self.screen.probes["signal"] == self.model.slot[rule.subject]]
            return {"complaint": self._sensors.complaint(rule.subject, screened.quality[step], probes.tolist())}
        if rule.alert == "cleaning_detected":
            return {"recovery": self.cleanings.sentence(rule.subject, step)}
        if rule.alert == "cleaning_due":
            return {"plan": self.forecast.due_sentence(rule.subject, step)}
        row = dict(zip(self._names, values[:, step].tolist(), strict=True))
        return {"cost": self.work.cost_sentence(rule, track, step, row)}


@kernel
def _publish(values: Floats, factor: Floats, offset: Floats, blank_from: Codes, modes: Codes) -> None:
    """Convert to the columns' units, and blank what does not hold in each step's mode."""
    for column in range(len(values)):
        for i in range(len(modes)):
            value = (values[column, i] - offset[column]) / factor[column]
            values[column, i] = value if modes[i] < blank_from[column] and math.isfinite(value) else math.nan
