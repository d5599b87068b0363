"""Benders decomposition of two stages, with a binary first one and integer recourse.

For a fixed first stage, a scenario's best recourse does not depend on the threshold η of CVaR. So η stays out
of the blocks, whose cuts are put through p·max(cost − η, 0), which is convex and increasing.
"""

import functools
import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.domain import Domain, with_infinities, with_only_rows, with_variables
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import NO_SOLUTION
from bundlekit._programs.pieces import Block, integrality_of
from bundlekit._programs.program import Program
from bundlekit._programs.risk import Risk
from bundlekit._programs.splitting import ExtensiveForm, split_scenarios
from bundlekit.decomposition._benders.benders import Benders
from bundlekit.decomposition._benders.objective import Objective
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.start import Start
from bundlekit.decomposition._block_part import BlockPart, BlockSolution
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._scenarios.conflicts import explain


class IntegerRecourse(Benders):
    """The `program` is that of the extensive `form`, perhaps without some of its limits."""

    block_name = "the recourse problem of scenario {}"

    def __init__(self, program: Program, form: ExtensiveForm, risk: Risk, driver: Driver) -> None:
        super().__init__(program, by_scenarios(program, form), driver)
        self._form, self._risk, self.is_linear = form, risk, risk.mix is None

    @property
    def point(self) -> Array | None:
        """The best first stage, with the threshold of CVaR after it."""
        return self.incumbent.master_x if self.incumbent else None

    def objective(self, start: Start) -> Objective:
        neutral = super().objective(start)
        if self._risk.mix is None:
            return neutral
        split, unit, weight, free = self.split, self._risk.unit, self._risk.mix[1], np.array([math.inf])
        with_threshold = attrs.evolve(
            split,
            master=with_variables(split.master, -free, free),
            cost=np.append((1.0 - weight) * split.cost, weight),
            complicating=np.append(split.complicating, True),
        )
        start = Start(*map(np.append, start, (0.0, unit, 1.0, unit)))
        constant = (1.0 - weight) * neutral.constant
        return MeanCVaRObjective(
            with_threshold,
            start,
            neutral.subproblems,
            neutral.names,
            constant,
            0.0,
            self._form,
            self._risk.mix,
        )

    def why_infeasible(self) -> str:
        stated, seconds = self._form.stated, self.driver.budget.for_diagnosis
        reason = explain(stated, split_scenarios(stated), range(len(self.split.blocks)), seconds)
        return f"{NO_SOLUTION}: {reason or 'every first stage leaves some scenario without one'}"


def by_scenarios(program: Program, form: ExtensiveForm) -> Split:
    """Every block has all of the first stage as its links."""
    count, first_stage = form.probabilities.size, form.stated.first_stage
    early, first_rows = np.arange(first_stage.lower.size), np.arange(first_stage.n_rows)
    domain, blocks = with_infinities(program.domain), []
    columns_by_block = np.arange(early.size, program.cost.size).reshape(count, -1)
    rows_by_block = np.arange(first_rows.size, domain.n_rows).reshape(count, -1)
    for index, (columns, rows) in enumerate(zip(columns_by_block, rows_by_block, strict=True)):
        matrix = domain.matrix[rows]
        block = Block(
            domain.lower[columns],
            domain.upper[columns],
            matrix[:, columns[0] : columns[-1] + 1],
            domain.row_lower[rows],
            domain.row_upper[rows],
            integrality_of(domain, columns),
            index=index,
            columns=columns,
            rows=rows,
            cost=program.cost[columns],
            links=early,
            coupling=matrix[:, : early.size],
            link_bounds=(domain.lower[early], domain.upper[early]),
        )
        blocks.append(block.rounded_inwards())
    top = with_only_rows(program.domain, first_rows)
    box, integer = (top.lower[early], top.upper[early]), top.integer[early]
    master = Domain(
        *box, top.matrix[:, : early.size], top.row_lower, top.row_upper, integer
    ).rounded_inwards()
    return Split(master, program.cost[early], early, first_rows, early >= 0, early[:0], blocks)  # type: ignore[arg-type]


@attrs.frozen(eq=False)
class MeanCVaRObjective(Objective):
    """`risk` has the level and the weight. η is the master's last variable."""

    form: ExtensiveForm
    risk: tuple[float, float]

    def valuation(self, x: Array, solutions: list[BlockSolution]) -> tuple[float, Array]:
        """With the best threshold."""
        (level, weight), form, first = self.risk, self.form, x[:-1]
        weighted = np.array([solution.cost for solution in solutions])
        costs = form.scenario_costs(first, weighted)
        order = np.argsort(-costs)
        reached = np.cumsum(form.probabilities[order]) >= 1.0 - level
        x = np.append(first, costs[order[reached.argmax() if reached.any() else -1]])
        tail = form.probabilities @ np.maximum(costs - x[-1], 0.0) / (1.0 - level)
        return float(self.split.cost @ x + (1.0 - weight) * weighted.sum() + weight * tail), x

    def _term(self, part: BlockPart) -> tuple[Any, Indices | None]:
        index = part.subproblem.block.index
        chance = self.form.probabilities[index]
        slope = chance * np.append(self.form.first_costs[index], -1.0) * self.start.units
        return functools.partial(
            _with_tail, part, self.risk, slope, chance * self.form.constants[index]
        ), None


def _with_tail(
    part: BlockPart,
    risk: tuple[float, float],
    tail_slope: Array,
    tail_constant: float,
    u: Array,
    target: float = math.inf,
    accuracy: float = 0.0,
) -> bk.Answer | bk.Infeasible:
    """The scenario's excess over η is its block's cost and an affine function, both times its probability."""
    level, weight = risk
    answer = part(u[:-1], math.inf if target > -math.inf else target, accuracy * (1.0 - level))
    if isinstance(answer, bk.Infeasible):
        return attrs.evolve(answer, normal=np.append(answer.normal, 0.0))
    steep, slope = weight / (1.0 - level), np.append(answer.subgradient, 0.0)
    excess = answer.value + tail_slope @ u + tail_constant
    mean = (1.0 - weight) * answer.value, (1.0 - weight) * slope
    both = mean[0] + steep * excess, mean[1] + steep * (slope + tail_slope)
    active, other = (both, mean) if excess > 0.0 else (mean, both)
    error = answer.error
    if error is not None:
        error = (1.0 - weight) * error + steep * (max(excess + error, 0.0) - max(excess, 0.0))
    return bk.Answer(active[0], active[1], extra_cuts=[other], error=error, data=answer.data)
