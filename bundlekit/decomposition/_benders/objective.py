"""The function that Benders decomposition minimises: the master's cost, and the least cost of each block."""

import math
import uuid
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.numerics import Array, Indices
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.start import Start
from bundlekit.decomposition._block_part import BlockPart, BlockSolution
from bundlekit.decomposition.subproblem import Request, Subproblem


@attrs.frozen(eq=False)
class Objective:
    """It is a function of u = x / `start.units`.

    Attributes:
        names: Of the blocks, for messages.
        constant: The program's, apart from the `offset`.
        offset: The share of the constant that a run lacks if it began in a checkpoint of format 2.
    """

    split: Split
    start: Start
    subproblems: Sequence[Subproblem]
    names: Sequence[str]
    constant: float
    offset: float
    _key: str = attrs.field(init=False, factory=lambda: uuid.uuid4().hex)

    def oracle(self, penalties: Array, elastic: bool, deadline: float) -> bk.Sum:
        """While the blocks are `elastic`, their integer variables are relaxed too."""
        parts, variables = [], list[Indices | None]()
        for subproblem, name in zip(self.subproblems, self.names, strict=True):
            block = subproblem.block
            request = Request(
                cost=block.cost,
                deadline=deadline,
                relaxed=elastic,
                elastic=elastic,
                penalties=penalties[block.links],
            )
            key, units = f"{self._key} {block.index}", self.start.units[block.links]
            part = BlockPart(subproblem, request, name, units, self.start.noise, key=key)
            part.on_demand, part.with_duals = (
                block.has_integers and not elastic,
                not self.split.has_integer_blocks,
            )
            part.floor = -math.inf if self.split.has_integer_blocks else block.box_minimum(block.cost)
            function, links = self._term(part)
            parts.append(bk.OnDemand(function) if part.on_demand else function)
            variables.append(links)
        cost, constant = self.split.cost * self.start.units, self.constant
        return bk.Sum(
            [*parts, lambda u: bk.Answer(cost @ u + constant, cost, 0.0)], variables=[*variables, None]
        )

    def valuation(self, x: Array, solutions: list[BlockSolution]) -> tuple[float, Array]:
        """The objective of a solution, without the constant; and the master's x that has it."""
        return float(self.split.cost @ x + np.sum([solution.cost for solution in solutions])), x

    def _term(self, part: BlockPart) -> tuple[Any, Indices | None]:
        """A block's part of the sum, and its variables."""
        return part, part.variables
