"""Blocks that are 0/1 knapsacks, solved by dynamic programming over the capacity."""

import math

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.compilation import Kernels
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array, Indices
from bundlekit.decomposition.subproblem import Reply, Request, Subproblem

#: With a larger table of items times capacity, branch and bound is usually quicker.
MAX_TABLE = 5_000_000


class Knapsack(Subproblem):
    """Its row reads `weights`·x ≤ `capacity`. The `general` subproblem serves until the code is compiled."""

    def __init__(self, general: Subproblem, weights: Array, capacity: float) -> None:
        super().__init__(block := general.block)
        self._general = general
        # An item is a step away from the lightest point: up for a positive weight, and else down.
        self._lightest = np.where(weights < 0.0, block.upper, block.lower)
        self._steps = np.where(weights < 0.0, -1.0, 1.0) * (block.upper - block.lower)
        self._weights = np.abs(weights).astype(np.intp)
        self.room = int(min(capacity - weights @ self._lightest, np.abs(weights * self._steps).sum()))

    def solve(self, request: Request) -> Reply | Infeasible | None:
        if not KERNELS.ready():
            return self._general.solve(request)
        taken = _best_items(-request.cost * self._steps, self._weights, self.room)
        point = self._lightest + self._steps * taken
        return Reply(point, bound=float(request.cost @ point))


def as_knapsack(general: Subproblem) -> Subproblem:
    """`general` itself, unless its block is one inequality with whole weights on binary variables."""
    block = general.block
    if block.n_rows != 1 or not block.is_binary or (block.lower > block.upper).any():
        return general
    (low,), (high,), weights = block.row_lower, block.row_upper, block.matrix.toarray()[0]
    if high == math.inf:
        low, high, weights = -math.inf, -low, -weights
    least = block.box_minimum(weights)
    if low > least or (weights != weights.round()).any() or np.abs(weights).max() > MAX_TABLE:
        return general
    if (capacity := np.floor(high + tolerances.ROW * abs(high))) < least:
        return general
    knapsack = Knapsack(general, weights, capacity)
    return knapsack if weights.size * (knapsack.room + 1) <= MAX_TABLE else general


def _best_items(gains: Array, weights: Indices, room: int) -> Array:
    from bundlekit.problems._subproblems import knapsack

    knapsack(gains, weights, room, taken := np.zeros(gains.size))
    return taken


def _warm_up() -> None:
    _best_items(np.zeros(1), np.ones(1, np.intp), 1)


KERNELS = Kernels(_warm_up)
