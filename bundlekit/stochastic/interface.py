"""`solve`: from the caller's program and keywords to a `Solution`."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import GRACE
from bundlekit._engine.arguments import read_count
from bundlekit._engine.fit import read_method
from bundlekit._programs.adapters import restoring_networks
from bundlekit._programs.scenarios import sample
from bundlekit._programs.stochastic import Kind, StochasticProgram, count_text
from bundlekit.components import Feature
from bundlekit.recipes.default import Auto
from bundlekit.stochastic._former_formats import as_begun
from bundlekit.stochastic._models import ScenarioModels
from bundlekit.stochastic._task import BENDERS, DUAL, Form, Task, needs_splitting, numbers_of
from bundlekit.stochastic.risk import CVaRLimit, MeanCVaR, threshold_unit
from bundlekit.stochastic.solution import Solution

#: The most scenarios that are solved, and the most scenarios times random entries.
MAX_SCENARIOS, MAX_VALUES = 2_000_000, 10**8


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
    gap: float | None = None,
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
    between which a gap can remain.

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
        gap: Stop once the solution is within `gap`·(1 + |objective|) of the bound.

    Raises:
        ValueError: If there are too many scenarios for a run without `samples`, or a keyword does not suit
            the program.
    """
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read_smps(program)
    if models := isinstance(program, list | tuple) and ScenarioModels(program, first_stage, probabilities):
        program = models.program
    elif first_stage is not None or probabilities is not None:
        raise ValueError("first_stage and probabilities are for a list of models; this program has its own")
    if not isinstance(program, StochasticProgram):
        raise TypeError(
            f"program must be a path, a list of models, or come from read_smps or from_arrays, "
            f"not {program!r}"
        )
    settings, limits = Settings.of(locals()), [limits] if isinstance(limits, CVaRLimit) else list(limits)
    _check(program, samples, risk, limits)
    chosen = _choose(program, decomposition, bool(limits))
    if groups is not None and (chosen == DUAL or needs_splitting(program)):
        raise ValueError(
            "dual decomposition, and integer recourse, have a block for each scenario; drop groups="
        )
    groups = None if groups is None else read_count(groups, "groups")
    rng = None if samples is None else np.random.default_rng(seed)
    drawn = program if samples is None or rng is None else sample(program, int(samples), rng)
    on_risk = risk and attrs.astuple(risk), [attrs.astuple(each) for each in limits]
    settings = settings.identified_by(lambda: [*numbers_of(drawn), program.maximize, *on_risk])
    task = Task(program, drawn, rng, risk, limits, groups, Form(chosen, threshold_unit(program)))
    if settings.resumes_former_format:
        task = as_begun(task, settings.checkpoint, decomposition == "auto")
    form = Form._make(settings.chosen("form", lambda: tuple(task.form)))
    if decomposition not in ("auto", form.decomposition):
        raise settings.checkpoint.stored.foreign("the decomposition")
    task = attrs.evolve(task, form=form)
    if task.by_search:
        _check_integer_master(settings.method)
    solution = task.solve(settings)
    if not models:
        return solution
    models.write(solution.status, solution.x, settings.budget.left() + GRACE)
    return attrs.evolve(solution, x=models.in_callers_units(solution.x))


def _check_integer_master(method: bk.Method | str) -> None:
    method = read_method(method)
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
    own, obstacle = program.domain.rounded_inwards(), None
    others = (program.column_stages == 0) & ~(program.integer & (own.lower >= 0.0) & (own.upper <= 1.0))
    if program.n_stages > 2:
        obstacle = f"two stages, and the program has {program.n_stages}"
    elif needs_splitting(program) and others.any():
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
    if limits and needs_splitting(program):
        raise ValueError("CVaR limits need two stages, with integer variables in the first alone")
    if program.quadratic is not None and needs_splitting(program):
        raise ValueError("a quadratic cost needs two stages, with integer variables in the first alone")
    if any(program.stage_of(entry) == 0 and entry.kind is not Kind.COST for entry in program.entries):
        raise ValueError("a row or a bound of the first stage is random; only its costs may be")
    count = program.n_scenarios if samples is None else read_count(samples, "samples")
    if count > (most := min(MAX_SCENARIOS, MAX_VALUES // max(len(program.entries), 1))):
        way_out = "solve a sample with --samples N, or samples=N" if samples is None else "take fewer samples"
        if program.n_stages != 2:
            way_out = "state it with fewer stages or outcomes, or use an SDDP code"
        raise ValueError(f"there are {count_text(count)} scenarios, and the limit is {most:,}; {way_out}")
