"""Decides whether a lasting surprise is the plant's doing or a sensor's.

Each candidate is fitted to the residuals. It costs its chi-square, a fee for every direction that it uses, and a
penalty for being rare. The plant moves several residuals in a pattern that the model can explain; a sensor moves one.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Cause, Model
from twin.estimation.layout import Layout
from twin.estimation.weighing import Update
from twin.kernels import Floats

DIRECTION_FEE, SENSOR_PENALTY, RARE_PENALTY, SECOND_CAUSE_PENALTY = 4.0, 3.0, 6.0, 6.0
GOOD_FIT = 16.0  # chi-square
MOVE_ERROR, MOST_MOVE_ERROR = 0.05, 0.25  # of the change that a new operating point makes in an output
LARGEST_LOG_ERROR = 10.0
NONLINEARITY = 0.08  # of the surprise


class Diagnosis(NamedTuple):
    cost: float
    misfit: float
    causes: tuple[Cause, ...] = ()
    freedom: Floats | None = None  # to add to the parameters' covariance
    sensor: int | None = None  # its slot
    offset: float = 0.0


def directions(model: Model, changes: Sequence[Mapping[str, float]]) -> Floats:
    """A column per change, over the model's parameters. Those that are held fixed stay out."""
    matrix = np.zeros((len(model.parameters), len(changes)))
    for column, direction in enumerate(changes):
        for name, change in direction.items():
            place = model.parameter_slot[name]
            matrix[place, column] = change if model.parameters[place].sd > 0.0 else 0.0
    return matrix


def is_new_ground(layout: Layout, update: Update) -> bool:
    """Whether the surprise is no more than the model, as well as it fits this plant, errs after so large a move."""
    inputs = layout.channels[layout.channels["is_input"] & np.isfinite(layout.channels["calm_read"])]
    now, before = inputs["mean_read"], inputs["calm_read"]
    moves = np.where(inputs["relative"], 2.0 * (now - before) / np.maximum(now + before, 1e-9), now - before)
    moved = update.h[:, inputs["bias"]] @ np.nan_to_num(moves)
    share = min(MOVE_ERROR * layout.clock[0].misfit, MOST_MOVE_ERROR)
    spread = update.spread + np.diag((share * moved) ** 2)
    return bool(update.surprise @ np.linalg.solve(spread, update.surprise) < 0.5 * GOOD_FIT)


def diagnose(model: Model, layout: Layout, mean: Floats, update: Update, after_outage: bool) -> Diagnosis | None:
    """The cheapest explanation, or None if nothing fits."""
    spread = update.spread + np.diag((NONLINEARITY * update.surprise) ** 2)
    whiten = np.linalg.inv(np.linalg.cholesky(spread))
    surprise, h = whiten @ update.surprise, whiten @ update.h
    groups = itertools.chain(itertools.combinations(model.causes, 1), itertools.combinations(model.causes, 2))
    plant = (_blame_plant(model, causes, mean, surprise, h, after_outage) for causes in groups)
    candidates = [*filter(None, plant), *_blame_sensors(layout, surprise, h)]
    best = min(candidates, key=lambda candidate: candidate.cost, default=None)
    return best if best is not None and best.misfit < GOOD_FIT else None


def _blame_plant(
    model: Model, causes: tuple[Cause, ...], mean: Floats, surprise: Floats, h: Floats, after_outage: bool
) -> Diagnosis | None:
    from scipy.optimize import nnls

    count = len(model.parameters)
    blocks = [directions(model, cause.directions) for cause in causes]
    matrix = np.hstack(blocks)
    # The ridge keeps a direction that the sensors barely see from taking an absurd size.
    ridge = 0.3 * np.eye(matrix.shape[1])
    side_effects = np.hstack([directions(model, [{n: sd} for n, sd in cause.side_effects.items()]) for cause in causes])
    seen = h[:, :count] @ side_effects
    discount = np.linalg.inv(np.linalg.cholesky(np.eye(len(h)) + seen @ seen.T))
    h, surprise = discount @ h[:, :count], discount @ surprise
    sizes, _ = nnls(np.vstack([h @ matrix, ridge]), np.concatenate([surprise, np.zeros(len(ridge))]))
    largest = sizes.max()
    change = matrix @ sizes
    for parameter, before, step in zip(model.parameters, mean, change, strict=False):
        low, high = parameter.plausible
        if (step < 0.0 and before + step < low) or (step > 0.0 and before + step > high):
            return None

    freedom = largest**2 * side_effects @ side_effects.T
    cost = SECOND_CAUSE_PENALTY * (len(causes) - 1) * (not after_outage)
    for cause, block in zip(causes, blocks, strict=True):
        own, sizes = sizes[: block.shape[1]], sizes[block.shape[1] :]
        if not own.any():
            return None
        unseen = np.linalg.norm(h @ block, axis=0) < 1.0  # its sensors are missing, so it may have moved as much
        freedom += block * (own**2 + (np.where(unseen, 1.0, 0.3) * own.max()) ** 2) @ block.T
        cost += DIRECTION_FEE + (0.0 if after_outage else RARE_PENALTY * cause.rare + np.count_nonzero(own) - 1)
    misfit = float(np.sum((surprise - h @ change) ** 2))
    return Diagnosis(cost + misfit, misfit, causes, freedom)


def _blame_sensors(layout: Layout, surprise: Floats, h: Floats) -> Iterator[Diagnosis]:
    for slot, channel in enumerate(layout.channels):
        if channel.bias < 0 or channel.offset != 0.0 or (channel.is_input and channel.count > 0):
            continue
        pattern = h[:, channel.bias]
        if not pattern.any():
            continue
        offset = float(pattern @ surprise / (pattern @ pattern))
        if channel.relative and abs(offset) > LARGEST_LOG_ERROR:
            continue
        misfit = float(np.sum((surprise - offset * pattern) ** 2))
        cost = misfit + DIRECTION_FEE + SENSOR_PENALTY
        if channel.is_input and math.isfinite(channel.calm_read):
            # An input that has failed shows the jump in its own reading.
            error = -math.expm1(offset) * channel.mean_read if channel.relative else -offset
            moved = channel.mean_read - channel.calm_read
            usual = 4.0 * channel.change_variance + (channel.noise * (channel.design if channel.relative else 1.0)) ** 2
            cost += 4.0 * (math.log1p((moved - error) ** 2 / (3.0 * usual)) - math.log1p(moved**2 / (3.0 * usual)))
        yield Diagnosis(cost, misfit, sensor=slot, offset=offset)
