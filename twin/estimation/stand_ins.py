"""Completes the model's inputs where a reading is missing or not believed."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from twin.binding import Bound
from twin.equipment.signals import Quality, Role, Signal
from twin.estimation.screening import Screened, Span, Wire
from twin.kernels import Codes, Flags, Floats, Records, kernel, record_type
from twin.units import HOUR

RATIO_MEMORY_TIME = 1800.0  # s
LEAST_FOLLOWED_LOAD = 0.15
SWITCH_HOLD_TIME = HOUR

STAND_IN_MEMORY = {"held": np.float64, "read_at": np.float64, "ratio": np.float64}
STAND_IN = record_type(
    is_input=np.bool_,
    is_context=np.bool_,
    design=np.float64,
    followed_design=np.float64,
    temperature_slot=np.int64,
    pressure_slot=np.int64,
    metered_temperature=np.float64,
    metered_pressure=np.float64,
    **STAND_IN_MEMORY,
)


class StandIns:
    """A flow keeps its recent ratio to the flows that it follows. Anything else keeps its last value."""

    def __init__(self, signals: Sequence[Signal], wires: Mapping[str, Wire]) -> None:
        slot = {signal.name: place for place, signal in enumerate(signals)}
        self.records = np.zeros(len(signals), STAND_IN)
        self._follows = np.zeros((len(signals), len(signals)), np.bool_)
        for place, (record, signal) in enumerate(zip(self.records, signals, strict=True)):
            record.is_input, record.is_context = signal.role is Role.INPUT, signal.role is Role.CONTEXT
            record.design = record.held = signal.design
            record.read_at = -math.inf
            record.temperature_slot = record.pressure_slot = -1
            if signal.follows and signal.role is Role.INPUT:
                self._follows[place, [slot[name] for name in signal.follows]] = True
                record.followed_design = sum(signals[slot[name]].design for name in signal.follows)
                record.ratio = signal.design / record.followed_design
            if signal.metering and signal.name in wires and wires[signal.name].by_volume:
                record.temperature_slot = slot.get(signal.metering.temperature_signal or "", -1)
                record.pressure_slot = slot.get(signal.metering.pressure_signal or "", -1)
                record.metered_temperature, record.metered_pressure = (
                    signal.metering.temperature,
                    signal.metering.pressure,
                )
        self._complete = Bound(_complete, self.records, self._follows).steadily()

    @staticmethod
    def run(
        stand_ins: Sequence["StandIns"], spans: Sequence[Span], times: Floats, screened: Screened
    ) -> tuple[Floats, Flags]:
        """The inputs, and the steps at which no input was read. Volume flows in `screened` are corrected in place."""
        values, quality, _ = screened
        inputs, unread = np.empty_like(values), np.empty(len(times), np.bool_)
        for own, (start, stop) in zip(stand_ins, spans, strict=True):
            own._complete(times, values, quality, inputs, unread, start, stop)
        return inputs, unread


@kernel
def _complete(
    records: Records,
    follows: Flags,
    times: Floats,
    values: Floats,
    quality: Codes,
    inputs: Floats,
    unread: Flags,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        unread[i] = True
        for s in range(len(records)):
            record = records[s]
            if quality[i, s] <= Quality.ONE_PROBE_BAD:
                record.held = values[i, s]
                unread[i] &= not record.is_input
            elif record.is_context and (
                quality[i, s] == Quality.IMPLAUSIBLE or times[i] - record.read_at > SWITCH_HOLD_TIME
            ):
                record.held = record.design
        for s in range(len(records)):
            record = records[s]
            if record.temperature_slot >= 0:
                values[i, s] *= record.metered_temperature / records[record.temperature_slot].held
            if record.pressure_slot >= 0:
                values[i, s] *= records[record.pressure_slot].held / record.metered_pressure
            if quality[i, s] <= Quality.ONE_PROBE_BAD:
                record.held = values[i, s]
        for s in range(len(records)):
            record = records[s]
            read = quality[i, s] <= Quality.ONE_PROBE_BAD
            if record.followed_design > 0.0:
                followed, any_read = 0.0, False
                for other in range(len(records)):
                    if follows[s, other]:
                        followed += records[other].held
                        any_read |= quality[i, other] <= Quality.ONE_PROBE_BAD
                if any_read and not read and quality[i, s] != Quality.SPIKE:
                    record.held = record.ratio * followed
                elif any_read and read and followed > LEAST_FOLLOWED_LOAD * record.followed_design:
                    weight = min((times[i] - record.read_at) / RATIO_MEMORY_TIME, 0.5)
                    record.ratio += weight * (record.held / followed - record.ratio)
            if read:
                record.read_at = times[i]
            inputs[i, s] = record.held
