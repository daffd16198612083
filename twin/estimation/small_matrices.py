"""Matrix arithmetic for kernels, on arrays so small that BLAS and LAPACK would cost more and allocate."""

import math

import numpy as np

from twin.kernels import Floats, kernel


def finite(values: Floats) -> Floats:
    """With zero for what is not known, at a fifth of the cost of np.nan_to_num."""
    return np.where(np.isfinite(values), values, 0.0)


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def multiply(vector: Floats, matrix: Floats, out: Floats) -> None:
    """out = vector @ matrix. Row by row it skips the zeros, and no sum waits for another."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(vector)):
        weight = vector[i]
        if weight != 0.0:
            for j in range(len(out)):
                out[j] += weight * matrix[i, j]


@kernel
def sweep(matrix: Floats, size: int, pivots: int) -> float:
    """Gauss-Jordan in place, on the last pivots of the first `size` rows and columns. Returns log det A.

    [[c, b'], [b, A]] becomes [[c - b' inv(A) b, -b' inv(A)], [inv(A) b, inv(A)]], for a positive definite A.
    """
    log_determinant = 0.0
    for k in range(size - pivots, size):
        log_determinant += math.log(matrix[k, k])
        pivot = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for n in range(size):
            matrix[k, n] *= pivot
        for m in range(size):
            if m != k:
                factor, matrix[m, k] = matrix[m, k], 0.0
                for n in range(size):
                    matrix[m, n] -= factor * matrix[k, n]
    return log_determinant


@kernel
def invert(matrix: Floats, inverse: Floats) -> None:
    """For a positive definite matrix."""
    for m in range(len(matrix)):
        for n in range(len(matrix)):
            inverse[m, n] = matrix[m, n]
    sweep(inverse, len(matrix), len(matrix))
