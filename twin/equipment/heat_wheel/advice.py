"""The wheel's best speed, and the preheat that keeps it free of ice."""

from enum import IntEnum

import numpy as np

from twin.equipment.heat_wheel.kernel import RESTING_SPEED, Row
from twin.equipment.heat_wheel.settings import Advice, WheelSettings
from twin.equipment.protocol import Column, Lever, Model, Recommendation
from twin.equipment.search import lowest_meeting, steady_at
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.moist_air import AIR_HEAT_CAPACITY, frost_point, vapour_pressure

DRY_BUILDING = 0.15  # the humidity that frost is judged by where none is known
PREHEAT_STEP = 0.2  # K
NEAR_FROST = 1.0  # K of outdoor temperature within which preheat advice is given
MOST_PREHEAT = ZERO_CELSIUS + 20.0
PREHEAT_DUTY = Column("preheat_duty", "kW", "The further heat that it takes to bring the air to air_in_advice")


class SpeedLimit(IntEnum):
    setpoint = 0
    highest = 1
    lowest = 2
    frost = 3
    rest = 4


class PreheatLimit(IntEnum):
    frost = 0
    unneeded = 1


def levers(settings: WheelSettings) -> list[Lever]:
    def mapped(*names: str) -> tuple[str, ...]:
        return tuple(name for name in names if name in settings.tags)

    inlets = ("outdoor_temp", "extract_temp")
    frost = f"a frost margin of {settings.advice.min_frost_margin:g} K"
    if not (mapped("extract_humidity") or settings.design.extract_humidity):
        frost += ", at an assumed humidity"
    speed = Lever(
        Column("speed_advice", "rpm", "The speed that meets the set point, or recovers most, without frosting"),
        "speed",
        "the wheel's speed",
        (
            "the supply set point",
            "the drive's highest speed",
            "the drive's lowest speed, since less recovery is wanted",
            frost,
            "it is at rest, and no recovery is wanted",
        ),
        step=0.02,
        relative_step=True,
        needs=(*inlets, *mapped("speed", "extract_humidity")),
    )
    preheat = Lever(
        Column("air_in_advice", "degC", "The lowest temperature of the outdoor air at the wheel that avoids frost"),
        "outdoor_temp",
        "the air temperature before the wheel",
        (frost, "no preheat is needed"),
        step=PREHEAT_STEP,
        needs=speed.needs,
        extras=(PREHEAT_DUTY,),
        detail="Further preheat: {preheat_duty}.",
    )
    return [speed, preheat] if settings.advice.speed_range else [preheat]


def frost_limit(rows: Floats) -> Floats:
    """The exhaust temperature below which the extract air leaves ice."""
    humidity = np.where(rows[:, Row.extract_humidity] > 0.0, rows[:, Row.extract_humidity], DRY_BUILDING)
    return frost_point(vapour_pressure(rows[:, Row.extract_temp].copy(), humidity))


def best_speed(model: Model, advice: Advice, parameters: Floats, rows: Floats) -> Recommendation:
    """Both recovery and the risk of frost rise with speed, so each sets one end of a search."""
    slowest, fastest = advice.speed_range or (np.nan, np.nan)
    rest = RESTING_SPEED * model.design_row[Row.speed]
    # The searches are in the logarithm of the speed, since nearly all of its effect lies in the lowest fifth.
    low, high = (np.full(len(rows), np.log(max(speed, rest))) for speed in (slowest, fastest))

    def at(log_speed: Floats) -> Floats:
        return steady_at(model, parameters, rows, Row.speed, np.exp(log_speed))

    wanted, binding, feasible = high, np.full(len(rows), SpeedLimit.highest, np.int8), np.ones(len(rows), np.bool_)
    if (setpoint := advice.supply_setpoint) is not None:
        toward_extract = np.where(rows[:, Row.extract_temp] >= rows[:, Row.outdoor_temp], 1.0, -1.0)
        wanted, beyond = lowest_meeting(lambda x: toward_extract * (at(x)[:, Row.supply_temp] - setpoint), low, high, 5)
        binding[beyond >= 0.0] = SpeedLimit.setpoint
        binding[beyond > 0.0] = SpeedLimit.lowest
        feasible = beyond == 0.0

    coldest = frost_limit(rows) + advice.min_frost_margin
    slowing, spare = lowest_meeting(lambda x: at(-x)[:, Row.exhaust_temp] - coldest, -wanted, -low, 5)
    frosts = spare <= 0.0
    binding[frosts] = SpeedLimit.frost
    feasible = np.where(frosts, spare == 0.0, feasible)
    value = np.where(-slowing <= low, slowest, np.minimum(np.exp(-slowing), fastest))

    now, then = model.steady(parameters, rows), steady_at(model, parameters, rows, Row.speed, value)
    if setpoint is None:
        gain = np.abs(then[:, Row.duty]) - np.abs(now[:, Row.duty])
    else:  # what the heating or cooling coil no longer has to make up
        gain = (
            AIR_HEAT_CAPACITY
            * rows[:, Row.supply_flow]
            * (np.abs(now[:, Row.supply_temp] - setpoint) - np.abs(then[:, Row.supply_temp] - setpoint))
        )
    resting = (binding == SpeedLimit.lowest) & (rows[:, Row.speed] < rest)
    binding[resting] = SpeedLimit.rest
    return Recommendation(np.where(resting, np.nan, value), np.where(resting, np.nan, gain), binding, feasible)


def best_preheat(model: Model, advice: Advice, parameters: Floats, rows: Floats) -> Recommendation:
    """At the present speed. The exhaust follows the outdoor air almost linearly, so the search is short."""
    outdoor, coldest = rows[:, Row.outdoor_temp], frost_limit(rows) + advice.min_frost_margin

    def margin(inlet: Floats) -> Floats:
        return steady_at(model, parameters, rows, Row.outdoor_temp, inlet)[:, Row.exhaust_temp] - coldest

    value, spare = lowest_meeting(margin, outdoor - NEAR_FROST, np.maximum(outdoor, MOST_PREHEAT), 1)
    # The twin cannot tell whether a preheater is on, so it never asks for air colder than it is.
    value = np.where(spare > 0.0, np.nan, np.maximum(value, outdoor))
    then = steady_at(model, parameters, rows, Row.outdoor_temp, np.fmax(value, outdoor))
    gain = np.where(spare > 0.0, np.nan, then[:, Row.duty] - model.steady(parameters, rows)[:, Row.duty])
    binding = np.where(spare > 0.0, PreheatLimit.unneeded, PreheatLimit.frost).astype(np.int8)
    duty = AIR_HEAT_CAPACITY * rows[:, Row.supply_flow] * np.nan_to_num(value - outdoor)
    return Recommendation(value, gain, binding, spare >= 0.0, {PREHEAT_DUTY.name: duty})
