"""Primal solutions behind cuts, and their convex combinations."""

from collections.abc import Iterable
from typing import Any, TypeAlias

#: For each part of a sum that the cut covers, a solution: an array, a sparse array, or a dictionary of those.
Primal: TypeAlias = dict[int, Any] | None

#: A part's solution is recovered only if the cuts that lack one carry less weight than this.
MISSING_WEIGHT = 1e-9


def combine(terms: Iterable[tuple[float, Primal]]) -> Primal:
    """The weighted sum, for each part whose weights add up to one."""
    sums: dict[int, Any] = {}
    totals: dict[int, float] = {}
    for weight, primal in terms:
        for part, solution in (primal or {}).items() if weight else ():
            sums[part] = _add(sums.get(part), weight, solution)
            totals[part] = totals.get(part, 0.0) + weight
    return {part: sums[part] for part, total in totals.items() if total >= 1.0 - MISSING_WEIGHT} or None


def weighted_sum(terms: Iterable[tuple[float, Any]]) -> Any:
    """Of solutions, with any weights."""
    total = None
    for weight, solution in terms:
        total = _add(total, weight, solution)
    return total


def join(primals: Iterable[Primal]) -> Primal:
    """The solutions that go with a sum of cuts of different parts."""
    return {part: solution for primal in primals if primal for part, solution in primal.items()} or None


def _add(total: Any, weight: float, solution: Any) -> Any:
    if not isinstance(solution, dict):
        return weight * solution if total is None else total + weight * solution
    total = {} if total is None else total
    for key, entry in solution.items():  # a key that a solution lacks counts as zero
        total[key] = _add(total.get(key), weight, entry)
    return total
