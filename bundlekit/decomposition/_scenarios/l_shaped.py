"""Benders decomposition of a two-stage program with linear recourse, in groups of scenarios."""

import functools
import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.arguments import keywords_for
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.result import NO_SOLUTION, Ending
from bundlekit._programs.risk import Risk
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit._programs.transform import over, recession, with_costs_times
from bundlekit.components import Evaluation, TwoOracle
from bundlekit.decomposition._driver import Decomposition, Driver, master_for
from bundlekit.decomposition._scenarios.conflicts import crossed_bounds, explain_two_stages
from bundlekit.decomposition._scenarios.objective import ExpectedCost
from bundlekit.decomposition._verifier import UNBOUNDED, Claim, is_within

#: Once the objective has fallen by this multiple of its first value, the program is tested for a ray.
SUSPICIOUS_FALL = 1e7
#: The share of the time by which the start has to be found.
START_SHARE = 0.3
#: A run without some limits of the recourse leaves the rest of the time for a call with them.
RELAXED_SHARE = 0.9
#: That call confirms the run's point if it closes the gap, or changes the objective by this share of `tol`.
CONFIRMED = 0.01
#: The scenarios of a limit on CVaR form this many groups.
CONSTRAINT_GROUPS = 10


class LShaped(Decomposition, bk.Observer):
    """Minimises the `stated` program over a `domain` that may lack some of its limits.

    Its claims are about the first stage. Each scenario's LP is checked where it is solved.

    Attributes:
        point: The best first stage, with the thresholds of CVaR after it; None until one is feasible.
    """

    def __init__(
        self, stated: StochasticProgram, domain: Domain, risk: Risk, groups: int | None, driver: Driver
    ) -> None:
        self._stated, self._relaxed, self._risk = stated, over(stated, domain), risk
        self._groups, self._driver, self._tol = groups, driver, driver.settings.wanted_gap
        self.point: Array | None = None
        self._objective, self._bound, self._floor = math.inf, -math.inf, math.nan

    def solve(self) -> Ending:
        if crossing := crossed_bounds(self._stated):
            return Ending(bk.Status.INFEASIBLE, f"{NO_SOLUTION}: {crossing}")
        driver, problem = self._driver, self._risk.objective(self._relaxed)
        expected, unchecked = (
            ExpectedCost(problem, driver.solver),
            _differ_in_recourse(self._stated, self._relaxed),
        )
        groups = driver.chosen("groups", lambda: self._groups or expected.usual_groups)
        share = RELAXED_SHARE if unchecked else 1.0
        oracle, start, keywords = self._problem(
            expected, self._groups or groups, driver.settings.method, share
        )
        keywords["constraints"] += self._constraints(self._relaxed)
        try:
            run = driver.run(bk.minimize, oracle, start, self, time_share=share, tol=self._tol, **keywords)
        finally:
            self._note(driver.runs.last, unchecked)
        if run.status == "unbounded":
            return UNBOUNDED if math.isfinite(run.fun) else self._unbounded_if_feasible(problem)
        if run.status == "infeasible":
            return self._infeasible(problem, run)
        if unchecked and math.isfinite(run.fun) and run.violation <= self._tol:
            value = self._value_with_all_limits(run.x)
            confirmed = is_within(value, run.bound, self._tol) or is_within(
                value, run.fun, CONFIRMED * self._tol
            )
            self.point, self._objective = run.x, value if confirmed or not run.success else math.inf
        return Ending(run.status, run.message)

    def claim(self, ending: Ending) -> Claim:
        if self.point is None or ending.status == "infeasible":
            return Claim(ending, bound=self._bound)
        return Claim(ending, self.point[: self._stated.first_stage.lower.size], self._bound, self._objective)

    def __call__(self, record: bk.Record) -> None:
        if math.isnan(self._floor):
            self._floor = record.center_value - SUSPICIOUS_FALL * (1.0 + abs(record.center_value))
        if record.center_value < self._floor and not self._risk.limits:
            self._floor = -math.inf
            if self._has_ray():
                raise bk.EndOfRun(*UNBOUNDED)

    def _note(self, run: bk.Result | None, unchecked: bool) -> None:
        if run is not None:
            self._bound = run.bound
            if math.isfinite(run.fun) and run.violation <= self._tol and not unchecked:
                self.point, self._objective = run.x, run.fun

    def _problem(
        self, expected: ExpectedCost, groups: int, method: bk.Method | None = None, share: float = 1.0
    ) -> tuple[bk.Sum, Array, dict[str, Any]]:
        """The arguments of `minimize`, for this `share` of the time."""
        budget = self._driver.budget
        start = expected.mean_value_start(max(budget.left(START_SHARE * share), 0.2 * GRACE))
        parts = expected.groups(groups, budget.deadline(share) + GRACE)
        keywords = keywords_for(expected.program.first_stage)
        keywords["method"] = method or expected.default_method(bool(self._risk.limits))
        keywords["master"] = master_for(expected.entries)
        # The duals that are stored in this process answer.
        if isinstance(keywords["method"].model, TwoOracle):
            keywords["coarse"] = expected.with_first_stage(
                [functools.partial(part, target=-math.inf) for part in parts]
            )
        return expected.with_first_stage(list(map(bk.OnDemand, parts))), start, keywords

    def _constraints(self, program: StochasticProgram) -> list[bk.Constraint]:
        tails = [ExpectedCost(tail, self._driver.solver) for tail in self._risk.constraints(program)]
        deadline = self._driver.budget.deadline() + GRACE
        return [
            bk.Constraint(tail.with_first_stage(tail.groups(CONSTRAINT_GROUPS, deadline))) for tail in tails
        ]

    def _value_with_all_limits(self, point: Array) -> float:
        """Infinite if the point is not shown to be feasible in time."""
        expected = ExpectedCost(self._risk.objective(self._stated), self._driver.solver)
        parts = expected.groups(expected.usual_groups, self._driver.budget.deadline() + GRACE)
        constraints = self._constraints(self._stated)
        answer = self._driver.evaluate(expected.with_first_stage(parts), point, constraints=constraints)
        return (
            answer.value
            if isinstance(answer, Evaluation) and answer.stated_violation <= self._tol
            else math.inf
        )

    def _minimum_of(self, program: StochasticProgram, tol: float | None = None) -> bk.Result:
        """For a question about the program, which counts for nothing in the result."""
        expected = ExpectedCost(program, self._driver.solver)
        oracle, start, keywords = self._problem(expected, expected.usual_groups)
        return bk.minimize(oracle, start, tol=tol, time_limit=self._driver.budget.left(), **keywords)

    def _has_ray(self) -> bool:
        program = self._risk.objective(self._relaxed)
        sizes = np.abs(program.cost)
        directions = with_costs_times(
            recession(program), 1.0 / sizes[sizes > 0.0].min() if sizes.any() else 1.0
        )
        steepest = self._minimum_of(directions, tolerances.DUALITY_GAP)
        terms = np.abs(directions.cost[program.column_stages == 0]) @ np.abs(steepest.x)
        return bool(steepest.fun < -tolerances.RAY_SLOPE * (1.0 + terms))

    def _unbounded_if_feasible(self, problem: StochasticProgram) -> Ending:
        """A scenario is unbounded. So is the program, if any point is feasible for all."""
        run = self._minimum_of(with_costs_times(problem, 0.0))
        if run.status == "infeasible":
            return self._infeasible(problem, attrs.evolve(run, fun=math.nan))
        message = self._driver.budget.reached if run.status == "time_limit" else run.message
        return UNBOUNDED if run.success else Ending(run.status, message)

    def _infeasible(self, problem: StochasticProgram, run: bk.Result) -> Ending:
        if self._risk.limits and not math.isnan(run.fun):
            return Ending(run.status, f"{NO_SOLUTION}: none meets the limits on CVaR")
        reason = explain_two_stages(problem, self._driver.solver, self._driver.budget.for_diagnosis)
        return Ending(run.status, f"{NO_SOLUTION}: {reason or 'the feasibility cuts leave no first stage'}")


def _differ_in_recourse(program: StochasticProgram, relaxed: StochasticProgram) -> bool:
    columns = (program.lower != relaxed.lower) | (program.upper != relaxed.upper)
    rows = (program.row_lower != relaxed.row_lower) | (program.row_upper != relaxed.row_upper)
    return bool(program.column_stages[columns].any() or program.row_stages[rows].any())
