"""Our own subproblem for a Lagrangian relaxation."""

import functools
import math
import time

import numpy as np

from bundlekit._core.clock import seconds_until
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit.decomposition._block_part import end_if_unsolved
from bundlekit.decomposition.subproblem import Block, Reply, Request, Subproblem
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Backend, Verdict

#: Solutions that a block remembers, to start from the best; and those that it returns at most.
REMEMBERED, RETURNED = 10, 4


class LinearSubproblem(Subproblem):
    """When it is out of time, it answers with the best solution that it knows, and with what bound it has.

    Args:
        block: The block.
        solver: The backend.
        bounds_until: After this deadline it proves no more bounds. That of a request is for any solution.
        seconds_per_solve: One solve proves bounds for so long, unless the method asks again at the same cost.
    """

    def __init__(self, block: Block, solver: Backend, bounds_until: float, seconds_per_solve: float) -> None:
        super().__init__(block)
        self._solver, self._bounds_until, self._seconds_per_solve = solver, bounds_until, seconds_per_solve
        self._known: list[Array] = []
        self._last_cost, self._last_bound = np.empty(0), -math.inf

    def solve(self, request: Request) -> Reply | Infeasible:
        cost, again = request.cost, np.array_equal(self._last_cost, request.cost)
        start, bound = min(self._known, key=cost.dot, default=None), self._last_bound if again else -math.inf
        seconds = min(self._bounds_until - time.time(), math.inf if again else self._seconds_per_solve)
        if start is not None and (cost @ start - bound <= request.accuracy or seconds <= 0.0):
            return Reply(start, bound=bound)
        search = functools.partial(self._mip.solve, cost, sizes=request.cost_sizes, relax_first=True)
        outcome = search(seconds, start=start, abs_gap=request.accuracy, target=request.target)
        bound = max(outcome.bound, bound)
        if outcome.verdict is Verdict.TIME_LIMIT and not outcome.points:  # any cut needs a solution
            outcome = search(seconds_until(request.deadline), target=math.inf)
        self._last_cost, self._last_bound = cost, max(outcome.bound, bound)
        if outcome.ray is not None:
            return Reply(None, ray=outcome.ray)
        if not outcome.points:
            end_if_unsolved(outcome.verdict, f"block {self.block.index}")
            return Infeasible(np.empty(0), -1.0)
        best, *others = outcome.points[:RETURNED]
        if not any(np.array_equal(best, known) for known in self._known):
            self._known = [best, *self._known][:REMEMBERED]
        return Reply(best, bound=self._last_bound, others=others)

    @functools.cached_property
    def _mip(self) -> MIP:
        return MIP(self.block, solver=self._solver, often=True, heuristics=False)
