"""The rows of a master with many parts, and its Newton systems, reduced to n + 1 unknowns.

A Newton system has the matrix Q + AᵀWA, where Q is the identity on d and W is diagonal. Let D_p be the sum
of W over the cuts of part p, and ḡ_p their mean slope under W. In the unknowns ρ_p = δr_p − ḡ_p·δd, those
cuts contribute Σ W_j (g_j − ḡ_p)(g_j − ḡ_p)ᵀ to δd and D_p to ρ_p, with no term between the two. The other
rows see ρ only through its sum S, so all of ρ folds into that one unknown. Forming the matrix takes one
pass over the cuts, and no large numbers cancel in it.
"""

import itertools
import math

import numpy as np
from scipy import linalg, sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, dense, row_norms, sums_by
from bundlekit._master.normal import MOST_ROW_ENTRIES, MOST_VARIABLES, TooDense, equations_for

#: Beside dense cuts, the domain's rows and bounds are dense too if they have no more places than this, or than
#: twice the cuts.
FEW_ENTRIES = 2**15


class System:
    """A(d, r) ≤ `limits`. Its rows are the parts' cuts, sorted by part, then whole cuts, the level, the sides
    of the domain's rows, and the variables' bounds. Equations are eliminated instead.

    Attributes:
        parts: The part of each of the first `n_part_cuts` rows.
        starts: Each part's first row.
        level: The level's row, as a slice that may be empty.
        first_limit: The first of the domain's rows.
        norms: The norm of each row's share in d.
        condition: About the condition number of the system last factored.
    """

    def __init__(self, cuts: Bundle, steps: Domain, depth: float) -> None:
        self.cuts, self.steps, n = cuts, steps, cuts.center.size
        equal, pinned = steps.row_lower == steps.row_upper, np.flatnonzero(steps.lower == steps.upper)
        dense_cuts = isinstance(cuts.subgradients, np.ndarray)
        if (dense_cuts and n > MOST_VARIABLES) or n * (equal.sum() + pinned.size) > MOST_ROW_ENTRIES:
            raise TooDense
        order = np.argsort(cuts.parts, kind="stable")
        whole, own = np.split(order, [int((cuts.parts < 0).sum())])
        self._order, self.n_part_cuts, self.parts = np.concatenate([own, whole]), own.size, cuts.parts[own]
        self.starts = np.searchsorted(self.parts, np.arange(cuts.n_parts))
        slopes = cuts.subgradients[own]

        levels = int(depth > -math.inf)
        self.first_limit = len(cuts) + levels
        self.level = slice(len(cuts), self.first_limit)
        self._sides, self._side_signs, side_limits = _sides(steps.row_lower, steps.row_upper)
        self._bounded, bound_signs, bound_limits = _sides(steps.lower, steps.upper)
        matrix = steps.matrix if steps.n_rows else np.empty((0, n))
        if dense_cuts and (self._sides.size + self._bounded.size) * n <= max(FEW_ENTRIES, 2 * slopes.size):
            matrix = dense(matrix)
            sides = matrix[self._sides] * self._side_signs[:, None]
            bounds = (self._bounded[:, None] == np.arange(n)) * bound_signs[:, None]
        else:
            sides = sparse.csr_array(matrix[self._sides])
            sides.data *= self._side_signs.repeat(np.diff(sides.indptr))
            count = self._bounded.size
            bounds = sparse.csr_array((bound_signs, self._bounded, np.arange(count + 1)), (count, n))
        # A coupling row is `_coupling`·d − `_signs`·Σr.
        self._coupling = np.zeros((whole.size + levels, n))
        if whole.size:
            self._coupling[: whole.size] = dense(cuts.subgradients[whole])
        self._signs = np.repeat([1.0, -1.0], [whole.size, levels])
        rows = [slopes, self._coupling, sides, bounds]
        self._rows = (
            np.vstack(rows)
            if isinstance(sides, np.ndarray)
            else sparse.vstack(list(map(sparse.csr_array, rows)), format="csr")
        )
        self._columns = self._rows.T
        ends = 0, own.size, self.first_limit, self.first_limit + self._sides.size, None
        self._kinds = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.limits = np.concatenate([cuts.errors[self._order], [-depth] * levels, side_limits, bound_limits])
        lengths = cuts.norms[self._order], np.zeros(levels), row_norms(sides), np.ones(bound_limits.size)
        self.norms = np.concatenate(lengths)

        self._equal = np.flatnonzero(equal)
        equations = dense(matrix[self._equal]) if self._equal.size else np.empty((0, n))
        self._sizes = row_norms(equations)
        self._equations = np.vstack([equations / self._sizes[:, None], pinned[:, None] == np.arange(n)])
        self._held = linalg.orth(self._equations.T).T if len(self._equations) else self._equations
        self._normal = equations_for(slopes, self.parts, self.starts, sides, self._held)

    def apply(self, d: Array, r: Array) -> Array:
        """A(d, r)."""
        rows = self._rows @ d
        rows[self._kinds[0]] -= r.take(self.parts)
        if self._signs.size:
            rows[self._kinds[1]] -= self._signs * r.sum()
        return rows

    def apply_transposed(self, z: Array) -> tuple[Array, Array]:
        """Aᵀz: its share in d, and in r."""
        coupled = self._signs.dot(z[self._kinds[1]])
        return self._columns @ z, -coupled - np.add.reduceat(z[self._kinds[0]], self.starts)

    def project(self, vector: Array) -> Array:
        """The share of `vector` in the directions that the equations allow."""
        return vector - (self._held @ vector) @ self._held if len(self._held) else vector

    def factor(self, ratios: Array) -> bool:
        """Factor the Newton system for W = diag(`ratios`). Returns False if it has broken down."""
        own, coupled, sides, bounds = map(ratios.__getitem__, self._kinds)
        stiffness = np.add.reduceat(own, self.starts)
        self._means, scatter = self._normal.scatter(own, own / stiffness.take(self.parts))
        self._compliance = 1.0 / stiffness
        self._give = float(self._compliance.sum())
        self._shares = self._compliance / self._give
        self._reduced = np.empty((self._signs.size, self._coupling.shape[1] + 1))
        self._reduced[:, :-1] = self._coupling - self._signs[:, None] * self._means.sum(axis=0)
        self._reduced[:, -1] = -self._signs
        diagonal = 1.0 + sums_by(self._bounded, bounds, self._reduced.shape[1])
        diagonal[-1] = 1.0 / self._give
        self.condition = self._normal.factor(
            scatter, sides, diagonal, self._reduced * np.sqrt(coupled)[:, None]
        )
        return not math.isnan(self.condition)

    def solve(self, on_d: Array, on_r: Array, shift: Array) -> tuple[Array, Array, Array]:
        """δd, δr and A(δd, δr), for the right-hand side (`on_d`, `on_r`) − Aᵀ`shift`."""
        pull, totals = self.apply_transposed(shift)
        on_r = on_r - totals
        mean = float(on_r.dot(self._shares))
        solved = self._normal.solve(np.concatenate((on_d - pull + on_r @ self._means, (mean,))))
        d, total = solved[:-1], float(solved[-1])
        rho = (on_r + (total / self._give - mean)) * self._compliance
        rho += (total - rho.sum()) * self._shares  # its terms are large if D is small
        r = rho + self._means @ d
        change = self._rows @ d
        change[self._kinds[0]] -= r.take(self.parts)
        change[self._kinds[1]] = self._reduced.dot(solved)  # Σδr has lost digits that a large W would need
        return d, r, change

    def cut_multipliers(self, z: Array) -> Array:
        """The cuts' share of z, in the bundle's order."""
        multipliers = np.empty(self._order.size)
        multipliers[self._order] = z[: self._order.size]
        return multipliers

    def row_multipliers(self, z: Array, d: Array) -> Array:
        """The multipliers of the domain's rows. Those of equations are what stationarity at d leaves over."""
        signed = self._side_signs * z[self._kinds[2]]
        multipliers = sums_by(self._sides, signed, self.steps.n_rows)
        if self._equal.size:
            rest = np.linalg.lstsq(self._equations.T, -d - self.apply_transposed(z)[0])[0]
            multipliers[self._equal] = rest[: self._equal.size] / self._sizes
        return multipliers


def _sides(lower: Array, upper: Array) -> tuple[Indices, Array, Array]:
    """For each finite limit of what is no equation: its index, its sign, and the limit times that sign."""
    above, below = (np.flatnonzero(np.isfinite(side) & (lower < upper)) for side in (upper, lower))
    signs = np.repeat([1.0, -1.0], [above.size, below.size])
    return np.concatenate([above, below]), signs, np.concatenate([upper[above], -lower[below]])
