"""Factoring the normal equations of a Newton system, whose unknowns are the n variables and one more.

Their matrix is the sum of the parts' scatter, of the domain's rows' weighted squares, of a diagonal, and of
the squares of a few dense rows. The solution has to meet the domain's equations.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bundlekit._core.numerics import EPSILON, Array, Indices, Rows, Sparse, dense, sums_by
from bundlekit._master.scatter import Layout, Tables, scatter_of, square_layout, table_shape, variables_used

#: Rounding in a large weight can outweigh the identity. The diagonal is then raised by so many roundings.
SHIFTS = 0.0, 1e2, 1e5
#: With fewer variables a dense factor is the faster. With more than the most, a general sparse solver is.
FEW_VARIABLES, MOST_VARIABLES = 300, 1500
#: The most entries in the domain's rows, if those are dense, and in any table for a band.
MOST_ROW_ENTRIES, MOST_TABLE_ENTRIES = 2**22, 2**24
#: A band has to take at most this share of the dense factor's multiplications, and at most this many.
BAND_SHARE, MOST_WORK = 0.25, 2e10
#: A variable with this many times the median number of neighbours goes to the band's border.
HUB = 2.0
#: Rows with more entries are kept out of the band, if there are no more of them than this.
WIDE, MOST_WIDE = 16, 64


class TooDense(Exception):
    """Neither factor suits a master of this size."""


def equations_for(
    slopes: Rows, parts: Indices, starts: Indices, sides: Rows, fixed: Array
) -> "Dense | Banded":
    """`sides` are the domain's inequalities, and the orthonormal rows of `fixed` span its equations."""
    n = slopes.shape[1]
    if n > FEW_VARIABLES and sparse.issparse(slopes):
        used, sides = variables_used(slopes, starts), sparse.csr_array(sides)
        count, height, width = table_shape(parts, used)
        wide = np.diff(sides.indptr) > WIDE
        wide &= wide.sum() <= MOST_WIDE
        cliques = sparse.vstack([used, sides[~wide]], format="csr")
        entries = count * max(width * max(height, width), n), _pairs_in(cliques)
        if width and max(entries) <= MOST_TABLE_ENTRIES:
            band = _Band.around(cliques)
            if band.work(len(fixed)) <= min(BAND_SHARE * n**3, MOST_WORK):
                scatter = Tables(slopes, parts, starts, used, band.places, band.ends[1] + 1)
                return Banded(scatter, band, sides, wide, fixed)
    if n > MOST_VARIABLES or n * sides.shape[0] > 2 * MOST_ROW_ENTRIES:
        raise TooDense
    return Dense(slopes, parts, starts, sides, fixed)


class _Squares:
    """The sum of sparse rows' weighted squares, with each pair of variables where `layout` puts it."""

    def __init__(self, rows: Sparse, layout: Layout) -> None:
        lengths, columns = np.diff(rows.indptr), rows.indices.astype(np.intp)
        owners = np.arange(lengths.size).repeat(lengths)
        counts = lengths[owners]
        first = np.repeat(np.arange(rows.nnz), counts)
        second = np.arange(first.size) + np.repeat(rows.indptr[owners] - (counts.cumsum() - counts), counts)
        self._places, self._labels = np.unique(layout(columns[first], columns[second]), return_inverse=True)
        self._products, self._owners = rows.data[first] * rows.data[second], owners[first]

    def add_to(self, entries: Array, weights: Array) -> None:
        entries[self._places] += sums_by(self._labels, self._products * weights.take(self._owners))


def _pairs_in(rows: Sparse) -> float:
    return float((np.diff(rows.indptr) ** 2.0).sum())


