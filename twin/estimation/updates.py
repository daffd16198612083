"""The slow rate: what is done at a window's end, before and after filterpy's update."""

from twin.estimation import kalman
from twin.estimation.clock import running_time
from twin.estimation.kalman import Measurement, Verdict
from twin.estimation.ledger import Ledger, publish
from twin.estimation.offsets import watch_offsets
from twin.estimation.operation import learn_operation, note_window
from twin.estimation.steps import Parts
from twin.estimation.window import forget, linearise, move_wall, spread_copies
from twin.kernels import Floats, Records, kernel
from twin.units import DAY, HOUR

CENTRING_TIME, LONG_STOP = 12 * HOUR, 7 * DAY


@kernel
def end_window(parts: Parts) -> tuple[bool, bool, bool]:
    """Returns whether the plant ran in it, whether a soot blow or the like ended in it, and whether a long stop did."""
    clock = parts.clock[0]
    clock.elapsed, clock.closed_at = clock.last_time - clock.closed_at, clock.last_time
    spread_copies(parts.space, parts.window, clock, parts.faults, parts.filter.mean)
    has_cleaned, clock.has_cleaned = clock.has_cleaned, False
    return clock.rows > 0, has_cleaned, clock.updates > 0 and clock.last_time - clock.updated_at > LONG_STOP


@kernel
def prepare_update(parts: Parts, measurement: Measurement) -> int:
    """Move the states to the window's end, fill `measurement`, and return its Verdict."""
    space, clock, read = parts.space, parts.clock[0], 0
    if clock.rows > 0:
        linearise(space, parts.window, clock.rows, parts.filter.centre)
        note_window(space, parts.operation, parts.window.sums)
        read = kalman.measure(space, parts.filter, parts.window, clock.rows, parts.faults, measurement)
    kalman.time_update(space, parts.filter, parts.window, clock, parts.faults)
    if read == 0:
        return Verdict.NOTHING_READ.value
    return kalman.weigh_innovation(space, parts.filter, clock.updates, measurement)


@kernel
def take_update(
    parts: Parts, ledger: Ledger, schedule: Records, updated: Floats, learned: bool, settled: bool
) -> tuple[bool, bool]:
    """Take `updated` as the new mean. Returns whether a sensor is being left out, and whether a review is due."""
    space, clock, own, window = parts.space, parts.clock[0], parts.filter, parts.window
    dt = running_time(clock) if learned else 0.0
    if learned:
        kalman.shorten_step(space, own.mean, updated)
        kalman.follow_trends(space, own, clock, settled, updated)
        clock.updates, clock.updated_at, clock.learned_time = (
            clock.updates + 1,
            clock.last_time,
            clock.learned_time + dt,
        )
        learn_operation(space, parts.operation, window.sums, clock.updates, dt)
    for j in range(len(updated)):
        updated[j] = min(max(updated[j], space.states[j].low), space.states[j].high)
    if clock.rows > 0:
        move_wall(space, window, own.mean, updated)
        kalman.note_prediction_sd(space, own, window)
    for w in range(window.wall.shape[1]):
        window.wall_memory[0, w] = window.wall[0, w]
    for j in range(len(updated)):
        own.mean[j] = updated[j]
    for s in range(space.signals if clock.rows > 0 and clock.learned_time < CENTRING_TIME else 0):
        if space.sensors[s].floats:
            own.centre[s] += (window.copies.rows[0, s] - own.centre[s]) / (clock.updates + 1)

    blamed = watch_offsets(space, parts.faults, window.sums, own.noise, own.mean, dt)
    publish(space, ledger, own.mean, parts.published)
    forget(space.sensors, window.sums, True)
    clock.rows = 0
    return blamed, learned and clock.last_time >= schedule[0].review_at
