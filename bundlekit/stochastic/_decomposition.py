"""A two-stage program as a problem for `minimize`: its first stage, its oracle, a start and a method."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._api.application import MANY_ENTRIES
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit._highs import LP
from bundlekit._programs.scenarios import mean_values
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.components import (
    BalancedRule,
    DiagonalMetric,
    Disaggregate,
    ExactTerms,
    PredictedDecrease,
    RoughFirst,
    SmallGap,
    ToleranceLevelRule,
)
from bundlekit.stochastic._group import Group
from bundlekit.stochastic._live_lp import LiveLP
from bundlekit.stochastic._second_stage import SecondStage

#: More groups save iterations, and make each master dearer. Up to FEW_SCENARIOS, there are as many as the
#: active-set solver takes besides the first-stage cost, or SOME_GROUPS if calls are dear.
FEW_SCENARIOS, FEW_GROUPS, SOME_GROUPS, MANY_GROUPS = 1000, 15, 50, 100
#: With dear calls, stored duals that close this share of the way to the target are enough for a null step.
ROUGH_SHARE = 0.1
#: Such null steps cost next to nothing, so t rises faster than by default, and hardly falls.
BOLD_RISE, BOLD_FALL = 0.5, 0.05


def entries_of(program: StochasticProgram, stage: SecondStage) -> float:
    """Those of all scenarios' LPs."""
    return program.n_scenarios * stage.W.nnz


def _has_few_dear_scenarios(program: StochasticProgram, stage: SecondStage) -> bool:
    continuous = not program.integer.any()
    return continuous and program.n_scenarios <= FEW_SCENARIOS and entries_of(program, stage) >= MANY_ENTRIES


def first_stage(program: StochasticProgram) -> Domain:
    columns, rows = program.column_stages == 0, program.row_stages == 0
    box = program.lower[columns], program.upper[columns]
    limits, integer = (program.row_lower[rows], program.row_upper[rows]), program.integer[columns]
    return Domain(*box, program.matrix[rows][:, columns], *limits, integer if integer.any() else None)


def default_groups(program: StochasticProgram, stage: SecondStage) -> int:
    if program.n_scenarios > FEW_SCENARIOS:
        return MANY_GROUPS
    return SOME_GROUPS if _has_few_dear_scenarios(program, stage) else FEW_GROUPS


def groups_of(
    program: StochasticProgram, count: int, deadline: float = math.inf, stage: SecondStage | None = None
) -> list[Group]:
    total, lp = int(program.n_scenarios), LiveLP(stage or SecondStage(program), deadline)
    ends = np.unique(np.linspace(0, total, min(count, total) + 1).round().astype(int)).tolist()
    return [Group(program, lp, first, last) for first, last in itertools.pairwise(ends)]


def with_first_stage_cost(program: StochasticProgram, parts: list[Any]) -> bk.Sum:
    """The sum of these parts and the first stage's cost."""
    cost, constant = program.cost[program.column_stages == 0], program.constant
    parts = [*parts, lambda x: (cost @ x + constant, cost)]
    if program.quadratic is None:
        return bk.Sum(parts)
    term, own = bk.terms.Quadratic(program.quadratic), np.arange(program.quadratic.shape[0])
    return bk.Sum([*parts, term], variables=[*[None] * len(parts), own])


def oracles(
    program: StochasticProgram, stage: SecondStage, count: int, deadline: float
) -> tuple[bk.Sum, bk.Sum]:
    """The objective, and its coarse oracle from the duals that are stored in this process."""
    groups = groups_of(program, count, deadline, stage)
    rough = [lambda x, group=group: group(x, -math.inf) for group in groups]
    return with_first_stage_cost(program, list(map(bk.OnDemand, groups))), with_first_stage_cost(
        program, rough
    )


def default_method(
    program: StochasticProgram, stage: SecondStage, constrained: bool, first_t: float | None
) -> bk.Method:
    """The default method on grouped cuts, which stops only on a proven gap."""
    method = bk.recipes.auto().replace(stopping=SmallGap())
    if constrained or program.integer.any():
        return method
    dear = stage.fixed_recourse and _has_few_dear_scenarios(program, stage)
    rule = BalancedRule(first_t, rise=BOLD_RISE, fall=BOLD_FALL) if dear else BalancedRule(first_t)
    method = method.replace(rule=ToleranceLevelRule(rule, scaling=DiagonalMetric()))
    descent = PredictedDecrease(0.05)  # with no error allowed, since an accurate answer is exact
    model = RoughFirst(Disaggregate(), *[ROUGH_SHARE] * dear) if stage.fixed_recourse else Disaggregate()
    return method.replace(model=model if program.quadratic is None else ExactTerms(model), descent=descent)


def mean_value_start(program: StochasticProgram, stage: SecondStage, seconds: float) -> Array:
    """The first stage of the LP with mean right-hand sides and bounds; zero if that has no solution."""
    means, columns, rows = mean_values(program), program.column_stages == 0, program.row_stages == 0
    lower, upper = map(np.append, (program.lower[columns], program.upper[columns]), stage.bounds(means))
    shift = ((means - stage.base) * ~stage.in_x) @ stage.shifts
    matrix = sparse.block_array([[program.matrix[rows][:, columns], None], [stage.T, stage.W]], format="csr")
    row_lower = np.append(program.row_lower[rows], stage.row_lower + shift)
    row_upper = np.append(program.row_upper[rows], stage.row_upper + shift)
    lp = LP(Domain(lower, upper, matrix, row_lower, row_upper), np.append(program.cost[columns], stage.q))
    return next(iter(lp.solve(seconds).points), np.zeros(stage.n))[: stage.n]
