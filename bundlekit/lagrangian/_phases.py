"""The phases of a Lagrangian relaxation, within one budget of time: a bound, a solution, and a diagnosis."""

import abc
import math
import time
import warnings

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import GRACE, OutOfTime
from bundlekit._core.domain import Domain, with_infinities
from bundlekit._core.numerics import Array
from bundlekit._core.result import NO_SOLUTION, Ending
from bundlekit._master.repair import admitted
from bundlekit._programs.block import BlockProgram
from bundlekit.decomposition._far_limits import Attempt
from bundlekit.decomposition._verifier import Claim, delivered, verify
from bundlekit.lagrangian import _relaxation
from bundlekit.lagrangian._relaxation import Relaxed
from bundlekit.lagrangian._restricted_master import Known
from bundlekit.lagrangian._search import Search
from bundlekit.lagrangian.heuristic import Heuristic, allowance, fix_and_solve
from bundlekit.lagrangian.solution import Solution

#: The share of `time_limit` by which the bound has to be found, if a heuristic is to follow.
BOUND_SHARE = 0.75
#: The share of the time for solutions that goes to a first attempt, before neighbourhoods are searched.
ATTEMPT_SHARE = 0.4


class Phases(abc.ABC):
    """Runs the dual ascent and the heuristic, and keeps their results. A subclass supplies the ascent.

    Without a program there is only a bound, for a minimisation. The `original` is the caller's program, if
    `program` lacks some of its limits.
    """

    def __init__(
        self,
        program: BlockProgram | None,
        settings: Settings,
        heuristic: Heuristic | None,
        original: BlockProgram | None = None,
    ) -> None:
        self._original = original or program
        self._given, self._settings, self._budget = program, settings, settings.budget
        self._program = program and attrs.evolve(program, domain=program.domain.rounded_inwards())
        self._heuristic, self._sign = program and heuristic, -1.0 if program and program.maximize else 1.0
        self._lp = Relaxed()
        self._convexified: Array | None = None
        self._known: list[Known] = []
        self._search = Search(self._program, settings) if self._program else None
        self._run: bk.Result | None = None
        self._ending: tuple[bk.Status, str] | None = None

    def solve(self) -> Solution:
        return self.attempt().outcome

    def attempt(self) -> Attempt[Solution]:
        try:
            self._ascend(BOUND_SHARE if self._heuristic else 1.0)
            if self._program and self._heuristic and not self._ending:
                self._find_solution(self._program, self._heuristic)
            if self._given and self._ending and self._ending[0] == "infeasible":
                reason = _relaxation.explain(self._given, self._budget.for_diagnosis)
                self._ending = bk.Status.INFEASIBLE, ": ".join(filter(None, (self._ending[1], reason)))
        except OutOfTime:
            self._ending = bk.Status.TIME_LIMIT, self._budget.reached
        except KeyboardInterrupt:
            self._ending = bk.Status.INTERRUPTED, "interrupted from the keyboard"
        except bk.CheckpointError:
            raise
        except Exception as error:
            self._run = self._run or getattr(error, "result", None)
            self._ending = bk.Status.INTERRUPTED, f"{type(error).__name__}: {error}"
            delivered(self._concluded().outcome, error)
        return self._concluded()

    @abc.abstractmethod
    def _ascend(self, share: float) -> None:
        """Within this `share` of the time, set the run and the convexified solution, or else the ending."""

    def _find_solution(self, program: BlockProgram, heuristic: Heuristic) -> None:
        guide, search = self._lp.point if self._convexified is None else self._convexified, self._search
        assert search
        if guide is None or self._run is None or self._run.status == "interrupted":
            return
        seconds, bound = allowance(self._budget.limit, self._budget.spent), self._best_bound()[0]
        search.bound, deadline = self._sign * bound, time.time() + seconds
        if guide is self._lp.point and _relaxation.is_whole(program.whole, guide):
            search.offer(admitted(program.whole, guide), "the LP relaxation")
        elif heuristic is not fix_and_solve:
            if (found := heuristic(program, guide.copy(), bound, seconds)) is not None:
                point = admitted(program.whole, np.array(found, dtype=float).reshape(-1))
                if point is None:
                    warnings.warn("the heuristic's solution is not feasible, and is dropped", stacklevel=4)
                search.offer(point, "the heuristic")
        elif not search.done:
            if program.domain.has_integers:
                search.attempt(guide, self._known, self._run.x, ATTEMPT_SHARE * seconds)
            search.finish(guide, deadline - time.time())
            if (
                search.x is None
                and _relaxation.has_solution(program, self._budget.for_diagnosis - GRACE) is False
            ):
                self._ending = bk.Status.INFEASIBLE, NO_SOLUTION

    def _concluded(self) -> Attempt[Solution]:
        program, sign, run, settings = self._original, self._sign, self._run, self._settings
        (bound, multipliers), search = self._best_bound(), self._search
        claim = Claim(self._last_ending(), search.x if search else None, sign * bound, seeks_x=bool(program))
        tol = settings.tolerance if settings.gap is None else settings.gap
        if program:
            found = verify(program.whole, sign * program.cost, sign * program.constant, claim, tol)
        else:
            found = verify(Domain(np.empty(0), np.empty(0)), np.empty(0), 0.0, claim, tol)
        fields = found.fields(sign)
        if (
            found.status == "converged"
            and found.x is not None
            and search
            and program
            and program.domain.has_integers
        ):
            fields["message"] += (
                "; the solution is optimal too, in spite of the gap"
                if search.optimal
                else "; only the bound is known to be optimal: a better solution may lie in the gap"
            )
        values = [] if multipliers is None else (multipliers + 0.0).tolist()
        names = program.linking_names if program else [f"row {i}" for i in range(len(values))]
        solution = Solution(
            x=found.x,
            multipliers=dict(zip(names, values or [math.nan] * len(names), strict=True)),
            convexified=self._convexified,
            seconds=self._budget.spent,
            run=run,
            **fields,
        )
        binds = found.status == "unbounded" or (
            claim.ending.status == "converged" and (found.rejected or self._passes_a_dropped_limit())
        )
        return Attempt(solution, binds, run.nfev if run else 0)

    def _last_ending(self) -> Ending:
        """A run that succeeds has found the best multipliers, which need not close the gap."""
        if self._ending:
            return Ending(*self._ending)
        assert self._run
        if not self._run.success:
            return Ending(self._run.status, self._run.message)
        return Ending(bk.Status.CONVERGED, f"no multipliers give a better bound: {self._run.message}")

    def _passes_a_dropped_limit(self) -> bool:
        """Whether the blocks' average does, so that the bound would be better with it."""
        if not (self._original and self._program) or (average := self._convexified) is None:
            return False
        whole, relaxed = self._original.whole, self._program.whole
        values = np.append(average, whole.matrix @ average)
        below = (values < np.append(whole.lower, whole.row_lower)) & np.isinf(
            np.append(relaxed.lower, relaxed.row_lower)
        )
        above = (values > np.append(whole.upper, whole.row_upper)) & np.isinf(
            np.append(relaxed.upper, relaxed.row_upper)
        )
        return bool((below | above).any())

    def _best_bound(self) -> tuple[float, Array | None]:
        """In the program's sense, with the multipliers that give it."""
        program, sign, lp = self._original, self._sign, self._lp
        bound, multipliers = self._dual_bound(), None if self._run is None else self._run.x
        if sign * lp.bound > sign * bound:
            bound, multipliers = lp.bound, lp.multipliers
        if program and math.isinf(bound):  # nothing is solved, but the variables' bounds may limit the cost
            bound = program.constant + sign * with_infinities(program.domain).box_minimum(sign * program.cost)
        return bound, multipliers

    def _dual_bound(self) -> float:
        if self._run is None or math.isnan(self._run.fun):
            return -self._sign * math.inf
        return self._run.fun - self._sign * self._run.fun_error
