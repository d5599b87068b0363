"""The blocks as an oracle for the master."""

import abc
import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.domain import NOISE
from bundlekit._core.errors import EndOfRun
from bundlekit._core.numerics import Array, Indices, sums_by
from bundlekit._engine.feasibility_cuts import through_origin
from bundlekit._highs import Verdict, end_unless_solved
from bundlekit._oracles.placement import open_pool
from bundlekit._oracles.pools import Pool, Prefetcher, Request
from bundlekit._oracles.reading import Entries
from bundlekit.benders._block_lp import Reply
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Subproblem, Task

#: With fewer variables than this, a dense slope costs less than a sparse one.
FEW_VARIABLES = 100


class Best(NamedTuple):
    """The best solution so far."""

    point: Array | None
    cost: float


class FeasibilityCut(NamedTuple):
    """`normal`·x ≤ `offset`, in the master's own units, from these `duals` of a block."""

    block: int
    normal: Array
    offset: float
    duals: Array


class BlockOracle(Prefetcher):
    """Solves blocks in a pool that outlasts a run, so their LPs stay warm. A subclass keeps the solution.

    Attributes:
        task: What the blocks are asked, apart from the point.
        units: The bundle method sees x / `units`.
        refusals: The feasibility cuts so far.
        has_ray: Whether the whole program is known to be unbounded, if it is feasible.
    """

    noun, has_ray = "block", False

    def __init__(self, structure: Structure, task: Task, units: Array, **parallel: Any) -> None:
        self._structure, self.task, self.units, self._parallel = structure, task, units, parallel
        self._best = Best(None, math.inf)
        self.refusals: list[FeasibilityCut] = []
        self._pool: Pool | None = None
        self._asked, self._replies = task, dict[int, Reply]()
        self._lowest = math.inf, task, list[Reply]()

    @property
    def best(self) -> Best:
        return self._best

    @property
    def width(self) -> int:  # type: ignore[override]
        return self._opened().width

    def as_sum(self, constant: float, *, coarse: bool = False) -> bk.Sum:
        """A part for each block, and then the master's cost. The `coarse` sum is that of their LPs."""
        cost, parts = self.task.weight * self._structure.cost * self.units, []
        for index, block in enumerate(self._structure.blocks):
            part: Any = functools.partial(self._rough_answer if coarse else self._answer, index)
            parts.append(
                bk.OnDemand(part) if self.task.whole and block.domain.has_integers and not coarse else part
            )
        return bk.Sum([*parts, lambda u: bk.Answer(cost @ u + constant, cost, 0.0)])

    def prefetch(self, request: Request) -> None:
        task, count = self._task_at(request.point), len(self._structure.blocks)
        request = request._replace(accuracy=self._own_accuracy(request.accuracy))
        if not _alike(task, self._asked):
            self._asked, self._replies = task, {}
        targets = {
            index: self._own_target(target) if task.whole else -math.inf
            for index, target in request.targets.items()
            if index < count and not self._is_answered(index, target, request.accuracy)
        }
        if targets:
            try:
                self._replies |= self._opened().ask(request._replace(point=task, targets=targets))
            except BaseException:
                self.close()
                raise
            if sum(reply.verdict is Verdict.OPTIMAL for reply in self._replies.values()) == count:
                self._note(task, [self._replies[index] for index in range(count)])
        elif not count:
            self._note(task, [])

    def replies(self, u: Array, accuracy: float = 0.0) -> list[Reply]:
        """Those of all blocks at this point."""
        indices = range(len(self._structure.blocks))
        self.prefetch(Request(u, dict.fromkeys(indices, math.inf), accuracy, 0, math.inf))
        return [self._replies[index] for index in indices]

    def slacks_at(self, u: Array) -> tuple[Indices, Array]:
        """For every copy, its variable and its slack. A run ends at its lowest point, which is kept."""
        _, task, replies = self._lowest
        if not (replies and _alike(task, self._task_at(u))):
            replies = self.replies(u)
        pairs = zip(self._structure.blocks, replies, strict=True)
        found = [(block.links, reply.slacks) for block, reply in pairs if reply.slacks.size]
        links, slacks = map(np.concatenate, zip((np.empty(0, np.intp), np.empty(0)), *found, strict=True))
        return links, slacks

    def slack_costs(self, u: Array) -> Array:
        """For each variable."""
        links, slacks = self.slacks_at(u)
        return self.task.penalties * sums_by(links, np.abs(slacks), u.size)

    def restore(self, best: Best, refusals: list[FeasibilityCut]) -> None:
        self._best, self.refusals = best, refusals

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()

    @abc.abstractmethod
    def _offer(self, x: Array, replies: list[Reply]) -> None:
        """Keep the solution that these make, if it is better and has no slack."""

    def _task_at(self, u: Array) -> Task:
        cleaned = u * (np.abs(u) > NOISE * np.abs(u).max())  # a master leaves noise in place of zeros
        return self.task._replace(x=self._structure.master.clip(cleaned * self.units))

    def _note(self, task: Task, replies: list[Reply]) -> None:
        """Take note of a point at which all blocks are solved."""
        master, x = self._structure.master, task.x
        value = float(self._structure.cost @ x) + sum(reply.value for reply in replies)
        if value < self._lowest[0] or task.penalties is not self._lowest[1].penalties:
            self._lowest = value, task, replies
        whole = not master.has_integers or (x == x.round())[master.integer].all()
        if whole and all(reply.error < math.inf for reply in replies):
            self._offer(x, replies)

    def _own_target(self, target: float) -> float:
        """For a block's value, from the target for its part of the sum."""
        return target

    def _own_accuracy(self, accuracy: float) -> float:
        return accuracy

    def _cut(self, index: int, u: Array, reply: Reply) -> bk.Answer:
        """The block's part of the sum."""
        links = self._structure.blocks[index].links
        slope = reply.slope * self.units[links]
        spread = (
            Entries(slope, links, u.size) if u.size > FEW_VARIABLES else np.bincount(links, slope, u.size)
        )
        if not self._structure.has_integer_blocks:
            return bk.Answer(reply.value, spread, reply.duals)
        stated = (
            self.task.whole and self._structure.blocks[index].domain.has_integers and reply.error < math.inf
        )
        return bk.Answer(reply.value, spread, error=reply.error if stated else None)

    def _has_slack(self, replies: list[Reply]) -> bool:
        pairs = zip(self._structure.blocks, replies, strict=True)
        return any((np.abs(own.slacks) > 1e-6 * self.task.sizes[block.links]).any() for block, own in pairs)

    def _opened(self) -> Pool:
        self._pool = self._pool or open_pool(list(map(Subproblem, self._structure.blocks)), **self._parallel)
        return self._pool

    def _is_answered(self, index: int, target: float, accuracy: float) -> bool:
        if (reply := self._replies.get(index)) is None:
            return False
        return not self.task.whole or reply.error <= accuracy or reply.value > self._own_target(target)

    def _rough_answer(self, index: int, u: Array) -> bk.Answer | bk.Infeasible:
        answer = self._answer(index, u)
        return attrs.evolve(answer, error=None) if isinstance(answer, bk.Answer) else answer

    def _answer(self, index: int, u: Array, *demands: float) -> bk.Answer | bk.Infeasible:
        reply, links = self._replies[index], self._structure.blocks[index].links
        if reply.verdict is Verdict.OPTIMAL:
            # The block was asked without the noise in u, and beside a far entry that can be a real amount.
            shift = float(reply.slope @ (u[links] * self.units[links] - self._asked.x[links]))
            return self._cut(index, u, reply._replace(value=reply.value + shift))
        end_unless_solved(reply.verdict, f"{self.noun} {index}")
        if math.isnan(reply.value) or not links.size:
            raise EndOfRun(
                bk.Status.INFEASIBLE, f"{self.noun} {index} has no solution, whatever the master does"
            )
        slope, normal = reply.slope * self.units[links], np.zeros(u.size)
        normal[links] = np.where(np.abs(slope) > 1e-12 * np.abs(slope).max(initial=0.0), slope, 0.0)
        asked = self._asked.x / self.units
        offset = float(through_origin(normal, float(normal @ asked) - reply.value, asked))
        self.refusals.append(FeasibilityCut(index, normal, offset, reply.duals))
        return bk.Infeasible(normal, offset)


def _alike(first: Task, second: Task) -> bool:
    """Whether the blocks' replies to the two are the same."""
    same = (first.strict, first.whole, first.weight) == (second.strict, second.whole, second.weight)
    return same and first.penalties is second.penalties and np.array_equal(first.x, second.x)
