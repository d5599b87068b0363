"""The phases of a Lagrangian relaxation: the LP relaxation, the dual ascent, and the search for a solution or
the branching.
"""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain, with_infinities
from bundlekit._core.numerics import Array
from bundlekit._core.result import NO_SOLUTION, Ending
from bundlekit._core.tree import Node
from bundlekit._programs.program import Program
from bundlekit.decomposition._callers_subproblem import Checked, Factory, callers_subproblems, is_nonlinear
from bundlekit.decomposition._driver import Decomposition, Driver
from bundlekit.decomposition._lagrangian.ascent import Ascent, bound_of
from bundlekit.decomposition._lagrangian.branch_and_bound import ROUGHEST_TOL, BranchAndBound
from bundlekit.decomposition._lagrangian.diagnosis import rows_in_conflict, without_dual_solution
from bundlekit.decomposition._lagrangian.dual import Dual
from bundlekit.decomposition._lagrangian.restricted_master import Known
from bundlekit.decomposition._lagrangian.restriction import is_plainly_empty
from bundlekit.decomposition._lagrangian.search import Search
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._lagrangian.watch import Watch
from bundlekit.decomposition._verifier import Claim
from bundlekit.decomposition.subproblem import Subproblem
from bundlekit.solvers._analysis import has_solution, has_time_for
from bundlekit.solvers._lp import LP
from bundlekit.solvers._repair import admitted
from bundlekit.solvers.backend import Outcome, Verdict

#: From the convexified solution, the bound and the seconds that it may take: a solution or None.
Heuristic: TypeAlias = Callable[[Array, float, float], Any] | Literal["auto"] | None

#: The shares of the time by which the LP relaxation has to end, and the ascent if a heuristic is to follow.
LP_SHARE, BOUND_SHARE = 0.3, 0.75
#: Without a time limit a heuristic gets twice as long as the bound took, and at least this many seconds.
LEAST_SECONDS = 5.0


