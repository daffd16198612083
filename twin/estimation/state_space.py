"""What the filter estimates, and what it knows beforehand of each signal. Nothing here changes.

After the model's parameters come, for each signal that it applies to:
- a *bias*: the sensor's error. It is added to an input's reading, and to an output's prediction;
- a *wander*: for an output the model's error over hours, for an input its distance from its stand-in;
- *corrections*: for a measured outlet temperature, the model's error per unit of each of the kind's features.
All are in the signal's own unit, or are shares of it for a `relative` signal.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.signals import Role
from twin.estimation.screening import Wire
from twin.kernels import Floats, Records, kernel, record_type
from twin.units import DAY, Dimension

CORRECTION_SD, CORRECTION_DRIFT = 0.03, 0.0007  # of the span, per unit of a feature
FOLLOWED_DRIFT = 0.3  # of an output's noise, per root day: enough for its prediction to keep up with a failing sensor
FIRST_MISFIT = 30.0  # times the least variance: a new plant is not trusted to follow the model

STATE = record_type(
    prior=np.float64,
    variance=np.float64,
    process_noise=np.float64,
    low=np.float64,
    high=np.float64,
    longest_step=np.float64,
    grows=np.int8,  # which way a deposit moves it, or zero
    assessed=np.bool_,  # wear or a bias, which steady readings alone cannot tell apart
)
SENSOR = record_type(
    is_input=np.bool_,
    is_output=np.bool_,
    is_outlet=np.bool_,  # a measured outlet temperature
    mapped=np.bool_,
    floats=np.bool_,
    relative=np.bool_,
    design=np.float64,
    scale=np.float64,
    noise=np.float64,
    accuracy=np.float64,
    misfit=np.float64,
    tolerance=np.float64,
    unmeasured=np.float64,
    inlet=np.int64,
    metered_at=np.int64,  # the temperature that turns a volume flow into mass
    bias=np.int64,  # places among the states, or -1
    wander=np.int64,
    corrections=np.int64,
    measurement=np.int64,  # a measured output's place in the measurement vector, or -1
)


class StateSpace(NamedTuple):
    states: Records
    sensors: Records  # one per place in a row
    features: Floats  # the weights of each correction on a row
    parameters: int
    signals: int
    measurements: int


def state_space(model: Model, mapped: Mapping[str, Wire]) -> tuple[StateSpace, list[str]]:
    """With the names of its states."""
    deposits = {name: way for s in model.surfaces for name, way in ((s.cleanliness, -1), (s.blockage, 1))}
    states = {
        p.name: (p.design, p.sd**2, p.drift**2 / DAY, p.low, p.high, p.longest_step, deposits.get(p.name, 0), p.wears)
        for p in model.parameters
    }

    def add(name: str, sd: float, drift: float, bound: float) -> int:
        states[name] = (0.0, sd**2, drift**2 / DAY, -bound, bound, math.inf, False, name.endswith(":bias"))
        return len(states) - 1

    sensors, measurements = np.zeros(len(model.slot), SENSOR), 0
    sensors["scale"] = 1.0
    for field in ("inlet", "metered_at", "bias", "wander", "corrections", "measurement"):
        sensors[field] = -1
    for sensor, signal in zip(sensors, model.signals, strict=False):
        name, bound = signal.name, 2.0 if signal.relative else signal.high - signal.low
        for field in ("relative", "design", "noise", "accuracy", "misfit", "tolerance", "unmeasured"):
            sensor[field] = getattr(signal, field)
        sensor.is_input, sensor.is_output = signal.role is Role.INPUT, signal.role is Role.OUTPUT
        sensor.mapped, is_ratio = name in mapped, signal.relative or signal.dimension is Dimension.SPEED
        sensor.scale = signal.design if is_ratio and signal.design > 0.0 else model.span
        sensor.is_outlet, sensor.floats = sensor.mapped and signal.predicted, name in model.floating
        if sensor.is_input:
            sensor.bias = add(f"{name}:bias", signal.accuracy, signal.drift, bound)
            sensor.wander = add(f"{name}:wander", signal.unmeasured, 0.0, bound)
            if signal.metering and sensor.mapped and mapped[name].by_volume:
                sensor.metered_at = model.slot.get(signal.metering.temperature_signal or "", -1)
        elif sensor.is_output and sensor.mapped:
            sensor.bias = add(f"{name}:bias", signal.accuracy, max(signal.drift, FOLLOWED_DRIFT * signal.noise), bound)
            sensor.wander = add(f"{name}:wander", signal.misfit * math.sqrt(FIRST_MISFIT), 0.0, bound)
            sensor.inlet = model.slot[signal.inlet] if signal.inlet else -1
            sensor.measurement, measurements = measurements, measurements + 1
            if signal.predicted and model.corrections:
                sensor.corrections = len(states)
                for feature in model.corrections:
                    add(f"{name}:{feature}", CORRECTION_SD * model.span, CORRECTION_DRIFT * model.span, bound)

    features = np.zeros((len(model.corrections), len(model.slot)))
    for row, weights in enumerate(model.corrections.values()):
        for name, weight in weights.items():
            features[row, model.slot[name]] = weight
    table = np.array(list(states.values()), STATE)
    return StateSpace(table, sensors, features, len(model.parameters), len(model.signals), measurements), list(states)


@kernel
def unit_of(sensor: Records, predicted: float) -> float:
    """What an output's residuals are measured in."""
    return max(abs(predicted), 0.1 * sensor.design) if sensor.relative else 1.0


@kernel
def corrected(sensor: Records, value: float, correction: float) -> float:
    return value * math.exp(correction) if sensor.relative else value + correction


@kernel
def feature_value(space: StateSpace, feature: int, centre: Floats, row: Floats) -> float:
    value = 0.0
    for s in range(len(row)):
        if space.features[feature, s] != 0.0:
            value += space.features[feature, s] * (row[s] - centre[s]) / space.sensors[s].scale
    return value


@kernel
def reading_error(space: StateSpace, slot: int, state: Floats, centre: Floats, row: Floats) -> float:
    """By how much an output's sensor lastingly departs from the model at this operating point."""
    sensor = space.sensors[slot]
    error = state[sensor.bias]
    for f in range(len(space.features) if sensor.corrections >= 0 else 0):
        error += state[sensor.corrections + f] * feature_value(space, f, centre, row)
    return error
