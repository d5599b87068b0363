"""Two stages with a binary first one and integer recourse, by Benders decomposition.

For a fixed first stage, a scenario's best recourse does not depend on the threshold η of CVaR. So η stays out
of the blocks, whose cuts are put through p·max(cost − η, 0), which is convex and increasing.
"""

import math
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.clock import OutOfTime
from bundlekit._core.domain import with_variables
from bundlekit._core.numerics import Array
from bundlekit._highs import Verdict
from bundlekit._highs.checks import GAP
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.benders._block_lp import Reply
from bundlekit.benders._oracle import Best, BlockOracle
from bundlekit.benders._stages import Finding, Stages, first_task, stored_start
from bundlekit.benders._start import Start
from bundlekit.benders._subproblem import Task
from bundlekit.stochastic._estimation import BATCHES, estimate_from
from bundlekit.stochastic._scenario_blocks import ScenarioBlocks
from bundlekit.stochastic.risk import MeanCVaR
from bundlekit.stochastic.solution import Estimate

#: The share of the time in which the start has to be found.
START_SHARE = 0.1
#: A fresh scenario is solved to this share of the objective, far within what the sample can tell.
ESTIMATE_ACCURACY = 1e-5


class ScenarioOracle(BlockOracle):
    """With a `risk`, η is the master's last variable. `best` has the master's, and then each recourse."""

    noun = "the recourse problem of scenario"

    def __init__(
        self, blocks: ScenarioBlocks, risk: MeanCVaR | None, task: Task, units: Array, **parallel: Any
    ) -> None:
        super().__init__(structure_with(blocks, risk), task, units, **parallel)
        self._blocks, self._risk = blocks, risk

    def _own_target(self, target: float) -> float:
        return math.inf if self._risk and target > -math.inf else target

    def _own_accuracy(self, accuracy: float) -> float:
        return accuracy * (1.0 - self._risk.level) if self._risk else accuracy

    def _cut(self, index: int, u: Array, reply: Reply) -> bk.Answer:
        if not (risk := self._risk) or not self.task.weight:
            return super()._cut(index, u, reply)
        blocks, x, steep = self._blocks, u * self.units, risk.weight / (1.0 - risk.level)
        chance, own = blocks.probabilities[index], np.append(reply.slope, 0.0)
        tail = np.append(blocks.first_costs[index], -1.0)
        excess = reply.value + chance * (tail @ x + blocks.constants[index])
        mean = (1.0 - risk.weight) * reply.value, (1.0 - risk.weight) * own * self.units
        both = mean[0] + steep * excess, mean[1] + steep * (own + chance * tail) * self.units
        first, second = (both, mean) if excess > 0.0 else (mean, both)
        error = None
        if self.task.whole and reply.error < math.inf:
            in_tail = max(excess + reply.error, 0.0) - max(excess, 0.0)
            error = (1.0 - risk.weight) * reply.error + steep * in_tail
        return bk.Answer(first[0], first[1], extra_cuts=[second], error=error)

    def _offer(self, x: Array, replies: list[Reply]) -> None:
        blocks, risk, first = self._blocks, self._risk, x[: self._blocks.structure.cost.size]
        weighted = _weighted_costs(blocks, replies)
        cost = float(blocks.structure.cost @ first + weighted.sum())
        if risk:
            costs = blocks.costs(first, weighted)
            order = np.argsort(-costs)
            reached = np.cumsum(blocks.probabilities[order]) >= 1.0 - risk.level
            x = np.append(first, costs[order[reached.argmax() if reached.any() else -1]])
            tail = blocks.probabilities @ np.maximum(costs - x[-1], 0.0) / (1.0 - risk.level)
            cost = (1.0 - risk.weight) * cost + risk.weight * float(x[-1] + tail)
        if cost < self._best.cost:
            self._best = Best(np.concatenate([x, *(reply.point for reply in replies)]) + 0.0, cost)


def structure_with(blocks: ScenarioBlocks, risk: MeanCVaR | None) -> Any:
    own, free = blocks.structure, np.array([math.inf])
    if risk is None:
        return own
    cost, plan = np.append((1.0 - risk.weight) * own.cost, risk.weight), np.append(own.plan, True)
    return attrs.evolve(own, master=with_variables(own.master, -free, free), cost=cost, plan=plan)


def solve(program: StochasticProgram, risk: MeanCVaR | None, unit: float, settings: Settings) -> Finding:
    """The `program` is to be minimised. η has this `unit`."""
    blocks = ScenarioBlocks.of(program)
    start = stored_start(blocks.structure, settings, START_SHARE)
    if risk:
        start = Start(*map(np.append, start, (0.0, unit, 1.0, unit)))
    oracle = ScenarioOracle(blocks, risk, first_task(start, settings), start.units, **settings.parallel)
    constant = blocks.constant * (1.0 - risk.weight if risk else 1.0)
    on_risk = [np.array([risk.level, risk.weight]), blocks.first_costs, blocks.constants] if risk else []
    return Stages(structure_with(blocks, risk), oracle, settings, constant, on_risk).finding()


def in_copies(program: StochasticProgram, best: Array) -> tuple[Array, Array]:
    """From the oracle's best point: the master's part, and each scenario's copy of all the variables."""
    late, count = program.column_stages > 0, int(program.n_scenarios)
    master, recourse = np.split(best, [best.size - count * late.sum()])
    copies = np.empty((count, late.size))
    copies[:, ~late], copies[:, late] = master[: (~late).sum()], recourse.reshape(count, -1)
    return master, copies.ravel()


def estimate(
    fresh: StochasticProgram,
    risk: MeanCVaR | None,
    x: Array,
    size: float,
    settings: Settings,
    deadline: float,
) -> Estimate | None:
    """The objective at `x`, which is about this `size`, on a sample; None if that is cut short."""
    blocks = ScenarioBlocks.of(fresh)
    first, count = x[: blocks.structure.cost.size], blocks.probabilities.size
    ones = np.ones(first.size)
    task = Task(first, ones, ones, GAP, strict=True, whole=True, deadline=deadline)
    oracle = ScenarioOracle(blocks, None, task, ones, **settings.parallel)
    try:
        replies = oracle.replies(first, ESTIMATE_ACCURACY * size / count)
    except (OutOfTime, KeyboardInterrupt):
        return None
    finally:
        oracle.close()
    if any(reply.verdict is Verdict.INFEASIBLE for reply in replies):
        return Estimate(math.inf, math.inf, math.inf, count)
    if any(reply.verdict is not Verdict.OPTIMAL for reply in replies):
        return None
    costs = blocks.costs(first, _weighted_costs(blocks, replies))
    if risk:
        costs = (1.0 - risk.weight) * costs + risk.weight * (
            x[-1] + np.maximum(costs - x[-1], 0.0) / (1.0 - risk.level)
        )
    return estimate_from(
        float(costs.mean()), np.array([own.mean() for own in np.array_split(costs, BATCHES)]), count
    )


def _weighted_costs(blocks: ScenarioBlocks, replies: list[Reply]) -> Array:
    return np.array(
        [block.cost @ reply.point for block, reply in zip(blocks.structure.blocks, replies, strict=True)]
    )
