"""`solve`: the LP relaxation, the bundle method and the heuristic, within one budget of time."""

import contextlib
import math
import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._highs import Verdict
from bundlekit.checkpoint.identity import digest
from bundlekit.checkpoint.keeper import Labelled
from bundlekit.core.clock import GRACE, OutOfTime
from bundlekit.core.domain import WHOLE_TOLERANCE, Domain
from bundlekit.core.numerics import Array
from bundlekit.core.result import NOT_FOUND
from bundlekit.formats.blocks import BlockProgram
from bundlekit.lagrangian import ascent, relaxation
from bundlekit.lagrangian.block_oracle import BlockSolver
from bundlekit.lagrangian.dual import Dual
from bundlekit.lagrangian.heuristic import Heuristic, allowance, fix_and_solve
from bundlekit.lagrangian.relaxation import NO_SOLUTION, SECONDS_TO_EXPLAIN, Relaxed
from bundlekit.lagrangian.solution import Solution
from bundlekit.master.repair import admitted
from bundlekit.run.arguments import read_count, read_vector
from bundlekit.run.budget import Budget

#: The shares of `time_limit` by which the LP relaxation and the bundle method have to end.
LP_SHARE, BOUND_SHARE = 0.3, 0.75


def solve(
    program: BlockProgram | str | os.PathLike[str],
    *,
    block_solver: BlockSolver | None = None,
    heuristic: Heuristic | None = fix_and_solve,
    start: Any = None,
    method: bk.Method | str = "auto",
    tol: float | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[bk.Record], object] | None = None,
    verbose: int = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Relax the linking rows, find the best multipliers, and look for a feasible solution.

    The keywords from `method` on are `minimize`'s. `time_limit` covers all three phases.

    Args:
        program: A program, or the path of an MPS file that has a `.dec` file beside it.
        block_solver: `block_solver(block, cost)` minimises cost·x over a `Block`, also in a program that is
            maximised. It returns x; or the pair of a feasible x and a proven lower bound; or None to leave
            this block to HiGHS.
        heuristic: `heuristic(program, convexified, bound, seconds)` returns a solution, which is checked, or
            None. With `heuristic=None` no solution is looked for.
        start: The first multipliers, as an array or by name. By default those of the LP relaxation.

    Returns:
        The bound and the solution. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`.
    """
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read_mps(program)
    if not isinstance(program, BlockProgram):
        raise TypeError(f"program must be a path, or come from read_mps or from_arrays, not {program!r}")
    for name, function in (("block_solver", block_solver), ("heuristic", heuristic), ("callback", callback)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}")
    budget = Budget(time_limit)
    workers = None if workers is None else read_count(workers, "workers")
    keywords: dict[str, Any] = {"method": method, "tol": tol, "max_calls": max_calls, "callback": callback}
    keywords |= {"verbose": verbose, "workers": workers, "executor": executor, "block_solver": block_solver}
    if checkpoint is not None:
        linking = program.linking, program.linking_lower, program.linking_upper
        keywords["checkpoint"] = Labelled(
            checkpoint, digest(program.cost, program.constant, program.domain, *linking)
        )
    phases = _Phases(program, budget, _read_start(start, program.linking_names))
    try:
        phases.bound(BOUND_SHARE if heuristic else 1.0, keywords)
        if heuristic:
            phases.search(heuristic)
        phases.explain()
    except OutOfTime:
        phases.ending = bk.Status.TIME_LIMIT, "the time limit is reached"
    except KeyboardInterrupt:
        phases.ending = bk.Status.INTERRUPTED, "interrupted from the keyboard"
    except Exception as error:
        phases.run = phases.run or getattr(error, "result", None)
        phases.ending = bk.Status.INTERRUPTED, f"{type(error).__name__}: {error}"
        with contextlib.suppress(AttributeError):
            error.solution = phases.solution()  # type: ignore[attr-defined]
        raise
    return phases.solution()


def _read_start(start: Any, names: list[str]) -> Array | None:
    if isinstance(start, Mapping):
        if unknown := start.keys() - set(names):
            raise ValueError(f"start has a multiplier for {unknown.pop()!r}, which is no linking row")
        start = [start.get(name, 0.0) for name in names]
    if start is not None and (start := read_vector(start, "start")).size != len(names):
        raise ValueError(f"start has {start.size} entries; there are {len(names)} linking rows")
    return start


class _Phases:
    """Runs the LP relaxation, the dual ascent and the heuristic, and keeps their results."""

    def __init__(self, program: BlockProgram, budget: Budget, start: Array | None) -> None:
        self._given, self._budget, self._start = program, budget, start
        self._program = attrs.evolve(program, domain=program.domain._rounded_inwards())
        self._sign = -1.0 if program.maximize else 1.0
        self._lp = Relaxed()
        self._convexified: Array | None = None
        self._x: Array | None = None
        self.run: bk.Result | None = None
        self.ending: tuple[bk.Status, str] | None = None

    def bound(self, share: float, keywords: dict[str, Any]) -> None:
        program, sign, budget = self._program, self._sign, self._budget
        if relaxation.is_plainly_empty(program.domain):
            self._lp = Relaxed(Verdict.INFEASIBLE)
        elif self._start is None:
            self._lp = relaxation.solve_lp(program, sign, budget.left(LP_SHARE))
        lp = self._lp
        if lp.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            self.ending = relaxation.verdict(program, lp, budget.left())
            return
        # Without a bound from the LP, the first evaluation may take the heuristic's time.
        last_moment = budget.deadline(1.0 if lp.point is None else share) + GRACE
        dual = Dual(program, last_moment)
        # If the LP's solution is whole in the blocks, no multipliers can do better than its own.
        exact = lp.point is not None and all(
            _is_whole(block, lp.point[block.columns]) for block in dual.blocks
        )
        limit, proves = ascent.cost_limit(program, sign, 0.0 if lp.point is None else lp.bound)
        start = next(
            y for y in (self._start, lp.multipliers, np.zeros(program.linking_lower.size)) if y is not None
        )
        keywords |= {"deadline": budget.deadline(share), "last_moment": last_moment, "limit": limit}
        self.run = run = ascent.ascend(dual, start, best_possible=lp.bound if exact else None, **keywords)
        if run.status == "infeasible":
            self.ending = relaxation.verdict(program, lp, budget.left())
        elif run.status == "unbounded" or sign * (self._dual_bound() - limit) >= 0.0:
            self.ending = bk.Status.INFEASIBLE, "no average of the blocks' solutions meets the linking rows"
            if not proves and relaxation.has_solution(program, budget.left()) is not False:
                message = "the bound grows so large that the program is probably infeasible"
                self.ending = bk.Status.STALLED, message
        else:
            seconds = max(0.25 * budget.left(), 0.5 * GRACE)
            self._convexified = lp.point if exact else dual.convexified(run, seconds)

    def search(self, heuristic: Heuristic) -> None:
        guide = self._lp.point if self._convexified is None else self._convexified
        if self.ending or guide is None or self.run is None or self.run.status == "interrupted":
            return
        program, budget = self._program, self._budget
        seconds = allowance(budget.limit, budget.spent)
        if guide is self._lp.point and _is_whole(program.whole, guide):
            self._x = admitted(program.whole, guide)
        elif (found := heuristic(program, guide.copy(), self.solution().bound, seconds)) is not None:
            self._x = admitted(program.whole, np.array(found, dtype=float).reshape(-1))
            if self._x is None:
                warnings.warn("the heuristic's solution is not feasible, and is dropped", stacklevel=3)
        elif (
            heuristic is fix_and_solve and relaxation.has_solution(program, self._seconds_to_explain) is False
        ):
            self.ending = bk.Status.INFEASIBLE, NO_SOLUTION

    def explain(self) -> None:
        """Add the rows in conflict to the message of an infeasible program."""
        if self.ending and self.ending[0] == "infeasible":
            reason = relaxation.explain(self._given, self._seconds_to_explain + GRACE)
            self.ending = bk.Status.INFEASIBLE, f"{self.ending[1]}: {reason}" if reason else self.ending[1]

    def solution(self) -> Solution:
        program, sign, run, lp = self._program, self._sign, self.run, self._lp
        assert self.ending or run
        status, message = self.ending or (run.status, run.message)  # type: ignore[union-attr]
        message = message.removesuffix(f"; {NOT_FOUND}")  # there it is about the multipliers
        bound, multipliers = self._dual_bound(), None if run is None else run.x
        if sign * lp.bound > sign * bound:
            bound, multipliers = lp.bound, lp.multipliers
        if math.isinf(bound):  # nothing has been solved, but the variables' bounds may limit the cost
            bound = program.constant + sign * program.domain.box_minimum(sign * program.cost)
        if status in ("infeasible", "unbounded"):
            bound = sign * (math.inf if status == "infeasible" else -math.inf)
        elif self._x is None:
            message += f"; {NOT_FOUND}"
        objective = math.nan if self._x is None else float(program.cost @ self._x + program.constant)
        if sign * objective < sign * bound:  # by rounding
            bound = objective
        values = np.full(program.linking_lower.size, math.nan) if multipliers is None else multipliers + 0.0
        return Solution(
            status=status,
            message=f"no multipliers give a better bound: {message}" if status == "optimal" else message,
            bound=bound,
            objective=objective,
            gap=math.inf if self._x is None else abs(objective - bound),
            x=self._x,
            multipliers=dict(zip(program.linking_names, values.tolist(), strict=True)),
            convexified=self._convexified,
            seconds=self._budget.spent,
            run=run,
        )

    @property
    def _seconds_to_explain(self) -> float:
        return min(self._budget.left(), max(self._budget.spent, SECONDS_TO_EXPLAIN))

    def _dual_bound(self) -> float:
        if self.run is None or math.isnan(self.run.fun):
            return -self._sign * math.inf
        return self.run.fun - self._sign * self.run.fun_error


def _is_whole(domain: Domain, point: Array) -> bool:
    """Whether a point of the LP relaxation stays one when its integer variables are rounded."""
    if not domain.has_integers:
        return True
    rounded = np.where(domain.integer, point.round(), point)
    return bool(np.abs(point - rounded).max() <= WHOLE_TOLERANCE) and domain.is_feasible(rounded)
