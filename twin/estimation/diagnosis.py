"""The one test that names a cause, for a jump within the hour and for a creep over weeks.

Each suspect moves the readings in a pattern that the model's sensitivities give. A hypothesis is a set of suspects,
and its probability is its prior times the likelihood of the departure, with the sizes integrated out. The answer is
the average over the hypotheses, so that it is as wide as they disagree.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.equipment.protocol import Cause, Model
from twin.estimation.state_space import StateSpace
from twin.kernels import Flags, Floats

BEAM = 5  # hypotheses that are extended by one more suspect
PLANT_TAILS = 2.0  # degrees of freedom
CREDIBLE = 0.95
BARRED = 1e9  # log odds against
HOPELESS = 9.0  # log odds behind the best


class Suspects(NamedTuple):
    """One direction of one of the plant's causes, or one signal's error. Each has a column, and one per side effect."""

    directions: Floats  # typical changes of the states, by column
    owner: NDArray[np.intp]  # of each column; the first columns are the suspects' own
    signed: Flags  # by column: it goes one way only
    cause: NDArray[np.intp]  # by suspect: an index into `causes`, or past them for a signal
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
        np.vstack([evidence.sensitivity, sensitivity]),
        evidence.background,
    )


def diagnose(suspects: Suspects, evidence: Evidence, prior: Prior) -> Diagnosis:
    from scipy.special import log_ndtr

    h, count = evidence.sensitivity, len(suspects.cause)
    whiten = np.linalg.inv(np.linalg.cholesky(evidence.noise + h @ evidence.background @ h.T))
    z, h = whiten @ evidence.departure, whiten @ h
    background, patterns = evidence.background @ h.T, h @ suspects.directions
    # Each suspect is fitted with room to explain the departure alone. Side effects grow and shrink with it.
    visibility = np.sum(patterns[:, :count] ** 2, axis=0)
    alone = np.abs(z @ patterns[:, :count]) / (visibility + 1.0) + 1.0 / np.sqrt(visibility + 1.0)
    needed = np.abs(z @ patterns[:, :count]) / (visibility + 1e-9) - 2.0 / np.sqrt(visibility + 1e-9)
    scale = np.concatenate([np.maximum(np.maximum(alone, needed), 1.0), alone[suspects.owner[count:]]])
    directions, patterns = suspects.directions * scale, patterns * scale
    tails = np.where(suspects.is_sensor, prior.sensor_tails, PLANT_TAILS)
    outer = (patterns.T[:, :, None] * patterns.T[:, None, :]).reshape(len(suspects.owner), -1)
    lowest, highest, doubt = prior.room
    bounded = np.flatnonzero(np.isfinite(lowest) | np.isfinite(highest))

    def weigh(members: Flags) -> tuple[NDArray[Any], ...]:
        active = members[:, suspects.owner].astype(np.float64)
        spread = (active @ outer).reshape(-1, len(z), len(z)) + np.eye(len(z))
        inverse = np.linalg.inv(spread)
        pull = inverse @ z
        sizes = active * (pull @ patterns)
        variances = active * np.maximum(1.0 - inverse.reshape(len(active), -1) @ outer.T, 1e-12)
        changes = sizes @ directions.T + pull @ background.T
        right_way = np.log(2.0) + log_ndtr(sizes / np.sqrt(variances + (1.0 - active)))
        beyond = np.maximum(lowest[bounded] - changes[:, bounded], changes[:, bounded] - highest[bounded])
        odds = -0.5 * (
            pull @ z + np.linalg.slogdet(spread)[1] + np.sum((np.maximum(beyond, 0) / doubt[bounded]) ** 2, 1)
        )
        # The fit took the sizes as normal. Their prior is Student's, about the typical size.
        squares = (sizes**2 + variances) * scale**2
        student = (0.5 * squares / scale**2 + np.log(scale))[:, :count] - 0.5 * (tails + 1) * np.log1p(
            squares[:, :count] / tails
        )
        odds += right_way @ suspects.signed + np.sum(student * members, axis=1) + prior.log_odds(members)
        return members, odds, changes, squares, inverse

    tried = [weigh(np.zeros((1, count), np.bool_))]
    best, extras = tried[0][1].max(), np.eye(count, dtype=np.bool_)[visibility > 1e-2]
    for _ in range(len(evidence.departure) if len(extras) else 0):
        members, odds = tried[-1][:2]
        parents = members[np.argsort(-odds, kind="stable")[:BEAM]]
        grown = (parents[:, None] | extras)[~(parents @ extras.T)]
        grown = grown[list({row.tobytes(): index for index, row in enumerate(grown)}.values())]
        if len(grown) == 0:
            break
        tried.append(weigh(grown))
        if tried[-1][1].max() < best - 2.0:
            break
        best = max(best, tried[-1][1].max())

    members, odds, changes, squares, inverses = map(np.concatenate, zip(*tried, strict=True))
    kept = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds >= odds.max() - HOPELESS)]
    probability = np.exp(odds[kept] - odds.max())
    probability /= probability.sum()
    active, changes = members[kept][:, suspects.owner], changes[kept]
    cross = background + (directions * active[:, None, :]) @ patterns.T
    gains = cross @ inverses[kept]
    before = np.diag(evidence.background) + active @ (directions**2).T
    within = np.maximum(before - np.sum(gains * cross, axis=2), 0.0)
    variance = _trimmed_mean(within + (changes - probability @ changes) ** 2, probability)
    gain = np.tensordot(probability, gains, 1) @ whiten
    return Diagnosis(members[kept], probability, changes, squares[kept], gain, variance)


def _trimmed_mean(values: Floats, probability: Floats) -> Floats:
    """Of each column, without its highest few. Two sd promise 95 %, which a far and unlikely rival does not change."""
    order = np.argsort(values, axis=0, kind="stable")
    kept = np.diff(np.minimum(np.cumsum(probability[order], axis=0), CREDIBLE), axis=0, prepend=0.0)
    return np.asarray(np.sum(kept * np.take_along_axis(values, order, 0), axis=0) / CREDIBLE)


def causes_of(suspects: Suspects, members: Flags) -> Flags:
    """By hypothesis, which causes and signals have a suspect in it."""
    return np.asarray(members @ (suspects.cause[:, None] == np.arange(suspects.cause.max() + 1)))
