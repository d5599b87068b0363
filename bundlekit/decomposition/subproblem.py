"""The contract for solving a block."""

import abc
import math
from collections.abc import Sequence

import attrs
import numpy as np

from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit._programs.pieces import Block

__all__ = ["Block", "Reply", "Request", "Subproblem"]


@attrs.frozen(eq=False, kw_only=True)
class Request:
    """Minimise `cost`·y over `block.at(x)`. All other fields allow a shortcut, and may be ignored.

    Attributes:
        cost: In a Lagrangian relaxation it has the multipliers' terms in it. It is always minimised.
        x: The values of the block's `links`. A Lagrangian relaxation has none.
        accuracy: How far the solution's cost may be from the bound.
        target: A solution that costs no more is enough, whatever the bound.
        ceiling: A bound above this is enough, without a solution.
        deadline: By `time.time`. After it, a subproblem may raise `EndOfRun("time_limit", ...)`.
        relaxed: Whether the LP relaxation is wanted, since `x` may be fractional.
        elastic: Whether the block may move each entry of `x`, at the `penalties` for each unit.
        penalties: For Benders decomposition.
        cost_sizes: For each cost, the size of the terms that it was summed from.
    """

    cost: Array
    x: Array = attrs.field(factory=lambda: np.empty(0))
    accuracy: float = 0.0
    target: float = -math.inf
    ceiling: float = math.inf
    deadline: float = math.inf
    relaxed: bool = False
    elastic: bool = False
    penalties: Array | None = None
    cost_sizes: Array | None = None


@attrs.frozen(eq=False)
class Reply:
    """A block's solution. In Benders decomposition it gives the cut `bound` + `slope`·(x′ − x).

    Attributes:
        point: The best solution found; None if a ceiling or a relaxation has made it needless.
        slope: A subgradient of the block's least cost in x. A block with integer variables can do without.
        bound: No solution costs less. By default the `point` is taken to be optimal.
        duals: The multipliers of the block's rows, positive at a lower limit. They give the model's prices,
            and the `slope` if that is missing.
        others: More solutions, which are free cuts in a Lagrangian relaxation.
        ray: In place of a `point`, a direction along which the cost falls without limit.
        slacks: If the request was elastic, by how much the block has moved each entry of x.
    """

    point: Array | None
    slope: Array | None = attrs.field(default=None, kw_only=True)
    bound: float | None = attrs.field(default=None, kw_only=True)
    duals: Array | None = attrs.field(default=None, kw_only=True)
    others: Sequence[Array] = attrs.field(default=(), kw_only=True)
    ray: Array | None = attrs.field(default=None, kw_only=True)
    slacks: Array | None = attrs.field(default=None, kw_only=True)


class Subproblem(abc.ABC):
    """Solves one block, again and again. Pass your subclass as `subproblem=`.

    It is sent to a worker before its first solve, so build a solver's model there, and keep it for the next.
    Your solutions are checked against the block's rows. Your bounds and slopes are taken on trust.

    Attributes:
        block: The block, as the model states it.
    """

    def __init__(self, block: Block) -> None:
        self.block = block

    @property
    def name(self) -> str:
        """What a message calls it."""
        return type(self).__name__

    @abc.abstractmethod
    def solve(self, request: Request) -> Reply | Infeasible | None:
        """Minimise `request.cost`·y + `extra_cost(y)` over `block.at(request.x)`.

        If there is no solution, return an `Infeasible` in terms of x. Or return None, then or at any time, to
        leave the request to bundlekit's own solver, which knows only the linear block.
        """

    def extra_cost(self, point: Array) -> float:
        """What a solution costs beyond the linear model; infinite if it breaks a constraint that you add.

        It must not be negative, so that the model is a relaxation. For Benders decomposition it has to be
        convex, unless the block has integer variables.
        """
        return 0.0