class Dense:
    """One Cholesky factor, in the unknowns that the equations leave free.

    Each equation is solved for one unknown, its pivot. An orthogonal basis would mix the huge weight of an
    active bound into unknowns that have nothing to do with it.
    """

    def __init__(self, slopes: Rows, parts: Indices, starts: Indices, sides: Rows, fixed: Array) -> None:
        self._size, self._sides = slopes.shape[1] + 1, sides
        self.scatter, self._squares = scatter_of(slopes, parts, starts), None
        if sparse.issparse(sides) and _pairs_in(sides) <= MOST_ROW_ENTRIES:
            self._squares = _Squares(sides, square_layout(self._size))
        elif 10 * sides.size > math.prod(sides.shape):
            self._sides = dense(sides)
        self._pivots: Indices = np.empty(0, np.intp)
        if len(fixed):
            self._pivots = linalg.qr(fixed, mode="r", pivoting=True)[1][: len(fixed)]
            self._echelon = np.pad(np.linalg.solve(fixed[:, self._pivots], fixed), ((0, 0), (0, 1)))

    def factor(self, scatter: Array, weights: Array, diagonal: Array, rows: Array) -> float:
        """Returns the variables' largest diagonal entry, or NaN after a breakdown. It uses `scatter` up."""
        matrix = scatter.reshape(self._size, -1).T  # BLAS and LAPACK work in place on its lower triangle
        if self._squares:
            self._squares.add_to(scatter, weights)
        elif weights.size:
            matrix[:-1, :-1] += dense((self._sides.T * weights) @ self._sides).T
        if len(rows):
            blas.dsyrk(1.0, rows.T, 1.0, matrix, lower=True, overwrite_c=True)
        pivots = scatter[:: self._size + 1]
        pivots += diagonal
        largest = float(pivots[:-1].max())
        if self._pivots.size:
            self._substitute(matrix)
        for shift in SHIFTS:
            shifted = matrix + np.diag(shift * EPSILON * pivots) if shift else matrix
            self._factor, failed = lapack.dpotrf(shifted, lower=True, clean=False)
            if not failed:
                return largest if math.isfinite(self._factor.trace()) else math.nan
        return math.nan

    def solve(self, right: Array) -> Array:
        if (pivots := self._pivots).size:
            right = right - right[pivots] @ self._echelon
            right[pivots] = 0.0
        # For one vector, this takes half as long as LAPACK's `potrs`.
        solved = blas.dtrsv(self._factor, blas.dtrsv(self._factor, right, lower=True), lower=True, trans=1)
        if pivots.size:
            solved[pivots] = -(self._echelon @ solved)
        return solved

    def _substitute(self, matrix: Array) -> None:
        """Put the equations in for their pivots, whose own rows and columns become those of the identity."""
        pivots, echelon = self._pivots, self._echelon.T
        columns = np.where(np.arange(self._size)[:, None] < pivots, matrix[pivots].T, matrix[:, pivots])
        columns -= 0.5 * echelon @ columns[pivots]
        blas.dsyr2k(-1.0, echelon, columns, 1.0, matrix, lower=True, overwrite_c=True)
        matrix[pivots] = matrix[:, pivots] = 0.0
        matrix[pivots, pivots] = 1.0


class _Band(NamedTuple):
    """An `order` of the unknowns in which the first `size` meet none of them further than `reach` away."""

    order: Indices
    size: int
    reach: int

    @staticmethod
    def around(cliques: Sparse) -> "_Band":
        """For a matrix in which the variables of each of these rows all meet."""
        pattern = sparse.csr_array((np.ones(cliques.nnz), cliques.indices, cliques.indptr), cliques.shape)
        graph = (pattern.T @ pattern).tocsr()
        degrees = np.diff(graph.indptr)
        hubs = degrees > HUB * np.median(degrees)
        inner = np.flatnonzero(~hubs)
        graph = graph[inner][:, inner]
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        ranks, entries = np.argsort(order), graph.tocoo()
        reach = int((ranks[entries.row] - ranks[entries.col]).max(initial=0))
        return _Band(np.concatenate([inner[order], np.flatnonzero(hubs), [hubs.size]]), inner.size, reach)

    @property
    def border(self) -> int:
        return self.order.size - self.size

    @property
    def ends(self) -> tuple[int, int]:
        """Of the band and of the border's rows, in one vector. Entries that have no place come after them."""
        first = self.size * (self.reach + 1)
        return first, first + self.border * self.order.size

    def work(self, equations: int) -> float:
        return 3.0 * self.order.size * (self.reach + self.border + equations) ** 2

    def places(self, first: Indices, second: Indices) -> Indices:
        """The places of these pairs of unknowns. Only the lower triangle is kept."""
        ranks, (band, rest) = np.argsort(self.order), self.ends
        row, column = ranks[first], ranks[second]
        inside = np.where(row - column <= self.reach, column * self.reach + row, rest)
        outside = band + (row - self.size) * self.order.size + column
        return np.where(row < column, rest, np.where(row < self.size, inside, outside))


