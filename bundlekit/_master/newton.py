"""The rows of a master with many parts, and its Newton systems, reduced to n + 1 unknowns.

A Newton system has the matrix Q + AᵀWA, where Q is the identity on d and W is diagonal. Let D_p be the sum
of W over the cuts of part p, and ḡ_p their mean slope under W. In the unknowns ρ_p = δr_p − ḡ_p·δd, those
cuts contribute Σ W_j (g_j − ḡ_p)(g_j − ḡ_p)ᵀ to δd and D_p to ρ_p, with no term between the two. The other
rows see ρ only through its sum S, so all of ρ folds into that one unknown. Forming the matrix takes one
pass over the cuts, and no large numbers cancel in it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Rows, dense, row_norms, sums_by
from bundlekit._master.normal import MOST_ROW_ENTRIES, MOST_VARIABLES, TooDense, equations_for

#: Beside dense cuts, the domain's rows and bounds are dense too if they have no more places than this, or
#: than twice the cuts.
FEW_ENTRIES = 2**15
#: The equations fix a row's value if they leave less than this share of its norm, the root of a rounding.
FIXED = 1e-7


class _Sides(NamedTuple):
    """The finite limits of rows, or of variables, that can change: `signs`·row ≤ `limits`."""

    places: Indices
    signs: Array
    limits: Array
    norms: Array

    @staticmethod
    def of(lower: Array, upper: Array, norms: Array, along_equations: Array) -> "_Sides":
        """A row that the equations fix at its limit would leave the iterates no interior."""
        left = np.sqrt(np.maximum(norms**2 - row_norms(along_equations) ** 2, 0.0))
        moving = (lower < upper) & (left > FIXED * norms)
        above, below = (np.flatnonzero(np.isfinite(side) & moving) for side in (upper, lower))
        places, signs = np.append(above, below), np.repeat([1.0, -1.0], [above.size, below.size])
        return _Sides(places, signs, np.append(upper[above], -lower[below]), left[places])


class System:
    """A(d, r) ≤ `limits`. Its rows are the parts' cuts, sorted by part, then whole cuts, the level, the sides
    of the domain's rows, and the variables' bounds. Equations are eliminated instead.

    Attributes:
        parts: The part of each of the first `n_part_cuts` rows.
        starts: Each part's first row.
        level: The level's row, as a slice that may be empty.
        first_limit: The first of the domain's rows.
        norms: The norm of each row's share in d; for the domain's, of what the equations leave of it.
        condition: About the condition number of the system last factored.
    """

    def __init__(self, cuts: Bundle, steps: Domain, depth: float) -> None:
        self.cuts, self.steps, n = cuts, steps, cuts.center.size
        equal, pinned = steps.row_lower == steps.row_upper, np.flatnonzero(steps.lower == steps.upper)
        dense_cuts = isinstance(cuts.subgradients, np.ndarray)
        if (dense_cuts and n > MOST_VARIABLES) or n * (equal.sum() + pinned.size) > MOST_ROW_ENTRIES:
            raise TooDense
        matrix = steps.matrix if steps.n_rows else np.empty((0, n))
        matrix = dense(matrix) if dense_cuts and n * steps.n_rows <= FEW_ENTRIES else matrix
        self._equal, lengths = np.flatnonzero(equal), row_norms(matrix)
        equations = dense(matrix[self._equal]) if self._equal.size else np.empty((0, n))
        self._sizes = lengths[self._equal]
        self._equations = np.vstack([equations / self._sizes[:, None], pinned[:, None] == np.arange(n)])
        self._held = linalg.orth(self._equations.T).T if len(self._equations) else self._equations
        self._sides = sides = _Sides.of(steps.row_lower, steps.row_upper, lengths, matrix @ self._held.T)
        self._bounds = bounds = _Sides.of(steps.lower, steps.upper, np.ones(n), self._held.T)

        order, levels = np.argsort(cuts.parts, kind="stable"), int(depth > -math.inf)
        whole, of_parts = np.split(order, [int((cuts.parts < 0).sum())])
        self._order, self.n_part_cuts, self.parts = (
            np.concatenate([of_parts, whole]),
            of_parts.size,
            cuts.parts[of_parts],
        )
        self.starts = np.searchsorted(self.parts, np.arange(cuts.n_parts))
        self.first_limit = len(cuts) + levels
        self.level = slice(len(cuts), self.first_limit)
        ends = 0, of_parts.size, self.first_limit, self.first_limit + sides.places.size, None
        self._kinds = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.limits = np.concatenate(
            [cuts.errors[self._order], [-depth] * levels, sides.limits, bounds.limits]
        )
        self.norms = np.concatenate([cuts.norms[self._order], np.zeros(levels), sides.norms, bounds.norms])

        # A coupling row is `_coupling`·d − `_signs`·Σr.
        self._coupling, slopes = np.zeros((whole.size + levels, n)), cuts.subgradients[of_parts]
        if whole.size:
            self._coupling[: whole.size] = dense(cuts.subgradients[whole])
        self._signs = np.repeat([1.0, -1.0], [whole.size, levels])
        side_rows, self._rows = _stacked(slopes, self._coupling, matrix, sides, bounds)
        self._columns = self._rows.T
        self._normal = equations_for(slopes, self.parts, self.starts, side_rows, self._held)
        self._ratios: Array | None = None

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
        self._ratios = ratios
        of_parts, coupled, sides, bounds = map(ratios.__getitem__, self._kinds)
        stiffness = np.add.reduceat(of_parts, self.starts)
        self._means, scatter = self._normal.scatter(of_parts, of_parts / stiffness.take(self.parts))
        self._compliance = 1.0 / stiffness
        self._give = float(self._compliance.sum())
        self._shares = self._compliance / self._give
        self._reduced = np.empty((self._signs.size, self._coupling.shape[1] + 1))
        self._reduced[:, :-1] = self._coupling - self._signs[:, None] * self._means.sum(axis=0)
        self._reduced[:, -1] = -self._signs
        diagonal = 1.0 + sums_by(self._bounds.places, bounds, self._reduced.shape[1])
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

    def onto_rows(self, residuals: Array) -> Array:
        """The δd that removes the rows' `residuals`, by the last factor. It spares the step a repair."""
        none = np.zeros(self.cuts.center.size)
        if self._ratios is None or not self.steps.n_rows:
            return none
        return self.solve(none, np.zeros(self.cuts.n_parts), -self._ratios * residuals)[0]

    def cut_multipliers(self, z: Array) -> Array:
        """The cuts' share of z, in the bundle's order."""
        multipliers = np.empty(self._order.size)
        multipliers[self._order] = z[: self._order.size]
        return multipliers

    def row_multipliers(self, z: Array, d: Array) -> Array:
        """The multipliers of the domain's rows. Those of equations are what stationarity at d leaves over."""
        signed = self._sides.signs * z[self._kinds[2]]
        multipliers = sums_by(self._sides.places, signed, self.steps.n_rows)
        if self._equal.size:
            rest = np.linalg.lstsq(self._equations.T, -d - self.apply_transposed(z)[0])[0]
            multipliers[self._equal] = rest[: self._equal.size] / self._sizes
        return multipliers


def _stacked(slopes: Rows, coupling: Array, matrix: Rows, sides: _Sides, bounds: _Sides) -> tuple[Rows, Rows]:
    """The rows of the `sides`, and all of A's share in d. One product takes less than one for each kind."""
    count, n = bounds.places.size, slopes.shape[1]
    if isinstance(slopes, np.ndarray) and (sides.places.size + count) * n <= max(
        FEW_ENTRIES, 2 * slopes.size
    ):
        rows = dense(matrix[sides.places]) * sides.signs[:, None]
        box = (bounds.places[:, None] == np.arange(n)) * bounds.signs[:, None]
        return rows, np.vstack([slopes, coupling, rows, box])
    rows = sparse.csr_array(matrix[sides.places])
    rows.data *= sides.signs.repeat(np.diff(rows.indptr))
    box = sparse.csr_array((bounds.signs, bounds.places, np.arange(count + 1)), (count, n))
    return rows, sparse.vstack([*map(sparse.csr_array, (slopes, coupling)), rows, box], format="csr")
