"""The one test that names a cause, for a jump within the hour and for a creep over weeks.

Each suspect moves the readings in a pattern that the model's sensitivities give. A hypothesis is a set of suspects,
and its probability is its prior times the likelihood of the departure, with the sizes integrated out. The answer is
the average over the hypotheses, so that it is as wide as they disagree.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.equipment.protocol import Cause, Model
from twin.estimation import hypotheses
from twin.estimation.state_space import StateSpace
from twin.kernels import Flags, Floats

PLANT_TAILS = 2.0  # degrees of freedom
CREDIBLE = 0.95
BARRED = 1e9  # log odds against
HOPELESS = 9.0  # log odds behind the best


class Suspects(NamedTuple):
    """One direction of one of the plant's causes, or one signal's error. Each has a column, and one per side effect."""

    directions: Floats  # typical changes of the states, by column
    owner: NDArray[np.intp]  # of each column; the first columns are the suspects' own
    signed: Flags  # by column: it goes one way only
    cause: NDArray[np.intp]  # by suspect, in rising order: an index into `causes`, or past them for a signal
    slot: NDArray[np.intp]  # the signal, or -1
    is_sensor: Flags  # a signal with no tag cannot fail: its change is the plant's
    causes: Sequence[Cause]


class Evidence(NamedTuple):
    departure: Floats
    noise: Floats  # its covariance
    sensitivity: Floats  # to the states
    background: Floats  # the covariance of changes that need no cause


class Prior(NamedTuple):
    log_odds: Callable[[Flags], Floats]  # of each hypothesis
    sensor_tails: float  # the degrees of freedom of the size of a sensor's error
    room: tuple[Floats, Floats, Floats]  # how far each state can plausibly fall and rise, and the doubt in that


class Diagnosis(NamedTuple):
    """The hypotheses worth keeping, the likeliest first."""

    members: Flags
    probability: Floats
    changes: Floats  # of the states
    squared_sizes: Floats  # expected, by column
    gain: Floats  # of the mean change, on the departure
    variance: Floats  # of the change in each state

    @property
    def mean(self) -> Floats:
        return np.asarray(self.probability @ self.changes)


def line_up(model: Model, space: StateSpace) -> Suspects:
    def column(changes: Mapping[str, float]) -> Floats:
        direction = np.zeros(len(space.states))
        direction[[model.parameter_slot[name] for name in changes]] = list(changes.values())
        return direction * (space.states["variance"] > 0.0)

    plant = [(c, d) for c, cause in enumerate(model.causes) for d in map(column, cause.directions) if d.any()]
    slots = np.flatnonzero(space.sensors["bias"] >= 0)
    sensors = space.sensors[slots]
    errors = np.zeros((len(slots), len(space.states)))
    errors[np.arange(len(slots)), sensors["bias"]] = np.where(
        sensors["mapped"], np.hypot(2.0 * sensors["accuracy"], 5.0 * sensors["noise"]), sensors["unmeasured"]
    )
    side_effects = [
        (suspect, column({name: sd}))
        for suspect, (c, _) in enumerate(plant)
        for name, sd in model.causes[c].side_effects.items()
    ]
    directions = np.array([*(d for _, d in plant), *errors, *(d for _, d in side_effects)]).T
    return Suspects(
        directions,
        np.array([*range(len(plant) + len(slots)), *(suspect for suspect, _ in side_effects)]),
        np.arange(directions.shape[1]) < len(plant),
        np.array([*(c for c, _ in plant), *(len(model.causes) + np.arange(len(slots)))]),
        np.array([-1] * len(plant) + slots.tolist()),
        np.array([False] * len(plant) + sensors["mapped"].tolist()),
        model.causes,
    )


def with_own_moves(evidence: Evidence, biases: NDArray[np.intp], moved: Floats, usual: Floats) -> Evidence:
    """Add how far the inputs' own readings have moved, and how far they usually do: a failing inlet sensor moves."""
    outputs, inputs = len(evidence.departure), len(moved)
    noise, sensitivity = np.zeros((outputs + inputs,) * 2), np.zeros((inputs, evidence.sensitivity.shape[1]))
    noise[:outputs, :outputs], noise[outputs:, outputs:] = evidence.noise, usual
    sensitivity[np.arange(inputs), biases] = -1.0
    return Evidence(
        np.concatenate([evidence.departure, moved]),
        noise,
        np.concatenate([evidence.sensitivity, sensitivity]),
        evidence.background,
    )


