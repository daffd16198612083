"""Searches over one setting at many operating points at once."""

from collections.abc import Callable

import numpy as np

from twin.equipment.protocol import Model
from twin.kernels import Floats


def steady_at(model: Model, parameters: Floats, rows: Floats, slot: int, values: Floats | float) -> Floats:
    """The steady rows with one input set to `values`."""
    changed = rows.copy()
    changed[:, slot] = values
    return model.steady(parameters, changed)


def lowest_meeting(
    margin: Callable[[Floats], Floats], low: Floats, high: Floats, halvings: int = 4
) -> tuple[Floats, Floats]:
    """The lowest value in low..high at which a rising `margin` is at least zero, and the margin there.

    That margin is negative where even `high` falls short, positive where `low` already has room, and otherwise zero.
    The work is fixed, so that each point's result does not depend on the others.
    """
    at_low, at_high = margin(low), margin(high)
    below, above, at_below, at_above = low, high, at_low, at_high
    with np.errstate(all="ignore"):
        for turn in range(halvings + 2):
            share = 0.5 if turn < halvings else np.fmin(np.fmax(at_below / (at_below - at_above), 0.0), 1.0)
            middle = below + share * (above - below)
            if turn > halvings:
                break
            at_middle = margin(middle)
            meets = at_middle >= 0.0
            below, at_below = np.where(meets, below, middle), np.where(meets, at_below, at_middle)
            above, at_above = np.where(meets, middle, above), np.where(meets, at_middle, at_above)
    value = np.where(at_low >= 0.0, low, np.where(at_high < 0.0, high, middle))
    return value, np.where(at_low >= 0.0, at_low, np.minimum(at_high, 0.0))
