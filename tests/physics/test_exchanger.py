import math

import numpy as np
import pytest
from ht import effectiveness_from_NTU
from hypothesis import given
from hypothesis import strategies as st

from twin.physics.exchanger import (
    WALL_CELLS,
    Side,
    counterflow_effectiveness,
    counterflow_transfer,
    fouled_conductance,
    relax_wall,
)

rates = st.floats(10.0, 1e5)


@given(st.floats(0.01, 30.0), st.sampled_from([0.01, 0.3, 0.8, 0.999, 1.0]))
def test_counterflow_agrees_with_ht(ntu, ratio):
    assert counterflow_effectiveness(ntu, ratio) == pytest.approx(effectiveness_from_NTU(ntu, ratio, "counterflow"))


def test_a_deposit_is_a_resistance_in_series():
    added = 1 / fouled_conductance(100.0, 100.0, 0.8) - 1 / 100.0
    assert added == pytest.approx(0.0025)
    assert 1 / fouled_conductance(60.0, 100.0, 0.8) - 1 / 60.0 == pytest.approx(added)


@given(rates, rates, rates, rates, st.floats(1.0, 3600.0))
def test_the_wall_gives_up_what_the_streams_gain_and_decays(hot_rate, cold_rate, hot_film, cold_film, dt):
    hot, cold, capacity = Side(hot_rate, hot_film, 600.0), Side(cold_rate, cold_film, 300.0), 1e6
    duty = 300.0 * counterflow_transfer(1 / (1 / hot_film + 1 / cold_film), hot_rate, cold_rate)
    steady, work = np.empty(WALL_CELLS), np.empty((3, WALL_CELLS))
    relax_wall(hot, cold, duty, capacity, math.inf, steady, work)
    wall = np.linspace(300.0, 600.0, WALL_CELLS)
    before = wall.copy()
    carried = relax_wall(hot, cold, duty, capacity, dt, wall, work)
    assert sum(carried) * dt == pytest.approx(capacity * (before - wall).mean(), rel=1e-6, abs=1e-2)
    assert np.abs(wall - steady).max() <= np.abs(before - steady).max()
