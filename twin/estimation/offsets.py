"""Follows a sensor that has been blamed for a jump, until it comes back or its error has held steady."""

import numpy as np

from twin.estimation.state_space import StateSpace, unit_of
from twin.kernels import Floats, Records, kernel, record_type
from twin.units import HOUR

RECOVERY_WINDOWS, RECOVERED_SHARE = 3, 0.35
STEADY_TIME, STEADY_SHARE, AVERAGING_TIME = 24 * HOUR, 0.25, 4 * HOUR

# Errors have the sign of the sensor's bias state.
FAULT_MEMORY = {
    "offset": np.float64,  # the error that the sensor is left out for, or zero
    "recovering": np.int64,
    "steady_time": np.float64,
    "compensated": np.float64,  # a steady error that is taken off each reading
    "accepted": np.bool_,  # by an engineer
}
FAULT = record_type(**FAULT_MEMORY)


@kernel
def watch_offsets(space: StateSpace, faults: Records, sums: Records, noise: Records, mean: Floats, dt: float) -> bool:
    """`dt` is zero if the filter was not updated. Returns whether there was any offset to watch."""
    watched = False
    for s in range(space.signals):
        sensor, fault = space.sensors[s], faults[s]
        if fault.offset == 0.0:
            continue
        watched = True
        if sensor.is_output and sums[s].count > 0:
            error, doubt = sums[s].mean_read, 2.0 * noise[s].sd / unit_of(sensor, sums[s].total / sums[s].count)
        elif sensor.is_input and dt > 0.0:
            error, doubt = mean[sensor.wander], 2.0 * sensor.noise
        else:
            continue
        if abs(error) < RECOVERED_SHARE * abs(fault.offset) or abs(error) < doubt:
            fault.recovering += 1
            if fault.recovering >= RECOVERY_WINDOWS:
                fault.offset, fault.recovering, fault.steady_time = 0.0, 0, 0.0
            continue
        holds = abs(error - fault.offset) < STEADY_SHARE * abs(fault.offset) or abs(error - fault.offset) < doubt
        fault.recovering, fault.steady_time = 0, max(fault.steady_time + (dt if holds else -4.0 * dt), 0.0)
        fault.offset += (error - fault.offset) * dt / (dt + AVERAGING_TIME)
    return watched
