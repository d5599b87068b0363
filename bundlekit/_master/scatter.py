"""The dearest term of a Newton system: Σ W_j (g_j − ḡ_p)(g_j − ḡ_p)ᵀ, over cuts that are sorted by part."""

import functools
import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from bundlekit._core.numerics import Array, Indices, Rows, Sparse, dense, sums_by

#: From the weights W, and each one's share of its part's, to the means ḡ and the sum, as a vector.
Scatter: TypeAlias = Callable[[Array, Array], tuple[Rows, Array]]
#: From pairs of unknowns to their places in that vector.
Layout: TypeAlias = Callable[[Indices, Indices], Indices]

#: Dense cuts are centred in blocks of about this many entries, which stay in the processor's cache.
BLOCK = 2**15
#: Sparse cuts are padded to a dense table for each part, if that takes at most this many times their entries.
PADDING = 8


def square_layout(size: int) -> Layout:
    return lambda first, second: first * size + second


def scatter_of(slopes: Rows, parts: Indices, starts: Indices) -> Scatter:
    """The sum comes as a square, with a last row and column of zeros for the further unknown."""
    if isinstance(slopes, np.ndarray):
        return functools.partial(_of_dense, slopes, parts, _mixer(parts.size, starts))
    used, size = variables_used(slopes, starts), slopes.shape[1] + 1
    count, height, width = table_shape(parts, used)
    if 0 < count * width * max(height, width / PADDING) <= PADDING * slopes.nnz:
        return Tables(slopes, parts, starts, used, square_layout(size), size * size)
    return functools.partial(_of_sparse, slopes, parts, _mixer(parts.size, starts))


def _mixer(count: int, starts: Indices) -> Sparse:
    """The matrix that adds up each part's cuts."""
    return sparse.csr_array(
        (np.ones(count), np.arange(count), np.append(starts, count)), (starts.size, count)
    )


def variables_used(slopes: Sparse, starts: Indices) -> Sparse:
    """A row for each part, with an entry for each variable in which it has a slope."""
    return _mixer(slopes.shape[0], starts) @ abs(slopes)


def table_shape(parts: Indices, used: Sparse) -> tuple[int, int, int]:
    """The number of parts, and the most cuts and variables that one has."""
    return used.shape[0], int(np.bincount(parts).max()), int(np.diff(used.indptr).max())


def _of_dense(
    slopes: Array, parts: Indices, mixer: Sparse, weights: Array, shares: Array
) -> tuple[Rows, Array]:
    mixer.data[:] = shares
    (count, n), means, roots = slopes.shape, mixer @ slopes, np.sqrt(weights)
    total = np.zeros((n + 1, n + 1))
    for first, last in itertools.pairwise([*range(0, count, max(BLOCK // n, n)), count]):
        block = means.take(parts[first:last], axis=0)
        block -= slopes[first:last]
        block *= roots[first:last, None]
        total[:n, :n] += block.T @ block
    return means, total.ravel()


def _of_sparse(
    slopes: Sparse, parts: Indices, mixer: Sparse, weights: Array, shares: Array
) -> tuple[Rows, Array]:
    mixer.data[:] = shares
    means = mixer @ slopes
    centered = sparse.diags_array(np.sqrt(weights)) @ (slopes - means[parts])
    return means, np.pad(dense(centered.T @ centered), (0, 1)).ravel()


class Tables:
    """For each part, its cuts' entries in the variables that it has `used`.

    The sum has this `size`, and each pair of variables at the place that `layout` gives it.
    """

    def __init__(
        self, slopes: Sparse, parts: Indices, starts: Indices, used: Sparse, layout: Layout, size: int
    ) -> None:
        (count, height, width), n = table_shape(parts, used), slopes.shape[1]
        self._n, self._size, self._places = n, size, parts * height + np.arange(parts.size) - starts[parts]
        owners = np.arange(count).repeat(np.diff(used.indptr))
        slots = np.arange(owners.size) - used.indptr[owners]
        columns, slot_of = np.zeros((count, width), np.intp), np.zeros(count * n, np.intp)
        columns[owners, slots], slot_of[owners * n + used.indices] = used.indices, slots
        lengths = np.diff(slopes.indptr)
        places = (self._places * width).repeat(lengths) + slot_of[
            (parts * n).repeat(lengths) + slopes.indices
        ]
        self._table = sums_by(places, slopes.data, count * height * width).reshape(count, height, width)
        self._of_means = (columns + n * np.arange(count)[:, None]).ravel()
        self._pairs = layout(columns[:, :, None], columns[:, None, :]).ravel()

    def __call__(self, weights: Array, shares: Array) -> tuple[Rows, Array]:
        count, height, _ = self._table.shape
        mixers, spread = np.zeros((2, count * height))
        mixers[self._places], spread[self._places] = shares, weights
        means = mixers.reshape(count, 1, height) @ self._table
        centered = self._table - means
        # On tables this small, BLAS takes twice as long for the symmetric product of weighted roots.
        squares = centered.transpose(0, 2, 1) @ (centered * spread.reshape(count, height, 1))
        total = sums_by(self._pairs, squares.ravel(), self._size)
        return sums_by(self._of_means, means.ravel(), count * self._n).reshape(count, self._n), total