def diagnose(suspects: Suspects, evidence: Evidence, prior: Prior) -> Diagnosis:
    h, count = evidence.sensitivity, len(suspects.cause)
    cross = h @ evidence.background
    whiten = np.linalg.inv(np.linalg.cholesky(evidence.noise + cross @ h.T))
    z, patterns, background = whiten @ evidence.departure, (whiten @ h @ suspects.directions).T, whiten @ cross
    # Each suspect is fitted with room to explain the departure alone. Side effects grow and shrink with it.
    visibility, along = np.square(patterns[:count]).sum(axis=1), np.abs(patterns[:count] @ z)
    alone = along / (visibility + 1.0) + 1.0 / np.sqrt(visibility + 1.0)
    needed = along / (visibility + 1e-9) - 2.0 / np.sqrt(visibility + 1e-9)
    scale = np.concatenate([np.maximum(np.maximum(alone, needed), 1.0), alone[suspects.owner[count:]]])
    # With z as one more pattern, the change of the states is [s 1] @ effects: the background takes what s leaves of z.
    patterns = np.concatenate([patterns * scale[:, None], z[None]])
    effects = patterns @ background
    effects[:-1] = (suspects.directions * scale).T - effects[:-1]

    problem = _pose(suspects, prior, scale, patterns, effects)
    members, odds = hypotheses.search(problem, visibility > 1e-2, len(z), prior.log_odds)
    odds -= odds.max()
    kept = (odds >= -HOPELESS).nonzero()[0]
    kept = kept[hypotheses.ranking(odds[kept])]
    members, probability = members.take(kept, axis=0), np.exp(odds[kept])
    probability /= probability.sum()

    columns, sizes, covariance = hypotheses.fit(problem, members)
    own_effects = effects.take(columns, axis=0)
    changes, spread = effects[-1] + np.einsum("hc,hcs->hs", sizes, own_effects), covariance @ own_effects
    within = evidence.background.diagonal() - np.square(background).sum(axis=0)
    within = np.maximum(within + np.einsum("hcs,hcs->hs", spread, own_effects), 0.0)
    # Two sd promise 95 %, which a far and unlikely rival does not change.
    variance = _mean_between(within + np.square(changes - probability @ changes), probability, 0.0, CREDIBLE)
    weighted = patterns.take(columns, axis=0) * probability[:, None, None]
    gain = (background.T + spread.reshape(-1, h.shape[1]).T @ weighted.reshape(-1, len(z))) @ whiten
    squares = np.zeros((len(kept), len(patterns)))
    squares[np.arange(len(kept))[:, None], columns] = np.square(sizes) + covariance.diagonal(0, 1, 2)
    return Diagnosis(members, probability, changes, squares[:, :-1] * np.square(scale), gain, variance)


def _pose(suspects: Suspects, prior: Prior, scale: Floats, patterns: Floats, effects: Floats) -> hypotheses.Problem:
    columns = np.empty(len(scale), hypotheses.COLUMN)
    columns["owner"], columns["signed"], columns["scale"] = suspects.owner, suspects.signed, scale
    columns["tails"] = np.where(suspects.is_sensor[suspects.owner], prior.sensor_tails, PLANT_TAILS)
    lowest, highest, doubt = prior.room
    moves, room = effects.T / doubt[:, None], np.concatenate([-lowest / doubt, highest / doubt])
    limits = np.concatenate([-moves, moves])
    limits[:, -1] -= room
    gram = patterns @ patterns.T + np.eye(len(patterns))
    return hypotheses.Problem(columns, gram, np.ascontiguousarray(limits[np.isfinite(room)]))


def covering_variance(distances: Floats, probability: Floats) -> Floats:
    """Of each state: that with which two sd reach as far as the credible hypotheses lie from the answer."""
    return _mean_between(np.square(0.5 * distances), probability, 2.0 * CREDIBLE - 1.0, CREDIBLE)


def _mean_between(values: Floats, probability: Floats, low: float, high: float) -> Floats:
    """Of each column's values between two quantiles."""
    values = values.T.copy()
    below = np.minimum(np.maximum(probability.take(values.argsort()).cumsum(axis=1), low), high) - low
    values.sort()
    total = values[:, 0] * below[:, 0] + np.einsum("sh,sh->s", values[:, 1:], below[:, 1:] - below[:, :-1])
    return np.asarray(total / (high - low))


def causes_of(suspects: Suspects, members: Flags) -> Flags:
    """By hypothesis, which causes and signals have a suspect in it."""
    belongs = suspects.cause[:, None] == np.arange(suspects.cause[-1] + 1)
    return np.asarray(members @ belongs.astype(np.float64) > 0.0)  # BLAS does not multiply flags
