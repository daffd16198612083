"""How well a heat loss is known. It counts from the design point, so it is as doubtful as the level of cleanliness."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.engine.twin import Twin
from twin.kernels import Floats
from twin.report.changes import NINETY_PERCENT
from twin.report.what_if import steady_results
from twin.units import to_result_unit


class LossMargin(NamedTuple):
    power: float  # kW either side of `heat_loss`, which hold 90 %
    share: float  # the same, over the heat recovered


def loss_margin(twin: Twin, result: Mapping[str, Any], inputs: Floats) -> LossMargin | None:
    """From each surface's doubt in a row of results, at steady `inputs`. None where it cannot be worked out."""
    model = twin.model
    names = [surface.cleanliness for surface in model.surfaces if result.get(f"{surface.cleanliness}_sd")]
    if not names or result.get("heat_loss") is None:
        return None
    slots = [model.parameter_slot[name] for name in names]
    parameters = np.tile(twin.operating_point()[0], (1 + len(names), 1))
    parameters[:, slots] = [result[name] for name in names]
    for doubted, slot, name in zip(parameters[1:], slots, names, strict=True):
        doubted[slot] += result[f"{name}_sd"]
    with np.errstate(all="ignore"):
        steady = steady_results(model, parameters, np.tile(inputs, (len(parameters), 1)))
        margin = NINETY_PERCENT * np.linalg.norm(steady["heat_loss"][1:] - steady["heat_loss"][0])
        share = float(margin / abs(steady["heat_recovered"][0]))
    return LossMargin(float(to_result_unit(margin, "kW")), share) if 0.0 < share < math.inf else None
