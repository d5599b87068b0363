"""A two-stage program with linear recourse as a problem for `minimize`: its oracle, a start and a method."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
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
from bundlekit.decomposition._block_part import BlockPart
from bundlekit.decomposition._driver import MANY_ENTRIES
from bundlekit.decomposition._scenarios.group import Group
from bundlekit.decomposition._scenarios.live_lp import LiveLP
from bundlekit.decomposition._scenarios.second_stage import SecondStage
from bundlekit.decomposition.subproblem import Request
from bundlekit.solvers._lp import LP
from bundlekit.solvers.backend import Backend

#: More groups save iterations, and make each master slower. Up to FEW_SCENARIOS, there are as many as the
#: active-set solver takes besides the first-stage cost, or SOME_GROUPS if calls are expensive.
FEW_SCENARIOS, FEW_GROUPS, SOME_GROUPS, MANY_GROUPS = 1000, 15, 50, 100
#: With expensive calls, stored duals that close this share of the way to the target make a null step.
ROUGH_SHARE = 0.1
#: Such null steps cost next to nothing, so t rises faster than by default, and hardly falls.
BOLD_RISE, BOLD_FALL = 0.5, 0.05


class ExpectedCost:
    """The objective of a `program` that is minimised, as a function of its first stage."""

    def __init__(self, program: StochasticProgram, solver: Backend) -> None:
        self.program, self._solver, self._stage = program, solver, SecondStage(program)
        self.entries = program.n_scenarios * self._stage.W.nnz
        few = program.n_scenarios <= FEW_SCENARIOS
        self._is_expensive = few and self.entries >= MANY_ENTRIES and not program.integer.any()
        self.usual_groups = SOME_GROUPS if self._is_expensive else FEW_GROUPS if few else MANY_GROUPS

    def groups(self, count: int, deadline: float) -> list[BlockPart]:
        """Each is the oracle of a range of scenarios, weighted by their probabilities."""
        total, lp = int(self.program.n_scenarios), LiveLP(self._stage, self._solver)
        ends = np.unique(np.linspace(0, total, min(count, total) + 1).round().astype(int)).tolist()
        request, units = Request(cost=self._stage.q, deadline=deadline), np.ones(self._stage.n)
        return [
            BlockPart(
                Group(self.program, lp, first, last), request, f"the recourse of scenario {first}", units
            )
            for first, last in itertools.pairwise(ends)
        ]

    def with_first_stage(self, parts: list[Any]) -> bk.Sum:
        """The sum of these parts and the first stage's cost."""
        program = self.program
        cost, constant = program.cost[program.column_stages == 0], program.constant
        parts = [*parts, lambda x: (cost @ x + constant, cost)]
        if program.quadratic is None:
            return bk.Sum(parts)
        term, curved = bk.terms.Quadratic(program.quadratic), np.arange(program.quadratic.shape[0])
        return bk.Sum([*parts, term], variables=[*[None] * len(parts), curved])

    def default_method(self, constrained: bool) -> bk.Method:
        """The default method on grouped cuts, which stops only on a proven gap."""
        method = bk.recipes.auto().replace(stopping=SmallGap())
        if constrained or self.program.integer.any():
            return method
        model: bk.Model = Disaggregate()
        rule = BalancedRule()
        if self._stage.fixed_recourse and self._is_expensive:
            model, rule = RoughFirst(model, ROUGH_SHARE), BalancedRule(rise=BOLD_RISE, fall=BOLD_FALL)
        elif self._stage.fixed_recourse:
            model = RoughFirst(model)
        return method.replace(
            model=model if self.program.quadratic is None else ExactTerms(model),
            rule=ToleranceLevelRule(rule, scaling=DiagonalMetric()),
            descent=PredictedDecrease(0.05),  # with no error allowed, since an accurate answer is exact
        )

    def mean_value_start(self, seconds: float) -> Array:
        """The first stage of the LP with mean right-hand sides and bounds; zero if that has no solution."""
        program, stage, means = self.program, self._stage, mean_values(self.program)
        columns, rows = program.column_stages == 0, program.row_stages == 0
        lower, upper = map(np.append, (program.lower[columns], program.upper[columns]), stage.bounds(means))
        shift = ((means - stage.base) * ~stage.in_x) @ stage.shifts
        matrix = sparse.block_array(
            [[program.matrix[rows][:, columns], None], [stage.T, stage.W]], format="csr"
        )
        row_lower = np.append(program.row_lower[rows], stage.row_lower + shift)
        row_upper = np.append(program.row_upper[rows], stage.row_upper + shift)
        domain, cost = (
            Domain(lower, upper, matrix, row_lower, row_upper),
            np.append(program.cost[columns], stage.q),
        )
        points = LP(domain, cost, solver=self._solver).solve(seconds).points
        return points[0][: stage.n] if points else np.zeros(stage.n)
