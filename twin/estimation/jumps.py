"""Decides whether a lasting surprise is a new operating point, the plant's doing or a sensor's."""

from typing import NamedTuple

import numpy as np

from twin.estimation import diagnosis
from twin.estimation.diagnosis import Evidence, Prior, Suspects
from twin.estimation.kalman import Measurement
from twin.estimation.operation import Operation
from twin.estimation.state_space import StateSpace
from twin.kernels import Flags, Floats

# Log odds against, within an hour. Work is a cleaning or a repair with no stop.
USUAL, SENSOR, WORK, RARE, SECOND_CAUSE = 2.0, 3.25, 4.0, 7.0, 3.0
ANY_SIZE = 0.5  # degrees of freedom: a sensor may fail by any amount
LIKELIER = 0.6  # a toss-up goes to the plant, where more is at stake
GOOD_FIT = 16.0  # chi-square
MOVE_ERROR, MOST_MOVE_ERROR = 0.05, 0.25  # of the change that a new operating point makes in an output
NONLINEARITY = 0.08  # of the surprise
SIBLING = 0.3  # of a cause's largest direction: how far its others may have moved
LARGEST_LOG_ERROR = 10.0


class Jump(NamedTuple):
    covariance: Floats | None = None  # of the change in the states, if it was the plant's
    cleans: bool = False
    wears: bool = True  # or else it moves only what the filter follows, such as the water in a wheel
    sensor: int = -1  # else the slot of the sensor, and its error
    offset: float = 0.0


def is_new_ground(space: StateSpace, measured: Measurement, operation: Operation, misfit: float) -> bool:
    """Whether the surprise is no more than the model, as well as it fits this plant, errs after so large a move."""
    moves = np.nan_to_num(operation.usual["now"] - operation.usual["calm"])
    moved = measured.h[:, space.sensors["bias"][: space.signals]] @ moves
    spread = measured.spread + np.diag((min(MOVE_ERROR * misfit, MOST_MOVE_ERROR) * moved) ** 2)
    return bool(measured.surprise @ np.linalg.solve(spread, measured.surprise) < 0.5 * GOOD_FIT)


class Circumstances(NamedTuple):
    after_outage: bool  # several things are then done at once
    first_look: bool  # so soon after it that the inputs' moves are those of a restart at another load
    able: Flags  # by signal: it is in use, so it can have failed
    known_errors: Floats  # by signal: a sensor that is off is likely to be set right
    room: tuple[Floats, Floats, Floats]


def explain(
    space: StateSpace, suspects: Suspects, measured: Measurement, operation: Operation, given: Circumstances
) -> Jump | None:
    """None if nothing fits."""
    sensors, size = space.sensors[: space.signals], len(space.states)
    noise = measured.spread + np.diag((NONLINEARITY * measured.surprise) ** 2)
    inputs = np.flatnonzero(np.isfinite(operation.usual["now"] - operation.usual["calm"]) & given.able)
    usual = operation.usual[inputs]
    moved, variance = usual["now"] - usual["calm"], 4.0 * usual["change_variance"] + sensors["noise"][inputs] ** 2
    covariance = np.diag(variance) + 2.0 * given.first_look * operation.scatter[np.ix_(inputs, inputs)]
    # A plant's own moves have heavy tails: this variance gives each the chi-square of Student's t.
    variance = covariance.diagonal()
    tailed = moved**2 / (4.0 * np.log1p(moved**2 / (3.0 * variance)) + 1e-12)
    np.fill_diagonal(covariance, np.maximum(variance, tailed))
    evidence = Evidence(measured.surprise, noise, measured.h, np.zeros((size, size)))
    evidence = diagnosis.with_own_moves(evidence, sensors["bias"][inputs], moved, covariance)
    slots, is_sensor = suspects.slot[suspects.slot >= 0], suspects.is_sensor[suspects.slot >= 0]
    by_signal = np.where(is_sensor & (given.known_errors[slots] == 0.0), SENSOR, USUAL)
    running = [WORK if own.cleans or own.repairs else RARE if own.rare else USUAL for own in suspects.causes]
    by_cause = np.minimum(running, USUAL) if given.after_outage else running
    penalties = np.concatenate([by_cause, np.where(is_sensor & ~given.able[slots], diagnosis.BARRED, by_signal)])

    def log_prior(members: Flags) -> Floats:
        causes = diagnosis.causes_of(suspects, members)
        count = causes.sum(axis=1)
        # A failed sensor stands alone: with a second cause beside it, it would explain any error of the model.
        barred = (count > 2) | ((count > 1) & (members @ suspects.is_sensor))
        second = SECOND_CAUSE * (count > 1) * (not given.after_outage)
        return np.where(barred, -diagnosis.BARRED, -(causes @ penalties) - second)

    found = diagnosis.diagnose(suspects, evidence, Prior(log_prior, ANY_SIZE, given.room))
    left = measured.surprise - measured.h @ found.changes[0]
    if left @ np.linalg.solve(noise, left) > GOOD_FIT or not found.members[0].any():
        return None
    by_sensor = found.members @ suspects.is_sensor
    if found.probability @ by_sensor > LIKELIER:
        likeliest = int(np.argmax(by_sensor))
        slot = int(suspects.slot[np.argmax(found.members[likeliest])])
        pattern = measured.h[:, sensors["bias"][slot]]
        weights = np.linalg.solve(noise, pattern)
        offset = float(weights @ measured.surprise / (weights @ pattern))
        return (
            None if sensors["relative"][slot] and abs(offset) > LARGEST_LOG_ERROR else Jump(sensor=slot, offset=offset)
        )

    weights = found.probability * ~by_sensor
    squares = weights @ found.squared_sizes / weights.sum()
    cause, seen = suspects.cause[suspects.owner], np.linalg.solve(np.linalg.cholesky(noise), measured.h)
    largest = np.zeros(cause.max() + 1)
    np.maximum.at(largest, cause[suspects.signed], squares[suspects.signed])
    unseen = (
        np.linalg.norm(seen @ suspects.directions, axis=0) < 1.0
    )  # its sensors are missing: it may have moved as much
    squares += suspects.signed * largest[cause] * np.where(unseen, 1.0, SIBLING**2)
    members = found.members[~by_sensor][:1]
    first = diagnosis.causes_of(suspects, members)[0]
    cleans = any(named and own.cleans for named, own in zip(first, suspects.causes, strict=False))
    wears = suspects.directions[space.states["assessed"]][:, members[0, suspects.owner]].any()
    return Jump(suspects.directions * squares @ suspects.directions.T, cleans, bool(wears))
