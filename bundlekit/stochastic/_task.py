"""Solving a stochastic program by the decomposition that has been chosen, and stating the outcome."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import ProgramSolution, Settings
from bundlekit._core.clock import GRACE
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._core.result import NO_SOLUTION, Ending
from bundlekit._programs.scenarios import sample
from bundlekit._programs.splitting import scenario_copies, split_scenarios
from bundlekit._programs.stochastic import Discrete, StochasticProgram
from bundlekit._programs.transform import over, random_limits, with_costs_times, with_small_core
from bundlekit.decomposition._far_limits import Attempt, solve_without_far_limits
from bundlekit.decomposition._verifier import Claim, Verified, delivered, is_within, verify
from bundlekit.formats.text import printable
from bundlekit.stochastic import _decomposition, _l_shaped
from bundlekit.stochastic._conflicts import crossed_bounds, explain, explain_two_stages
from bundlekit.stochastic._estimation import estimate_objective
from bundlekit.stochastic.risk import CVaRLimit, MeanCVaR, risk_averse, with_columns
from bundlekit.stochastic.solution import Estimate, Solution

#: The share of the time limit that the sampled problem gets, with linear and with integer recourse. The rest
#: is for the estimate.
SAMPLE_SHARE, SEARCH_SHARE = 0.8, 0.6
#: A run without some limits of the recourse leaves the rest of the time for a call with them.
RELAXED_SHARE = 0.9
#: That call confirms the run's objective if it is within this share of the tolerance.
CONFIRMED = 0.01
BENDERS, DUAL = "benders", "dual"
#: By the decomposition, and whether there is integer recourse or a third stage.
_DESCRIPTIONS = {
    (BENDERS, False): "Benders decomposition, with linear recourse",
    (BENDERS, True): "Benders decomposition, with integer recourse on demand",
    (DUAL, False): "dual decomposition, with a block for each scenario",
    (DUAL, True): "dual decomposition, with a block for each scenario; a gap can remain",
}


class Form(NamedTuple):
    """What is chosen for a program. The thresholds of CVaR have this `unit`, and lie within ±`box`."""

    decomposition: str
    unit: float
    box: float = math.inf


class _Outcome(NamedTuple):
    """`point` is the run's own first stage, with any thresholds after it."""

    verified: Verified
    point: Array | None = None
    run: bk.Result | None = None
    error: Exception | None = None


