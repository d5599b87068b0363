"""Units in which a program's numbers are near 1, where a solver's absolute tolerances make sense.

All factors are powers of two, so scaling rounds nothing: to check the scaled numbers is to check the
caller's.
"""

import math
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse, maxima_by

#: A program whose matrix entries and limits lie within these sizes is left to the solver's own scaling.
ENTRY_RANGE, LIMIT_RANGE = (1e-3, 1e4), (1e-3, 1e7)
#: No scaled entry is above two to this power. HiGHS refuses 1e15, and can crash on what it is forced to take.
MAX_ENTRY_BITS = 24
#: An entry that is this many powers of two from its row's and its column's others has half their say.
OUTLIER_BITS = 5.0
PLAIN_PASSES, ROBUST_PASSES = 4, 6
#: A limit that is this many powers of two below the large ones of its piece has no say.
NOISE_BITS = 34.0
#: Nor has an entry that is this many below the largest of both its row and its column.
ROUNDING_BITS = 45.0
#: Bounds alone give a piece at most two to this power as its size. Its costs would hide all others.
MOST_BOUND_BITS = 20.0


#: Pieces of the matrix, and the logarithm of a size in each.
Sizes: TypeAlias = tuple[Indices, Array]


@attrs.frozen(eq=False)
class Scaling:
    """The solver sees x / `columns`, and each row times its entry of `rows`."""

    rows: Array
    columns: Array

    def apply(self, domain: Domain) -> Domain:
        matrix = matrix_of(domain)
        data = matrix.data * self.columns[matrix.indices] * np.repeat(self.rows, np.diff(matrix.indptr))
        return Domain(
            domain.lower / self.columns,
            domain.upper / self.columns,
            sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape),
            domain.row_lower * self.rows,
            domain.row_upper * self.rows,
            domain.integer,
        )


def matrix_of(domain: Domain) -> Sparse:
    return domain.matrix.tocsr() if domain.n_rows else sparse.csr_array((0, domain.lower.size))


def unscaled(domain: Domain) -> Scaling:
    return Scaling(np.ones(domain.n_rows), np.ones(domain.lower.size))


def is_in_range(domain: Domain) -> bool:
    limits = np.concatenate([domain.lower, domain.upper, domain.row_lower, domain.row_upper])
    return _within(matrix_of(domain).data, *ENTRY_RANGE) and _within(limits, *LIMIT_RANGE)


def scaling_for(domain: Domain, units: Array | None = None) -> Scaling:
    return unscaled(domain) if units is None and is_in_range(domain) else equilibrate(domain, units)


