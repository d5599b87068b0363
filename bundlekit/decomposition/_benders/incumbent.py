"""Watching the answers of the blocks, for solutions of the program and for feasibility cuts."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.numerics import Array, sums_by
from bundlekit._programs.program import Program
from bundlekit.components import Evaluation
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.start import Start
from bundlekit.decomposition._block_part import BlockSolution, without_noise
from bundlekit.decomposition._verifier import checked_point
from bundlekit.solvers._repair import repaired

#: From a solution and the blocks' parts of it: the objective, and the master's point at which it is that.
Valuation = Callable[[Array, list[BlockSolution]], tuple[float, Array]]


class _Offer(NamedTuple):
    x: Array
    master_x: Array
    objective: float


class Incumbent:
    """The best solution so far. It keeps all in the `notes` of the checkpoint.

    The program's constant is not in its objective.
    """

    def __init__(
        self, program: Program, split: Split, start: Start, valuation: Valuation, notes: dict[str, Any]
    ) -> None:
        self._program, self._split, self._start, self._valuation = program, split, start, valuation
        self._notes = notes.setdefault("incumbent", {"x": None, "master_x": None, "objective": math.inf})
        #: Each one's normal and offset in the master's units, its block, and the duals behind it.
        self.feasibility_cuts: list[tuple[Array, float, int, Any]] = notes.setdefault("feasibility_cuts", [])
        self._rejected: _Offer | None = None

    @property
    def x(self) -> Array | None:
        return self._notes["x"]

    @property
    def master_x(self) -> Array | None:
        return self._notes["master_x"]

    @property
    def objective(self) -> float:
        return self._notes["objective"]

    def master_point(self, u: Array) -> Array:
        """The x that the blocks get for the bundle method's u."""
        return self._split.master.clip(without_noise(u, self._start.noise) * self._start.units)

    def offer(self, answer: Evaluation) -> None:
        """Keep the solution that the blocks' answers make, if it is better and passes its check."""
        split, master_x, solutions = (
            self._split,
            self.master_point(answer.point),
            self._solutions(answer.data),
        )
        if len(solutions) < len(split.blocks) or any(solution.point is None for solution in solutions):
            return
        if self.has_slack(answer.data):
            return
        objective, master_x = self._valuation(master_x, solutions)
        if objective >= self.objective:
            return
        x = np.empty(self._program.cost.size)
        x[split.columns] = master_x[: split.columns.size]
        for block, solution in zip(split.blocks, solutions, strict=True):
            x[block.columns] = solution.point
        x = (domain := self._program.domain).clip(x)
        if domain.has_integers and (x != x.round())[domain.integer].any():
            return
        offer = _Offer(x, master_x, objective)
        if (checked := checked_point(domain, x)) is not None:
            self._keep(checked, offer)
        elif not self._rejected or objective < self._rejected.objective:
            self._rejected = offer

    def repair(self, seconds: float) -> None:
        """Give the best solution that has failed its check the least change that makes it pass.

        A block keeps to the master's values only up to the digits of their typical sizes.
        """
        if not (offer := self._rejected) or offer.objective >= self.objective:
            return
        x = repaired(self._program.domain, offer.x, seconds)
        if x is not None and (checked := checked_point(self._program.domain, x)) is not None:
            self._keep(checked, offer)

    def note_cut(self, cut: bk.Infeasible) -> None:
        self.feasibility_cuts.append((cut.normal, cut.offset, *cut.data))

    def slacks(self, data: Any) -> Array:
        """For each variable of the master, the sum of the blocks' slacks in an answer with this `data`."""
        total = np.zeros(self._split.cost.size)
        for block, solution in zip(self._split.blocks, self._solutions(data), strict=False):
            if solution.slacks is not None:
                total += sums_by(block.links, np.abs(solution.slacks), total.size)
        return total

    def covering_slack(self, u: Array, data: Any) -> Array:
        """The point with each complicating variable where the block with the most slack in it has put it.

        A block that lacks capacity takes more, and more seldom harms another block.
        """
        moves = np.zeros(u.size)
        for block, solution in zip(self._split.blocks, self._solutions(data), strict=False):
            if solution.slacks is not None:
                further = np.abs(solution.slacks) > np.abs(moves[block.links])
                moves[block.links[further]] = solution.slacks[further]
        moves *= self._split.complicating / self._start.units
        return u + moves + tolerances.ROW * np.sign(moves) * np.abs(u + moves)

    def has_slack(self, data: Any) -> bool:
        return any(
            (np.abs(solution.slacks) > tolerances.REPAIRABLE * self._start.sizes[block.links]).any()
            for block, solution in zip(self._split.blocks, self._solutions(data), strict=False)
            if solution.slacks is not None
        )

    def _keep(self, checked: Array, offer: _Offer) -> None:
        objective = offer.objective + float(self._program.cost @ (checked - offer.x))
        if objective < self.objective:
            self._notes.update(x=checked, master_x=offer.master_x, objective=objective)

    def _solutions(self, data: Any) -> list[BlockSolution]:
        """Empty unless every block has answered."""
        given = (data or [])[: len(self._split.blocks)]
        return [] if any(each is None for each in given) else list(map(BlockSolution._make, given))
