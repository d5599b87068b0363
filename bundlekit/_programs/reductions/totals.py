"""Variables that only add up others, such as the `total` in: minimise total subject to total = Σ costs.

Such a row holds all blocks together, and hides the costs from which the start and the units are chosen.
If the total is in no other row and the row keeps it within its bounds, both can go. The row's price is
then the total's cost over its entry, and at that price the row joins the objective.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core.domain import Domain, with_only_rows
from bundlekit._core.numerics import ROUNDING, Array, Indices, Sparse, sums_by
from bundlekit._programs.program import Program
from bundlekit._programs.reductions import Reduction

#: Totals of totals are taken out to this depth.
DEPTH = 8


class _Definitions(NamedTuple):
    """The `rows` that define these `columns`, which have these `entries` in the `terms`."""

    rows: Indices
    columns: Indices
    terms: Sparse
    entries: Array
    limits: Array
    prices: Array


class Totals(Reduction):
    """Each total is fixed at zero, and its row is gone."""

    def __init__(self, original: Program) -> None:
        super().__init__(original)
        self._kept, self._levels = np.arange(original.domain.n_rows), list[_Definitions]()
        while len(self._levels) < DEPTH and (totals := _definitions(self.reduced.domain, self.reduced.cost)):
            self._levels.append(totals._replace(rows=self._kept[totals.rows]))
            self._kept, self.reduced = np.delete(self._kept, totals.rows), _without(self.reduced, totals)

    def original_point(self, point: Array) -> Array:
        point = self.reduced.domain.clip(point) + 0.0
        for totals in reversed(self._levels):
            point[totals.columns] = (totals.limits - totals.terms @ point) / totals.entries
        return self.original.domain.clip(point)

    def original_prices(self, prices: Array) -> Array:
        duals = np.zeros(self.original.domain.n_rows)
        duals[self._kept] = prices
        for totals in self._levels:
            duals[totals.rows] = totals.prices
        return duals


def _without(program: Program, totals: _Definitions) -> Program:
    sizes = np.abs(program.cost) + np.abs(totals.prices) @ abs(totals.terms)
    cost = program.cost - totals.prices @ totals.terms
    cost[np.abs(cost) <= ROUNDING * sizes] = 0.0
    lower, upper = program.domain.lower.copy(), program.domain.upper.copy()
    cost[totals.columns] = lower[totals.columns] = upper[totals.columns] = 0.0
    kept = np.delete(np.arange(program.domain.n_rows), totals.rows)
    domain = attrs.evolve(with_only_rows(program.domain, kept), lower=lower, upper=upper)
    constant = program.constant + float(totals.prices @ totals.limits)
    return attrs.evolve(program.over(domain, kept), cost=cost, constant=constant)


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
    candidates = _Definitions(rows, columns, matrix[rows], entries, limits, prices)
    fits = np.flatnonzero(np.isfinite(limits) & _is_within_bounds(domain, candidates))
    return _Definitions._make(each[fits] for each in candidates) if fits.size else None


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


def _is_within_bounds(domain: Domain, candidates: _Definitions) -> Any:
    """Whether the bounds of its terms keep each total within its own."""
    terms, box = candidates.terms.tocoo(), np.array([domain.lower, domain.upper])
    ends = np.sort(terms.data * box[:, terms.col], axis=0)
    ends[:, terms.col == candidates.columns[terms.row]] = 0.0
    with np.errstate(invalid="ignore"):
        totals = (
            candidates.limits - [sums_by(terms.row, end, candidates.rows.size) for end in ends]
        ) / candidates.entries
    return ((domain.lower[candidates.columns] <= totals) & (totals <= domain.upper[candidates.columns])).all(
        axis=0
    )
