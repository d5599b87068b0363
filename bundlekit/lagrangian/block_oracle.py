"""One block's share of the dual function, as an on-demand oracle."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import bundlekit as bk
from bundlekit.core.numerics import Array, Sparse
from bundlekit.lagrangian import highs
from bundlekit.lagrangian.blocks import Block
from bundlekit.lagrangian.highs import Outcome, Status
from bundlekit.master.linear import new_lp

BlockSolver: TypeAlias = Callable[[Block, Array], Any]

#: Solutions that a block remembers, to start from the best; and those that it returns at most.
REMEMBERED, RETURNED = 10, 4
#: HiGHS's tolerances are absolute, so costs are scaled until the largest of their terms lies in this range.
COST_RANGE = 1.0, 1e6
#: An entry of a solution that is this close to a whole number is taken to be that number.
NOISE = 1e-11
#: A block starts from its best known solution, so HiGHS's searches for a good one mostly cost time.
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_improving_solution_save": True,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
}


class Budget(NamedTuple):
    """The `deadline` is by `time.time`, which all workers share."""

    deadline: float = math.inf
    seconds_per_solve: float = math.inf

    def seconds(self, *, again: bool) -> float:
        """For one solve. If the method asks `again`, it cannot go on without a better answer."""
        return min(self.deadline - time.time(), math.inf if again else self.seconds_per_solve)


def _cleaned(point: Array) -> Array:
    """Without the noise that HiGHS leaves around whole numbers, which would keep cuts from cancelling."""
    whole = point.round() + 0.0
    return np.where(np.abs(point - whole) <= NOISE, whole, point)


class BlockOracle:
    """y ↦ the optimum over the block of (`cost` − `coupling`ᵀy)·x. `sign` is 1 to minimise, −1 to maximise.

    The best solution gives the cut, the others give free cuts, and the gap to the proven bound is the error.
    """

    def __init__(
        self,
        block: Block,
        cost: Array,
        coupling: Sparse,
        sign: float,
        budget: Budget,
        solver: BlockSolver | None,
    ) -> None:
        self._block, self._cost, self._coupling, self._sign = block, cost, coupling, sign
        self._budget, self._solver = budget, solver
        self._transpose = coupling.T.tocsr()
        self._sizes = abs(self._transpose)
        self._known: list[Array] = []
        self._last_cost, self._last_bound = np.empty(0), -math.inf
        self._lp: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lp": None}

    def __call__(self, y: Array, target: float, accuracy: float) -> bk.Answer | bk.Infeasible:
        cost = self._sign * (self._cost - self._transpose @ y)
        size = float((np.abs(self._cost) + self._sizes @ np.abs(y)).max()) or 1.0
        scale = 2.0 ** round(math.log2(min(max(size, COST_RANGE[0]), COST_RANGE[1]) / size))
        outcome = self._ask_solver(cost) if self._solver else None
        if outcome is None:
            outcome = self._ask_highs(scale * cost, scale * self._sign * target, scale * accuracy)
            outcome = outcome._replace(bound=outcome.bound / scale)
        if outcome.points:
            return self._answer(cost, outcome)
        if outcome.status == Status.kInfeasible:
            return bk.Infeasible(np.zeros(y.size), -1.0)
        if (
            outcome.status in highs.NO_MINIMUM
            and cost @ (ray := highs.steepest_ray(self._block, scale * cost)) < 0.0
        ):
            return bk.Infeasible(self._sign * (self._coupling @ ray), self._sign * self._cost @ ray)
        raise ArithmeticError(f"HiGHS could not solve block {self._block.index} ({outcome.status.name})")

    def _answer(self, cost: Array, outcome: Outcome) -> bk.Answer:
        points = sorted(map(_cleaned, outcome.points), key=lambda point: cost @ point)[:RETURNED]
        if not any(np.array_equal(points[0], known) for known in self._known):
            self._known = [points[0], *self._known][:REMEMBERED]
        best, *others = ((self._sign * (cost @ point), -(self._coupling @ point), point) for point in points)
        error = max(float(cost @ points[0]) - outcome.bound, 0.0)
        return bk.Answer(*best, [bk.Answer(*other) for other in others], error=error)

    def _ask_solver(self, cost: Array) -> Outcome | None:
        assert self._solver
        if (returned := self._solver(self._block, cost.copy())) is None:
            return None
        bounded = isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[0]) == 1
        point = np.array(returned[0] if bounded else returned, dtype=float).reshape(-1)
        if not highs.is_feasible(self._block, point):
            raise ValueError(
                f"block_solver returned {point.size} values that are no solution of {self._block}"
            )
        return Outcome(Status.kOptimal, [point], float(returned[1] if bounded else cost @ point))

    def _ask_highs(self, cost: Array, target: float, accuracy: float) -> Outcome:
        start = min(self._known, key=lambda point: cost @ point, default=None)
        again = np.array_equal(self._last_cost, cost)
        proven = self._last_bound if again else -math.inf
        seconds = self._budget.seconds(again=again)
        if start is not None and (cost @ start - proven <= accuracy or seconds <= 0.0):
            return Outcome(Status.kOptimal, [start], proven)
        outcome = self._relax(cost)
        if outcome.points and not highs.is_whole(self._block, outcome.points[0]):
            outcome = self._search(cost, start, max(outcome.bound, proven), seconds, target, accuracy)
        self._last_cost, self._last_bound = cost, outcome.bound
        return outcome

    def _relax(self, cost: Array) -> Outcome:
        """The LP relaxation, from its last basis. It costs far less than the MIP, and often is whole."""
        if self._lp is not None:
            self._lp.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), cost)
            if (outcome := highs.run_lp(self._lp, quick=True)).points:
                return outcome
        self._lp = new_lp(self._block, cost)
        return highs.run_lp(self._lp, quick=True)

    def _search(
        self, cost: Array, start: Array | None, bound: float, seconds: float, target: float, accuracy: float
    ) -> Outcome:
        known = [] if start is None else [start]
        if start is not None and cost @ start - bound <= accuracy:
            return Outcome(Status.kOptimal, known, bound)
        options = _OPTIONS | {"mip_abs_gap": accuracy, "objective_target": target}
        outcome = Outcome(Status.kTimeLimit, [], bound)
        if seconds > 0.0:
            outcome = highs.solve_milp(self._block, cost, seconds, start, **options)
        bound = max(bound, outcome.bound)
        if outcome.status == Status.kTimeLimit and not (outcome.points or known):  # any cut needs a solution
            outcome = highs.solve_milp(self._block, cost, math.inf, None, mip_max_improving_sols=1)
        better = start is not None and all(cost @ start < cost @ point for point in outcome.points)
        return Outcome(outcome.status, outcome.points + known * better, bound)
