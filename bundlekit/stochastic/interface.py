"""`solve`: from the caller's program and keywords to a `Solution`."""

import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._checkpoints.migrations import programs as former
from bundlekit._core.arguments import read_count
from bundlekit._core.clock import GRACE
from bundlekit._programs.adapters import restoring_networks
from bundlekit._programs.risk import Risk, threshold_unit
from bundlekit._programs.scenarios import sample
from bundlekit._programs.stochastic import Kind, StochasticProgram, count_text, numbers_of
from bundlekit.components import Feature
from bundlekit.decomposition import Branching
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._settings import Settings
from bundlekit.recipes.default import Auto
from bundlekit.solvers import Backend
from bundlekit.stochastic._decompositions import BENDERS, DUAL, by_benders, by_dual_decomposition
from bundlekit.stochastic._models import ScenarioModels
from bundlekit.stochastic.risk import CVaRLimit, MeanCVaR
from bundlekit.stochastic.solution import Solution

#: The most scenarios that are solved, and the most scenarios times random entries.
MAX_SCENARIOS, MAX_VALUES = 2_000_000, 10**8
#: The estimate after sampling rests on at least this many scenarios.
FRESH_SCENARIOS = 1000


@restoring_networks
def solve(
    program: StochasticProgram | str | os.PathLike[str] | Sequence[Any],
    *,
    first_stage: Any = None,
    probabilities: Any = None,
    samples: int | None = None,
    seed: int = 0,
    risk: MeanCVaR | None = None,
    limits: CVaRLimit | Sequence[CVaRLimit] = (),
    groups: int | None = None,
    decomposition: str = "auto",
    solver: Backend | str = "highs",
    gap: float | None = None,
    branch: bool | Branching = False,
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

    Benders decomposition proves the optimum. It takes two stages, of which the second is continuous or the
    first is binary. Other programs get dual decomposition, which gives a bound and a feasible solution
    between which a gap can remain, unless it is to `branch`.

    Args:
        program: A program, or the path of one of its SMPS files. Or a list of Pyomo or linopy models, each
            of which states one scenario; the solution is then written into them.
        first_stage: For such a list, the variables that all share: names, patterns, one model's own objects,
            or a function that picks them from a model.
        probabilities: For such a list, those of its scenarios; equal by default.
        samples: Solve the problem on this many scenarios, drawn at random, and estimate the solution's true
            objective on as many others, or 1000 if that is more.
        seed: For the sample.
        risk: An objective in place of the mean.
        limits: Constraints on the objective's CVaR.
        groups: The number of groups of scenarios that get cuts of their own; by default 15, 50 if
            they are large, or 100 for more than 1000 scenarios.
        decomposition: `"benders"` or `"dual"`, in place of the choice above.
        solver: `"highs"`, `"gurobi"`, `"scip"` or a `solvers.Backend`, for the scenarios.
        gap: Stop once the solution is within `gap`·(1 + |objective|) of the bound.
        branch: Whether dual decomposition goes on by branch and bound until the gap is closed, as in
            `lagrangian.solve`. Benders decomposition always does.

    Raises:
        ValueError: If there are too many scenarios for a run without `samples`, or a keyword does not suit
            the program.
    """
    settings = Settings(
        solver=solver,
        gap=gap,
        branch=branch,
        method=method,
        tol=tol,
        max_calls=max_calls,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
    )
    with Driver(settings) as driver:
        stated, models = _read_program(program, first_stage, probabilities)
        limits = [limits] if isinstance(limits, CVaRLimit) else list(limits)
        _check(stated, samples, risk, limits)
        dual = _choose(stated, decomposition, bool(limits)) == DUAL
        if groups is not None and (dual or not stated.has_linear_recourse):
            raise ValueError(
                "dual decomposition, and integer recourse, have a block for each scenario; drop groups="
            )
        groups = None if groups is None else read_count(groups, "groups")
        rng = None if samples is None else np.random.default_rng(seed)
        drawn = stated if samples is None or rng is None else sample(stated, int(samples), rng)
        dual, cvar = _with_checkpoint(driver, drawn, _read_risk(stated, risk, limits), dual, decomposition)
        if dual:
            conclusion, estimate = by_dual_decomposition(drawn, cvar, driver), None
        else:
            if not stated.has_linear_recourse and settings.method:
                _check_integer_master(settings.method)
            count = max(int(drawn.n_scenarios), FRESH_SCENARIOS)
            fresh = functools.partial(sample, stated, count, rng) if rng else None
            conclusion, estimate = by_benders(drawn, cvar, groups, fresh, driver)
    first = np.flatnonzero(stated.column_stages == 0)
    x = np.full(first.size, math.nan) if conclusion.solution.x is None else conclusion.solution.x
    if models and conclusion.error is None:
        models.write(conclusion.solution.status, x, driver.solver, driver.budget.left() + GRACE)
    return conclusion.deliver(
        Solution,
        x=models.in_callers_units(x) if models else x,
        names=[stated.column_names[column] for column in first.tolist()],
        scenarios=int(drawn.n_scenarios),
        estimate=estimate,
        nodes=conclusion.decomposition.nodes if dual else 0,
        decomposition=DUAL if dual else BENDERS,
    )


def _read_program(
    program: Any, first_stage: Any, probabilities: Any
) -> tuple[StochasticProgram, ScenarioModels | None]:
    if isinstance(program, list | tuple):
        models = ScenarioModels(program, first_stage, probabilities)
        return models.program, models
    if first_stage is not None or probabilities is not None:
        raise ValueError("first_stage and probabilities are for a list of models; this program has its own")
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read_smps(program)
    if not isinstance(program, StochasticProgram):
        kinds = "a path, a list of models, or come from read_smps or from_arrays"
        raise TypeError(f"program must be {kinds}, not {program!r}")
    return program, None


def _read_risk(program: StochasticProgram, risk: MeanCVaR | None, limits: list[CVaRLimit]) -> Risk:
    sign, mix = -1.0 if program.maximize else 1.0, (risk.level, risk.weight) if risk else None
    return Risk(mix, [(each.level, sign * each.limit) for each in limits], threshold_unit(program))


def _with_checkpoint(
    driver: Driver, drawn: StochasticProgram, risk: Risk, dual: bool, wanted: str
) -> tuple[bool, Risk]:
    """Whether the decomposition is `dual`, and the form of the `risk`: as the run began, if it has."""
    driver.identify(lambda: [*numbers_of(drawn), drawn.maximize, risk.mix, risk.limits])
    if former.is_former(driver.checkpoint):
        former.note_stochastic_choices(driver.checkpoint, drawn, risk, dual, automatic=wanted == "auto")
    if wanted != "auto":
        driver.insist("the decomposition", dual)
    unit, box = driver.chosen("thresholds", lambda: (risk.unit, risk.box))
    return driver.chosen("the decomposition", lambda: dual), risk.in_form(unit, box)


def _check_integer_master(method: bk.Method) -> None:
    adapts = isinstance(method, Auto) and "stabilizer" not in method.replaced
    if not (adapts or Feature.BINARY_VARIABLES in method.stabilizer.provides):
        raise ValueError(
            f"Benders decomposition with integer recourse needs an integer master, which the stabilizer "
            f"{type(method.stabilizer).__name__} does not provide; to run this method on the Lagrangian "
            'dual, pass decomposition="dual"'
        )


def _choose(program: StochasticProgram, wanted: str, limited: bool) -> str:
    if wanted not in ("auto", BENDERS, DUAL):
        raise ValueError(f"decomposition must be 'auto', {BENDERS!r} or {DUAL!r}, not {wanted!r}")
    if wanted == DUAL and (limited or program.quadratic is not None):
        raise ValueError("dual decomposition takes neither CVaR limits nor a quadratic cost")
    rounded, obstacle = program.domain.rounded_inwards(), None
    others = (program.column_stages == 0) & ~(
        program.integer & (rounded.lower >= 0.0) & (rounded.upper <= 1.0)
    )
    if program.n_stages > 2:
        obstacle = f"two stages, and the program has {program.n_stages}"
    elif not program.has_linear_recourse and others.any():
        name = program.column_names[others.argmax()]
        obstacle = f"a binary first stage if the recourse is integer, and {name} is not binary"
    if wanted == BENDERS and obstacle:
        raise ValueError(f"Benders decomposition needs {obstacle}")
    return DUAL if wanted == DUAL or obstacle else BENDERS


def _check(program: StochasticProgram, samples: int | None, risk: object, limits: Sequence[object]) -> None:
    if not isinstance(risk, MeanCVaR | None) or not all(isinstance(each, CVaRLimit) for each in limits):
        raise TypeError("risk must be a MeanCVaR, and limits one or a list of CVaRLimit")
    if program.n_stages > 2 and (samples is not None or risk or program.n_scenarios == math.inf):
        raise ValueError(f"sampling and risk need two stages, and the program has {program.n_stages}")
    if limits and not program.has_linear_recourse:
        raise ValueError("CVaR limits need two stages, with integer variables in the first alone")
    if program.quadratic is not None and not program.has_linear_recourse:
        raise ValueError("a quadratic cost needs two stages, with integer variables in the first alone")
    if any(program.stage_of(entry) == 0 and entry.kind is not Kind.COST for entry in program.entries):
        raise ValueError("a row or a bound of the first stage is random; only its costs may be")
    count = program.n_scenarios if samples is None else read_count(samples, "samples")
    if count > (most := min(MAX_SCENARIOS, MAX_VALUES // max(len(program.entries), 1))):
        way_out = "solve a sample with --samples N, or samples=N" if samples is None else "take fewer samples"
        if program.n_stages != 2:
            way_out = "state it with fewer stages or outcomes, or use an SDDP code"
        raise ValueError(f"there are {count_text(count)} scenarios, and the limit is {most:,}; {way_out}")
