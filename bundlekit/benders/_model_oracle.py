"""The oracle for a caller's model, which checks each solution against that model's own rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._core.errors import EndOfRun
from bundlekit._core.numerics import Array
from bundlekit.benders._block_lp import Reply
from bundlekit.benders._oracle import Best, BlockOracle
from bundlekit.benders._structure import Structure
from bundlekit.benders._subproblem import Task
from bundlekit.benders._totals import Reduced
from bundlekit.decomposition._verifier import checked_point

#: Checking takes a pass over the whole model, and most solutions are soon bettered. So this many can wait.
MOST_WAITING = 6
#: A run that gains at this many times a variable's typical size may have no minimum. It must not go on until
#: its numbers have no digits left.
FAR = 1e6


class ModelOracle(BlockOracle):
    """The `best` point has all the model's variables. `has_ray` solves an LP of the whole model."""

    def __init__(
        self,
        structure: Structure,
        reduced: Reduced,
        task: Task,
        units: Array,
        has_ray: Callable[[], bool],
        **parallel: Any,
    ) -> None:
        super().__init__(structure, task, units, **parallel)
        self._reduced = reduced
        self._waiting: list[tuple[float, Array, list[Reply]]] = []
        self._has_ray, self._far = has_ray, FAR * task.sizes

    @property
    def best(self) -> Best:
        self._check_waiting()
        return self._best

    def _answer(self, index: int, u: Array, *demands: float) -> bk.Answer | bk.Infeasible:
        if index == 0 and self.task.weight:
            self._end_without_minimum()
        return super()._answer(index, u, *demands)

    def _end_without_minimum(self) -> None:
        """Either the penalty is so low that slack pays without limit, or the model is unbounded."""
        (value, task, replies), master = self._lowest, self._structure.master
        open_ended = np.isinf(np.where(task.x > 0.0, master.upper, master.lower))
        if task is self._asked and value < 0.0 and (np.abs(task.x) > self._far)[open_ended].any():
            if self._has_slack(replies) and not task.strict:
                raise EndOfRun(bk.Status.UNBOUNDED, "only with slack, so the penalty rises")
            self.has_ray, self._far = self._has_ray(), FAR * self._far
        if self.has_ray:
            raise EndOfRun(bk.Status.UNBOUNDED, "the objective falls along a ray of the model")

    def _offer(self, x: Array, replies: list[Reply]) -> None:
        pairs = zip(self._structure.blocks, replies, strict=True)
        cost = float(self._structure.cost @ x + sum(block.cost @ reply.point for block, reply in pairs))
        if cost < self._best.cost and not self._has_slack(replies):
            self._waiting.append((cost, x, replies))
        if len(self._waiting) > MOST_WAITING:
            self._check_waiting()

    def _check_waiting(self) -> None:
        for cost, x, replies in sorted(self._waiting, key=lambda offer: offer[0]):
            if cost >= self._best.cost:
                break
            if (point := checked_point(self._reduced.whole, self._assembled(x, replies))) is not None:
                found = Best(point, float(self._reduced.whole_cost @ point) - self._reduced.constant)
                self._best = min(self._best, found, key=lambda own: own.cost)
                break
        self._waiting = []

    def _assembled(self, x: Array, replies: list[Reply]) -> Array:
        structure, point = self._structure, np.empty(self._reduced.cost.size)
        point[structure.columns] = x[: structure.columns.size]
        for block, reply in zip(structure.blocks, replies, strict=True):
            point[block.columns] = reply.point
        return self._reduced.completed(point)
