"""A block's LP, alive in the worker that holds it.

Each copy z of a master variable x has the row z − s⁺ + s⁻ = x. The *slacks* s have a penalty, so the LP is
feasible at every x, and the duals of these rows are the slope of its cut. An infinite penalty forbids them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._highs import LP, Outcome, Verdict
from bundlekit.benders._structure import Block

#: Other strategies for the edge weights are dear to restart.
_OPTIONS: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
#: A master leaves noise in place of zeros, so a variable counts as at least this share of its typical size.
LEAST_SIZE = 1e-3


class Task(NamedTuple):
    """All arrays have an entry for each master variable. `weight` multiplies the block's own costs."""

    x: Array
    sizes: Array
    penalties: Array
    strict: bool = False
    weight: float = 1.0
    deadline: float = math.inf


class Reply(NamedTuple):
    """Its cut is `value` + `slope`·(x′ − x). If the block is infeasible at x, that has to be at most zero."""

    verdict: Verdict
    value: float = math.nan
    slope: Array = np.empty(0)
    duals: Array = np.empty(0)
    point: Array = np.empty(0)
    slacks: Array = np.empty(0)


class Subproblem:
    def __init__(self, block: Block) -> None:
        self._block, self._links = block, block.links
        self._lp: LP | None = None
        self._cost, self._strict = np.empty(0), False

    def __reduce__(self) -> tuple[Any, ...]:
        return Subproblem, (self._block,)

    def ask(self, point: Task, target: float, accuracy: float, call: int) -> Reply:
        """As a pool calls it."""
        task, links = point, self._links
        lp, x = self._lp or self._start(task), task.x[links]
        own = self._block.domain
        sizes = np.append(np.zeros(own.n_rows), np.abs(x) + LEAST_SIZE * task.sizes[links])
        lp.set_limits(np.append(own.row_lower, x), np.append(own.row_upper, x), sizes)
        found = self._solve(lp, task, task.penalties[links], task.weight, task.strict)
        if not task.strict or found.verdict not in (Verdict.INFEASIBLE, Verdict.UNVERIFIED):
            return self._reply(found, found.verdict)
        # The least slack is a convex function that is zero where the block is feasible.
        basis, least = lp.basis, self._solve(lp, task, 1.0 / task.sizes[links], 0.0, False)
        lp.start_from(basis)
        return self._reply(least, Verdict.INFEASIBLE if least.bound > 0.0 else Verdict.UNVERIFIED)

    def _start(self, task: Task) -> LP:
        own, x = self._block.domain, task.x[self._links]
        n, eye = self._block.cost.size, sparse.eye_array(x.size)
        copies = sparse.hstack([sparse.csr_array((x.size, n)), eye])
        matrix = sparse.block_array([[own.matrix, None, None], [copies, -eye, eye]], format="csr")
        sizes = task.sizes[self._links]
        limits = np.append(own.row_lower, -sizes), np.append(own.row_upper, sizes)
        self._lp = LP(Domain(*self._bounds(False), matrix, *limits), np.zeros(matrix.shape[1]), **_OPTIONS)
        return self._lp

    def _bounds(self, strict: bool) -> tuple[Array, Array]:
        own, none = self._block.domain, np.zeros(2 * self._links.size)
        return np.append(own.lower, none), np.append(own.upper, none + (0.0 if strict else math.inf))

    def _solve(self, lp: LP, task: Task, penalties: Array, weight: float, strict: bool) -> Outcome:
        cost = np.concatenate([weight * self._block.cost, np.zeros(penalties.size), penalties, penalties])
        if not np.array_equal(cost, self._cost):
            lp.set_cost(cost)
        if strict != self._strict:
            lp.set_bounds(*self._bounds(strict))
        self._cost, self._strict = cost, strict
        if (found := lp.solve(seconds_until(task.deadline))).verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        return found

    def _reply(self, found: Outcome, verdict: Verdict) -> Reply:
        """Without a slope, an infeasible block is so at every x."""
        if found.verdict is not Verdict.OPTIMAL or found.duals is None:
            return Reply(found.verdict)
        block, (point,) = self._block, found.points
        slacks = point[block.domain.lower.size :].reshape(2, -1).sum(axis=0)
        slope, duals = found.duals[block.domain.n_rows :], found.duals[: block.rows.size]
        return Reply(verdict, found.bound, slope, duals, point[: block.cost.size], slacks)
