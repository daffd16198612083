"""The filter's states, and the arrays that its kernels share.

After the model's parameters come, for each signal that it applies to:
- a *bias*: the sensor's calibration error, nearly constant;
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
from twin.kernels import Floats, Records, record_type
from twin.units import DAY

CORRECTION_SD, CORRECTION_DRIFT = 0.03, 0.0007  # of the span, per unit of a feature
FIRST_MISFIT = 30.0  # times the least variance: a new plant is not trusted to follow the model

STATE_MEMORY = {"anchor": np.float64, "age": np.float64, "trend": np.float64}
STATE = record_type(
    drift_variance=np.float64, low=np.float64, high=np.float64, bias_variance=np.float64, grows=np.bool_, **STATE_MEMORY
)

CHANNEL_MEMORY = {
    "total": np.float64,  # over this window: of the corrected inputs, or of an output's readings
    "total_read": np.float64,  # of an input's readings, or of an output's residuals
    "count": np.int64,  # of an input's stand-ins, or of an output's residuals
    "last_mean": np.float64,
    "last_read": np.float64,  # an input's mean reading in the last window that held no surprise
    "calm_read": np.float64,  # and in the one before, since a fault may have begun unnoticed in the last
    "change_variance": np.float64,
    "centre": np.float64,  # from which an input's departure is counted in the corrections
    "change": np.float64,  # of an input, in the last windows
    "noise_factor": np.float64,  # the learned variances over those that the kind gives
    "misfit_factor": np.float64,
    "last_strain": np.float64,
    "offset": np.float64,  # the size of the fault that the sensor is blamed for, or zero
    "recovering": np.int64,
    "sd": np.float64,
    "base_residual": np.float64,
    "base_reading": np.float64,
    "base_at": np.float64,
    "climb_at": np.float64,
    "climb_residual": np.float64,
    "climb_reading": np.float64,
    "climb_rate": np.float64,
    "climb_steps": np.int64,
    "climb": np.float64,
}
# One per place in a row; internals use only `tracked` and `sd`.
CHANNEL = record_type(
    is_input=np.bool_,
    is_output=np.bool_,
    mapped=np.bool_,
    floats=np.bool_,
    relative=np.bool_,
    design=np.float64,
    scale=np.float64,
    noise=np.float64,
    misfit=np.float64,
    tolerance=np.float64,
    unmeasured=np.float64,
    inlet=np.int64,
    metered_at=np.int64,  # the temperature that turns a volume flow into mass
    bias=np.int64,  # places among the states, or -1
    wander=np.int64,
    corrections=np.int64,
    case=np.int64,  # an input's perturbed case
    tracked=np.int64,  # the row of the sensitivity matrix; measured outputs come first
    mean_read=np.float64,
    strain=np.float64,  # this window's residual, in standard deviations
    **CHANNEL_MEMORY,
)

CASE = record_type(state=np.int64, slot=np.int64, delta=np.float64)  # slot is -1 for a parameter

CLOCK_MEMORY = {
    "last_time": np.float64,
    "taken_until": np.float64,  # by an earlier filter of the same asset
    "data_time": np.float64,
    "usual_dt": np.float64,
    "closed_at": np.float64,
    "quiet_until": np.float64,
    "restarted_at": np.float64,
    "rows": np.int64,
    "updates": np.int64,
    "learned_time": np.float64,
    "jumped_at": np.float64,  # in learned time
    "surprises": np.int64,
    "hottest": np.float64,
    "misfit": np.float64,
    "was_cleaning": np.bool_,
    "has_cleaned": np.bool_,
    "following": np.int64,  # windows left in which the plant's last jump is followed closely
    "origin": np.int64,
}
CLOCK = record_type(
    parameters=np.int64,
    signals=np.int64,
    measured=np.int64,
    window=np.float64,
    settling=np.float64,
    elapsed=np.float64,
    **CLOCK_MEMORY,
)


class Layout(NamedTuple):
    names: list[str]
    mean: Floats
    variance: Floats
    states: Records
    channels: Records
    cases: Records
    features: Floats
    clock: Records


def lay_out(model: Model, mapped: Mapping[str, Wire]) -> Layout:
    priors = {p.name: (p.design, p.sd, p.drift, p.low, p.high) for p in model.parameters}

    def add(name: str, sd: float, drift: float, bound: float) -> int:
        priors[name] = (0.0, sd, drift, -bound, bound)
        return len(priors) - 1

    cases = [(-1, -1, 0.0)] + [(place, -1, 1e-5) for place, p in enumerate(model.parameters) if p.sd > 0.0]
    channels = np.zeros(len(model.slot), CHANNEL)
    for field in ("inlet", "metered_at", "bias", "wander", "corrections", "case", "tracked"):
        channels[field] = -1
    channels["scale"] = 1.0
    for field in ("last_mean", "last_read", "calm_read", "sd"):
        channels[field] = math.nan
    channels["base_at"] = channels["climb_at"] = -math.inf

    for slot, (channel, signal) in enumerate(zip(channels, model.signals, strict=False)):
        channel.is_input, channel.is_output = signal.role is Role.INPUT, signal.role is Role.OUTPUT
        channel.relative, channel.design = signal.relative, signal.design
        channel.centre, channel.floats = signal.design, signal.name in model.floating
        channel.scale = signal.design if signal.relative else model.span
        channel.noise, channel.misfit, channel.tolerance = signal.noise, signal.misfit, signal.tolerance
        channel.unmeasured, channel.mapped = signal.unmeasured, signal.name in mapped
        channel.noise_factor = channel.misfit_factor = FIRST_MISFIT if channel.is_output else 1.0
        if not (channel.is_input or (channel.is_output and signal.name in mapped)):
            continue
        bound = 2.0 if signal.relative else signal.high - signal.low
        channel.bias = add(f"{signal.name}:bias", signal.accuracy, signal.drift, bound)
        wander = signal.unmeasured if channel.is_input else signal.misfit * math.sqrt(FIRST_MISFIT)
        channel.wander = add(f"{signal.name}:wander", wander, 0.0, bound)
        if channel.is_input:
            if signal.metering and signal.name in mapped and mapped[signal.name].by_volume:
                channel.metered_at = model.slot.get(signal.metering.temperature_signal or "", -1)
            channel.case = len(cases)
            cases.append((channel.bias, slot, 0.01 * (signal.noise or signal.unmeasured)))
            continue
        channel.inlet = model.slot[signal.inlet] if signal.inlet else -1
        if signal.predicted and model.corrections:
            channel.corrections = len(priors)
            for feature in model.corrections:
                add(f"{signal.name}:{feature}", CORRECTION_SD * model.span, CORRECTION_DRIFT * model.span, bound)

    outputs = [signal.name for signal in model.signals if signal.role is Role.OUTPUT]
    measured = [name for name in outputs if name in mapped]
    for row, name in enumerate([*measured, *(name for name in outputs if name not in mapped), *model.tracked]):
        channels[model.slot[name]].tracked = row

    features = np.zeros((len(model.corrections), len(model.slot)))
    for row, weights in enumerate(model.corrections.values()):
        for name, weight in weights.items():
            features[row, model.slot[name]] = weight

    mean, sd, drift, low, high = np.array(list(priors.values())).T
    states = np.zeros(len(priors), STATE)
    states["drift_variance"], states["low"], states["high"] = drift**2 / DAY, low, high
    for channel, signal in zip(channels, model.signals, strict=False):
        if channel.bias >= 0:
            states[channel.bias].bias_variance = (signal.stability or signal.accuracy) ** 2
    deposits = {name for surface in model.surfaces for name in (surface.cleanliness, surface.blockage)}
    states["grows"] = [name in deposits for name in priors]
    clock = np.zeros(1, CLOCK)
    clock["parameters"], clock["signals"], clock["measured"] = len(model.parameters), len(model.signals), len(measured)
    clock["window"], clock["settling"], clock["misfit"] = model.window, model.settling, math.sqrt(FIRST_MISFIT)
    for field in ("last_time", "taken_until", "data_time", "closed_at", "restarted_at"):
        clock[field] = -math.inf
    return Layout(list(priors), mean.copy(), sd**2, states, channels, np.array(cases, CASE), features, clock)