@attrs.frozen
class Task:
    """Solves the caller's `program`. `drawn` is that, or its sample, and `rng` goes on to draw others."""

    program: StochasticProgram
    drawn: StochasticProgram
    rng: np.random.Generator | None
    risk: MeanCVaR | None
    limits: list[CVaRLimit]
    groups: int | None
    form: Form

    @property
    def sign(self) -> float:
        return -1.0 if self.program.maximize else 1.0

    @property
    def by_search(self) -> bool:
        return self.form.decomposition == BENDERS and needs_splitting(self.program)

    def solve(self, settings: Settings) -> Solution:
        program = self.program
        if settings.verbose:
            description = _DESCRIPTIONS[self.form.decomposition, needs_splitting(program)]
            print(f"{printable(program.name)}: {description}", flush=True)
        if crossing := crossed_bounds(program):
            claim = Claim(Ending(bk.Status.INFEASIBLE, f"{NO_SOLUTION}: {crossing}"))
            return self._solution(None, **self._verified(claim, settings).fields(self.sign))
        drawn = with_small_core(self.drawn)
        if self.form.decomposition == DUAL:
            return self._by_dual(drawn, settings)
        attempt = self._by_search if self.by_search else self._by_l_shaped
        found = solve_without_far_limits(
            drawn.domain,
            settings.until_gap(),
            lambda domain, settings: attempt(drawn, domain, settings),
            random_limits(drawn),
        )
        fields, estimate = found.verified.fields(self.sign), None
        if (
            self.rng
            and found.point is not None
            and found.verified.x is not None
            and fields["status"] != "interrupted"
        ):
            estimate = self._estimate(self.rng, found.point, abs(fields["objective"]), settings)
            fields["message"] += "; the out-of-sample estimate was cut short" * (estimate is None)
        return delivered(
            self._solution(found.verified.x, run=found.run, estimate=estimate, **fields), found.error
        )

    def prepared(
        self, program: StochasticProgram, deadline: float = math.inf
    ) -> tuple[StochasticProgram, list[bk.Constraint]]:
        """The program to minimise, and its constraints, which are scaled to make `tol` relative."""
        program, (_, unit, box) = with_costs_times(program, self.sign), self.form
        first, constraints = program.cost.size, []
        if count := len(self.limits) + (self.risk is not None):
            program = with_columns(program, 0, [0.0] * count, -box, box)
        for place, each in enumerate(self.limits):
            tail = risk_averse(program, MeanCVaR(each.level, 1.0), first + place, unit)
            tail = attrs.evolve(tail, constant=-self.sign * each.limit)
            tail = with_costs_times(tail, 1.0 / (1.0 + abs(each.limit)))
            groups = _decomposition.groups_of(tail, 10, deadline)
            constraints.append(bk.Constraint(_decomposition.with_first_stage_cost(tail, groups)))
        if self.risk:
            program = risk_averse(program, self.risk, first + len(self.limits), unit)
        return program, constraints

    def split(self, drawn: StochasticProgram) -> bk.formats.BlockProgram:
        """The program of dual decomposition, in the caller's sense."""
        problem = with_costs_times(self.prepared(drawn)[0], self.sign)
        return split_scenarios(attrs.evolve(problem, maximize=self.program.maximize))

    def _by_l_shaped(self, drawn: StochasticProgram, domain: Domain, settings: Settings) -> Attempt[_Outcome]:
        budget, relaxed = settings.budget, over(drawn, domain)
        problem, constraints = self.prepared(relaxed, budget.deadline() + GRACE)
        unchecked = _differ_in_recourse(drawn, relaxed)
        share = SAMPLE_SHARE if self.rng else RELAXED_SHARE if unchecked else 1.0
        run = _l_shaped.run(problem, constraints, settings, share, self.groups)
        ending, objective, first = Ending(run.status, run.message), run.fun, drawn.column_stages == 0
        found = _l_shaped.is_feasible(run, settings)
        if run.status == "infeasible":
            ending, found = (
                Ending(run.status, f"{NO_SOLUTION}: {self._why_infeasible(problem, run, settings)}"),
                False,
            )
        elif found and unchecked:
            value = _l_shaped.value_at(*self.prepared(drawn, budget.deadline() + GRACE), run.x, settings)
            objective = (
                value
                if is_within(value, run.fun, CONFIRMED * settings.tolerance) or not run.success
                else math.inf
            )
        claim = Claim(ending, run.x[: first.sum()] if found else None, run.bound, objective)
        verified = self._verified(claim, settings)
        outcome = _Outcome(verified, run.x, _in_callers_units(run, int(first.sum()), self.form.unit))
        return Attempt(outcome, run.status == "unbounded" or (verified.rejected and run.success), run.nfev)

    def _by_search(self, drawn: StochasticProgram, domain: Domain, settings: Settings) -> Attempt[_Outcome]:
        from bundlekit.stochastic import _integer_recourse

        problem = with_costs_times(over(drawn, domain), self.sign)
        own = settings.within(SEARCH_SHARE if self.rng else 1.0)
        claim, run, error = _integer_recourse.solve(problem, self.risk, self.form.unit, own)
        if claim.ending.status == "infeasible":
            scenarios, seconds = range(int(problem.n_scenarios)), settings.budget.for_diagnosis
            reason = explain(problem, split_scenarios(problem), scenarios, seconds)
            message = f"{NO_SOLUTION}: {reason or 'every first stage leaves some scenario without one'}"
            claim = attrs.evolve(claim, ending=Ending(bk.Status.INFEASIBLE, message))
        copies, point = scenario_copies(with_costs_times(drawn, self.sign)), None
        if claim.x is not None:
            point, full = _integer_recourse.in_copies(problem, claim.x)
            claim = attrs.evolve(claim, x=full)
        verified = verify(copies.domain, copies.cost.ravel(), copies.constant, claim, settings.tolerance)
        if verified.x is not None:
            verified = verified._replace(x=verified.x[np.flatnonzero(drawn.column_stages == 0)])
        return Attempt(_Outcome(verified, point, run, error), verified.lacks_limits, run.nfev if run else 0)

    def _by_dual(self, drawn: StochasticProgram, settings: Settings) -> Solution:
        from bundlekit.lagrangian._ascent import relax

        split = self.split(drawn)
        try:
            found = relax(split, settings)
        except Exception as error:
            if hasattr(error, "solution"):
                error.solution = self._from_dual(error.solution)
            raise
        solution = self._from_dual(found)
        if found.status != "infeasible":
            return solution
        problem = self.prepared(drawn)[0]
        reason = explain(problem, split, range(int(problem.n_scenarios)), settings.budget.for_diagnosis)
        return attrs.evolve(solution, message=f"{NO_SOLUTION}: {reason}") if reason else solution

    def _from_dual(self, found: Any) -> Solution:
        fields = {name: getattr(found, name) for name in attrs.fields_dict(ProgramSolution)}
        return self._solution(
            None if found.x is None else found.x[np.flatnonzero(self.program.column_stages == 0)], **fields
        )

    def _verified(self, claim: Claim, settings: Settings) -> Verified:
        """For a claim about the first stage. Each scenario's LP has been checked where it was solved."""
        program = self.program
        cost = self.sign * program.cost[program.column_stages == 0]
        return verify(
            _decomposition.first_stage(program), cost, self.sign * program.constant, claim, settings.tolerance
        )

    def _estimate(
        self, rng: np.random.Generator, point: Array, size: float, settings: Settings
    ) -> Estimate | None:
        fresh = sample(self.program, max(int(self.drawn.n_scenarios), 1000), rng)
        deadline = settings.budget.deadline() + GRACE
        if not self.by_search:
            problem = self.prepared(with_small_core(fresh), deadline)[0]
            return estimate_objective(problem, point, self.sign, deadline, settings.parallel)
        from bundlekit.stochastic import _integer_recourse

        found = _integer_recourse.estimate(
            with_costs_times(fresh, self.sign), self.risk, point, size, settings, deadline
        )
        return found and (
            found if self.sign > 0.0 else Estimate(-found.mean, -found.high, -found.low, found.scenarios)
        )

    def _why_infeasible(self, problem: StochasticProgram, run: bk.Result, settings: Settings) -> str:
        if self.limits and not math.isnan(run.fun):
            return "none meets the limits on CVaR"
        reason = explain_two_stages(problem, settings.budget.for_diagnosis)
        return reason or "the scenarios' feasibility cuts leave no first stage"

    def _solution(self, x: Array | None, **fields: Any) -> Solution:
        first = np.flatnonzero(self.program.column_stages == 0).tolist()
        fields = {"run": None, "estimate": None} | fields
        return Solution(
            x=np.full(len(first), math.nan) if x is None else x,
            names=[self.program.column_names[j] for j in first],
            scenarios=int(self.drawn.n_scenarios),
            decomposition=self.form.decomposition,
            **fields,
        )


