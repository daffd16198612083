"""Matrix arithmetic for kernels, on arrays so small that BLAS and LAPACK would cost more and allocate."""

from twin.kernels import Floats, kernel


@kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def product(left: Floats, matrix: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        if left[i] != 0.0:
            row = 0.0
            for j in range(len(right)):
                row += matrix[i, j] * right[j]
            total += left[i] * row
    return total


@kernel
def invert(matrix: Floats, inverse: Floats) -> None:
    """Gauss-Jordan, for a positive definite matrix."""
    size = len(matrix)
    for m in range(size):
        for n in range(size):
            inverse[m, n] = matrix[m, n]
    for k in range(size):
        pivot = 1.0 / inverse[k, k]
        inverse[k, k] = 1.0
        for n in range(size):
            inverse[k, n] *= pivot
        for m in range(size):
            if m != k:
                factor, inverse[m, k] = inverse[m, k], 0.0
                for n in range(size):
                    inverse[m, n] -= factor * inverse[k, n]