class Banded:
    """For parts that share a few variables with all others, and the rest with their neighbours in time.

    The sparse terms are LLᵀ, with L a band and its border. In the unknowns Lᵀx, the dense rows V make the
    matrix I + VVᵀ, which their singular values invert without cancellation.
    """

    def __init__(
        self, scatter: Tables, band: _Band, sides: Sparse, wide: NDArray[np.bool_], fixed: Array
    ) -> None:
        self.scatter, self._band, self._wide = scatter, band, wide
        self._wide_rows, self._fixed = (
            np.pad(rows, ((0, 0), (0, 1))) for rows in (sides[wide].toarray(), fixed)
        )
        everyone = np.arange(band.order.size)
        self._squares, self._diagonal = _Squares(sides[~wide], band.places), band.places(everyone, everyone)

    def factor(self, scatter: Array, weights: Array, diagonal: Array, rows: Array) -> float:
        """As for `Dense`."""
        self._squares.add_to(scatter, weights[~self._wide])
        diagonal = scatter[self._diagonal] + diagonal
        for shift in SHIFTS:
            scatter[self._diagonal] = diagonal * (1.0 + shift * EPSILON)
            if self._factor_sparse_terms(scatter):
                break
        else:
            return math.nan
        rows = np.vstack([rows, self._wide_rows * np.sqrt(weights[self._wide])[:, None]])
        held, loose = np.split(self._forward(np.vstack([self._fixed, rows]).T), [len(self._fixed)], axis=1)
        if not math.isfinite(held.sum() + loose.sum()):
            return math.nan
        if held.size:
            held = np.linalg.qr(held)[0]
            for _ in range(2):
                loose = loose - held @ (held.T @ loose)
        directions, sizes, _ = np.linalg.svd(loose, full_matrices=False)
        # Rounding leaves the direction of a vanishing singular value anywhere, also among the held ones.
        used = sizes > EPSILON * sizes.max(initial=1.0) * len(loose)
        self._directions = np.hstack([held, directions[:, used]])
        self._shares = np.append(np.zeros(len(self._fixed)), 1.0 / (1.0 + sizes[used] ** 2))
        return float((diagonal + (rows * rows).sum(axis=0))[:-1].max())

    def solve(self, right: Array) -> Array:
        rest, directions = self._forward(right[:, None])[:, 0], self._directions
        rest -= directions @ (along := rest @ directions)
        return self._backward(rest + directions @ (self._shares * along - rest @ directions))

    def _factor_sparse_terms(self, entries: Array) -> bool:
        band, (first, last) = self._band, self._band.ends
        self._inner, failed = lapack.dpbtrf(entries[:first].reshape(band.size, -1).T, lower=True)
        if failed:
            return False
        border = entries[first:last].reshape(band.border, -1)
        self._border = lapack.dtbtrs(self._inner, border[:, : band.size].T, uplo="L")[0]
        self._corner, failed = lapack.dpotrf(
            border[:, band.size :] - self._border.T @ self._border, lower=True
        )
        return not failed

    def _forward(self, columns: Array) -> Array:
        """L⁻¹ times these columns."""
        if not columns.size:
            return columns
        head, tail = (
            columns[self._band.order[: self._band.size]],
            columns[self._band.order[self._band.size :]],
        )
        head = lapack.dtbtrs(self._inner, head, uplo="L")[0]
        return np.vstack([head, lapack.dtrtrs(self._corner, tail - self._border.T @ head, lower=True)[0]])

    def _backward(self, vector: Array) -> Array:
        """L⁻ᵀ times this vector."""
        size, solved = self._band.size, np.empty(vector.size)
        tail = lapack.dtrtrs(self._corner, vector[size:], lower=True, trans=1)[0]
        head = lapack.dtbtrs(
            self._inner, (vector[:size] - self._border @ tail)[:, None], uplo="L", trans="T"
        )[0]
        solved[self._band.order] = np.append(head, tail)
        return solved
