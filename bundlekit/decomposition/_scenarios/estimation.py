"""The out-of-sample estimate of a first-stage solution's objective."""

import functools
import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.clock import GRACE
from bundlekit._core.numerics import Array
from bundlekit._programs.risk import Risk
from bundlekit._programs.splitting import ExtensiveForm
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit._programs.transform import with_small_core
from bundlekit.components import Evaluation
from bundlekit.decomposition._benders.linear_subproblem import LinearSubproblem
from bundlekit.decomposition._block_part import BlockPart, BlockSolution
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._scenarios.integer_recourse import by_scenarios
from bundlekit.decomposition._scenarios.objective import ExpectedCost
from bundlekit.decomposition.subproblem import Request

#: The interval comes from the means of this many batches, which are nearly normal even if costs are not.
BATCHES = 50
#: A fresh scenario with integer recourse is solved to this share of the objective, far within what the sample
#: can tell.
ACCURACY = 1e-5


def estimate(
    fresh: StochasticProgram, risk: Risk, point: Array, size: float, driver: Driver
) -> tuple[float, float, int] | None:
    """The mean objective, half its 95% confidence interval, and the scenarios; None if cut short.

    The `point` has the thresholds of CVaR after its first stage, and an objective of about this `size`.
    """
    from scipy import special

    if fresh.has_linear_recourse:
        batches = _by_groups(risk.objective(with_small_core(fresh)), point, driver)
    else:
        batches = _by_scenarios(ExtensiveForm.of(fresh), risk, point, size, driver)
    if isinstance(batches, bk.Status):
        return (math.inf, 0.0, int(fresh.n_scenarios)) if batches == "infeasible" else None
    means, sizes = batches
    half = special.stdtrit(BATCHES - 1, 0.975) * means.std(ddof=1) / math.sqrt(BATCHES)
    return float(np.average(means, weights=sizes)), float(half), int(fresh.n_scenarios)


def _by_groups(fresh: StochasticProgram, point: Array, driver: Driver) -> tuple[Array, Any] | bk.Status:
    expected = ExpectedCost(fresh, driver.solver)
    parts = expected.groups(BATCHES, driver.budget.deadline() + GRACE)
    answer = driver.evaluate(bk.Sum(functools.partial(_with_value_as_data, part) for part in parts), point)
    if not isinstance(answer, Evaluation):
        return answer
    sizes = np.array([part.subproblem.size for part in parts])  # type: ignore[attr-defined]
    return np.array(answer.data) * sizes.sum() / sizes + expected.with_first_stage([])(point)[0], sizes


def _with_value_as_data(part: BlockPart, x: Array) -> bk.Answer | bk.Infeasible:
    answer = part(x)
    return answer if isinstance(answer, bk.Infeasible) else attrs.evolve(answer, data=answer.value)


def _by_scenarios(
    form: ExtensiveForm, risk: Risk, point: Array, size: float, driver: Driver
) -> tuple[Array, Any] | bk.Status:
    blocks = by_scenarios(form.program, form).blocks
    first = point[: blocks[0].links.size]
    ones, deadline, parts = np.ones(first.size), driver.budget.deadline() + GRACE, []
    for block in blocks:
        subproblem = LinearSubproblem(block, ones, tolerances.DUALITY_GAP, driver.solver, "a fresh scenario")
        part = BlockPart(
            subproblem, Request(cost=block.cost, deadline=deadline, penalties=ones), "a scenario", ones
        )
        parts.append(functools.partial(part, accuracy=ACCURACY * size / len(blocks)))
    if not isinstance(answer := driver.evaluate(bk.Sum(parts), first), Evaluation):
        return answer
    costs = form.scenario_costs(first, np.array([BlockSolution._make(data).cost for data in answer.data]))
    if risk.mix:
        (level, weight), threshold = risk.mix, point[-1]
        costs = (1.0 - weight) * costs + weight * (
            threshold + np.maximum(costs - threshold, 0.0) / (1.0 - level)
        )
    batches = np.array_split(costs, BATCHES)
    return np.array([batch.mean() for batch in batches]), [batch.size for batch in batches]
