"""A program that is not split: the backend solves all of it, and the same verifier follows."""

from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.clock import OutOfTime
from bundlekit._core.numerics import Array
from bundlekit._core.result import Ending
from bundlekit._programs.program import Program
from bundlekit.decomposition import _diagnosis
from bundlekit.decomposition._driver import Decomposition, Driver
from bundlekit.decomposition._verifier import Claim
from bundlekit.solvers._analysis import has_solution
from bundlekit.solvers._lp import LP
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Outcome, Verdict


class Undivided(Decomposition):
    """It is one call of an oracle, whose value is the bound. So the solution has a `run` here too.

    A linear program gets this `share` of the time.
    """

    def __init__(self, program: Program, driver: Driver, share: float = 1.0) -> None:
        self._program, self._driver, self._share = program, driver, share
        self._outcome = Outcome(Verdict.UNVERIFIED)

    def solve(self) -> Ending:
        program, driver = self._program, self._driver
        if ending := _diagnosis.by_its_bounds(program):
            return ending
        fixed: dict[str, Any] = {"bounds": [(0.0, 0.0)], "master": "interior", "max_calls": None}
        run = driver.run(bk.minimize, self._oracle, np.zeros(1), bk.Observer(), silent=True, **fixed)
        if run.status == "infeasible" or run.status == "unbounded":
            return self._without_optimum(run.status)
        return Ending(run.status, "the solver has found the optimum" if run.success else run.message)

    def claim(self, ending: Ending) -> Claim:
        outcome, linear = self._outcome, not self._program.domain.has_integers
        if outcome.verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            return Claim(ending)
        x, bound = next(iter(outcome.points), None), outcome.bound + self._program.constant
        return Claim(ending, x, bound, prices=outcome.duals if linear else None)

    def _oracle(self, _: Array) -> tuple[float, Array]:
        if self._outcome.verdict is not Verdict.OPTIMAL:
            self._outcome = self._solve()
        verdict = self._outcome.verdict
        if verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        if verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            raise bk.EndOfRun(bk.Status(verdict.value), verdict.value)
        if verdict is not Verdict.OPTIMAL:
            raise bk.EndOfRun(bk.Status.STALLED, "no answer of the solver passes the checks")
        return self._outcome.bound + self._program.constant, np.zeros(1)

    def _solve(self) -> Outcome:
        program, driver, tol = self._program, self._driver, self._driver.settings.wanted_gap
        domain, seconds = program.domain, driver.budget.left()
        if not domain.has_integers:
            return LP(
                domain,
                program.cost,
                solver=driver.solver,
                accuracy=min(max(0.1 * tol, tolerances.DUALITY_GAP), tolerances.ROUGHEST_GAP),
                algorithm="interior",
                presolve=True,
                tolerance=tolerances.LOOSE_SIMPLEX,
                threads=driver.threads,
            ).solve(driver.budget.left(self._share))
        # The search's gap is a share of the cost without the constant, which may cancel some of it.
        mip = MIP(domain, solver=driver.solver, presolve=True)
        outcome = mip.solve(program.cost, seconds, abs_gap=0.5 * tol, rel_gap=0.5 * tol)
        if outcome.verdict is Verdict.OPTIMAL:
            value = program.value(point := outcome.points[0])
            if value - (outcome.bound + program.constant) > (allowed := 0.9 * tol * (1.0 + abs(value))):
                return mip.solve(program.cost, driver.budget.left(), start=point, abs_gap=0.5 * allowed)
        return outcome

    def _without_optimum(self, status: bk.Status) -> Ending:
        program, budget = self._program, self._driver.budget
        if status == "unbounded":
            feasible = has_solution(program.domain, budget.left(), self._driver.solver)
            if ending := _diagnosis.with_a_ray(feasible):
                return ending
        reason = _diagnosis.rows_in_conflict(program, budget.for_diagnosis)
        return Ending(bk.Status.INFEASIBLE, reason or _diagnosis.NO_SOLUTION)
