"""The soft sensor's Jacobians against its own readings."""

import numpy as np
import pytest

from tests.support.plants import example, new_twin
from twin.estimation.soft_sensor import Case


@pytest.mark.parametrize("kind", ["air_preheater", "bath_heater", "exchanger", "heat_wheel", "recuperator"])
def test_cases_solved_together_are_as_alone_and_have_the_slopes_of_their_readings(kind):
    estimator, random = new_twin(example(kind)).estimator, np.random.default_rng(0)
    space, sensor = estimator.space, estimator.assessment.soft_sensor
    sd, design = np.sqrt(space.states["variance"]), estimator.filter.centre[: space.signals]
    first, second = space.states["prior"] - 0.1 * sd * random.random((2, len(sd)))
    step, point = 1e-3 * sd * random.random(len(sd)), design * 1.01

    linears, (moved,) = sensor.solve([Case(first, design), Case(second, point)], [Case(second + step, point)])

    for together, case in zip(linears, [(first, design), (second, point)], strict=True):
        for own, alone in zip(together, sensor.linearise(*case), strict=True):
            np.testing.assert_allclose(own, alone, rtol=1e-7, atol=1e-7)
    applies = np.isfinite(moved)
    assert applies.any()
    assert not linears[1].jacobian[~applies].any()
    assert (moved - linears[1].readings)[applies] == pytest.approx((linears[1].jacobian @ step)[applies], rel=0.01)
