"""The sentence that gives a piece of advice, or the reason that there is none."""

import math
from enum import IntEnum

from twin.engine.costs import figure, worth
from twin.equipment.protocol import Lever
from twin.equipment.settings import Prices
from twin.units import result_scale, to_result_unit


class Reason(IntEnum):
    """Why advice is withheld. Codes from `signal` on count through the lever's `needs`."""

    none = 0
    no_data = 1
    stopped = 2
    learning = 3
    abnormal = 4
    signal = 5


_REASONS = (
    "",
    "there is no data",
    "the unit is stopped",
    "the twin is still learning",
    "the unit is not in normal operation",
)


def sentence(
    lever: Lever,
    prices: Prices,
    withheld: float,
    value: float,
    gain: float,
    present: float,
    reason: float,
    feasible: float,
    margin: float,
    retreat: float,
    *extras: float,
) -> str:
    if withheld:
        reasons = (*_REASONS, *(f"{name} is not available" for name in lever.needs))
        return f"No advice on {lever.noun}: {reasons[int(withheld)]}."
    limit = [*lever.reasons, *(known.words for known in lever.limits)][int(reason)]
    if math.isnan(value):
        blocked = "every allowed setting would break a limit, or go further past it. Limit: " * (margin < 0.0)
        return f"No advice on {lever.noun}: {blocked}{limit}."

    unit, step = lever.column.unit, lever.step * (value if lever.relative_step else 1.0)
    factor, offset = result_scale(unit)
    decimals = min(max(math.ceil(-math.log10(max(step / factor, 1e-3))), 0), 3)  # enough to show one step
    target = f"{(value - offset) / factor:.{decimals}f} {unit}"
    if feasible and lever.bound == ("least" if present >= value else "most"):
        action = f"Keep {lever.noun} at or {'above' if lever.bound == 'least' else 'below'} {target}"
    elif abs(value - present) < 2.0 * step:
        action = f"Keep {lever.noun} at {target}"
    else:
        change = f"from {(present - offset) / factor:.{decimals}f} {unit} to {target}"
        effect = f"{'gains' if gain >= 0.0 else 'costs'} {worth(gain, prices, lever.gain_is_fuel)}"
        action = f"{'Raise' if value > present else 'Lower'} {lever.noun} {change}: this {effect}"
    if not feasible:
        action = f"No setting of {lever.noun} meets the constraint. As the nearest, {action[0].lower()}{action[1:]}"
    said = f"{action}. Limit: {limit}."
    if margin < 0.0:
        said += " That is crossed already." if retreat else " That has no room left."
    elif margin >= 0.05:
        said += f" Another {margin:.1f} K is kept in hand for what the twin cannot know."
    if not (lever.detail and any(extras)):
        return said
    details = {
        c.name: f"{figure(to_result_unit(x, c.unit))} {c.unit}" for c, x in zip(lever.extras, extras, strict=True)
    }
    return f"{said} {lever.detail.format_map(details)}"
