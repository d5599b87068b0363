"""Rows with one entry, which modelling libraries write in place of bounds."""

from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.domain import ROW_TOLERANCE, Domain, without_noise_in_limits
from bundlekit._core.numerics import Array, Indices, maxima_by


class Folded(NamedTuple):
    """A domain with such rows as bounds.

    Attributes:
        domain: What is left.
        rows: The places that its rows had.
        sources: For each variable, the row behind its lower and its upper bound, or −1.
    """

    domain: Domain
    rows: Indices
    sources: tuple[Indices, Indices]

    def prices(self, whole: Domain, cost: Array, kept: Array) -> Array:
        """The duals of all rows from those of the `kept` ones. A bound's row gets its reduced cost."""
        prices = np.zeros(whole.n_rows)
        prices[self.rows] = kept
        reduced = cost - prices @ whole.matrix
        rows = np.where(reduced > 0.0, *self.sources)
        rows, reduced = rows[rows >= 0], reduced[rows >= 0]
        prices[rows] = reduced / whole.matrix.data[whole.matrix.indptr[rows]]
        return prices


def tightened(
    lower: Array, upper: Array, columns: Indices, ends: tuple[Array, Array], rising: Any
) -> tuple[Array, Array, tuple[Indices, Indices]]:
    """The bounds with further ones, and for each side which of those decides it, or −1.

    The further bounds are on these `columns`. Their `ends` are in order where `rising`, and else reversed.
    """
    bounds, sources = [], []
    for sign, own, implied in (
        (1.0, lower, np.where(rising, *ends)),
        (-1.0, upper, np.where(rising, *ends[::-1])),
    ):
        own = sign * np.maximum(sign * own, maxima_by(columns, sign * implied, own.size))
        source, binding = (
            np.full(own.size, -1),
            np.flatnonzero((implied == own[columns]) & np.isfinite(implied)),
        )
        source[columns[binding]] = binding
        bounds.append(own)
        sources.append(source)
    lower, upper = bounds
    crossed = np.flatnonzero(lower > upper)
    high = upper[crossed]
    rounded = crossed[lower[crossed] - ROW_TOLERANCE * np.abs(high.clip(-1e300, 1e300)) <= high]
    lower[rounded] = upper[rounded]
    return lower, upper, (sources[0], sources[1])


def fold_bounds(domain: Domain) -> Folded:
    """The matrix must hold no explicit zeros. Rows that hold for every point go too."""
    matrix, counts = domain.matrix, np.diff(domain.matrix.indptr)
    single = np.flatnonzero(counts == 1)
    firsts = matrix.indptr[single].astype(np.intp)
    columns, entries = matrix.indices[firsts].astype(np.intp), matrix.data[firsts]
    ends = domain.row_lower[single] / entries, domain.row_upper[single] / entries
    lower, upper, sources = tightened(domain.lower, domain.upper, columns, ends, entries > 0.0)
    needless = (counts == 0) & (domain.row_lower <= 0.0) & (domain.row_upper >= 0.0)
    needless |= (domain.row_lower == -np.inf) & (domain.row_upper == np.inf)
    rows = np.flatnonzero((counts != 1) & ~needless)
    left = Domain(lower, upper, matrix[rows], domain.row_lower[rows], domain.row_upper[rows], domain.integer)
    origins = np.append(single, -1)
    return Folded(
        without_noise_in_limits(left).rounded_inwards(), rows, (origins[sources[0]], origins[sources[1]])
    )
