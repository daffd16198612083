"""A rotary regenerator as a counterflow exchanger whose conductance is reduced by rotation and conduction."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from twin.kernels import Floats, kernel
from twin.physics.kept_tables import kept_table

# The table's axes: NTU0 and Cr* rise geometrically, C* linearly.
_LOWEST_NTU, _NTU_PER_DOUBLING, _NTU_POINTS = 0.125, 2, 19
_LOWEST_CR, _CR_PER_DOUBLING, _CR_POINTS = 0.0625, 6, 49
_HIGHEST_CR = _LOWEST_CR * 2.0 ** ((_CR_POINTS - 1) / _CR_PER_DOUBLING)
_RATIO_STEP, _RATIO_POINTS = 0.1, 10
_MODES = 12


class Matrix(NamedTuple):
    heat_capacity: float  # J/K
    axial_conductance: float  # k A / L, W/K
    rotation_table: Floats


@kernel
def effective_conductance(matrix: Matrix, conductance: float, hot_rate: float, cold_rate: float, speed: float) -> float:
    """The conductance of the counterflow exchanger that transfers as much as this rotor. `speed` is in 1/s."""
    least = min(hot_rate, cold_rate)
    ntu = conductance / least
    ratio = least / max(hot_rate, cold_rate)
    rotation = rotation_factor(matrix.rotation_table, ntu, ratio, matrix.heat_capacity * speed / least)
    return conductance * rotation * conduction_factor(ntu * rotation, matrix.axial_conductance / least)


@kernel
def conduction_factor(ntu: float, conduction_number: float) -> float:
    """Effective over true NTU under axial conduction, lambda = k A / (L Cmin).

    The closed solution for balanced counterflow with equal hA on both sides (Kroeger):
    (1 + lambda Phi) / (1 + lambda NTU), Phi = r tanh(NTU / r), r = sqrt(lambda NTU / (1 + lambda NTU)).
    """
    if conduction_number <= 0.0:
        return 1.0
    root = math.sqrt(conduction_number * ntu / (1.0 + conduction_number * ntu))
    end_effect = root if ntu > 8.0 * root else root * math.tanh(ntu / root)
    return (1.0 + conduction_number * end_effect) / (1.0 + conduction_number * ntu)


@kernel
def rotation_factor(table: Floats, ntu: float, capacity_ratio: float, matrix_ratio: float) -> float:
    """Effective over true NTU at Cr* = `matrix_ratio`: 1 for a fast rotor and 0 at rest."""
    i, along_ntu = _locate(math.log2(ntu / _LOWEST_NTU) * _NTU_PER_DOUBLING, _NTU_POINTS)
    j, along_ratio = _locate(capacity_ratio / _RATIO_STEP - 1.0, _RATIO_POINTS)
    tabulated = min(max(matrix_ratio, _LOWEST_CR), _HIGHEST_CR)
    k, along_cr = _locate(math.log2(tabulated / _LOWEST_CR) * _CR_PER_DOUBLING, _CR_POINTS)
    along_ratio = max(along_ratio, 0.0)
    log_penalty = 0.0
    for di in range(2):
        for dj in range(2):
            weight = (along_ntu if di else 1.0 - along_ntu) * (along_ratio if dj else 1.0 - along_ratio)
            log_penalty += weight * (
                (1.0 - along_cr) * table[i + di, j + dj, k] + along_cr * table[i + di, j + dj, k + 1]
            )
    # Beyond the table a slow rotor carries heat in proportion to its speed, and a fast one loses as 1 / Cr*^2.
    beyond = max(matrix_ratio, 1e-9) / tabulated
    if beyond >= 1.0:
        return 1.0 / (1.0 + math.exp(log_penalty) / beyond**2)
    saturation = (1.0 + capacity_ratio) / 2 * tabulated  # NTU = eps / (1 - eps (1 + C*) / 2) for a small eps
    return beyond * (1.0 - saturation) / (1.0 - saturation * beyond) / (1.0 + math.exp(log_penalty))


@kernel
def _locate(position: float, points: int) -> tuple[int, float]:
    """The interval that holds a position on an axis and the way along it, which extrapolates beyond the ends."""
    index = int(min(position, points - 2.0)) if position > 0.0 else 0
    return index, position - index


@cache
def rotation_table() -> Floats:
    """ln(1 / rotation_factor - 1) over NTU0, C* and Cr*, from the periodic solution with equal hA on both sides."""
    return kept_table("scipy", (_NTU_POINTS, _RATIO_POINTS, _CR_POINTS), _tabulate_rotation)


def _tabulate_rotation() -> Floats:
    ntu = (_LOWEST_NTU * 2.0 ** (np.arange(_NTU_POINTS) / _NTU_PER_DOUBLING))[:, None, None]
    ratio = (_RATIO_STEP * np.arange(1, _RATIO_POINTS + 1, dtype=np.float64))[None, :, None]
    matrix_ratio = _LOWEST_CR * 2.0 ** (np.arange(_CR_POINTS) / _CR_PER_DOUBLING)
    effectiveness = np.minimum(_periodic_effectiveness(ntu[..., 0], ratio[..., 0], matrix_ratio), 1.0 - 1e-12)
    imbalance = np.maximum(1.0 - ratio, 1e-7)
    effective_ntu = np.log1p(imbalance * effectiveness / (1.0 - effectiveness)) / imbalance
    return np.ascontiguousarray(np.log(np.maximum(ntu / effective_ntu - 1.0, 1e-9)))


def _periodic_effectiveness(ntu: Floats, ratio: Floats, matrix_ratio: Floats) -> Floats:
    """Galerkin solution in Legendre modes of dT/dX = ntu (Tw - T), dTw/dt = (ntu / Cr*) (T - Tw).

    The cold stream has the lesser capacity rate and enters at 0; the hot one enters from the other end at 1.
    """
    period = 2.0 * ntu[..., None] / matrix_ratio
    cold_blow = _blow(2.0 * ntu, period)
    mirror = (-1.0) ** np.arange(_MODES)
    hot_blow = _blow(2.0 * ntu * ratio, period) * mirror * mirror[:, None]
    identity = np.eye(_MODES)
    after_hot = np.linalg.solve(identity - hot_blow @ cold_blow, (identity - hot_blow)[..., :1])
    return matrix_ratio * (after_hot - cold_blow @ after_hot)[..., 0, 0]


def _blow(side_ntu: Floats, period: Floats) -> Floats:
    """The map of the wall's modes over one blow by a stream that enters at 0, for each reduced period."""
    from scipy.linalg import expm

    # The integral from the inlet, in orthonormal modes on [0, 1].
    norm = np.sqrt(2.0 * np.arange(_MODES) + 1.0)
    integral = legendre.legint(np.eye(_MODES), lbnd=-1, scl=0.5)[:_MODES] * norm / norm[:, None]
    rate = -np.linalg.inv(np.eye(_MODES) + side_ntu[..., None, None] * integral)
    maps = np.empty((*side_ntu.shape, _CR_POINTS, _MODES, _MODES))
    maps[..., -_CR_PER_DOUBLING:, :, :] = expm(rate[..., None, :, :] * period[..., -_CR_PER_DOUBLING:, None, None])
    for k in reversed(range(_CR_POINTS - _CR_PER_DOUBLING)):
        half = maps[..., k + _CR_PER_DOUBLING, :, :]
        maps[..., k, :, :] = half @ half
    return maps
