"""Small dense linear algebra for kernels.

At these sizes a loop beats a call to BLAS, and compiles and loads faster than `np.linalg`.
Three-vectors are returned as tuples, which cost no allocation. In equations throughout the
package, a prime means the transpose.
"""

import math

from tendon_control.core.compiled import Floats, kernel

Triple = tuple[float, float, float]
AnyVector = Triple | Floats  # three floats


@kernel
def dot3(a: AnyVector, b: AnyVector) -> float:
    """Return the dot product a . b."""
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@kernel
def norm3(a: AnyVector) -> float:
    """Return the Euclidean length |a|."""
    return math.sqrt(dot3(a, a))


@kernel
def cross3(a: AnyVector, b: AnyVector) -> Triple:
    """Return the cross product a x b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def add3(a: AnyVector, b: AnyVector, scale: float) -> Triple:
    """Return a + scale b. With a scale of -1 that is the difference a - b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def scale3(a: AnyVector, scale: float) -> Triple:
    """Return scale a. With a scale of 1 it copies an array into a tuple."""
    return scale * a[0], scale * a[1], scale * a[2]


@kernel
def store3(out: Floats, a: AnyVector) -> None:
    """Copy a into the first three entries of `out`."""
    out[0], out[1], out[2] = a[0], a[1], a[2]


@kernel
def rotate3(matrix: Floats, a: AnyVector) -> Triple:
    """Return M a, for M of shape (3, 3)."""
    return (
        matrix[0, 0] * a[0] + matrix[0, 1] * a[1] + matrix[0, 2] * a[2],
        matrix[1, 0] * a[0] + matrix[1, 1] * a[1] + matrix[1, 2] * a[2],
        matrix[2, 0] * a[0] + matrix[2, 1] * a[1] + matrix[2, 2] * a[2],
    )


@kernel
def unrotate3(matrix: Floats, a: AnyVector) -> Triple:
    """Return M' a, for M of shape (3, 3). If M is a rotation, this undoes `rotate3`."""
    return (
        matrix[0, 0] * a[0] + matrix[1, 0] * a[1] + matrix[2, 0] * a[2],
        matrix[0, 1] * a[0] + matrix[1, 1] * a[1] + matrix[2, 1] * a[2],
        matrix[0, 2] * a[0] + matrix[1, 2] * a[1] + matrix[2, 2] * a[2],
    )


@kernel
def clip(value: float, low: float, high: float) -> float:
    """Return the number between `low` and `high` that is nearest to `value`."""
    return min(max(value, low), high)


@kernel
def cholesky(matrix: Floats, size: int) -> float:
    """Factor a symmetric matrix A in place, as L L' = A with L lower triangular.

    Args:
        matrix: Holds A in its first `size` rows and columns. Only that block's lower triangle is
            read, and it is overwritten with L.
        size: The order of A.

    Returns:
        The smallest squared pivot, L[i, i]^2. It is 0 if A is not positive definite, and L is
        then unusable.
    """
    smallest = math.inf
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            elif rest > 0.0:
                smallest = min(smallest, rest)
                matrix[i, i] = math.sqrt(rest)
            else:
                return 0.0
    return smallest


@kernel
def cholesky_solve(factor: Floats, size: int, vector: Floats) -> None:
    """Solve L L' x = b in place, by forward and then back substitution.

    Args:
        factor: Holds L, as `cholesky` left it.
        size: The order of L.
        vector: Its first `size` entries hold b, and are overwritten with x.
    """
    for i in range(size):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
    for i in range(size - 1, -1, -1):
        rest = vector[i]
        for k in range(i + 1, size):
            rest -= factor[k, i] * vector[k]
        vector[i] = rest / factor[i, i]
