"""The test of causes and the reconciliation, against the closed forms of the linear normal case."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from twin.estimation.diagnosis import Evidence, Prior, Suspects, diagnose
from twin.estimation.reconciliation import remaining_sd

UNBOUNDED = (np.full(3, -np.inf), np.full(3, np.inf), np.ones(3))
# Wear moves two readings apart, and each sensor moves its own.
SENSITIVITY = np.array([[-1.0, 1.0, 0.0], [1.0, 0.0, 1.0]])
SUSPECTS = Suspects(
    np.eye(3), np.arange(3), np.array([True, False, False]), np.arange(3), np.arange(3) - 1, np.arange(3) > 0, ()
)


def diagnosed(departure, sensitivity=SENSITIVITY, background=None):
    noise = 0.02**2 * np.eye(len(departure))
    evidence = Evidence(np.array(departure), noise, sensitivity, np.zeros((3, 3)) if background is None else background)
    return diagnose(SUSPECTS, evidence, Prior(lambda members: -2.0 * members.sum(axis=1), 2.0, UNBOUNDED))


@pytest.mark.parametrize("changes", [(0.8, 0, 0), (0, -0.7, 0), (0, 0, 30.0)])
def test_one_cause_is_named_with_its_size(changes):
    found = diagnosed(SENSITIVITY @ changes)
    assert found.members[0].tolist() == [change != 0 for change in changes]
    assert found.changes[0] == pytest.approx(changes, abs=0.02)


def test_noise_is_no_cause():
    assert not diagnosed([0.02, -0.01]).members[0].any()


def test_wear_does_not_go_backwards():
    assert diagnosed(SENSITIVITY @ (-0.8, 0, 0)).members[0].tolist() == [False, True, True]


def test_causes_that_one_reading_cannot_tell_apart_share_the_odds_and_widen_the_sd():
    found = diagnosed([0.8], SENSITIVITY[1:])
    alone = {int(np.argmax(own)): p for own, p in zip(found.members, found.probability, strict=True) if own.sum() == 1}
    assert alone[0] / alone[2] == pytest.approx(2.0, rel=0.05)  # wear has all of its prior on this side
    assert np.sqrt(found.variance[0]) > 0.25


def test_with_no_suspect_it_is_the_normal_posterior():
    background, departure = np.diag([4.0, 1.0, 0.25]), np.array([0.3, -0.1])
    evidence = Evidence(departure, 0.01 * np.eye(2), SENSITIVITY, background)
    found = diagnose(SUSPECTS, evidence, Prior(lambda members: -1e9 * members.sum(axis=1), 2.0, UNBOUNDED))
    covariance = np.linalg.inv(np.linalg.inv(background) + SENSITIVITY.T @ SENSITIVITY / 0.01)
    posterior = multivariate_normal(covariance @ SENSITIVITY.T @ departure / 0.01, covariance)
    assert found.mean == pytest.approx(posterior.mean)
    assert found.variance == pytest.approx(np.diag(posterior.cov))


def test_two_sensors_leave_the_doubt_of_their_weighted_mean():
    sd = remaining_sd(SENSITIVITY, np.array([1e4, 3.0**2, 4.0**2]))
    assert sd[0] == pytest.approx((1 / 9 + 1 / 16) ** -0.5, rel=1e-3)
