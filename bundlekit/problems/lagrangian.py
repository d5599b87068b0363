"""Lagrangian duals of three combinatorial problems.

Each oracle returns minus the dual function, so that it is convex and `bk.minimize` applies. Minus any of its
values is a lower bound on the cost of the combinatorial problem.
"""

from typing import Any

import numpy as np

from bundlekit._core.forms import Answer
from bundlekit._core.numerics import Array
from bundlekit.formats import Assignment, SetCover, TravellingSalesman
from bundlekit.problems.problem import Problem

#: The knapsack solver's table has a byte for each job and unit of capacity.
MAX_KNAPSACK_TABLE = 2**30


def held_karp(instance: TravellingSalesman) -> Problem:
    """The Held–Karp dual: the cities' degrees are relaxed, which leaves a minimum 1-tree."""
    from bundlekit.problems._subproblems import one_tree

    distances = np.ascontiguousarray(instance.distances, dtype=float)

    def oracle(prices: Array) -> tuple[float, Array]:
        surplus = np.empty(prices.size)
        return -one_tree(distances, _checked(prices, len(distances)), surplus), -surplus

    return _loaded(Problem(instance.name, oracle, np.zeros(len(distances))))


def set_cover_dual(instance: SetCover, *, primal: bool = False) -> Problem:
    """The covering rows are relaxed, with multipliers ≥ 0. The best bound is that of the LP relaxation.

    With `primal`, each answer has the chosen columns as a sparse row.
    """
    from scipy import sparse

    by_rows, by_columns = instance.matrix.tocsr(), instance.matrix.T.tocsr()

    def oracle(prices: Array) -> Any:
        profits = by_columns @ prices - instance.cost
        chosen = (profits > 0.0).astype(float)
        cut = profits @ chosen - prices.sum(), by_rows @ chosen - 1.0
        if not primal:
            return cut
        columns = np.flatnonzero(profits > 0.0)
        return Answer(*cut, sparse.csr_array((chosen[columns], columns, [0, columns.size]), (1, chosen.size)))

    rows = by_rows.shape[0]
    return Problem(instance.name, oracle, np.zeros(rows), bounds=[(0.0, None)] * rows)


def assignment_dual(instance: Assignment, *, primal: bool = False) -> Problem:
    """The rows that assign each job once are relaxed, which leaves a 0/1 knapsack for each agent.

    With `primal`, each answer has the jobs taken, by agent and job. Profits count as negative costs.
    """
    from bundlekit.problems._subproblems import knapsacks

    cost = np.ascontiguousarray(-instance.cost if instance.maximize else instance.cost, dtype=float)
    weight = np.ascontiguousarray(instance.weight, dtype=np.intp)
    capacity = np.minimum(instance.capacity, weight.sum(axis=1)).astype(np.intp)
    jobs = cost.shape[1]
    if jobs * (int(capacity.max()) + 1) > MAX_KNAPSACK_TABLE:
        raise ValueError(
            f"a capacity of {capacity.max()} with {jobs} jobs is too large for the knapsack solver, whose "
            f"table of jobs × capacity may have {MAX_KNAPSACK_TABLE} entries"
        )

    def oracle(prices: Array) -> Any:
        taken = np.zeros(cost.shape)
        profit = knapsacks(cost, weight, capacity, _checked(prices, jobs), taken)
        cut = profit - prices.sum(), taken.sum(axis=0) - 1.0
        return Answer(*cut, taken) if primal else cut

    return _loaded(Problem(instance.name, oracle, np.zeros(jobs)))


def _checked(prices: Array, size: int) -> Array:
    """Compiled code does not check its indices."""
    if prices.shape != (size,):
        raise ValueError(f"the problem has {size} multipliers; x has shape {prices.shape}")
    return np.ascontiguousarray(prices, dtype=float)


def _loaded(problem: Problem) -> Problem:
    """Compile or load the oracle now, so that no run's budget pays for it."""
    problem.oracle(problem.x0)
    return problem