class Lagrangian(Decomposition):
    """Relaxes the last `n_linking` rows of the `program`.

    Args:
        program: The program.
        n_linking: The number of rows to relax.
        driver: The driver.
        heuristic: The caller's, "auto" for our search, or None to look for no solution.
        start: The first multipliers, in the caller's sign. By default those of the LP relaxation.
        subproblem: Makes the caller's subproblems.
        alike: Whether those treat identical blocks alike, so that one can be solved for all.

    Attributes:
        convexified: An average of the blocks' solutions, once the ascent has ended.
        search: It holds the best solution.
    """

    def __init__(
        self,
        program: Program,
        n_linking: int,
        driver: Driver,
        heuristic: Heuristic = "auto",
        start: Array | None = None,
        subproblem: Factory | None = None,
        alike: bool = True,
    ) -> None:
        self.program, self.driver, self._heuristic, self._start = program, driver, heuristic, start
        self._factory, self._alike = subproblem, alike
        self.split = Split(program, n_linking, driver.solver, driver.budget.deadline() + GRACE)
        self.search, self._lp, self._is_linear = Search(self.split, driver), Outcome(Verdict.UNVERIFIED), True
        self.convexified: Array | None = None
        self._run: bk.Result | None = None
        self._known: list[Known] = []
        self._ascent: Ascent | None = None
        self._tree: BranchAndBound | None = None

    def solve(self) -> Ending:
        ending = self.ascend(BOUND_SHARE if self._heuristic else 1.0)
        if (
            self.driver.settings.branch
            and self._ascent
            and self._run
            and ending.status in ("converged", "stalled")
        ):
            ending = self._branch(self._ascent, self._run)
        elif (
            ending.status not in ("infeasible", "unbounded", "interrupted") and self._heuristic and self._run
        ):
            ending = self._find_solution(self._run) or ending
        if ending.status != "infeasible":
            return ending
        crossing = self.program.domain.crossing(self.program.column_name)
        reason = crossing or rows_in_conflict(self.split, self.driver.budget.for_diagnosis)
        return Ending(ending.status, f"{ending.message}: {reason}") if reason else ending

    def claim(self, ending: Ending) -> Claim:
        search, bound = self.search, self.best_bound()[0]
        if self.driver.settings.branch:
            bound = max(search.rounded_up(bound), self._tree.bound if self._tree else -math.inf)
        elif ending.status == "converged" and search.x is not None and self.program.domain.has_integers:
            remark = "only the bound is known to be optimal: a better solution may lie in the gap"
            remark = "the solution is optimal too, in spite of the gap" if search.optimal else remark
            ending = Ending(ending.status, f"{ending.message}; {remark}")
        return Claim(
            ending, search.x, bound, None if self._is_linear else search.value, relaxed_x=self.convexified
        )

    @property
    def nodes(self) -> int:
        """Those of the search tree that have been solved."""
        return self._tree.nodes if self._tree else 0

    def best_bound(self) -> tuple[float, Array | None]:
        """With the multipliers that give it, in the caller's sign."""
        program, bound, multipliers = (
            self.program,
            self.dual_bound,
            None if self._run is None else self._run.x,
        )
        if self._lp_multipliers is not None and self._lp.bound + program.constant > bound:
            bound, multipliers = self._lp.bound + program.constant, self._lp_multipliers
        if bound == -math.inf:  # nothing is solved, but the variables' bounds may limit the cost
            bound = program.constant + with_infinities(program.domain).box_minimum(program.cost)
        return bound, multipliers

    def ascend(self, share: float) -> Ending:
        """Find the best multipliers within this `share` of the time."""
        split, budget, program = self.split, self.driver.budget, self.split.program
        if is_plainly_empty(split.kept):
            return Ending(bk.Status.INFEASIBLE, NO_SOLUTION)
        if self._start is None and has_time_for(program.domain, seconds := budget.left(LP_SHARE)):
            self._lp = LP(program.domain, program.cost, solver=split.solver, presolve=True).solve(seconds)
        if self._lp.verdict is Verdict.INFEASIBLE:
            return Ending(bk.Status.INFEASIBLE, NO_SOLUTION)
        callers = self._callers_subproblems()
        if self._lp.verdict is Verdict.UNBOUNDED and self._is_linear:
            return without_dual_solution(split, budget.left(), self._is_linear)
        # Without a bound from the LP, the first evaluation may take the heuristic's time.
        dual = Dual.of(split, self._alike, budget.deadline(1.0 if self._lp_point is None else share) + GRACE)
        # If the LP's solution is integral in the blocks, no multipliers can do better than its own.
        lp_point = self._lp_point if self._is_linear else None
        exact = lp_point is not None and all(
            is_integral(block, lp_point[block.columns]) for block in split.blocks
        )
        self._ascent = ascent = Ascent(split, dual, self.driver, self._factory, callers, self._lp.bound)
        run = self._maximize(ascent, share, self._lp.bound + program.constant if exact else None)
        if run.status == "infeasible":
            return without_dual_solution(split, budget.left(), self._is_linear)
        if run.status == "unbounded" or self.dual_bound >= ascent.cost_limit:
            if ascent.limit_proves or has_solution(program.domain, budget.left(), split.solver) is False:
                return Ending(
                    bk.Status.INFEASIBLE, "no average of the blocks' solutions meets the linking rows"
                )
            return Ending(
                bk.Status.STALLED, "the bound grows so large that the program is probably infeasible"
            )
        self.convexified = (
            lp_point if exact else dual.convexified(run, max(0.25 * budget.left(), 0.5 * GRACE))
        )
        self._known = dual.known(run) if self._heuristic == "auto" else []
        return ending_of_ascent(run)

    def run_on(
        self, oracle: Any, start: Array, observer: bk.Observer, share: float, **keywords: Any
    ) -> bk.Result:
        """Improve a dual function that is in the caller's sign."""
        optimize, before = bk.maximize if self.program.sign > 0.0 else bk.minimize, self.driver.runs.last
        settings = self.driver.settings
        tol = max(settings.tol or 0.0, ROUGHEST_TOL) if settings.branch else settings.tol
        try:
            return self.driver.run(optimize, oracle, start, observer, time_share=share, tol=tol, **keywords)
        finally:
            self._run = None if self.driver.runs.last is before else self.driver.runs.last

    def _callers_subproblems(self) -> list[Subproblem | None]:
        if self._alike:
            return [self._factory and self._factory(block) for block in self.split.blocks]
        callers = callers_subproblems(self._factory, self.program, self.split.blocks, self.driver)
        if any(map(is_nonlinear, callers)):
            self._is_linear = False
            self.search.add_extra_costs([Checked(each, each) for each in callers if each])
        return callers

    def _maximize(self, ascent: Ascent, share: float, best_possible: float | None) -> bk.Result:
        dual, sign = ascent.dual, self.program.sign
        starts = self._start, self._lp_multipliers, np.zeros(self.split.linking.n_rows)
        searches = self._heuristic == "auto" and self.split.kept.has_integers
        keywords = ascent.keywords(dual, math.inf)
        if best_possible is not None:
            keywords["upper_bound" if sign > 0.0 else "lower_bound"] = sign * best_possible
        return self.run_on(
            dual.oracle(ascent.subproblems(share)),
            next(start for start in starts if start is not None),
            Watch(self.split, dual, self.search, self.driver, share) if searches else bk.Observer(),
            share,
            **keywords,
        )

    def _branch(self, ascent: Ascent, run: bk.Result) -> Ending:
        """The caller's heuristic has its turn first; ours has its turns at the nodes."""
        domain, start = self.split.program.domain, (run.x, ascent.dual.columns(run, math.inf))
        root = Node(self.best_bound()[0], 0, domain.lower, domain.upper, start=start)
        self._tree = BranchAndBound(ascent, self.search, self.driver, root, self._heuristic == "auto")
        if callable(self._heuristic):
            with self.driver.budget.shortened(BOUND_SHARE):
                self._find_solution(run)
        return self._tree.solve()

    def _find_solution(self, run: bk.Result) -> Ending | None:
        """Returns an ending only if there turns out to be none."""
        domain, search, budget = self.split.program.domain, self.search, self.driver.budget
        if (guide := self._lp_point if self.convexified is None else self.convexified) is None:
            return None
        # A solver can overstay, so a little of the time limit is held back.
        seconds = (
            0.97 * budget.limit - budget.spent
            if budget.limit < math.inf
            else max(2.0 * budget.spent, LEAST_SECONDS)
        )
        search.bound, deadline = self.best_bound()[0], time.time() + seconds
        if guide is self._lp_point and self._is_linear and is_integral(domain, guide):
            search.offer(admitted(domain, guide), "the LP relaxation")
        elif callable(self._heuristic):
            if (given := self._heuristic(guide.copy(), search.bound, seconds)) is not None:
                if (point := admitted(domain, np.array(given, dtype=float).reshape(-1))) is None:
                    warnings.warn("the heuristic's solution is not feasible, and is dropped", stacklevel=2)
                search.offer(point, "the heuristic")
        elif not search.done:
            search.finish(guide, self._known, run.x, deadline - time.time())
            if (
                search.x is None
                and has_solution(domain, budget.for_diagnosis - GRACE, self.split.solver) is False
            ):
                return Ending(bk.Status.INFEASIBLE, NO_SOLUTION)
        return None

    @property
    def dual_bound(self) -> float:
        """That of the ascent alone."""
        return bound_of(self._run, self.program.sign)

    @property
    def _lp_point(self) -> Array | None:
        return self._lp.points[0] if self._lp.verdict is Verdict.OPTIMAL else None

    @property
    def _lp_multipliers(self) -> Array | None:
        if self._lp.duals is None or not math.isfinite(self._lp.bound):
            return None
        return self.program.sign * self._lp.duals[self.split.kept.n_rows :]


def ending_of_ascent(run: bk.Result) -> Ending:
    """A run that succeeds has found the best multipliers, which need not close the gap."""
    if run.success:
        return Ending(bk.Status.CONVERGED, f"no multipliers give a better bound: {run.message}")
    return Ending(run.status, run.message)


def is_integral(domain: Domain, point: Array) -> bool:
    """Whether a point of the LP relaxation stays one when its integer variables are rounded."""
    if not domain.has_integers:
        return True
    rounded = np.where(domain.integer, point.round(), point)
    return bool(np.abs(point - rounded).max() <= tolerances.INTEGRALITY) and domain.is_feasible(rounded)
