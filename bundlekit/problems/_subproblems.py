"""Compiled solvers for the subproblems of the Lagrangian duals."""

import math

import numpy as np

from bundlekit._core.jit import kernel, subroutine
from bundlekit._core.numerics import Array, Indices


@kernel
def one_tree(distances: Array, prices: Array, surplus: Array) -> float:
    """The Held–Karp function at `prices`; `surplus` gets each city's degree in the 1-tree, less two.

    A 1-tree is a spanning tree of all cities but the first (by Prim's method), and two edges to the first.
    """
    n = prices.size
    waiting, nearest, link = np.empty(n, np.intp), np.empty(n), np.empty(n, np.intp)
    for city in range(n):
        waiting[city], nearest[city], surplus[city] = city + 2, math.inf, -2.0
    length, newest = 0.0, 1
    for count in range(n - 2, 0, -1):
        row, price, least, chosen = distances[newest], prices[newest], math.inf, 0
        for k in range(count):
            cost = row[waiting[k]] + price + prices[waiting[k]]
            if cost < nearest[k]:
                nearest[k], link[k] = cost, newest
            if nearest[k] < least:
                least, chosen = nearest[k], k
        newest = waiting[chosen]
        length += _add_edge(distances, surplus, newest, link[chosen])
        waiting[chosen] = waiting[count - 1]
        nearest[chosen] = nearest[count - 1]
        link[chosen] = link[count - 1]
    first = 0
    for _ in range(2):
        least, chosen = math.inf, 0
        for city in range(1, n):
            if city != first and distances[0, city] + prices[city] < least:
                least, chosen = distances[0, city] + prices[city], city
        length += _add_edge(distances, surplus, chosen, 0)
        first = chosen
    for city in range(n):
        length += prices[city] * surplus[city]
    return length


@subroutine
def _add_edge(distances: Array, surplus: Array, i: int, j: int) -> float:
    surplus[i] += 1.0
    surplus[j] += 1.0
    return distances[i, j]


@kernel
def knapsacks(cost: Array, weight: Indices, capacity: Indices, prices: Array, taken: Array) -> float:
    """The agents' total profit when job j pays `prices[j]`; `taken` gets a 1 for each job taken."""
    total = 0.0
    for agent in range(capacity.size):
        total += _fill(prices - cost[agent], weight[agent], capacity[agent], taken[agent])
    return total


@kernel
def knapsack(gain: Array, weight: Indices, capacity: int, taken: Array) -> float:
    """The largest gain of items within the `capacity`; `taken` gets a 1 for each of them."""
    return _fill(gain, weight, capacity, taken)


@subroutine
def _fill(gain: Array, weight: Indices, room: int, taken: Array) -> float:
    profit = np.zeros(room + 1)  # of the best load within each weight
    improved = np.empty((gain.size, room + 1), np.bool_)
    for item in range(gain.size):
        if gain[item] > 0.0:
            for load in range(room, weight[item] - 1, -1):
                with_item = profit[load - weight[item]] + gain[item]
                improved[item, load] = with_item > profit[load]
                profit[load] = max(profit[load], with_item)
    best = profit[room]
    for item in range(gain.size - 1, -1, -1):
        if gain[item] > 0.0 and weight[item] <= room and improved[item, room]:
            taken[item] = 1.0
            room -= weight[item]
    return best
