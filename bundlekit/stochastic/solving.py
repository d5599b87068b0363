"""`solve`: from the caller's program and keywords to a `Solution`."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit import lagrangian
from bundlekit.checkpoint.identity import digest
from bundlekit.checkpoint.keeper import Labelled
from bundlekit.core.state import FEASIBILITY_TOL
from bundlekit.formats.program import Discrete, Kind, StochasticProgram, count_text
from bundlekit.run.arguments import read_count
from bundlekit.stochastic import decomposition, running
from bundlekit.stochastic.estimation import estimate_objective
from bundlekit.stochastic.risk import CVaRLimit, MeanCVaR, risk_averse, with_columns
from bundlekit.stochastic.scenarios import sample
from bundlekit.stochastic.solution import Solution
from bundlekit.stochastic.splitting import split_scenarios
from bundlekit.stochastic.transform import with_costs_times

#: The most scenarios that are solved, and the most scenarios times random entries.
MAX_SCENARIOS, MAX_VALUES = 2_000_000, 10**8
#: An integer master needs a bounded domain, so there a threshold of CVaR is kept within this limit.
MAX_THRESHOLD = 1e9


def solve(
    program: StochasticProgram | str | os.PathLike[str],
    *,
    samples: int | None = None,
    seed: int = 0,
    risk: MeanCVaR | None = None,
    limits: CVaRLimit | Sequence[CVaRLimit] = (),
    groups: int | None = None,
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
    """Solve a stochastic program. The keywords from `method` on are `minimize`'s.

    With more than two stages, or integer variables after the first, it uses dual decomposition. That gives a
    bound and a feasible solution, between which a gap can remain.

    Args:
        program: A program, or the path of one of its SMPS files.
        samples: Solve the problem on this many scenarios, drawn at random, and estimate the solution's true
            objective on as many others, or 1000 if that is more.
        seed: For the sample.
        risk: An objective in place of the mean.
        limits: Constraints on the objective's CVaR.
        groups: The number of groups of scenarios that get cuts of their own; by default 15, or 100 for
            more than 1000 scenarios.

    Raises:
        ValueError: If there are too many scenarios for a run without `samples`, or a keyword does not suit
            the program.
    """
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read_smps(program)
    limits = [limits] if isinstance(limits, CVaRLimit) else list(limits)
    _check(program, samples, risk, limits)
    sign, rng = -1.0 if program.maximize else 1.0, np.random.default_rng(seed)

    def prepared(count: int | None) -> tuple[StochasticProgram, list[bk.Constraint]]:
        chosen = with_costs_times(program if count is None else sample(program, count, rng), sign)
        return _with_risk(chosen, risk, [attrs.evolve(each, limit=sign * each.limit) for each in limits])

    parallel = {"workers": workers, "executor": executor}
    keywords = {"tol": tol, "max_calls": max_calls, "time_limit": time_limit, "verbose": verbose, **parallel}
    problem, constraints = prepared(None if samples is None else int(samples))
    if _needs_splitting(program):
        if groups is not None:
            raise ValueError("dual decomposition has a block for each scenario; drop groups=")
        problem = attrs.evolve(with_costs_times(problem, sign), maximize=program.maximize)
        return _decompose(
            problem,
            _first_stage_names(program),
            method=method,
            callback=callback,
            checkpoint=checkpoint,
            **keywords,
        )
    groups = None if groups is None else read_count(groups, "groups")
    if checkpoint is not None:
        keywords["checkpoint"] = Labelled(
            checkpoint, digest(*_numbers(problem), [attrs.astuple(each) for each in limits])
        )
    run = running.run(problem, constraints, callback, groups=groups, method=method, **keywords)
    feasible = run.status not in ("infeasible", "unbounded") and run.violation <= (
        FEASIBILITY_TOL if tol is None else tol
    )
    estimate = None
    if samples is not None and feasible and run.status != "interrupted":
        estimate = estimate_objective(prepared(max(int(samples), 1000))[0], run.x, sign, parallel)
    names = _first_stage_names(program)
    return Solution(
        status=run.status,
        message=run.message,
        objective=sign * run.fun if feasible else math.nan,
        bound=sign * run.bound,
        gap=run.gap,
        x=run.x[: len(names)],
        names=names,
        scenarios=int(problem.n_scenarios),
        estimate=estimate,
        run=run,
    )


def _numbers(program: StochasticProgram) -> list[Any]:
    """All the data that the function and the domain rest on."""
    names = (
        "cost constant matrix rhs row_lower row_upper lower upper integer column_stages row_stages entries"
    )
    numbers = [getattr(program, name) for name in names.split()]
    for factor in program.factors:
        if isinstance(factor, Discrete):
            numbers += [factor.entries, factor.values, factor.probabilities]
    return numbers


def _needs_splitting(program: StochasticProgram) -> bool:
    return program.n_stages > 2 or bool(program.integer[program.column_stages > 0].any())


def _first_stage_names(program: StochasticProgram) -> list[str]:
    return [program.column_names[j] for j in np.flatnonzero(program.column_stages == 0).tolist()]


def _decompose(program: StochasticProgram, names: list[str], **keywords: Any) -> Solution:
    found = lagrangian.solve(split_scenarios(program), **keywords)
    first = np.flatnonzero(program.column_stages == 0)[: len(names)]
    return Solution(
        status=found.status,
        message=found.message,
        objective=found.objective,
        bound=found.bound,
        gap=found.gap,
        x=np.full(first.size, math.nan) if found.x is None else found.x[first],
        names=names,
        scenarios=int(program.n_scenarios),
        estimate=None,
        run=found.run,
    )


def _check(program: object, samples: int | None, risk: object, limits: Sequence[object]) -> None:
    if not isinstance(program, StochasticProgram):
        raise TypeError(f"program must be a path, or come from read_smps or from_arrays, not {program!r}")
    if not isinstance(risk, MeanCVaR | None) or not all(isinstance(each, CVaRLimit) for each in limits):
        raise TypeError("risk must be a MeanCVaR, and limits one or a list of CVaRLimit")
    if program.n_stages > 2 and (samples is not None or risk or program.n_scenarios == math.inf):
        raise ValueError(f"sampling and risk need two stages, and the program has {program.n_stages}")
    if limits and _needs_splitting(program):
        raise ValueError("CVaR limits need two stages, with integer variables in the first alone")
    if any(program.stage_of(entry) == 0 and entry.kind is not Kind.COST for entry in program.entries):
        raise ValueError("a row or a bound of the first stage is random; only its costs may be")
    count = program.n_scenarios if samples is None else read_count(samples, "samples")
    if count > (most := min(MAX_SCENARIOS, MAX_VALUES // max(len(program.entries), 1))):
        way_out = "solve a sample with --samples N, or samples=N" if samples is None else "take fewer samples"
        raise ValueError(f"there are {count_text(count)} scenarios, and the limit is {most:,}; {way_out}")


def _with_risk(
    program: StochasticProgram, risk: MeanCVaR | None, limits: list[CVaRLimit]
) -> tuple[StochasticProgram, list[bk.Constraint]]:
    """The program to minimise, and its constraints, which are scaled to make `tol` relative."""
    integer_master = program.integer.any() and not _needs_splitting(program)
    first, reach = program.cost.size, MAX_THRESHOLD if integer_master else math.inf
    if count := len(limits) + (risk is not None):
        program = with_columns(program, 0, [0.0] * count, -reach, reach)
    constraints = []
    for place, each in enumerate(limits):
        tail = risk_averse(program, MeanCVaR(each.level, 1.0), first + place)
        tail = with_costs_times(attrs.evolve(tail, constant=-each.limit), 1.0 / (1.0 + abs(each.limit)))
        constraints.append(
            bk.Constraint(bk.Sum([*decomposition.groups_of(tail, 10), decomposition.first_stage_cost(tail)]))
        )
    return (risk_averse(program, risk, first + len(limits)) if risk else program), constraints
