"""The fit in the space of the sizes, against the likelihood in the space of the readings."""

import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from twin.estimation.hypotheses import BEAM, COLUMN, Problem, fit, ranking, search

OWNERS = np.array([0, 1, 2, 3, 1])  # the second suspect has a side effect
EVERY_SET = np.array(list(itertools.product([False, True], repeat=4)))


def posed(patterns, z, limits):
    columns = np.array([(owner, c < 2, 1.5, 4.0) for c, owner in enumerate(OWNERS)], COLUMN)
    both = np.column_stack([patterns, z])
    return Problem(columns, both.T @ both + np.eye(len(OWNERS) + 1), limits)


def closed_form(patterns, z, limits, members):
    active = members[OWNERS]
    own = patterns * active
    spread = np.eye(len(z)) + own @ own.T
    sizes, covariance = own.T @ np.linalg.solve(spread, z), np.diag(active) - own.T @ np.linalg.solve(spread, own)
    squares, signed = (sizes**2 + np.diag(covariance))[:4][members], np.flatnonzero(active[:2])
    odds = multivariate_normal(cov=spread).logpdf(z) - 0.5 * np.sum(np.maximum(limits @ [*sizes, 1.0], 0.0) ** 2)
    odds += np.sum(np.log(2.0) + norm.logcdf(sizes[signed] / np.sqrt(np.diag(covariance)[signed])))
    return sizes, covariance, odds + np.sum(0.5 * squares + np.log(1.5) - 2.5 * np.log1p(squares * 1.5**2 / 4.0))


@pytest.mark.parametrize("first_size", [0.8, -0.2, -30.0])  # the last is so far the wrong way that erfc underflows
def test_sizes_and_odds_are_those_of_the_full_covariance(first_size):
    random = np.random.default_rng(0)
    patterns, limits = 5.0 * random.standard_normal((6, 5)), random.standard_normal((3, 6))
    z = patterns @ [first_size, 0.5, 0.0, -1.0, 0.2] + random.standard_normal(6)
    problem = posed(patterns, z, limits)

    for members, columns, sizes, covariance in zip(EVERY_SET, *fit(problem, EVERY_SET), strict=True):
        expected_sizes, expected_covariance, _ = closed_form(patterns, z, limits, members)
        assert sizes == pytest.approx(np.append(expected_sizes, 0.0)[columns], abs=1e-9)
        assert covariance == pytest.approx(np.pad(expected_covariance, (0, 1))[np.ix_(columns, columns)], abs=1e-9)

    tried, odds = search(problem, np.ones(4, np.bool_), 6, lambda members: np.zeros(len(members)))
    expected = np.array([closed_form(patterns, z, limits, members)[2] for members in tried])
    assert odds - odds[0] == pytest.approx(expected - expected[0], abs=1e-6)


@pytest.mark.parametrize(("visible", "most"), [((1, 1, 1, 1), 9), ((1, 0, 1, 1), 9), ((1, 1, 1, 1), 2), ((0,) * 4, 9)])
def test_a_wide_enough_beam_tries_each_set_of_visible_suspects_once(visible, most):
    visible = np.array(visible, np.bool_)
    assert len(visible) <= BEAM
    problem = posed(np.eye(5), np.zeros(5), np.zeros((0, 6)))
    tried, _ = search(problem, visible, most, lambda members: 9.0 * members.sum(axis=1))
    assert sorted(tried.tolist()) == [own.tolist() for own in EVERY_SET if (own <= visible).all() and own.sum() <= most]


def test_rounding_does_not_reorder_sets_that_explain_alike():
    assert ranking(np.array([-3.0, -1.0 - 1e-13, -1.0, -1.0 + 1e-13, -0.999])).tolist() == [4, 1, 2, 3, 0]