def _differ_in_recourse(program: StochasticProgram, relaxed: StochasticProgram) -> bool:
    columns = (program.lower != relaxed.lower) | (program.upper != relaxed.upper)
    rows = (program.row_lower != relaxed.row_lower) | (program.row_upper != relaxed.row_upper)
    return bool(program.column_stages[columns].any() or program.row_stages[rows].any())


def _in_callers_units(run: bk.Result, n: int, unit: float) -> bk.Result:
    """The result with its thresholds, which follow the n variables, in the units of the objective."""
    if run.x.size == n:
        return run
    units = np.where(np.arange(run.x.size) < n, 1.0, unit)
    certificate = attrs.evolve(run.certificate, subgradient=run.certificate.subgradient / units)
    return attrs.evolve(run, x=run.x * units, certificate=certificate, cuts=bk.Cuts())


def numbers_of(program: StochasticProgram) -> list[Any]:
    """All the data that the function and the domain rest on."""
    names = (
        "cost constant matrix rhs row_lower row_upper lower upper integer column_stages row_stages entries"
    )
    numbers = [getattr(program, name) for name in names.split()]
    numbers += [] if program.quadratic is None else [program.quadratic]
    for factor in program.factors:
        if isinstance(factor, Discrete):
            numbers += [factor.entries, factor.values, factor.probabilities]
    return numbers


def needs_splitting(program: StochasticProgram) -> bool:
    return program.n_stages > 2 or bool(program.integer[program.column_stages > 0].any())
