"""Bunching: an optimal basis settles every scenario for which it stays feasible, with no LP solved."""

from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.numerics import ROUNDING, Array
from bundlekit.decomposition._scenarios.second_stage import SecondStage
from bundlekit.solvers._lp import LP
from bundlekit.solvers.backend import AT_LOWER, AT_UPPER, BASIC, Basis

#: In LP solves: the cost of factoring a basis, and of trying one, apart from its arithmetic.
BUILDING_COST, TRYING_COST = 8.0, 0.2
#: The multiplications that take as long as one LP solve.
WORK_PER_SOLVE = 1e6


class Bunch:
    """The basic variables of a basis, as an affine function of x and the deviations.

    Attributes:
        dual: The basis's dual solution.
        merit: The LP solves that it has saved of late, less the cost of trying it.
    """

    def __init__(self, stage: SecondStage, lp: LP, basis: Basis, dual: Array) -> None:
        self.dual, self.merit = dual, BUILDING_COST
        lower, upper = np.append(stage.lower, stage.row_lower), np.append(stage.upper, stage.row_upper)
        statuses = np.concatenate(basis.statuses())
        basic, held = (
            statuses == BASIC,
            np.select([statuses == AT_LOWER, statuses == AT_UPPER], [lower, upper]),
        )
        rows, units = lp.scaling.rows[:, None], np.append(lp.scaling.columns, 1.0 / lp.scaling.rows)[basic]
        columns, right = stage.standard_form
        matrix, right = columns[:, basic] * rows * units, rows * np.column_stack([-(columns @ held), right])
        if sparse.issparse(matrix):
            from scipy.sparse.linalg import splu

            solved = splu(sparse.csc_array(matrix)).solve(right)
        else:
            solved = np.linalg.solve(matrix, right)
        response = units[:, None] * solved
        self._constant, self._by_x, self._by_entry = response[:, 0], *np.split(response[:, 1:], [stage.n], 1)
        self._lower, self._upper, self._sizes = lower[basic], upper[basic], np.abs(response[:, 0]) + units
        # A miss counts for more the further apart the prices can be.
        self._share = max(tolerances.ROW * lp.checks.least_cost / (lp.checks.highest_price or 1.0), ROUNDING)

    def settles(self, x: Array, moves: Array) -> Any:
        """Whether the basis is feasible, for each column of `moves`, which holds Δ_e·m_e(x)."""
        middle, values = self._constant + self._by_x @ x, self._by_entry @ moves
        slack = self._share * (self._sizes + np.abs(self._by_x) @ np.abs(x))
        low, high = self._lower - middle - slack, self._upper - middle + slack
        inside = ((values >= low[:, None]) & (values <= high[:, None])).all(0)
        self.merit = 0.7 * self.merit + inside.sum() - self.cost(moves.shape[1])
        return inside

    def cost(self, count: int) -> float:
        """Of trying it on so many scenarios, in LP solves."""
        return TRYING_COST + count * self._by_entry.size / WORK_PER_SOLVE
