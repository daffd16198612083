"""Watches each step's outlet temperatures for the two patterns that cannot wait for the filter."""

import math

from twin.equipment.signals import Quality
from twin.kernels import Codes, Floats, Records, kernel
from twin.units import HOUR, MINUTE

# Beyond these the step is an upset, and nothing is learned from it.
UPSET_COLLAPSE, UPSET_RUNAWAY = 0.3, 6.0
CLIMB_RATE, CLIMB_STEPS = 1.0 / MINUTE, 4  # K/s, and minutes running


@kernel
def collapse(channels: Records, row: Floats, readings: Floats, quality: Codes) -> float:
    """The share of the way from prediction to own inlet that all outlets have gone: 1 when no heat is exchanged."""
    least, count = math.inf, 0
    for s in range(len(readings)):
        channel = channels[s]
        if channel.inlet < 0 or quality[s] > Quality.ONE_PROBE_BAD:
            continue
        way = row[channel.inlet] - row[s]
        if abs(way) > 25.0 * channel.noise:
            doubt = 2.0 * channel.sd / abs(way) if channel.sd > 0.0 else 0.0
            least = min(least, (readings[s] - row[s]) / way - doubt)
            count += 1
    if count == 1:  # one sensor may have failed, so it must go twice as far, and not past the inlet
        return 0.5 * least if least < 1.1 else 0.0
    return least if count else math.nan


@kernel
def runaway(channels: Records, row: Floats, readings: Floats, quality: Codes, time: float, ceiling: float) -> float:
    """K by which two outlets together, or one without pause, have climbed above both prediction and recent past.

    While the plant stands or starts, no prediction holds and `ceiling` is the hottest that anything could be; else NaN.
    """
    first, second, lowest, climb, count = -math.inf, -math.inf, 0.0, 0.0, 0
    toward_inlet = False
    for s in range(len(readings)):
        channel = channels[s]
        if channel.inlet < 0 or (quality[s] > Quality.ONE_PROBE_BAD and quality[s] != Quality.OFFSET):
            continue
        reading = readings[s]
        residual = reading - (row[s] if math.isnan(ceiling) else ceiling)
        if math.isnan(residual):
            continue
        dt = time - channel.base_at
        if dt > 2 * HOUR:
            channel.base_reading, channel.base_residual = reading, 0.0
        risen = residual - (channel.base_residual if math.isnan(ceiling) else 0.0)
        excess = min(residual, risen, reading - channel.base_reading) - (2.0 * channel.sd if channel.sd > 0.0 else 0.0)
        weight = dt / (dt + (2 * HOUR if excess > 0.5 * UPSET_RUNAWAY else 15 * MINUTE)) if dt <= 2 * HOUR else 1.0
        channel.base_reading += weight * (reading - channel.base_reading)
        channel.base_residual += weight * ((residual if math.isnan(ceiling) else 0.0) - channel.base_residual)
        channel.base_at = time
        first, second = max(first, excess), max(second, min(first, excess))
        lowest = min(lowest, risen if math.isnan(ceiling) else 0.0)
        climb = max(climb, min(_climb(channel, time, reading, residual), excess))
        toward_inlet = reading < row[channel.inlet]
        count += 1
    if count == 0:
        return math.nan
    # An outlet that climbs toward its own inlet while another falls, or may be falling unseen, is a collapse.
    alone = 0.0 if lowest < -0.25 * climb or (count == 1 and toward_inlet) else 0.6 * climb
    return max(alone, min((first + second) / 2, 2.5 * second))


@kernel
def _climb(channel: Records, time: float, reading: float, residual: float) -> float:
    """The rise of an outlet that keeps up its pace. A sensor's step dies away within its lag, and so gives none."""
    dt = time - channel.climb_at
    if dt >= 0.9 * MINUTE:
        rise = min(reading - channel.climb_reading, residual - channel.climb_residual)
        if rise / dt > max(CLIMB_RATE, 0.7 * channel.climb_rate):
            channel.climb_steps += 1
            channel.climb += rise
        else:
            channel.climb_steps, channel.climb = 0, 0.0
        channel.climb_at, channel.climb_rate = time, rise / dt
        channel.climb_reading, channel.climb_residual = reading, residual
    return channel.climb if channel.climb_steps >= CLIMB_STEPS else 0.0
