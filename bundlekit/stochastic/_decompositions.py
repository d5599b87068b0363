"""Handing a stochastic program to the decomposition that has been chosen. Each gives the first stage as x."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.messages import say
from bundlekit._core.result import NO_SOLUTION
from bundlekit._programs.block import program_of
from bundlekit._programs.program import Program
from bundlekit._programs.risk import Risk
from bundlekit._programs.splitting import ExtensiveForm
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit._programs.transform import as_minimization, random_limits, with_small_core
from bundlekit.decomposition._driver import Conclusion, Driver
from bundlekit.decomposition._lagrangian.lagrangian import Lagrangian
from bundlekit.decomposition._scenarios.conflicts import crossed_bounds, explain
from bundlekit.decomposition._scenarios.estimation import estimate
from bundlekit.decomposition._scenarios.integer_recourse import IntegerRecourse
from bundlekit.decomposition._scenarios.l_shaped import LShaped
from bundlekit.formats.text import printable
from bundlekit.stochastic.solution import Estimate

BENDERS, DUAL = "benders", "dual"
#: The share of the time limit that a sampled problem gets, with linear and with integer recourse. The rest is
#: for the estimate.
SAMPLE_SHARE, SEARCH_SHARE = 0.8, 0.6


def by_benders(
    drawn: StochasticProgram,
    risk: Risk,
    groups: int | None,
    draw_fresh: Callable[[], StochasticProgram] | None,
    driver: Driver,
) -> tuple[Conclusion[Any], Estimate | None]:
    """If `drawn` is a sample, its solution is estimated on a fresh one."""
    linear, sign = drawn.has_linear_recourse, -1.0 if drawn.maximize else 1.0
    _announce(
        drawn,
        f"Benders decomposition, with {'linear recourse' if linear else 'integer recourse on demand'}",
        driver,
    )
    stated = as_minimization(with_small_core(drawn))
    with driver.budget.shortened((SAMPLE_SHARE if linear else SEARCH_SHARE) if draw_fresh else 1.0):
        conclusion = (
            _by_groups(stated, sign, risk, groups, driver)
            if linear
            else _by_scenarios(stated, sign, risk, driver)
        )
    solution, point = conclusion.solution, conclusion.decomposition.point
    if not draw_fresh or solution.x is None or solution.status == "interrupted":
        return conclusion, None
    if not (
        estimated := estimate(as_minimization(draw_fresh()), risk, point, abs(solution.objective), driver)
    ):
        return conclusion.replacing(
            message=f"{solution.message}; the out-of-sample estimate was cut short"
        ), None
    mean, half, count = estimated
    return conclusion, Estimate(sign * mean, sign * mean - half, sign * mean + half, count)


def by_dual_decomposition(drawn: StochasticProgram, risk: Risk, driver: Driver) -> Conclusion[Any]:
    remark = "" if drawn.has_linear_recourse or driver.settings.branch else "; a gap can remain"
    _announce(drawn, f"dual decomposition, with a block for each scenario{remark}", driver)
    drawn = with_small_core(drawn)
    blocks = risk.scenario_blocks(drawn)
    conclusion = driver.solve(
        program_of(blocks), lambda program: Lagrangian(program, blocks.linking_lower.size, driver)
    )
    if (x := conclusion.solution.x) is not None:
        return conclusion.replacing(x=x[np.flatnonzero(drawn.column_stages == 0)])
    if conclusion.solution.status == "infeasible":
        scenarios, seconds = range(int(drawn.n_scenarios)), driver.budget.for_diagnosis
        if reason := crossed_bounds(drawn) or explain(
            risk.objective(as_minimization(drawn)), blocks, scenarios, seconds
        ):
            return conclusion.replacing(message=f"{NO_SOLUTION}: {reason}")
    return conclusion


def _by_groups(
    stated: StochasticProgram, sign: float, risk: Risk, groups: int | None, driver: Driver
) -> Conclusion[Any]:
    n = stated.first_stage.lower.size
    conclusion = driver.solve(
        Program(stated.domain, stated.cost),
        lambda relaxed: LShaped(stated, relaxed.domain, risk, groups, driver),
        fixed_limits=random_limits(stated),
        checked_against=Program(
            stated.first_stage, stated.cost[stated.column_stages == 0], stated.constant, sign
        ),
    )
    if (run := conclusion.solution.run) is None or run.x.size == n:
        return conclusion
    units = np.where(np.arange(run.x.size) < n, 1.0, risk.unit)  # the thresholds are shown in the caller's
    certificate = attrs.evolve(run.certificate, subgradient=run.certificate.subgradient / units)
    return conclusion.replacing(
        run=attrs.evolve(run, x=run.x * units, certificate=certificate, cuts=bk.Cuts())
    )


def _by_scenarios(stated: StochasticProgram, sign: float, risk: Risk, driver: Driver) -> Conclusion[Any]:
    form = ExtensiveForm.of(stated, sign)
    conclusion = driver.solve(form.program, lambda program: IntegerRecourse(program, form, risk, driver))
    x, run = conclusion.solution.x, conclusion.solution.run
    first_stage = None if x is None else x[: stated.first_stage.lower.size]
    return conclusion.replacing(x=first_stage, run=run and attrs.evolve(run, cuts=bk.Cuts()))


def _announce(program: StochasticProgram, description: str, driver: Driver) -> None:
    say(f"{printable(program.name)}: {description}", driver.settings.verbose)
