"""The bounds that a domain's rows imply, one row at a time."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse, maxima_by, sums_by

#: A bound is passed on along chains of at most this many rows.
ROUNDS = 4


def tightened(
    lower: Array, upper: Array, columns: Indices, ends: tuple[Array, Array], rising: Any
) -> tuple[Array, Array, tuple[Indices, Indices]]:
    """The bounds with further ones, and for each side which of those decides it, or −1.

    The further bounds are on these `columns`. Their `ends` are in order where `rising`, and else reversed.
    """
    bounds, sources = [], []
    for sign, given, implied in (
        (1.0, lower, np.where(rising, *ends)),
        (-1.0, upper, np.where(rising, *ends[::-1])),
    ):
        tightest = sign * np.maximum(sign * given, maxima_by(columns, sign * implied, given.size))
        binding = np.flatnonzero((implied == tightest[columns]) & np.isfinite(implied))
        source = np.full(given.size, -1)
        source[columns[binding]] = binding
        bounds.append(tightest)
        sources.append(source)
    lower, upper = bounds
    crossed = np.flatnonzero(lower > upper)
    high = upper[crossed]
    by_rounding = crossed[lower[crossed] - tolerances.ROW * np.abs(high.clip(-1e300, 1e300)) <= high]
    lower[by_rounding] = upper[by_rounding]
    return lower, upper, (sources[0], sources[1])


def one_sided(domain: Domain) -> tuple[Sparse, Array]:
    """The rows as `matrix` x ≤ `limits`, without explicit zeros."""
    sides = sparse.vstack([domain.matrix, -domain.matrix], format="csr")
    limits = np.append(domain.row_upper, -domain.row_lower)
    sides, limits = sides[np.isfinite(limits)], limits[np.isfinite(limits)]
    sides.eliminate_zeros()
    return sides, limits


def implied_upper(lower: Array, upper: Array, matrix: Sparse, limits: Array) -> Array:
    """The upper bounds, lowered to what each of the rows `matrix` x ≤ `limits` leaves room for."""
    entries = matrix.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    least = values * np.where(values > 0.0, lower[columns], upper[columns])
    endless, least = np.isinf(least), np.where(np.isinf(least), 0.0, least)
    bounded = (sums_by(rows, endless, limits.size)[rows] == endless) & (values > 0.0)
    terms = (np.abs(limits) + sums_by(rows, np.abs(least), limits.size)) * np.diff(matrix.indptr)
    room = (limits - sums_by(rows, least, limits.size) + ROUNDING * terms)[rows] + least
    ends = -maxima_by(columns, np.where(bounded, -room / values, -math.inf), upper.size)
    return np.minimum(upper, np.maximum(ends, lower))


def with_implied_bounds(domain: Domain, wanted: Any) -> Domain:
    """The domain with the bounds that the rows imply for the `wanted` variables.

    For an integer variable they are integers, so the relaxation can be far smaller: modelling libraries write
    capacity = size·units, and put the limit on the capacity alone.
    """
    if not (np.any(wanted) and domain.n_rows):
        return domain
    (matrix, limits), tighter = one_sided(domain), domain
    for _ in range(ROUNDS):
        upper = implied_upper(tighter.lower, tighter.upper, matrix, limits)
        lower = -implied_upper(-upper, -tighter.lower, -matrix, limits)
        tighter = attrs.evolve(tighter, lower=lower, upper=upper).rounded_inwards()
        if (tighter.lower > tighter.upper).any():  # the search will find it empty, and say why
            return domain
    lower, upper = np.where(wanted, [tighter.lower, tighter.upper], [domain.lower, domain.upper])
    return attrs.evolve(domain, lower=lower, upper=upper)
