"""Running the bundle method on a two-stage program, and telling unbounded programs from infeasible ones."""

import math

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Budget, Settings, master_for
from bundlekit._core.clock import GRACE
from bundlekit._core.numerics import Array
from bundlekit._engine.arguments import keywords_for
from bundlekit._programs.scenarios import sample
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit._programs.transform import recession, with_costs_times
from bundlekit.components import TwoOracle
from bundlekit.stochastic import _decomposition
from bundlekit.stochastic._second_stage import SecondStage

#: Once the objective has fallen by this multiple of its first value, the program is tested for a ray.
SUSPICIOUS_FALL = 1e7
#: A ray counts if the objective falls along it by this share of its terms.
RAY_SLOPE = 1e-7
#: A program with many scenarios takes its start and its first t from a short run on a few.
PILOT_SCENARIOS, PILOT_CALLS = 100, 100
#: The share of the time by which the start has to be found.
START_SHARE = 0.3


def run(
    program: StochasticProgram,
    constraints: list[bk.Constraint],
    settings: Settings,
    share: float,
    groups: int | None,
) -> bk.Result:
    """Minimise within this `share` of the time."""
    budget, callback = settings.budget, settings.callback
    floor, has_ray = math.nan, False

    def watch(record: bk.Record) -> bool:
        nonlocal floor, has_ray
        if math.isnan(floor):
            floor = record.center_value - SUSPICIOUS_FALL * (1.0 + abs(record.center_value))
        if record.center_value < floor and not constraints:
            floor, has_ray = -math.inf, _has_ray(program, budget, share)
        return bool(callback and callback(record)) or has_ray

    result = _minimize(program, constraints, attrs.evolve(settings, callback=watch), share, groups)
    if result.status == "unbounded" and math.isnan(result.fun):
        # A scenario is unbounded. So is the program, if any point is feasible for all.
        result = _minimize(with_costs_times(program, 0.0), [], Settings(budget=budget), share)
        if not result.success:
            return _unproven(result)
        has_ray = True
    if has_ray or result.status == "unbounded":
        message = "the program is feasible, and its objective improves without limit"
        return attrs.evolve(_unproven(result), status=bk.Status.UNBOUNDED, message=message)
    return result


def is_feasible(result: bk.Result, settings: Settings) -> bool:
    """Whether every scenario has a recourse at the result's point, and the limits on CVaR hold."""
    return math.isfinite(result.fun) and result.violation <= settings.tolerance


def value_at(
    program: StochasticProgram, constraints: list[bk.Constraint], x: Array, settings: Settings
) -> float:
    """The objective at this first stage; infinite if it is not shown to be feasible in time."""
    stage, deadline = SecondStage(program), settings.budget.deadline() + GRACE
    oracle = _decomposition.oracles(program, stage, _decomposition.default_groups(program, stage), deadline)[
        0
    ]
    once = bk.minimize(
        oracle,
        x,
        constraints=constraints,
        tol=settings.tol,
        max_calls=1,
        master="interior",
        **settings.parallel,
    )
    return once.fun + once.fun_error if is_feasible(once, settings) else math.inf


def _has_ray(program: StochasticProgram, budget: Budget, share: float) -> bool:
    sizes = np.abs(program.cost)
    directions = with_costs_times(
        recession(program), 1.0 / (sizes[sizes > 0.0].min() if sizes.any() else 1.0)
    )
    steepest = _minimize(directions, [], Settings(budget=budget, tol=1e-9), share)
    terms = np.abs(directions.cost[program.column_stages == 0]) @ np.abs(steepest.x)
    return bool(steepest.fun < -RAY_SLOPE * (1.0 + terms))


def _unproven(result: bk.Result) -> bk.Result:
    """The result of a run on another program, without what it says about that one."""
    return attrs.evolve(result, fun=math.nan, violation=math.nan, bound=-math.inf, gap=math.inf)


def _minimize(
    program: StochasticProgram,
    constraints: list[bk.Constraint],
    settings: Settings,
    share: float,
    groups: int | None = None,
) -> bk.Result:
    stage, budget, method, first_t = SecondStage(program), settings.budget, settings.method, None
    start = _decomposition.mean_value_start(
        program, stage, max(budget.left(START_SHARE * share), 0.2 * GRACE)
    )
    if method == "auto":
        if program.n_scenarios > _decomposition.FEW_SCENARIOS and not (constraints or program.integer.any()):
            few = sample(program, PILOT_SCENARIOS, np.random.default_rng(0))
            pilot = _minimize(
                few, [], Settings(budget=budget, tol=1e-4, max_calls=PILOT_CALLS), START_SHARE * share
            )
            if pilot.status == "interrupted":
                return _unproven(pilot)
            if pilot.success:
                start, first_t = pilot.x, pilot.history[-1].t
        method = _decomposition.default_method(program, stage, bool(constraints), first_t)
    elif isinstance(method, str) and method in bk.recipes.__all__:
        method = getattr(bk.recipes, method)()
    count = settings.chosen("groups", lambda: groups or _decomposition.default_groups(program, stage))
    oracle, coarse = _decomposition.oracles(program, stage, groups or count, budget.deadline(share) + GRACE)
    keywords = keywords_for(_decomposition.first_stage(program))
    keywords["constraints"] += constraints
    keywords["master"] = master_for(_decomposition.entries_of(program, stage))
    if isinstance(getattr(method, "model", None), TwoOracle):
        keywords["coarse"] = coarse
    return settings.run(bk.minimize, oracle, start, share=share, method=method, **keywords)
