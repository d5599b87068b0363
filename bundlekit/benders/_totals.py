"""Variables that only add up others, such as the `total` in: minimise total subject to total = Σ costs.

Such a row holds all blocks together, and hides the costs from which the start and the units are chosen.
If the total is in no other row and the row keeps it within its bounds, both can go. The row's price is
then the total's cost over its entry, and at that price the row joins the objective.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse, sums_by
from bundlekit.benders._bounds import Folded, fold_bounds

#: Totals of totals are taken out to this depth.
DEPTH = 8


class _Definitions(NamedTuple):
    """The folded domain's `rows` that define these `columns`, which have these `entries` in the `terms`."""

    rows: Indices
    columns: Indices
    terms: Sparse
    entries: Array
    limits: Array
    prices: Array


@attrs.frozen(eq=False)
class Reduced:
    """A minimisation over `whole`, with rows of one entry as bounds, and with each total fixed at zero.

    Attributes:
        domain: What is left, and `rows` the places that its rows have in `whole`.
        cost: With the `constant`, it gives what `whole_cost` does at the `completed` point.
    """

    whole: Domain
    whole_cost: Array
    domain: Domain
    rows: Indices
    cost: Array
    constant: float
    _folded: Folded
    _definitions: list[_Definitions]

    def completed(self, point: Array) -> Array:
        point = self.domain.clip(point) + 0.0
        for own in reversed(self._definitions):
            point[own.columns] = (own.limits - own.terms @ point) / own.entries
        return self.whole.clip(point) + 0.0

    def prices(self, kept: Array) -> Array:
        """The duals of all rows, from those of the rows that are left."""
        prices = np.zeros(self._folded.rows.size)
        prices[self._folded.rows.searchsorted(self.rows)] = kept
        for own in self._definitions:
            prices[own.rows] = own.prices
        return self._folded.prices(self.whole, self.whole_cost, prices)


def reduce(whole: Domain, whole_cost: Array) -> Reduced:
    folded, cost, constant, found = fold_bounds(whole), whole_cost, 0.0, list[_Definitions]()
    domain, rows = folded.domain, np.arange(folded.rows.size)
    while len(found) < DEPTH and (own := _definitions(domain, cost)):
        found.append(own._replace(rows=rows[own.rows]))
        sizes = np.abs(cost) + np.abs(own.prices) @ abs(own.terms)
        cost, constant = cost - own.prices @ own.terms, constant + float(own.prices @ own.limits)
        cost[np.abs(cost) <= ROUNDING * sizes] = 0.0
        lower, upper = domain.lower.copy(), domain.upper.copy()
        kept = np.delete(np.arange(rows.size), own.rows)
        cost[own.columns] = lower[own.columns] = upper[own.columns] = 0.0
        limits, rows = (domain.row_lower[kept], domain.row_upper[kept]), rows[kept]
        domain = Domain(lower, upper, domain.matrix[kept], *limits, domain.integer)
    return Reduced(whole, whole_cost, domain, folded.rows[rows], cost, constant, folded, found)


def _definitions(domain: Domain, cost: Array) -> _Definitions | None:
    """At most one total for each row. An inequality is taken at the limit that the cost pushes it to."""
    matrix, lower, upper = domain.matrix, domain.lower, domain.upper
    alone = (np.bincount(matrix.indices, minlength=cost.size) == 1) & (np.isinf(lower) | np.isinf(upper))
    if domain.has_integers:
        alone &= ~domain.integer
    if not alone.any():
        return None
    rows, columns, entries = _one_in_each_row(domain, alone)
    prices, sides = cost[columns] / entries, (domain.row_lower[rows], domain.row_upper[rows])
    limits = np.where((prices > 0.0) | ((prices == 0.0) & np.isfinite(sides[0])), *sides)
    found = _Definitions(rows, columns, matrix[rows], entries, limits, prices)
    fits = np.flatnonzero(np.isfinite(limits) & _is_within_bounds(domain, found))
    return _Definitions._make(each[fits] for each in found) if fits.size else None


def _one_in_each_row(domain: Domain, alone: Any) -> tuple[Indices, Indices, Array]:
    """Of the variables that are `alone` in one row, a free one, or else one that stands against the rest."""
    matrix, bounded = domain.matrix, np.isfinite(domain.lower) | np.isfinite(domain.upper)
    places = np.flatnonzero(alone[matrix.indices])
    columns, entries = matrix.indices[places], matrix.data[places]
    rows, owners = np.unique(matrix.indptr.searchsorted(places, "right") - 1, return_inverse=True)
    majority = matrix[rows].sign().sum(axis=1)
    order = np.lexsort((np.sign(entries) * majority[owners], bounded[columns], owners))
    firsts = order[np.unique(owners[order], return_index=True)[1]]
    return rows, columns[firsts], entries[firsts]


def _is_within_bounds(domain: Domain, found: _Definitions) -> Any:
    """Whether the bounds of its terms keep each total within its own."""
    terms, box = found.terms.tocoo(), np.array([domain.lower, domain.upper])
    ends = np.sort(terms.data * box[:, terms.col], axis=0)
    ends[:, terms.col == found.columns[terms.row]] = 0.0
    with np.errstate(invalid="ignore"):
        totals = (found.limits - [sums_by(terms.row, own, found.rows.size) for own in ends]) / found.entries
    return ((domain.lower[found.columns] <= totals) & (totals <= domain.upper[found.columns])).all(axis=0)