def equilibrate(domain: Domain, units: Array | None = None) -> Scaling:
    """Scales that depend little on the caller's units. Integer variables keep theirs.

    Geometric means, after Curtis and Reid, bring the entries near 1. That leaves one factor open for each
    connected piece of the matrix, which is chosen to bring the piece's smaller limits near 1. A variable
    whose entry of `units` is not NaN has that unit.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import, for a worker that never needs it

    (m, n), entries = (domain.n_rows, domain.lower.size), matrix_of(domain).tocoo()
    used = entries.data != 0.0
    rows, columns, bits = entries.row[used], entries.col[used], np.log2(np.abs(entries.data[used]))
    given = np.full(n, math.nan) if units is None else np.log2(units).round()
    given = np.where(domain.integer, 0.0, given) if domain.has_integers else given
    tops = np.minimum(maxima_by(rows, bits, m)[rows], maxima_by(columns, bits, n)[columns])
    known = ~np.isnan(given)[columns]
    free = ~known & (bits > tops - ROUNDING_BITS)
    of_rows, of_columns = _balance(rows[free], columns[free], bits[free], m, n)

    graph = sparse.coo_array((np.ones(free.sum()), (rows[free], m + columns[free])), shape=(m + n, m + n))
    count, pieces = connected_components(graph, directed=False)
    limited, limit_bits = _bits(domain.row_lower, domain.row_upper)
    bounded, bound_bits = _bits(domain.lower, domain.upper)
    shifts = _open_factors(
        count,
        (pieces[limited], limit_bits + of_rows[limited]),
        (pieces[m + bounded], bound_bits - of_columns[bounded]),
        (pieces[rows[known]], (bits + given[columns] + of_rows[rows])[known]),
        np.bincount(pieces[m:], minlength=count) > 0,
    )[pieces]
    of_rows, of_columns = (of_rows - shifts[:m]).round(), (of_columns + shifts[m:]).round()
    of_columns = np.where(np.isnan(given), of_columns, given)
    of_rows = np.minimum(of_rows, MAX_ENTRY_BITS - np.ceil(maxima_by(rows, bits + of_columns[columns], m)))
    return Scaling(np.exp2(of_rows.clip(-1000, 1000)), np.exp2(of_columns.clip(-1000, 1000)))


def _open_factors(count: int, limits: Sizes, bounds: Sizes, terms: Sizes, has_columns: Any) -> Array:
    """The exponent of each piece's size, from its rows' limits, its bounds and its terms of known size.

    Large numbers often stand for no limit, or are a big M. So the small ones decide, unless they are what
    rounding has left of zero. A row of known terms alone goes by those.
    """
    of_terms = _quantiles(*terms, count, 0.25)
    floors = np.fmax(_quantiles(*limits, count, 0.9) - NOISE_BITS, of_terms - ROUNDING_BITS)
    floors[~has_columns & ~np.isnan(of_terms)] = math.inf

    def smaller(labels: Indices, sizes: Array) -> Array:
        real = ~(sizes <= floors[labels])
        return _quantiles(labels[real], sizes[real], count, 0.25)

    known, of_bounds = np.fmin(of_terms, smaller(*limits)), smaller(*bounds)
    alone = np.minimum(np.nan_to_num(of_bounds), MOST_BOUND_BITS)
    return np.where(np.isnan(known), alone, np.fmin(known, of_bounds))


def cost_factor(sizes: Array, least_top: float, most_top: float) -> float:
    """It lifts the smallest cost to about 1, as far as the largest stays between these two."""
    smallest, largest = cost_range(sizes)
    top = min(max(largest / smallest, least_top), most_top)
    if top <= largest <= most_top:
        return 1.0
    return 2.0 ** min(math.floor(math.log2(top) - math.log2(largest) + 0.5), 1000)


def cost_range(sizes: Array) -> tuple[float, float]:
    """The smallest size that counts, and the largest; ones if there are no costs."""
    largest = float(sizes.max(initial=0.0))
    return (float(sizes[sizes > tolerances.NEGLIGIBLE * largest].min()), largest) if largest else (1.0, 1.0)


def _within(values: Array, least: float, most: float) -> bool:
    sizes = np.abs(values)
    return not ((sizes > 0.0) & (sizes < math.inf) & ((sizes < least) | (sizes > most))).any()


def _balance(rows: Indices, columns: Indices, bits: Array, m: int, n: int) -> tuple[Array, Array]:
    """Exponents for the rows and the columns. Later passes discount big-M entries, and noise."""
    of_rows, of_columns, weights = np.zeros(m), np.zeros(n), np.ones(bits.size)
    for turn in range(PLAIN_PASSES + ROBUST_PASSES if bits.size else 0):
        if turn >= PLAIN_PASSES:
            weights = 1.0 / (1.0 + ((bits + of_rows[rows] + of_columns[columns]) / OUTLIER_BITS) ** 4)
        of_rows = -_means(rows, bits + of_columns[columns], weights, m)
        of_columns = -_means(columns, bits + of_rows[rows], weights, n)
    return of_rows, of_columns


def _means(labels: Indices, values: Array, weights: Array, count: int) -> Array:
    return np.bincount(labels, weights * values, count) / np.maximum(
        np.bincount(labels, weights, count), 1e-300
    )


def _bits(lower: Array, upper: Array) -> tuple[Indices, Array]:
    """The place and the logarithm of each finite limit that is not zero."""
    sizes = np.abs(np.append(lower, upper))
    places = np.flatnonzero((sizes > 0.0) & (sizes < math.inf))
    return places % max(lower.size, 1), np.log2(sizes[places])


def _quantiles(labels: Indices, values: Array, count: int, share: float) -> Array:
    """For each label; NaN if it has no value."""
    sizes = np.bincount(labels, minlength=count)
    ordered = np.append(values[np.lexsort((values, labels))], 0.0)
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + (share * sizes).astype(np.intp)], math.nan)
