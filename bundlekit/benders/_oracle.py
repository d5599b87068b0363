"""The blocks as an oracle for the master, and the best solution that they have given."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.domain import Domain
from bundlekit._core.errors import EndOfRun
from bundlekit._core.numerics import Array
from bundlekit._highs import Verdict
from bundlekit._oracles.placement import open_pool
from bundlekit._oracles.pools import Pool, Request
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import LEAST_SIZE, Reply, Subproblem, Task

#: A solution may miss a row by this share of its terms: ten times what a block's LP may.
ROW_MISS = 1e-8


class FeasibilityCut(NamedTuple):
    """`normal`·x ≤ `offset`, in the master's own units, from these `duals` of a block."""

    block: int
    normal: Array
    offset: float
    duals: Array


class BlockOracle:
    """Solves all blocks at once for each point, in a pool that outlasts a run, so that their LPs stay warm.

    Attributes:
        task: What the blocks are asked, apart from the point.
        units: The bundle method sees x / `units`.
        best: The cheapest solution of the whole program so far, and `best_cost` its cost.
        refusals: The feasibility cuts so far.
    """

    def __init__(
        self, structure: Structure, whole: Domain, cost: Array, task: Task, units: Array, **parallel: Any
    ) -> None:
        self._structure, self._whole, self._cost = structure, whole, cost
        self.task, self.units, self._parallel = task, units, parallel
        self.best: Array | None = None
        self.best_cost = math.inf
        self.refusals: list[FeasibilityCut] = []
        self._pool: Pool | None = None
        self._last: tuple[Any, ...] = None, None, []
        self._noise = np.zeros(cost.size)
        self._noise[structure.columns] = LEAST_SIZE * task.sizes[: structure.columns.size]

    def as_sum(self, constant: float) -> bk.Sum:
        """A part for each block, and then the master's cost."""
        blocks, cost = self._structure.blocks, self.task.weight * self._structure.cost * self.units
        parts = [functools.partial(self._answer, index) for index in range(len(blocks))]
        return bk.Sum([*parts, lambda u: bk.Answer(cost @ u + constant, cost, 0.0)])

    def replies(self, u: Array) -> list[Reply]:
        if self._last[0] is not self.task or not np.array_equal(self._last[1], u):
            task, blocks = (
                self.task._replace(x=self._structure.master.clip(u * self.units)),
                self._structure.blocks,
            )
            self._pool = self._pool or open_pool(list(map(Subproblem, blocks)), **self._parallel)
            try:
                found = self._pool.ask(
                    Request(task, dict.fromkeys(range(len(blocks)), math.inf), 0.0, 0, math.inf)
                )
            except BaseException:
                self.close()
                raise
            self._last = self.task, u.copy(), [found[index] for index in range(len(blocks))]
            self._offer(task.x, self._last[2])
        return self._last[2]

    def penalty_at(self, u: Array) -> float:
        """What the slacks cost there."""
        pairs = zip(self._structure.blocks, self.replies(u), strict=True)
        return sum(float(self.task.penalties[block.links] @ reply.slacks) for block, reply in pairs)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()

    def _answer(self, index: int, u: Array) -> bk.Answer | bk.Infeasible:
        reply, links = self.replies(u)[index], self._structure.blocks[index].links
        if reply.verdict is Verdict.UNBOUNDED:
            raise EndOfRun(bk.Status.UNBOUNDED, f"block {index} is unbounded")
        if reply.verdict is Verdict.UNVERIFIED:
            cause = "no answer of HiGHS passes the checks; its numbers may be too far apart"
            raise EndOfRun(bk.Status.STALLED, f"block {index} cannot be verified: {cause}")
        if math.isnan(reply.value):
            raise EndOfRun(bk.Status.INFEASIBLE, f"block {index} has no solution, whatever the master does")
        slope = reply.slope * self.units[links]
        if reply.verdict is Verdict.OPTIMAL:
            return bk.Answer(reply.value, sparse.coo_array((slope, (links,)), u.shape), reply.duals)
        normal = np.zeros(u.size)
        normal[links] = np.where(np.abs(slope) > 1e-12 * np.abs(slope).max(initial=0.0), slope, 0.0)
        self.refusals.append(FeasibilityCut(index, normal, float(normal @ u) - reply.value, reply.duals))
        return bk.Infeasible(normal, self.refusals[-1].offset)

    def _offer(self, x: Array, replies: list[Reply]) -> None:
        """Keep the point of the whole program that these make, if it is better and passes the checks."""
        structure, whole, point = self._structure, self._whole, np.empty(self._cost.size)
        point[structure.columns] = x[: structure.columns.size]
        for block, reply in zip(structure.blocks, replies, strict=True):
            if (
                reply.verdict is not Verdict.OPTIMAL
                or (reply.slacks > 1e-6 * self.task.sizes[block.links]).any()
            ):
                return
            point[block.columns] = reply.point
        point = whole.clip(point)
        if (cost := float(self._cost @ point)) < self.best_cost:
            misses, terms = whole.row_misses(point)
            within = (misses <= ROW_MISS * (terms + whole.entry_sizes @ self._noise)).all()
            if within and Domain(whole.lower, whole.upper, integer=whole.integer).is_feasible(point):
                self.best, self.best_cost = point + 0.0, cost
