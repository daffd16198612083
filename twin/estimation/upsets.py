"""Watches each step's outlet temperatures for the patterns that cannot wait for the filter."""

import math

import numpy as np

from twin.equipment.signals import Quality
from twin.kernels import Codes, Floats, Records, kernel, record_type
from twin.units import HOUR, MINUTE

# Beyond these the step is an upset, and nothing is learned from it.
UPSET_COLLAPSE, UPSET_RUNAWAY = 0.3, 6.0
CLIMB_RATE, CLIMB_STEPS = 1.0 / MINUTE, 4  # K/s, and minutes running
CLEAR_GAP = 25.0  # times a sensor's noise
SWAP_ERROR = 0.25  # of the gap between two predictions

OUTLET_MEMORY = {
    "base_residual": np.float64,
    "base_reading": np.float64,
    "base_at": np.float64,
    "climb_at": np.float64,
    "climb_residual": np.float64,
    "climb_reading": np.float64,
    "climb_rate": np.float64,
    "climb_steps": np.int64,
    "climb": np.float64,
    "last_residual": np.float64,
    "swapped_with": np.int64,
}
# The first three repeat the state space's, and `sd` is the prediction's.
OUTLET = record_type(is_outlet=np.bool_, inlet=np.int64, noise=np.float64, sd=np.float64, **OUTLET_MEMORY)


def new_outlets(sensors: Records) -> Records:
    outlets = np.zeros(len(sensors), OUTLET)
    for field in ("is_outlet", "inlet", "noise"):
        outlets[field] = sensors[field]
    outlets["base_at"] = outlets["climb_at"] = -math.inf
    outlets["swapped_with"] = -1
    return outlets


@kernel
def find_swaps(outlets: Records, row: Floats, readings: Floats, quality: Codes) -> None:
    """Two outlets that each read the other's prediction, all at once. A rotor that slows gets there by degrees."""
    for a in range(len(outlets)):
        one = outlets[a]
        if not one.is_outlet or quality[a] > Quality.ONE_PROBE_BAD:
            continue
        for b in range(a + 1, len(outlets)):
            other, gap = outlets[b], abs(row[a] - row[b])
            if not other.is_outlet or quality[b] > Quality.ONE_PROBE_BAD:
                continue
            if gap > CLEAR_GAP * one.noise:
                crossed = max(abs(readings[a] - row[b]), abs(readings[b] - row[a]))
                fits = crossed < SWAP_ERROR * gap
                if one.inlet >= 0 and other.inlet >= 0:
                    fits &= crossed < max(abs(readings[a] - row[one.inlet]), abs(readings[b] - row[other.inlet]))
                has_moved = abs(readings[a] - one.base_reading) > SWAP_ERROR * gap  # and not its prediction
                if fits and has_moved and abs(one.last_residual) < SWAP_ERROR * gap:
                    one.swapped_with, other.swapped_with = b, a
                elif one.swapped_with == b and not fits:
                    one.swapped_with = other.swapped_with = -1
            if one.swapped_with == b:
                quality[a] = quality[b] = Quality.SWAPPED.value
        if quality[a] != Quality.SWAPPED and math.isfinite(row[a]):
            one.last_residual = readings[a] - row[a]


@kernel
def collapse(outlets: Records, row: Floats, readings: Floats, quality: Codes) -> float:
    """The share of the way from prediction to own inlet that all outlets have gone: 1 when no heat is exchanged."""
    least, count = math.inf, 0
    for s in range(len(readings)):
        outlet = outlets[s]
        if outlet.inlet < 0 or quality[s] > Quality.ONE_PROBE_BAD:
            continue
        way = row[outlet.inlet] - row[s]
        if abs(way) > CLEAR_GAP * outlet.noise:
            doubt = 2.0 * outlet.sd / abs(way) if outlet.sd > 0.0 else 0.0
            least = min(least, (readings[s] - row[s]) / way - doubt)
            count += 1
    if count == 1:  # one sensor may have failed, so it must go twice as far, and not past the inlet
        return 0.5 * least if least < 1.1 else 0.0
    return least if count else math.nan


@kernel
def runaway(outlets: Records, row: Floats, readings: Floats, quality: Codes, time: float, ceiling: float) -> float:
    """K by which two outlets together, or one without pause, have climbed above both prediction and recent past.

    While the plant stands or starts, no prediction holds and `ceiling` is the hottest that anything could be; else NaN.
    """
    first, second, lowest, climb, count = -math.inf, -math.inf, 0.0, 0.0, 0
    toward_inlet = False
    for s in range(len(readings)):
        outlet = outlets[s]
        if outlet.inlet < 0 or (quality[s] > Quality.ONE_PROBE_BAD and quality[s] != Quality.OFFSET):
            continue
        reading = readings[s]
        residual = reading - (row[s] if math.isnan(ceiling) else ceiling)
        if math.isnan(residual):
            continue
        dt = time - outlet.base_at
        if dt > 2 * HOUR:
            outlet.base_reading, outlet.base_residual = reading, 0.0
        risen = residual - (outlet.base_residual if math.isnan(ceiling) else 0.0)
        excess = min(residual, risen, reading - outlet.base_reading) - (2.0 * outlet.sd if outlet.sd > 0.0 else 0.0)
        weight = dt / (dt + (2 * HOUR if excess > 0.5 * UPSET_RUNAWAY else 15 * MINUTE)) if dt <= 2 * HOUR else 1.0
        outlet.base_reading += weight * (reading - outlet.base_reading)
        outlet.base_residual += weight * ((residual if math.isnan(ceiling) else 0.0) - outlet.base_residual)
        outlet.base_at = time
        first, second = max(first, excess), max(second, min(first, excess))
        lowest = min(lowest, risen if math.isnan(ceiling) else 0.0)
        climb = max(climb, min(_climb(outlet, time, reading, residual), excess))
        toward_inlet = reading < row[outlet.inlet]
        count += 1
    if count == 0:
        return math.nan
    # An outlet that climbs toward its own inlet while another falls, or may be falling unseen, is a collapse.
    alone = 0.0 if lowest < -0.25 * climb or (count == 1 and toward_inlet) else 0.6 * climb
    return max(alone, min((first + second) / 2, 2.5 * second))


@kernel
def _climb(outlet: Records, time: float, reading: float, residual: float) -> float:
    """The rise of an outlet that keeps up its pace. A sensor's step dies away within its lag, and so gives none."""
    dt = time - outlet.climb_at
    if dt >= 0.9 * MINUTE:
        rise = min(reading - outlet.climb_reading, residual - outlet.climb_residual)
        if rise / dt > max(CLIMB_RATE, 0.7 * outlet.climb_rate):
            outlet.climb_steps += 1
            outlet.climb += rise
        else:
            outlet.climb_steps, outlet.climb = 0, 0.0
        outlet.climb_at, outlet.climb_rate = time, rise / dt
        outlet.climb_reading, outlet.climb_residual = reading, residual
    return outlet.climb if outlet.climb_steps >= CLIMB_STEPS else 0.0
