"""The data of the second stage, and its dual solutions as cuts.

Scenario s has the LP  min q·y  subject to  row_lower ≤ Wy + Tx − shift ≤ row_upper,  lower ≤ y ≤ upper.
Its *deviations* Δ are its random entries less their core values. For multipliers π on the rows, the dual
objective is

    constant + slope·x + Σ_e coefficient_e·Δ_e·m_e(x),

where m_e(x) is the entry's variable if it is in T or a first-stage cost, and otherwise 1. A *dual* here is
the vector (constant, slope, coefficients). If W and q are not random, it gives a cut for every scenario.
"""

import functools
import math

import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.numerics import Array, Rows, Sparse
from bundlekit._programs.pieces import Block
from bundlekit._programs.stochastic import Kind, StochasticProgram

#: A basis with at most this many rows is factored faster as a dense matrix.
DENSE_ROWS = 150


class SecondStage:
    """The second stage of a program that is to be minimised.

    Attributes:
        n: The number of first-stage variables.
        base: What is subtracted from the random entries to give the deviations.
        fixed_recourse: Whether W and q are the same in every scenario.
        fixed_bounds: Whether the bounds on y are.
        block: The core, from which the scenarios deviate.
    """

    def __init__(self, program: StochasticProgram) -> None:
        late, rows = program.column_stages > 0, program.row_stages > 0
        self.n = int((~late).sum())
        self.W, self.T = program.matrix[rows][:, late], program.matrix[rows][:, ~late]
        self.q, self.lower, self.upper = program.cost[late], program.lower[late], program.upper[late]
        self.row_lower, self.row_upper = program.row_lower[rows], program.row_upper[rows]

        kinds, old_rows, old_columns = np.array(program.entries, dtype=np.intp).reshape(-1, 3).T
        in_y = (old_columns >= 0) & late[old_columns]
        self.rows = np.append(np.cumsum(rows) - 1, -1)[old_rows]
        self.columns = np.where(late, np.cumsum(late), np.cumsum(~late))[old_columns] - 1
        self.in_x = (old_columns >= 0) & ~in_y
        self.in_q, self.in_W = in_y & (kinds == Kind.COST), in_y & (kinds == Kind.MATRIX)
        self.in_lower, self.in_upper = kinds == Kind.LOWER, kinds == Kind.UPPER
        self.fixed_recourse = not (self.in_q | self.in_W).any()
        self.fixed_bounds = not (self.in_lower | self.in_upper).any()
        self.base = np.array([program.core_value(entry) for entry in program.entries])
        self.base[self.in_lower | self.in_upper] = 0.0
        self.lower[self.columns[self.in_lower]] = self.upper[self.columns[self.in_upper]] = 0.0

        signs = (kinds == Kind.RHS).astype(float) - (self.in_x & (kinds == Kind.MATRIX))
        self.shifts = self._incidence(signs, self.rows, rows.sum())
        self.in_first_stage_cost = (kinds == Kind.CONSTANT) | (self.in_x & (kinds == Kind.COST))
        self._to_y = self._incidence(in_y.astype(float), self.columns, self.q.size)
        self._to_x = self._incidence(self.in_x.astype(float), self.columns, self.n)
        self._from_x = self._to_x.T.tocsr()
        self._limits = [_finite(limit) for limit in (self.row_lower, self.row_upper, self.lower, self.upper)]
        self._transposes = sparse.vstack([self.W.T, self.T.T, self.shifts], format="csr")
        self._shifts_by_row = self.shifts.T.tocsr()
        self.T_sizes = abs(self.T)
        self._W_sizes = abs(self.W.T).tocsr()
        self._shift_sizes = abs(self._shifts_by_row)
        free = np.full(self.n, math.inf)
        self.block = Block(
            self.lower,
            self.upper,
            self.W,
            self.row_lower,
            self.row_upper,
            index=0,
            columns=np.flatnonzero(late),
            rows=np.flatnonzero(rows),
            cost=self.q,
            links=np.arange(self.n),
            coupling=self.T,
            link_bounds=(-free, free),
        )
        self._open_below, self._open_above = np.isinf(self.lower), np.isinf(self.upper)

    def moves(self, x: Array, deviations: Array) -> Array:
        """Δ_e·m_e(x)."""
        return deviations * np.where(self.in_x, self._to_x @ x, 1.0)

    def shift(self, x: Array, deviations: Array) -> Array:
        """How far the limits of Wy lie from the core's, in the scenario of each row of `deviations`."""
        return (self._shifts_by_row @ self.moves(x, deviations).T).T - self.T @ x

    @functools.cached_property
    def standard_form(self) -> tuple[Rows, Array]:
        """With slacks, the LP is (W, −I)z = shift − Tx: that matrix, and the right side's for x and Δ."""
        columns = sparse.hstack([self.W, -sparse.eye_array(self.row_lower.size)], format="csc")
        right = np.column_stack([-self.T.toarray(), self._shifts_by_row.toarray()])
        return columns.toarray() if columns.shape[0] <= DENSE_ROWS else columns, right

    def bounds(self, values: Array) -> tuple[Array, Array]:
        """Those on y, where the random entries have these values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.columns[self.in_lower]] = values[self.in_lower]
        upper[self.columns[self.in_upper]] = values[self.in_upper]
        return lower, upper

    def limit_sizes(self, x: Array, deviations: Array) -> Array:
        """For each row, the sizes of the terms that its limits in a scenario are summed from."""
        core = np.minimum(np.abs(self.row_lower), np.abs(self.row_upper))
        sizes = np.abs(x) + 1e-3 * min(float(np.abs(x).max()), 1.0)  # a master leaves noise in place of zeros
        return _finite(core) + self.T_sizes @ sizes + self._shift_sizes @ np.abs(self.moves(x, deviations))

    def duals(
        self, prices: Array, deviations: Array, units: Array, *, ray: bool = False, clean: bool = False
    ) -> tuple[Array, Array]:
        """One dual for each row of `prices`, in that row's scenario, and how infeasible each is.

        That is what its reduced costs of the wrong sign are worth if y is as large as its `units`. A ray's
        dual has no costs in it. With `clean`, reduced costs that are noise count as zero, so that a far bound
        cannot magnify them.
        """
        allowed = np.where(prices > 0.0, np.isfinite(self.row_lower), np.isfinite(self.row_upper))
        prices = prices * allowed
        through_W, through_T, coefficients = np.split(
            (self._transposes @ prices.T).T, np.cumsum([self.q.size, self.n]), 1
        )
        reduced = (not ray) * self.q - through_W
        if not self.fixed_recourse:
            padded = np.column_stack([prices, np.zeros(len(prices))])
            reduced += (
                deviations * (self.in_q * float(not ray) - self.in_W * padded[:, self.rows])
            ) @ self._to_y
        if clean:
            reduced[np.abs(reduced) <= tolerances.NEGLIGIBLE * (self._W_sizes @ np.abs(prices).T).T] = 0.0
        parts = [side(values, 0.0) for values in (prices, reduced) for side in (np.maximum, np.minimum)]
        constants = sum(part @ limit for part, limit in zip(parts, self._limits, strict=True))
        coefficients += self.in_first_stage_cost * (not ray)
        for chosen, part in ((self.in_lower, parts[2]), (self.in_upper, parts[3])):
            coefficients[:, chosen] = part[:, self.columns[chosen]]
        infeasibilities = parts[2] @ (units * self._open_below) - parts[3] @ (units * self._open_above)
        return np.column_stack([constants, -through_T, coefficients]), infeasibilities

    def cut(self, x: Array, dual: Array, terms: Array) -> tuple[float, Array]:
        """The value and slope at x of a mean dual, given the means of coefficient_e·Δ_e."""
        slope = dual[1 : 1 + self.n] + self._from_x @ terms
        return float(dual[0] + terms[~self.in_x].sum() + slope @ x), slope

    @staticmethod
    def _incidence(values: Array, places: Array, count: int) -> Sparse:
        used = np.flatnonzero(values)
        return sparse.csr_array((values[used], (used, places[used])), shape=(values.size, count))


def _finite(limit: Array) -> Array:
    """At a dual solution, only rounding gives an infinite limit a multiplier."""
    return np.where(np.isfinite(limit), limit, 0.0)
