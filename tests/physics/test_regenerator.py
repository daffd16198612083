import math

import numpy as np
import pytest
from ht import effectiveness_from_NTU

from twin.physics.exchanger import counterflow_transfer
from twin.physics.regenerator import Matrix, effective_conductance, rotation_table
from twin.physics.rotor_grid import rotor_grid, turn

# NTU0, C*, Cr* and the effectiveness of an independent converged solution.
CONVERGED = [
    (1, 1, 0.2, 0.1987),
    (1, 0.9, 1, 0.4763),
    (1, 0.7, 5, 0.5365),
    (2, 1, 0.5, 0.4552),
    (2, 0.9, 1.5, 0.6546),
    (2, 0.7, 20, 0.7324),
    (3, 1, 0.8, 0.6243),
    (3, 0.9, 2, 0.7530),
    (3, 0.5, 0.2, 0.2000),
    (5, 1, 1, 0.7375),
    (5, 0.9, 5, 0.8615),
    (5, 0.5, 0.5, 0.4966),
    (10, 1, 1.5, 0.8693),
    (10, 0.9, 20, 0.9446),
    (10, 0.5, 0.8, 0.7644),
    (15, 1, 2, 0.9172),
    (15, 0.7, 0.2, 0.2000),
    (15, 0.5, 1, 0.8965),
]


def reduced(ntu, ratio, matrix_ratio, conduction=0.0):
    conductance = effective_conductance(Matrix(1.0, conduction, rotation_table()), ntu, 1 / ratio, 1.0, matrix_ratio)
    return counterflow_transfer(conductance, 1 / ratio, 1.0)


def fine(ntu, ratio, matrix_ratio, conduction=0.0, hot_over_cold=1.0):
    layers = 60
    grid = rotor_grid([60, 60], layers, 1.0, conduction, 1.0, 0.0)
    grid.inlets[:] = 1.0, 0.0
    grid.rates[:] = [[1 / ratio], [1.0]]
    grid.conductances[:] = np.array([[1 + hot_over_cold], [1 + 1 / hot_over_cold]]) * ntu / layers
    turn(grid, matrix_ratio, math.ceil(5 + 2 * ntu * matrix_ratio) / matrix_ratio)
    turn(grid, matrix_ratio, 1 / matrix_ratio)
    return grid.faces[1, 0]


@pytest.mark.parametrize(("ntu", "ratio", "matrix_ratio", "expected"), [*CONVERGED, (6, 1, 10, 0.8559)])
def test_both_models_match_converged_solutions(ntu, ratio, matrix_ratio, expected):
    assert reduced(float(ntu), float(ratio), float(matrix_ratio)) == pytest.approx(expected, abs=0.001)
    assert fine(ntu, ratio, float(matrix_ratio)) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(("ntu", "ratio"), [(0.5, 0.3), (3.0, 0.9), (8.0, 1.0), (40.0, 0.5), (100.0, 0.05)])
def test_a_fast_rotor_is_a_counterflow_exchanger(ntu, ratio):
    assert reduced(ntu, ratio, 500.0) == pytest.approx(effectiveness_from_NTU(ntu, ratio, "counterflow"), abs=1e-4)


@pytest.mark.parametrize("matrix_ratio", [0.0, 0.001, 0.03, 0.1])
def test_a_slow_rotor_carries_its_whole_heat_capacity(matrix_ratio):
    assert reduced(5.0, 0.9, matrix_ratio) == pytest.approx(matrix_ratio, rel=0.02, abs=1e-6)


def test_effectiveness_never_falls_with_speed():
    for ntu in (0.7, 4.0, 25.0):
        assert np.diff([reduced(ntu, 0.85, speed) for speed in np.geomspace(0.01, 100, 300)]).min() > -1e-6


@pytest.mark.parametrize(("ntu", "ratio", "conduction"), [(4.0, 1.0, 0.02), (12.0, 1.0, 0.05), (6.0, 0.85, 0.04)])
def test_axial_conduction_costs_what_it_does_on_the_fine_grid(ntu, ratio, conduction):
    loss = fine(ntu, ratio, 5.0) - fine(ntu, ratio, 5.0, conduction)
    assert reduced(ntu, ratio, 5.0) - reduced(ntu, ratio, 5.0, conduction) == pytest.approx(loss, rel=0.15)


@pytest.mark.parametrize("hot_over_cold", [0.5, 2.0])
@pytest.mark.parametrize("matrix_ratio", [0.5, 1.0, 4.0])
def test_unequal_sides_need_no_table_of_their_own(hot_over_cold, matrix_ratio):
    expected = fine(4.0, 0.9, matrix_ratio, hot_over_cold=hot_over_cold)
    assert reduced(4.0, 0.9, matrix_ratio) == pytest.approx(expected, abs=0.005)
