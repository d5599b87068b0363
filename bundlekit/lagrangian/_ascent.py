"""The dual ascent of a block program."""

import math
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._engine.fit import read_method
from bundlekit._highs import Verdict
from bundlekit._programs.block import BlockProgram
from bundlekit.components import Disaggregate, TargetValue
from bundlekit.decomposition._far_limits import Attempt, solve_without_far_limits
from bundlekit.lagrangian import _relaxation
from bundlekit.lagrangian._block_oracle import BlockSolver, Deadlines
from bundlekit.lagrangian._dual import Dual
from bundlekit.lagrangian._phases import Phases
from bundlekit.lagrangian._relaxation import Relaxed
from bundlekit.lagrangian._watch import Watch
from bundlekit.lagrangian.heuristic import Heuristic, fix_and_solve
from bundlekit.lagrangian.solution import Solution

#: The share of `time_limit` by which the LP relaxation has to end.
LP_SHARE = 0.3
#: Each block has its own cuts, up to this many.
MAX_GROUPS = 1000
#: With more blocks, a step that ends after a few of them teaches the model too little, and misleads the rule.
FEW_BLOCKS = 30
#: A block may take its share of the time for the bound, and at least the share of one in this many.
MAX_ROUNDS = 20
#: A bound of this many times the sum of the costs' sizes suggests that the program is infeasible.
SUSPICIOUS = 1e9


def default_method(blocks: int) -> bk.Method:
    """`auto` with cuts for each block. If they are few, they are skipped once a step is known to fail."""
    return bk.recipes.auto().replace(model=Disaggregate(MAX_GROUPS, incremental=blocks <= FEW_BLOCKS))


def numbers_of(program: BlockProgram) -> list[Any]:
    """All the data that the dual function rests on."""
    linking = program.linking, program.linking_lower, program.linking_upper
    return [program.cost, program.constant, program.domain, *linking]


def relax(
    program: BlockProgram,
    settings: Settings,
    heuristic: Heuristic | None = fix_and_solve,
    start: Array | None = None,
    block_solver: BlockSolver | None = None,
) -> Solution:
    """The caller's own functions see every limit that is not infinite."""

    def attempt(whole: Domain, settings: Settings) -> Attempt[Solution]:
        return BlockPhases(program.over(whole), settings, heuristic, start, block_solver, program).attempt()

    fixed = block_solver is not None or heuristic not in (None, fix_and_solve)
    return solve_without_far_limits(program.whole, settings, attempt, fixed)


class BlockPhases(Phases):
    """Starts from the duals of the LP relaxation, and solves the blocks with HiGHS or a `block_solver`."""

    _program: BlockProgram

    def __init__(
        self,
        program: BlockProgram,
        settings: Settings,
        heuristic: Heuristic | None,
        start: Array | None,
        block_solver: BlockSolver | None,
        original: BlockProgram,
    ) -> None:
        super().__init__(program, settings, heuristic, original)
        self._start, self._block_solver = start, block_solver

    def _ascend(self, share: float) -> None:
        program, sign, budget = self._program, self._sign, self._budget
        if _relaxation.is_plainly_empty(program.domain):
            self._lp = Relaxed(Verdict.INFEASIBLE)
        elif self._start is None:
            self._lp = _relaxation.solve_lp(program, sign, budget.left(LP_SHARE))
        lp = self._lp
        if lp.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            self._ending = _relaxation.verdict(program, lp, budget.left())
            return
        # Without a bound from the LP, the first evaluation may take the heuristic's time.
        last_moment = budget.deadline(1.0 if lp.point is None else share) + GRACE
        dual = Dual(program, last_moment)
        # If the LP's solution is whole in the blocks, no multipliers can do better than its own.
        exact = lp.point is not None and all(
            _relaxation.is_whole(own, lp.point[own.columns]) for own in dual.blocks
        )
        limit, proves = cost_limit(program, sign, 0.0 if lp.point is None else lp.bound)
        self._run = run = self._optimize(dual, share, last_moment, limit, lp.bound if exact else None)
        if run.status == "infeasible":
            self._ending = _relaxation.verdict(program, lp, budget.left())
        elif run.status == "unbounded" or sign * (self._dual_bound() - limit) >= 0.0:
            self._ending = bk.Status.INFEASIBLE, "no average of the blocks' solutions meets the linking rows"
            if not proves and _relaxation.has_solution(program, budget.left()) is not False:
                message = "the bound grows so large that the program is probably infeasible"
                self._ending = bk.Status.STALLED, message
        else:
            seconds = max(0.25 * budget.left(), 0.5 * GRACE)
            self._convexified = lp.point if exact else dual.convexified(run, seconds)
            self._known = dual.known(run) if self._heuristic is fix_and_solve else []

    def _optimize(
        self, dual: Dual, share: float, last_moment: float, limit: float, best_possible: float | None
    ) -> bk.Result:
        """Improve the bound within this `share` of the time, or until it is proven to reach `limit`."""
        settings, deadline = self._settings, self._budget.deadline(share)
        rounds = min(math.ceil(max(dual.distinct, 1) / (settings.workers or 1)), MAX_ROUNDS)
        oracle = dual.oracle(
            Deadlines(deadline, self._budget.left(share) / rounds, last_moment), self._block_solver
        )
        method = default_method(dual.distinct) if settings.method == "auto" else read_method(settings.method)
        starts = self._start, self._lp.multipliers, np.zeros(self._program.linking_lower.size)
        searching = self._heuristic is fix_and_solve and self._program.domain.has_integers
        watch = Watch(
            settings,
            deadline,
            dual,
            self._search if searching else None,
            self._program.domain.matrix.nnz if self._program.domain.n_rows else 0,
        )
        return settings.run(
            bk.maximize if dual.sign > 0.0 else bk.minimize,
            oracle,
            next(start for start in starts if start is not None),
            share=share,
            method=method.replace(stopping=method.stopping | TargetValue(limit)),
            callback=watch,
            **dual.unblocked.multiplier_domain(),
            **{"upper_bound" if dual.sign > 0.0 else "lower_bound": best_possible},
        )


def cost_limit(program: BlockProgram, sign: float, reference: float) -> tuple[float, bool]:
    """A bound at which to stop, and whether it proves the program infeasible: no solution costs as much."""
    worst = sign * program.constant - program.domain.box_minimum(-sign * program.cost)
    suspicious = SUSPICIOUS * (
        1.0 + abs(reference) + abs(program.constant) + float(np.abs(program.cost).sum())
    )
    proves = worst < math.inf
    return sign * (worst + 1e-3 * (1.0 + abs(worst)) if proves else suspicious), proves
