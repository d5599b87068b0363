"""Maximising the dual function: of the program, and of a search tree's nodes."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.arguments import keywords_for
from bundlekit._core.numerics import Array
from bundlekit._programs.pieces import Block
from bundlekit.components import Disaggregate, TargetValue
from bundlekit.decomposition._callers_subproblem import Checked, Factory, is_nonlinear, made_by
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._lagrangian.dual import Columns, Dual
from bundlekit.decomposition._lagrangian.dual_part import EMPTY
from bundlekit.decomposition._lagrangian.knapsack import Knapsack, as_knapsack
from bundlekit.decomposition._lagrangian.linear_subproblem import LinearSubproblem
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition.subproblem import Subproblem

#: Each block has its own cuts, up to this many.
MAX_GROUPS = 1000
#: A block may take its share of the time for the bound, and at least the share of one in this many.
MAX_ROUNDS = 20
#: A bound of this many times the sum of the costs' sizes suggests that the program is infeasible.
SUSPICIOUS = 1e9


class Ascent:
    """`callers` has what the caller's `factory` has made of each block. `lp_bound` may be infinite.

    Attributes:
        is_linear: Whether the program states the entire objective.
        cost_limit: A bound at which to stop. If `limit_proves`, no solution costs as much.
    """

    def __init__(
        self,
        split: Split,
        dual: Dual,
        driver: Driver,
        factory: Factory | None,
        callers: list[Subproblem | None],
        lp_bound: float,
    ) -> None:
        self.split, self.dual, self._driver, self._factory, self._callers = (
            split,
            dual,
            driver,
            factory,
            callers,
        )
        self.is_linear, program = not any(map(is_nonlinear, callers)), split.program
        worst = program.constant - program.domain.box_minimum(-program.cost)
        self.limit_proves = worst < math.inf and self.is_linear
        sizes = abs(program.constant) + float(np.abs(program.cost).sum())
        sizes += abs(lp_bound) if math.isfinite(lp_bound) else 0.0
        self.cost_limit = (
            worst + 1e-3 * (1.0 + abs(worst)) if self.limit_proves else SUSPICIOUS * (1.0 + sizes)
        )
        self._method = driver.settings.method or bk.recipes.auto().replace(model=Disaggregate(MAX_GROUPS))
        self._latest: dict[int, Subproblem] = {}

    def keywords(self, dual: Dual, target: float) -> dict[str, Any]:
        """For a run that stops once its bound is proven to reach the `target`, or the `cost_limit`."""
        reached = TargetValue(self.split.program.sign * min(target, self.cost_limit))
        method = self._method.replace(stopping=self._method.stopping | reached)
        return {"method": method, **keywords_for(dual.unblocked.multiplier_domain)}

    def subproblems(self, share: float) -> Callable[[Block], Subproblem]:
        """They prove bounds until this `share` of the time is spent."""
        driver, budget = self._driver, self._driver.budget
        rounds = min(math.ceil(max(self.dual.distinct, 1) / driver.threads), MAX_ROUNDS)

        def subproblem_of(block: Block) -> Subproblem:
            ours = LinearSubproblem(block, driver.solver, budget.deadline(share), budget.left(share) / rounds)
            theirs = self._callers[block.index]
            if theirs and self._factory and block is not self.split.blocks[block.index]:
                theirs = made_by(
                    self._factory, attrs.evolve(theirs.block, lower=block.lower, upper=block.upper)
                )
            return Checked(theirs, as_knapsack(ours)) if theirs else as_knapsack(ours)

        return subproblem_of

    def at_node(
        self, dual: Dual, start: Array, inherited: Columns | None, tol: float, cutoff: float
    ) -> tuple[bk.Result, float]:
        """The run on a node's `dual`, and the bound that it proves: infinite if the node has no solution."""
        sign, fresh, watch = self.split.program.sign, self.subproblems(1.0), _EmptyBlock()

        def subproblem_of(block: Block) -> Subproblem:
            """A block whose bounds are as at the last node keeps its solver's model."""
            if not ((last := self._latest.get(block.index)) and _has_bounds_of(last.block, block)):
                last = self._latest[block.index] = fresh(block)
            return last

        oracle, keywords = dual.oracle(subproblem_of, inherited), self.keywords(dual, cutoff)
        if all(isinstance(each, Knapsack) for each in self._latest.values()):
            keywords["executor"] = None  # a round trip to a worker takes longer than they do
        optimize = bk.maximize if sign > 0.0 else bk.minimize
        run = self._driver.run(optimize, oracle, start, watch, at_node=True, tol=tol, **keywords)
        bound = bound_of(run, sign)
        return run, math.inf if watch.found or (self.limit_proves and bound >= self.cost_limit) else bound


def bound_of(run: bk.Result | None, sign: float) -> float:
    """What a run on the dual function proves about the minimisation."""
    return -math.inf if run is None or math.isnan(run.fun) else sign * run.fun - run.fun_error


class _EmptyBlock(bk.Observer):
    """A block without any solution refuses all multipliers."""

    found = False

    def on_infeasible(self, cut: bk.Infeasible) -> None:
        if cut.data == EMPTY:
            self.found = True
            raise bk.EndOfRun(bk.Status.INFEASIBLE, "a block has no solution")


def _has_bounds_of(one: Block, other: Block) -> bool:
    return np.array_equal(one.lower, other.lower) and np.array_equal(one.upper, other.upper)
