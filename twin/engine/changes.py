"""How far each kind of wear has gone since the reference period, and the levels behind `fouling` and `leakage`."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from twin.engine.stages import Stage, Steps
from twin.engine.wording import Wording
from twin.equipment.protocol import Column, Model, Rule
from twin.equipment.surfaces import MODEL_ERROR
from twin.estimation.reference import Reference
from twin.kernels import Floats, Records, kernel, record_type

BEYOND_DOUBT = 2.0  # standard deviations
SURE_CLEANLINESS, SURE_LEAKAGE = 0.02, 0.008  # a level with an sd this small needs only one, as a change does
SCALE_ERROR, MODEL_SCALE_ERROR = 1.5, 0.04  # a change is off by this many times its level's share, and by this share

WEAR = record_type(
    parameter=np.int64, new=np.float64, sign=np.float64, least_sd=np.float64, sure=np.float64, scales=np.bool_
)


class _Wear(NamedTuple):
    level: str  # its column
    change: Column


class Changes(Stage):
    def __init__(self, model: Model, wording: Wording, reference: Reference) -> None:
        self._wording, self._reference = wording, reference
        meaning = "now, less that of the reference period. Calibration errors mostly cancel in it"
        self._wears = [
            _Wear(s.cleanliness, Column(f"{s.cleanliness}_change", "", f"Cleanliness {meaning}", True))
            for s in model.surfaces
        ]
        records = [
            (model.parameter_slot[s.cleanliness], 1.0, -1.0, 0.5 * MODEL_ERROR, SURE_CLEANLINESS, True)
            for s in model.surfaces
        ]
        reported = {column.name for column in model.columns}
        if "cleanliness" in reported and self._wears[0].level != "cleanliness":  # a lone bundle's other name
            self._wears.append(_Wear("cleanliness", self._wears[0].change._replace(name="cleanliness_change")))
            records.append(records[0])
        if "leakage_excess" in reported:
            change = Column("leakage_change", "points", f"Leakage at design load {meaning}", True)
            self._wears.append(_Wear("leakage_excess", change))
            records.append((model.parameter_slot["leakage"], 0.0, 1.0, 0.0005, SURE_LEAKAGE, False))
        self._records = np.array(records, WEAR)
        self.columns = [
            column
            for level, change in self._wears
            for column in (
                change,
                change._replace(name=f"{change.name}_sd", meaning="Its standard deviation"),
                change._replace(name=f"_{level}", meaning="The level or the loss since the best, whichever is surer"),
                change._replace(name=f"_{level}_sd", meaning="Its standard deviation"),
            )
        ]

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        estimates, reported = steps.estimates, steps.reported
        for index, wear in enumerate(self._wears):
            out[4 * index + 2], out[4 * index + 3] = reported[wear.level], reported[f"{wear.level}_sd"]
        _judge(self._records, estimates.since, estimates.track.misfit, out)

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        """`trend` leads a message with what is known well, and `verdict` says why it is raised."""
        if not rule.judged:
            return {}
        since, _ = self._reference.period or (math.nan, math.nan)
        name = next(wear.change.name for wear in self._wears if wear.level == rule.column)
        change, sign = row[name], 1.0 if rule.above else -1.0
        known = sign * change > BEYOND_DOUBT * row[f"{name}_sd"] and math.isfinite(since)
        day = self._wording.time(since, "%d %B").lstrip("0") if known else ""
        if rule.above:
            return {"trend": f"Leakage is up {change:.1f} points since {day}. " if known else ""}
        below = row[rule.column] + BEYOND_DOUBT * row[f"{rule.column}_sd"] < rule.limit
        fallen = f", and {1.0 - row[f'_{rule.column}']:.2f} below the best that it has been"
        return {
            "trend": f"down {-change:.2f} since {day}, to " if known else "",
            "verdict": f", below {rule.limit:.2f}" if below or row[f"_{rule.column}"] == row[rule.column] else fallen,
        }


@kernel
def raised_by(cleanliness: float, doubt: float) -> float:
    """A sensor's error scales a cleanliness, so one that reads low has a longer way up than its sd says."""
    return cleanliness * math.exp(min(doubt / cleanliness, 1.0))


@kernel
def _judge(wears: Records, since: Floats, misfit: Floats, out: Floats) -> None:
    """The last two of each wear's four rows arrive holding its level and that one's sd."""
    for w in range(len(wears)):
        wear = wears[w]
        for i in range(len(misfit)):
            lines = since[:, i, wear.parameter]
            change, own_sd, from_best, rival_sd = lines[0], lines[1], lines[2], lines[4]
            level, level_sd = out[4 * w + 2, i], out[4 * w + 3, i]
            scale = math.hypot(MODEL_SCALE_ERROR, SCALE_ERROR * level_sd / level if wear.scales else 0.0)
            own_sd = math.hypot(own_sd, wear.least_sd * misfit[i]) + 0.0 * level
            out[4 * w, i] = change + 0.0 * level
            out[4 * w + 1, i] = math.sqrt(own_sd**2 + (scale * change) ** 2 + rival_sd**2)
            judged, sd = wear.new + from_best, math.hypot(own_sd, scale * from_best)
            sd *= min(max(sd / wear.sure, 0.5), 1.0)  # the best has already been taken cautiously
            doubt = level_sd * min(max(level_sd / wear.sure, 1.0), BEYOND_DOUBT)
            if wear.scales:
                doubt = raised_by(level, doubt) - level
            if not wear.sign * judged - sd > wear.sign * level - doubt:
                judged, sd = level, doubt
            out[4 * w + 2, i], out[4 * w + 3, i] = judged, sd
