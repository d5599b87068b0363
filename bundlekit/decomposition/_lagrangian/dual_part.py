"""A subproblem as a part of the dual function."""

import functools

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import seconds_until
from bundlekit._core.forms import Answer, Infeasible
from bundlekit._core.numerics import Array, Sparse
from bundlekit.decomposition.subproblem import Reply, Request, Subproblem


class DualPart:
    """y ↦ the least of (cost − `linking`ᵀy)·x over the block, on demand. y and the value are times `sign`.

    The best solution gives the cut, the others give free cuts, and the gap to the proven bound is the error.
    """

    def __init__(self, subproblem: Subproblem, linking: Sparse, sign: float, deadline: float) -> None:
        self._subproblem, self._linking, self._sign, self._deadline = subproblem, linking, sign, deadline

    def __call__(self, y: Array, target: float, accuracy: float) -> Answer | Infeasible:
        seconds_until(self._deadline)
        block, sign, (transpose, sizes) = self._subproblem.block, self._sign, self._transposes
        request = Request(
            cost=block.cost - transpose @ (sign * y),
            cost_sizes=np.abs(block.cost) + sizes @ np.abs(y),
            target=sign * target,
            accuracy=accuracy,
            deadline=self._deadline,
        )
        if not isinstance(reply := self._subproblem.solve(request), Reply):
            return Infeasible(np.zeros(y.size), -1.0)
        if reply.ray is not None:
            return Infeasible(sign * (self._linking @ reply.ray), block.cost @ reply.ray)
        assert reply.point is not None
        assert reply.bound is not None
        best, *others = (self._cut(request.cost, point) for point in (reply.point, *reply.others))
        error = max(sign * best.value - reply.bound, 0.0)
        return Answer(best.value, best.subgradient, best.primal, others, error=error)

    @functools.cached_property
    def _transposes(self) -> tuple[Sparse, Sparse]:
        """Of `linking`, and of its absolute values."""
        return self._linking.T, abs(self._linking.T)

    def _cut(self, cost: Array, point: Array) -> Answer:
        """Without the noise that a solver leaves around integers, which would keep cuts from cancelling."""
        rounded = point.round() + 0.0
        point = np.where(np.abs(point - rounded) <= tolerances.POINT_NOISE * np.abs(point), rounded, point)
        value = float(cost @ point) + self._subproblem.extra_cost(point)
        return Answer(self._sign * value, -(self._linking @ point), point)
