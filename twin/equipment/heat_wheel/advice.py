"""The wheel's best speed, and the preheat that keeps it free of ice."""

from enum import IntEnum
from functools import partial

import numpy as np

from twin.equipment.heat_wheel.kernel import RESTING_SPEED, Row
from twin.equipment.heat_wheel.settings import Advice, WheelSettings
from twin.equipment.protocol import Column, Lever, Limit
from twin.equipment.search import Recommendation, Trial, lowest_meeting
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.moist_air import AIR_HEAT_CAPACITY, frost_point, vapour_pressure

DRY_BUILDING = 0.15  # the humidity that frost is judged by where none is known
FROST_PER_HUMIDITY = 45.0  # K that the frost point moves per unit of relative humidity, near 25 %
NEAR_FROST = 1.0  # K from the limit within which preheat advice is given
MOST_PREHEAT = ZERO_CELSIUS + 20.0


class Why(IntEnum):
    setpoint = 0
    highest = 1
    lowest = 2
    rest = 3


def levers(settings: WheelSettings) -> list[Lever]:
    advice, errors = settings.advice, {"exhaust_temp": 1.0}
    words = f"a frost margin of {advice.min_frost_margin:g} K"
    if "extract_humidity" in settings.tags:
        errors["extract_humidity"] = FROST_PER_HUMIDITY
    elif not settings.design.extract_humidity:
        words += ", at an assumed humidity"

    def room(solved: Floats, rows: Floats) -> Floats:
        return solved[:, Row.exhaust_temp] - frost_limit(rows) - advice.min_frost_margin

    frost = Limit(words, "frost_margin", room, errors)
    speed = Lever(
        Column("speed_advice", "rpm", "The speed that meets the set point, or recovers most, without frosting"),
        "speed",
        "the wheel's speed",
        partial(_best_speed, advice),
        (
            "the supply set point",
            "the drive's highest speed",
            "the drive's lowest speed, since less recovery is wanted",
            "it is at rest, and no recovery is wanted",
        ),
        [frost],
        step=0.02,
        relative_step=True,
        halvings=5,
        needs=("outdoor_temp", "extract_temp", *(s for s in ("speed", "extract_humidity") if s in settings.tags)),
    )
    preheat = Lever(
        Column("air_in_advice", "degC", "The lowest temperature of the outdoor air at the wheel that avoids frost"),
        "outdoor_temp",
        "the air temperature before the wheel",
        _least_preheat,
        ("no preheat is needed",),
        [frost],
        step=0.2,
        needs=speed.needs,
        extras=(Column("preheat_duty", "kW", "The further heat that it takes to bring the air to air_in_advice"),),
        detail="Further preheat: {preheat_duty}.",
    )
    return [speed, preheat] if advice.speed_range else [preheat]


def frost_limit(rows: Floats) -> Floats:
    """The exhaust temperature below which the extract air leaves ice."""
    humidity = np.where(rows[:, Row.extract_humidity] > 0.0, rows[:, Row.extract_humidity], DRY_BUILDING)
    return frost_point(vapour_pressure(rows[:, Row.extract_temp].copy(), humidity))


def _best_speed(advice: Advice, trial: Trial) -> Recommendation:
    """Both recovery and the risk of frost rise with speed."""
    assert advice.speed_range is not None
    rows, setpoint, rest = trial.rows, advice.supply_setpoint, RESTING_SPEED * trial.model.design_row.T[Row.speed]
    slowest, fastest = (np.full(len(rows), np.maximum(speed, rest)) for speed in advice.speed_range)
    if setpoint is None:
        best = trial.recommend(fastest, slowest, Why.highest)
    else:
        toward_extract = np.where(rows[:, Row.extract_temp] >= rows[:, Row.outdoor_temp], 1.0, -1.0)

        def excess(log_speed: Floats) -> Floats:  # nearly all of the speed's effect lies in its lowest fifth
            return toward_extract * (trial.at(np.exp(log_speed))[:, Row.supply_temp] - setpoint)

        log_wish, beyond = lowest_meeting(excess, np.log(slowest), np.log(fastest), 5)
        why = np.select([beyond > 0.0, beyond < 0.0], [Why.lowest, Why.highest], Why.setpoint).astype(np.int8)
        best = trial.recommend(np.clip(np.exp(log_wish), slowest, fastest), slowest, why)
        spared = np.abs(trial.now[:, Row.supply_temp] - setpoint) - np.abs(best.rows[:, Row.supply_temp] - setpoint)
        best = best._replace(
            gain=AIR_HEAT_CAPACITY * rows[:, Row.supply_flow] * spared,  # what the coil no longer has to make up
            feasible=np.where(best.reason < len(Why), beyond == 0.0, best.feasible),
        )
    resting = (best.reason == Why.lowest) & (trial.present < rest)
    value = np.where(np.isclose(best.value, slowest, 1e-9, 0.0), advice.speed_range[0], best.value)
    return best._replace(value=np.where(resting, np.nan, value), reason=np.where(resting, Why.rest, best.reason))


def _least_preheat(trial: Trial) -> Recommendation:
    """At the present speed. The twin cannot tell whether a preheater is on, so it never asks for colder air."""
    best = trial.recommend(trial.present, np.maximum(trial.present, MOST_PREHEAT))
    duty = AIR_HEAT_CAPACITY * trial.rows[:, Row.supply_flow] * (best.value - trial.present)
    near = trial.spare[0] < NEAR_FROST
    value, reason = np.where(near, best.value, np.nan), near.astype(np.int8)
    return best._replace(value=value, reason=reason, extras={"preheat_duty": duty})
