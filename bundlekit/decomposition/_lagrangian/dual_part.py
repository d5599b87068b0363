"""A subproblem as a part of the dual function."""

import functools
from collections.abc import Sequence

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import seconds_until
from bundlekit._core.forms import Answer, Infeasible
from bundlekit._core.numerics import Array, Sparse
from bundlekit.decomposition.subproblem import Reply, Request, Subproblem

#: The `data` of the refusal from a block that has no solution.
EMPTY = "empty"


class Linking:
    """A block's entries in the linking rows that it touches."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix

    @functools.cached_property
    def transposes(self) -> tuple[Sparse, Sparse]:
        """Of `matrix`, and of its absolute values."""
        return self.matrix.T, abs(self.matrix.T)


class DualPart:
    """y ↦ the least of (cost − `linking`ᵀy)·x over the block, on demand. y and the value are times `sign`.

    The best solution gives the cut, the others give free cuts, and the gap to the proven bound is the error.
    The first answer has free cuts from the `inherited` solutions too.
    """

    def __init__(
        self,
        subproblem: Subproblem,
        linking: Linking,
        sign: float,
        deadline: float,
        inherited: Sequence[Array] = (),
    ) -> None:
        self._subproblem, self._linking, self._sign, self._deadline = subproblem, linking, sign, deadline
        self._inherited = inherited

    def __call__(self, y: Array, target: float, accuracy: float) -> Answer | Infeasible:
        seconds_until(self._deadline)
        block, sign, (transpose, sizes) = self._subproblem.block, self._sign, self._linking.transposes
        request = Request(
            cost=block.cost - transpose @ (sign * y),
            cost_sizes=np.abs(block.cost) + sizes @ np.abs(y),
            target=sign * target,
            accuracy=accuracy,
            deadline=self._deadline,
        )
        if not isinstance(reply := self._subproblem.solve(request), Reply):
            return Infeasible(np.zeros(y.size), -1.0, data=EMPTY)
        if reply.ray is not None:
            return Infeasible(sign * (self._linking.matrix @ reply.ray), block.cost @ reply.ray)
        assert reply.point is not None
        assert reply.bound is not None
        points, self._inherited = (reply.point, *reply.others, *self._inherited), ()
        best, *others = (self._cut(request.cost, point) for point in points)
        error = max(sign * best.value - reply.bound, 0.0)
        return Answer(best.value, best.subgradient, best.primal, others, error=error)

    def _cut(self, cost: Array, point: Array) -> Answer:
        """Without the noise that a solver leaves around integers, which would keep cuts from cancelling."""
        rounded = point.round() + 0.0
        point = np.where(np.abs(point - rounded) <= tolerances.POINT_NOISE * np.abs(point), rounded, point)
        value = float(cost @ point) + self._subproblem.extra_cost(point)
        return Answer(self._sign * value, -(self._linking.matrix @ point), point)
