"""How the plant is usually run. A sensor at an inlet that fails shows in its own reading, against this."""

import math
from typing import NamedTuple

import numpy as np

from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, Records, kernel, record_type
from twin.units import DAY

RECENT, LONG_RUN = 3 * DAY, 30 * DAY
NEAR_DESIGN = 0.25  # of a design flow, or of the span
CHANGES_AVERAGED = 300

# Flows are counted in logarithms, except in `typical`.
USUAL_MEMORY = {
    "last": np.float64,  # in the last window that held no surprise
    "calm": np.float64,  # and in the one before, since a fault may have begun unnoticed in the last
    "change_variance": np.float64,  # from window to window
    "recent": np.float64,
    "long_run": np.float64,
    "typical": np.float64,  # the recent mean, leaning toward the design point
    "weight": np.float64,
    "unread": np.float64,  # the share of the windows without a reading, over the long run
}
USUAL = record_type(now=np.float64, **USUAL_MEMORY)


class Operation(NamedTuple):
    usual: Records  # per signal
    scatter: Floats  # the covariance of the inputs about their long-run mean


def new_operation(space: StateSpace) -> Operation:
    usual = np.zeros(space.signals, USUAL)
    usual["last"] = usual["calm"] = usual["recent"] = usual["long_run"] = math.nan
    usual["typical"] = space.sensors["design"][: space.signals]
    return Operation(usual, np.zeros((space.signals, space.signals)))


@kernel
def note_window(space: StateSpace, operation: Operation, sums: Records) -> None:
    for s in range(space.signals):
        value = sums[s].mean_read
        operation.usual[s].now = math.log(max(value, 1e-9)) if space.sensors[s].relative else value


@kernel
def learn_operation(space: StateSpace, operation: Operation, sums: Records, updates: int, dt: float) -> None:
    """Take in a window that held no surprise. `updates` counts it."""
    usual, sensors, distance = operation.usual, space.sensors, 0.0
    share = max(dt / (dt + LONG_RUN), 1.0 / updates)
    for s in range(space.signals):
        own = usual[s]
        own.unread += (math.isnan(sums[s].mean_read) - own.unread) * share
        if sensors[s].mapped and not sensors[s].is_output and math.isfinite(sums[s].mean_read - sensors[s].design):
            distance += ((sums[s].mean_read - sensors[s].design) / (NEAR_DESIGN * sensors[s].scale)) ** 2
        if sensors[s].is_input and sensors[s].mapped:
            if math.isfinite(own.last):
                own.change_variance += ((own.now - own.last) ** 2 - own.change_variance) / min(
                    updates, CHANGES_AVERAGED
                )
            own.calm, own.last = own.last, own.now
            if math.isnan(own.recent):
                own.recent = own.long_run = own.now
            own.long_run += (own.now - own.long_run) * share
            own.recent += (own.now - own.recent) * max(dt / (dt + RECENT), 1.0 / updates)
    weight = 1.0 / (1.0 + distance) ** 2
    for s in range(space.signals):
        own = usual[s]
        if not sensors[s].is_output:
            own.weight = own.weight * math.exp(-dt / RECENT) + weight
            own.typical += (sums[s].mean_read - own.typical) * weight / own.weight
        for other in range(space.signals):
            product = (own.now - own.long_run) * (usual[other].now - usual[other].long_run)
            if math.isfinite(product):
                operation.scatter[s, other] += (product - operation.scatter[s, other]) * share
