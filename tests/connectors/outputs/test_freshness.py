import time

import pytest

from connectors.outputs.freshness import Freshness


@pytest.mark.parametrize(
    ("stale_after", "ages", "left"),
    [
        (None, [20, 10], 50),  # a minute at least
        (None, [700, 100], 1700),  # three steps
        (None, [90_010, 90_000, 100], -40),  # a gap is not a step
        (None, [-86_400], 60),  # a clock that is ahead gains nothing
        (500.0, [100], 400),
    ],
)
def test_how_long_the_last_result_stays_fresh(stale_after, ages, left):
    freshness, now = Freshness(stale_after), time.time()
    assert [freshness.seconds_left("aph", now - age) for age in ages][-1] == pytest.approx(left, abs=5)


def test_a_step_from_a_clock_that_was_ahead_holds_back_no_other():
    freshness = Freshness(None)
    freshness.seconds_left("a", time.time() + 1e7)
    assert freshness.seconds_left("a", time.time()) > 0.0
