"""Keeps the time: when a window closes, when the plant has settled, and how much has been learned."""

import math

import numpy as np

from twin.equipment.protocol import Mode, Model
from twin.kernels import Flags, Floats, Records, kernel, record_type
from twin.units import HOUR

LEARNING_TIME, LEARNING_UPDATES = 6 * HOUR, 12
OUTAGE = 4 * HOUR  # a gap in the data in which the plant may have stood
MOST_UNSETTLED = 0.1  # of a usual run, so that a unit that cycles still teaches

CLOCK_MEMORY = {
    "last_time": np.float64,
    "taken_until": np.float64,  # by an earlier filter of the same asset
    "data_time": np.float64,
    "usual_dt": np.float64,
    "closed_at": np.float64,
    "quiet_until": np.float64,
    "restarted_at": np.float64,
    "paused_at": np.float64,
    "usual_run": np.float64,
    "rows": np.int64,  # in this window
    "updates": np.int64,
    "updated_at": np.float64,
    "learned_time": np.float64,
    "was_cleaning": np.bool_,
    "has_cleaned": np.bool_,
}
CLOCK = record_type(window=np.float64, settling=np.float64, elapsed=np.float64, **CLOCK_MEMORY)


def new_clock(model: Model) -> Records:
    clock = np.zeros(1, CLOCK)
    clock["window"], clock["settling"], clock["usual_run"] = model.window, model.settling, math.inf
    for field in ("last_time", "taken_until", "data_time", "closed_at", "restarted_at", "paused_at"):
        clock[field] = -math.inf
    return clock


@kernel
def find_window(clock: Records, times: Floats, dt: Floats, closes: Flags, start: int, stop: int) -> int:
    """A window closes with the first step at or after its end. Returns where the rows of the present one stop."""
    previous = clock.last_time
    for i in range(start, stop):
        dt[i], closes[i] = times[i] - previous, np.floor(times[i] / clock.window) > np.floor(previous / clock.window)
        previous = times[i]
        if closes[i]:
            return i + 1
    return stop


@kernel
def tick(clock: Records, time: float, mode: int) -> None:
    """After a gap or a pause the wall's state is not known, so learning waits until it has settled."""
    dt = time - clock.data_time
    gap = dt > max(5.0 * clock.usual_dt, 1.5 * clock.window)
    if math.isfinite(dt):
        clock.usual_dt = dt if clock.usual_dt == 0.0 else 0.8 * clock.usual_dt + 0.2 * min(dt, 5.0 * clock.usual_dt)
    if gap or mode != Mode.RUNNING:
        run = clock.data_time - clock.paused_at
        if run > 0.0 and math.isfinite(run):
            clock.usual_run = run if math.isinf(clock.usual_run) else 0.8 * clock.usual_run + 0.2 * run
        clock.paused_at = time
        clock.quiet_until = time + min(clock.settling, max(MOST_UNSETTLED * clock.usual_run, 0.25 * clock.settling))
    if mode == Mode.STOPPED or (gap and dt > OUTAGE):
        clock.restarted_at = time
    clock.has_cleaned |= clock.was_cleaning and mode != Mode.CLEANING
    clock.data_time, clock.was_cleaning = time, mode == Mode.CLEANING


@kernel
def running_time(clock: Records) -> float:
    """The part of the last window's length that counts as operation."""
    return min(clock.elapsed, max(2.0 * clock.window, clock.usual_dt))


@kernel
def has_learned(clock: Records) -> bool:
    return clock.learned_time >= LEARNING_TIME and clock.updates >= LEARNING_UPDATES
