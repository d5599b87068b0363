"""Rows with one entry, which modelling libraries write in place of bounds."""

import attrs
import numpy as np

from bundlekit._core.domain import with_only_rows, without_noise_in_limits
from bundlekit._core.numerics import Array
from bundlekit._programs.program import Program
from bundlekit._programs.propagation import tightened
from bundlekit._programs.reductions import Reduction


class RowsAsBounds(Reduction):
    """The matrix must hold no explicit zeros. Rows that hold for every point go too."""

    def __init__(self, original: Program) -> None:
        super().__init__(original)
        domain = original.domain
        matrix, counts = domain.matrix, np.diff(domain.matrix.indptr)
        single = np.flatnonzero(counts == 1)
        firsts = matrix.indptr[single].astype(np.intp)
        columns, entries = matrix.indices[firsts].astype(np.intp), matrix.data[firsts]
        ends = domain.row_lower[single] / entries, domain.row_upper[single] / entries
        lower, upper, sources = tightened(domain.lower, domain.upper, columns, ends, entries > 0.0)
        # For each variable, the row behind its lower bound and that behind its upper one, or −1.
        self._sources = [np.append(single, -1)[side] for side in sources]
        redundant = (counts == 0) & (domain.row_lower <= 0.0) & (domain.row_upper >= 0.0)
        redundant |= (domain.row_lower == -np.inf) & (domain.row_upper == np.inf)
        self._kept = np.flatnonzero((counts != 1) & ~redundant)
        reduced = attrs.evolve(with_only_rows(domain, self._kept), lower=lower, upper=upper)
        self.reduced = original.over(without_noise_in_limits(reduced).rounded_inwards(), self._kept)

    def original_point(self, point: Array) -> Array:
        return self.original.domain.clip(point) + 0.0

    def original_prices(self, prices: Array) -> Array:
        """A bound's row gets the reduced cost of its variable."""
        matrix = self.original.domain.matrix
        duals = np.zeros(matrix.shape[0])
        duals[self._kept] = prices
        reduced_costs = self.original.cost - duals @ matrix
        rows = np.where(reduced_costs > 0.0, self._sources[0], self._sources[1])
        rows, reduced_costs = rows[rows >= 0], reduced_costs[rows >= 0]
        duals[rows] = reduced_costs / matrix.data[matrix.indptr[rows]]
        return duals
