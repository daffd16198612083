"""Follows a burner from step to step, to know when the stack thermometer shows the state of the fire tube.

It does not while the burner is out, nor while the thermometer is still catching up after lighting.
"""

import math
from enum import IntEnum

from twin.kernels import Floats, kernel

WARM_UP = 240.0  # s after lighting
SHORT_RUN, SHORT_WARM_UP = 360.0, 100.0  # s; a burner that fires for less than the first is read after the second
USUAL_STACK_LAG = 45.0  # s
LEAST_PEAK_READINGS = 10  # before these, the highest may itself be one that lags
METER_NOISE = 0.06  # smaller changes in the firing rate are ignored, or the filter would learn from the meter's noise
PEAK_BAND, PEAK_DECAY = 0.025, 0.002  # shares of the stack's rise over the bath; the decay is per reading


class Memory(IntEnum):
    """A heater's state."""

    gas_out = 0
    stack_temp = 1
    bath_temp = 2
    fuel_needed = 3  # by the recent heat balance
    fuel_read = 4  # over the same time
    usual_ratio = 5  # of the two
    firing = 6  # when the burner last fired
    least_fire = 7  # zero until the burner has been seen to go out
    lit_for = 8  # s; negative while the burner is out
    last_run = 9  # s
    stack_read = 10
    stack_climb = 11  # in the last step, while the thermometer is far behind; else zero
    stack_lag = 12  # s; zero until it has been seen
    peak = 13  # the highest recent stack reading, as a share of the clean tube's rise
    shortfall = 14  # the mean distance of the readings below it
    last_fuel = 15
    film_temp = 16
    peak_readings = 17
    warming = 18  # K/s, of the bath by the last step's heat balance


@kernel
def lagged(before: float, target: float, dt: float, lag: float) -> float:
    return target if math.isinf(dt) else before + (before - target) * math.expm1(-dt / lag)


@kernel
def watch_flame(lit: bool, fuel: float, floor: float, dt: float, memory: Floats) -> None:
    """Time the burner's runs, and learn its least fire, which is the one that it goes out from."""
    lit_for = memory[Memory.lit_for]
    memory[Memory.lit_for] = max(lit_for, 0.0) + dt if lit else min(lit_for, 0.0) - dt
    if lit and fuel > 0.0:
        if abs(fuel - memory[Memory.firing]) > METER_NOISE * fuel:
            memory[Memory.firing] = fuel
        if lit_for > 0.0 and fuel < 0.95 * memory[Memory.least_fire]:
            memory[Memory.least_fire] = fuel
    elif lit_for > 0.0 and not lit:
        memory[Memory.last_run] = lit_for
        if not math.isnan(fuel):
            memory[Memory.least_fire] = max(memory[Memory.firing], floor)


@kernel
def follow_stack(target: float, read: float, rise: float, dt: float, memory: Floats) -> float:
    """What the thermometer should show. Nobody knows when within a step the burner lit, so the first readings steer."""
    lit_for, lag = memory[Memory.lit_for], memory[Memory.stack_lag]
    predicted = lagged(memory[Memory.stack_temp], target, dt, lag if lag > 0.0 else USUAL_STACK_LAG)
    steers = 0.0 < lit_for <= max(SHORT_WARM_UP, dt) and not math.isnan(read)
    memory[Memory.stack_temp] = read if steers else predicted

    # After lighting, each step's climb is exp(-dt / lag) of the one before.
    climb, before = read - memory[Memory.stack_read], memory[Memory.stack_climb]
    if lit_for > 0.0 and 0.02 * before < climb < 0.95 * before:
        seen = dt / math.log(before / climb)
        memory[Memory.stack_lag] = lag + 0.05 * (seen - lag) if lag > 0.0 else seen
    far_behind = dt < lit_for < WARM_UP and climb > 0.08 * rise
    memory[Memory.stack_read], memory[Memory.stack_climb] = read, climb if far_behind else 0.0
    return predicted


@kernel
def has_warmed_up(dt: float, memory: Floats) -> bool:
    hurried = 0.0 < memory[Memory.last_run] < SHORT_RUN and memory[Memory.stack_lag] > 0.0
    return memory[Memory.lit_for] > (max(SHORT_WARM_UP, dt) if hurried else WARM_UP)


@kernel
def is_near_peak(share: float, dt: float, memory: Floats) -> bool:
    """Where the time since lighting is not known, the highest readings are those that had caught up."""
    if math.isnan(share):
        return False
    weight = min(dt / 60.0, 1.0)
    peak = memory[Memory.peak] = max(memory[Memory.peak] - weight * PEAK_DECAY, share)
    memory[Memory.shortfall] += 0.05 * weight * (peak - share - memory[Memory.shortfall])
    memory[Memory.peak_readings] += weight
    return memory[Memory.peak_readings] >= LEAST_PEAK_READINGS and share > peak - PEAK_BAND
