"""`solve`: the LP relaxation, the bundle method and the heuristic, within one budget of time."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit.checkpoint.identity import digest
from bundlekit.checkpoint.keeper import Labelled
from bundlekit.core.numerics import Array
from bundlekit.formats.blocks import BlockProgram
from bundlekit.lagrangian import ascent, highs, relaxation
from bundlekit.lagrangian.block_oracle import BlockSolver
from bundlekit.lagrangian.dual import Dual
from bundlekit.lagrangian.heuristic import Heuristic, allowance, fix_and_solve
from bundlekit.lagrangian.relaxation import Relaxed
from bundlekit.lagrangian.solution import Solution
from bundlekit.run.arguments import read_count, read_number, read_vector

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
    seconds = math.inf if time_limit is None else read_number(time_limit, "time_limit", least=0)
    workers = None if workers is None else read_count(workers, "workers")
    keywords: dict[str, Any] = {"method": method, "tol": tol, "max_calls": max_calls, "callback": callback}
    keywords |= {"verbose": verbose, "workers": workers, "executor": executor, "block_solver": block_solver}
    if checkpoint is not None:
        linking = program.linking, program.linking_lower, program.linking_upper
        keywords["checkpoint"] = Labelled(
            checkpoint, digest(program.cost, program.constant, program.domain, *linking)
        )
    phases = _Phases(program, seconds, _read_start(start, program.linking_names))
    try:
        phases.bound(BOUND_SHARE if heuristic else 1.0, keywords)
        if heuristic:
            phases.search(heuristic)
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
    """What is known so far."""

    def __init__(self, program: BlockProgram, seconds: float, start: Array | None) -> None:
        self._began, self._seconds, self._start = time.time(), seconds, start
        self._program, self._sign = (
            attrs.evolve(program, domain=program.domain._rounded_inwards()),
            -1.0 if program.maximize else 1.0,
        )
        self._lp = Relaxed()
        self._convexified: Array | None = None
        self._x: Array | None = None
        self.run: bk.Result | None = None
        self.ending: tuple[bk.Status, str] | None = None

    def bound(self, share: float, keywords: dict[str, Any]) -> None:
        program, sign = self._program, self._sign
        if relaxation.is_plainly_empty(program.domain):
            self._lp = Relaxed(highs.Status.kInfeasible)
        elif self._start is None:
            self._lp = relaxation.solve_lp(program, sign, self._left(LP_SHARE))
        lp = self._lp
        if lp.status in (highs.Status.kInfeasible, *highs.NO_MINIMUM):
            self.ending = relaxation.verdict(program, lp, self._left())
            return
        dual = Dual(program)
        # If the LP's solution is whole in the blocks, no multipliers can do better than its own.
        exact = lp.point is not None and all(
            highs.is_whole(block, lp.point[block.columns]) for block in dual.blocks
        )
        limit, proves = ascent.cost_limit(program, sign, 0.0 if lp.point is None else lp.bound)
        start = next(
            y for y in (self._start, lp.multipliers, np.zeros(program.linking_lower.size)) if y is not None
        )
        deadline, best_possible = time.time() + self._left(share), lp.bound if exact else None
        self.run = run = ascent.ascend(
            dual, start, deadline=deadline, limit=limit, best_possible=best_possible, **keywords
        )
        if run.status == "infeasible":
            self.ending = relaxation.verdict(program, lp, self._left())
        elif run.status == "unbounded" or sign * (self._dual_bound() - limit) >= 0.0:
            self.ending = bk.Status.INFEASIBLE, "no average of the blocks' solutions meets the linking rows"
            if not proves and relaxation.has_solution(program, self._left()) is not False:
                self.ending = (
                    bk.Status.STALLED,
                    "the bound grows so large that the program is probably infeasible",
                )
        else:
            self._convexified = lp.point if exact else dual.convexified(run, max(0.25 * self._left(), 1.0))

    def search(self, heuristic: Heuristic) -> None:
        guide = self._lp.point if self._convexified is None else self._convexified
        if self.ending or guide is None or self.run is None or self.run.status == "interrupted":
            return
        program, whole = self._program, self._program.whole
        seconds = allowance(self._seconds, time.time() - self._began)
        if guide is self._lp.point and highs.is_whole(whole, guide):
            found = guide
        elif (found := heuristic(program, guide.copy(), self.solution().bound, seconds)) is None:
            return
        if highs.is_feasible(whole, point := np.array(found, dtype=float).reshape(-1)):
            self._x = point + 0.0
        else:
            warnings.warn("the heuristic's solution is not feasible, and is dropped", stacklevel=3)

    def solution(self) -> Solution:
        program, sign, run, lp = self._program, self._sign, self.run, self._lp
        assert self.ending or run
        status, message = self.ending or (run.status, run.message)  # type: ignore[union-attr]
        bound, multipliers = self._dual_bound(), None if run is None else run.x
        if sign * lp.bound > sign * bound:
            bound, multipliers = lp.bound, lp.multipliers
        if status in ("infeasible", "unbounded"):
            bound = sign * (math.inf if status == "infeasible" else -math.inf)
        objective = math.nan if self._x is None else float(program.cost @ self._x + program.constant)
        if sign * objective < sign * bound:  # by HiGHS's tolerances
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
            seconds=time.time() - self._began,
            run=run,
        )

    def _dual_bound(self) -> float:
        if self.run is None or math.isnan(self.run.fun):
            return -self._sign * math.inf
        return self.run.fun - self._sign * self.run.fun_error

    def _left(self, share: float = 1.0) -> float:
        return self._began + share * self._seconds - time.time()
