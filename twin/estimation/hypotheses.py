"""Fits sets of suspects to a departure, and searches for the sets that explain it best.

The departure z is whitened and the sizes s have unit priors: z = P s + noise. With the few columns of P that a
hypothesis has, A = I + P'P, the sizes are inv(A) P'z and their covariance is inv(A). By Woodbury's identity the
likelihood needs no more than that, so the cost of a hypothesis does not grow with the number of readings.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.estimation.small_matrices import sweep
from twin.kernels import Flags, Floats, Records, kernel, record_type

BEAM = 5  # hypotheses that are extended by one more suspect
LEAST_VARIANCE = 1e-12  # of a size
TIE = 1e-7  # in log odds

COLUMN = record_type(
    owner=np.int64,  # the suspect
    signed=np.bool_,  # it goes one way only
    scale=np.float64,  # the size that counts as one, over the typical size
    tails=np.float64,  # degrees of freedom of the size; only of a suspect's own column
)
_EARLIER = np.tri(BEAM, k=-1, dtype=np.bool_)


class Problem(NamedTuple):
    columns: Records
    gram: Floats  # I + [P z]'[P z]
    limits: Floats  # each row times [s 1] is by how many sd a state passes one of its plausible bounds


class Fits(NamedTuple):
    """By hypothesis. Those with fewer columns than the widest are filled up with zeros, under the index of z."""

    columns: NDArray[np.int64]
    sizes: Floats
    covariance: Floats


def search(problem: Problem, visible: Flags, most: int, log_prior: Callable[[Flags], Floats]) -> tuple[Flags, Floats]:
    """A beam search among sets of at most so many visible suspects. Returns all that it tried, with their log odds."""
    chosen, work = np.empty((1, len(problem.gram)), np.int64), np.empty((1, *problem.gram.shape))

    def weigh(members: Flags) -> Floats:
        odds = np.empty(len(members))
        _fit(*problem, members, chosen, work, odds)
        return odds + log_prior(members)

    # None and each one alone are always tried.
    members = np.eye(len(visible) + 1, len(visible), -1, np.bool_)[np.concatenate([[True], visible])]
    odds = weigh(members)
    tried, weighed = [members], [odds]
    best, members, odds = odds[0], members[1:], odds[1:]
    for _ in range(min(most, len(members)) - 1):
        if (latest := odds.max()) < best - 2.0:
            break
        best, members = max(best, latest), _extend(members.take(ranking(odds)[:BEAM], axis=0), visible)
        odds = weigh(members)
        tried.append(members)
        weighed.append(odds)
    return np.concatenate(tried), np.concatenate(weighed)


def ranking(odds: Floats) -> NDArray[np.intp]:
    """The likeliest first. Sets that explain exactly alike keep their order, whatever rounding has done to them."""
    return np.rint(odds / -TIE).argsort(kind="stable")


def fit(problem: Problem, members: Flags) -> Fits:
    count, width = len(members), 1 + members[:, problem.columns["owner"]].sum(axis=1).max()
    chosen, swept = np.full((count, width), len(problem.columns), np.int64), np.zeros((count, width, width))
    _fit(*problem, members, chosen, swept, np.empty(count))
    return Fits(chosen[:, 1:], swept[:, 1:, 0], swept[:, 1:, 1:])


def _extend(parents: Flags, visible: Flags) -> Flags:
    """Each with one more suspect. A set that two parents lead to comes from the earlier."""
    lacks = parents > parents[:, None]  # [i, j]: what j has and i has not
    neighbours = (lacks.sum(axis=2) == 1) & _EARLIER[: len(parents), : len(parents)]
    parent, added = (visible > (parents | (neighbours[:, None] @ lacks)[:, 0])).nonzero()
    members = parents.take(parent, axis=0)
    members[np.arange(len(added)), added] = True
    return members


@kernel
def _fit(
    columns: Records,
    gram: Floats,
    limits: Floats,
    members: Flags,
    chosen: NDArray[np.int64],
    swept: Floats,
    odds: Floats,
) -> None:
    """Fill in each hypothesis's log likelihood, less a constant. `chosen` and `swept` hold each, or just one."""
    for h in range(len(members)):
        own, a = chosen[h % len(chosen)], swept[h % len(swept)]
        own[0], active = len(columns), 0
        for c in range(len(columns)):
            if members[h, columns[c].owner]:
                active += 1
                own[active] = c
        size = 1 + active
        for i in range(size):
            for j in range(size):
                a[i, j] = gram[own[i], own[j]]
        total = -0.5 * sweep(a, size, size - 1)
        total -= 0.5 * a[0, 0]
        for r in range(len(limits)):
            beyond = limits[r, own[0]]
            for i in range(1, size):
                beyond += limits[r, own[i]] * a[i, 0]
            if beyond > 0.0:
                total -= 0.5 * beyond * beyond
        for i in range(1, size):
            column, variance = columns[own[i]], a[i, i] if a[i, i] > LEAST_VARIANCE else LEAST_VARIANCE
            if column.signed:  # twice the chance that it went the right way
                total += _log_erfc(-a[i, 0] / math.sqrt(2.0 * variance))
            if own[i] == column.owner:  # the fit took the size as normal; its prior is Student's, about the typical
                square, scale, tails = a[i, 0] * a[i, 0] + variance, column.scale, column.tails
                total += (
                    0.5 * square + math.log(scale) - 0.5 * (tails + 1.0) * math.log1p(square * scale * scale / tails)
                )
        odds[h] = total


@kernel
def _log_erfc(x: float) -> float:
    if x < 25.0:
        return math.log(math.erfc(x))
    u = 0.5 / (x * x)  # erfc would underflow, so this is its asymptotic series
    return math.log((1.0 - u * (1.0 - 3.0 * u * (1.0 - 5.0 * u))) / (x * math.sqrt(math.pi))) - x * x
