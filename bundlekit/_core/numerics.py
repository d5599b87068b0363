"""Array types and the floating-point limits that the whole package shares."""

import math
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
#: A SciPy CSR array. SciPy is slow to import, so the type is not named here.
Sparse: TypeAlias = Any
#: A matrix that is either an `Array` or `Sparse`.
Rows: TypeAlias = Any

EPSILON = sys.float_info.epsilon
#: The relative error that a short sum of products can pick up.
ROUNDING = 4 * EPSILON


def norm(vector: Array) -> float:
    """The Euclidean norm, at a third of the overhead of `numpy.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def dense(rows: Rows) -> Array:
    """`rows` as a NumPy array."""
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def row_norms(rows: Rows) -> Array:
    """The Euclidean norm of each row."""
    if isinstance(rows, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return np.sqrt(rows.power(2).sum(axis=1))


def times_columns(rows: Rows, factors: Array) -> Rows:
    """`rows`, with each column times its factor. SciPy's `multiply` goes through another format."""
    if isinstance(rows, np.ndarray):
        return rows * factors
    scaled = rows.tocsr(copy=True)
    scaled.data = scaled.data * factors.take(scaled.indices)
    return scaled


def sums_by(labels: Indices, values: Array, count: int = 0) -> Array:
    """The sum of the values that have each label from 0 up, for at least `count` labels."""
    return np.bincount(labels, values, count).astype(float, copy=False)


def maxima_by(labels: Indices, values: Array, count: int) -> Array:
    """The largest of the values that have each of `count` labels; −∞ where there is none."""
    maxima = np.full(count, -math.inf)
    # What is computed from an unpickled array has a copy of the dtype, which makes `at` ten times slower.
    np.maximum.at(maxima, labels, values.astype(float, copy=False).view(float))
    return maxima


def stack(top: Rows, bottom: Rows) -> Rows:
    """One matrix above the other; dense or sparse as `top` is."""
    if isinstance(top, np.ndarray):
        return np.vstack([top, dense(bottom)])
    from scipy import sparse

    return sparse.vstack([top, sparse.csr_array(bottom)], format="csr")


def resolution(value: float) -> float:
    """The smallest change in a function value that is more than rounding."""
    return ROUNDING * (1.0 + abs(value))
