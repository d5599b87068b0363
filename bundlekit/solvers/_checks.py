"""Judging a point, duals or a ray. Each row and each column is held to its own terms."""

from typing import NamedTuple

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, Sparse, stack
from bundlekit.solvers._scaling import cost_range


class Misses(NamedTuple):
    """By how much a point misses each row, and the sum of the sizes of that row's terms."""

    activity: Array
    amounts: Array
    terms: Array

    @property
    def beyond_rounding(self) -> Array:
        return np.where(self.amounts > ROUNDING * self.terms, self.amounts, 0.0)

    @property
    def feasible(self) -> bool:
        return bool((self.amounts <= tolerances.ROW * self.terms).all())


class Checks:
    """A scaled program, with the sizes of the terms that its costs and its rows' limits were summed from."""

    def __init__(
        self, domain: Domain, accuracy: float = tolerances.DUALITY_GAP, price_misses: bool = True
    ) -> None:
        self.accuracy, self._price_misses = accuracy, price_misses
        self.lower, self.upper = domain.lower, domain.upper
        self.row_lower, self.row_upper = domain.row_lower, domain.row_upper
        self.limit_sizes: Array | float = 0.0
        self.cost = self.cost_sizes = np.zeros(self.lower.size)
        self.least_cost = self.small_cost = self.highest_price = 1.0
        self.constant = 0.0
        self.set_matrix(domain.matrix)

    def set_matrix(self, matrix: Sparse) -> None:
        self.matrix, self._sizes = matrix, abs(matrix)
        self._transpose, self._transposed_sizes = self.matrix.T, self._sizes.T
        self._column_sums = np.bincount(self.matrix.indices, np.abs(self.matrix.data), self.lower.size)
        smallest, largest = cost_range(self._sizes.data)
        self._leverage = max(largest, 1.0) / min(smallest, 1.0)

    def add_rows(self, new: Domain) -> None:
        """The present rows must have no `limit_sizes`."""
        self.set_matrix(stack(self.matrix, new.matrix))
        self.row_lower = np.append(self.row_lower, new.row_lower)
        self.row_upper = np.append(self.row_upper, new.row_upper)

    def set_cost(self, cost: Array, sizes: Array, unit: float) -> None:
        """`unit` is what a cost of 1 in the caller's units has become."""
        self.cost, self.cost_sizes = cost, sizes
        self.least_cost, largest = cost_range(sizes)
        self.small_cost = min(self.least_cost, unit)
        self.highest_price = largest * self._leverage if self._price_misses and sizes.any() else 0.0

    def domain(self) -> Domain:
        return Domain(self.lower, self.upper, self.matrix, self.row_lower, self.row_upper)

    def clip(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def cleaned(self, point: Array) -> tuple[Array, Misses]:
        """The point within its bounds, and its misses. Tiny entries become zeros, unless a row needs them.

        So do those that are only noise beside the largest, if the point would fail its check with them.
        """
        point = self.clip(point)
        largest = float(np.abs(point).max(initial=0.0))
        if clean := self._without(point, tolerances.BASIS_NOISE * min(largest, 0.1)):
            return clean
        if self.is_tight(point, misses := self.misses(point)):
            return point, misses
        return self._without(point, tolerances.BASIS_NOISE * largest) or (point, misses)

    def _without(self, point: Array, noise: float) -> tuple[Array, Misses] | None:
        """The point with zeros for its entries up to that size, if it has any and is tight without them."""
        if not (small := (np.abs(point) <= noise) & (point != 0.0)).any():
            return None
        misses = self.misses(clean := self.clip(point * ~small))
        return (clean, misses) if self.is_tight(clean, misses) else None

    def misses(self, point: Array) -> Misses:
        activity = self.matrix @ point
        amounts = np.maximum(np.maximum(self.row_lower - activity, activity - self.row_upper), 0.0)
        return Misses(activity, amounts, self._sizes @ np.abs(point) + self.limit_sizes)

    def is_tight(self, point: Array, misses: Misses) -> bool:
        """Whether the point is feasible, and its misses could not move the objective at any likely price."""
        worth = self.highest_price * float(misses.beyond_rounding.sum())
        return misses.feasible and worth <= self.accuracy * float(self.cost_sizes @ np.abs(point))

    def signed(self, duals: Array) -> Array:
        """The duals without those that pull on an infinite limit."""
        return np.where(np.isinf(np.where(duals > 0.0, self.row_lower, self.row_upper)), 0.0, duals)

    def gap(self, point: Array, misses: Misses, duals: Array) -> tuple[float, float]:
        """The point's cost less the bound that `signed` duals give, and how much of that is negligible."""
        reduced, magnitudes = self.cost - self._transpose @ duals, np.abs(duals)
        terms = self.cost_sizes + self._transposed_sizes @ magnitudes
        room = np.abs(point - np.where(reduced > 0.0, self.lower, self.upper))
        noise = (
            tolerances.BASIS_NOISE * terms + ROUNDING * float(magnitudes.max(initial=0.0)) * self._column_sums
        )
        endless = np.isinf(room) * tolerances.REDUCED_COST * np.minimum(terms, 1e3 * self.least_cost)
        small = np.abs(reduced) <= noise + endless
        room = np.where(small, np.minimum(room, np.abs(point) + 1.0), room)
        room[np.abs(reduced) <= ROUNDING * terms] = 0.0
        limits = np.where(duals > 0.0, self.row_lower, np.where(duals < 0.0, self.row_upper, 0.0))
        gap = float(np.abs(reduced) @ room + duals @ (misses.activity - limits))
        rounding = (
            float(magnitudes @ misses.terms) * 4.0 * ROUNDING + tolerances.BASIS_NOISE * self.small_cost
        )
        return gap, self.accuracy * (float(self.cost_sizes @ np.abs(point)) + self.constant) + rounding

    def proves_infeasibility(self, ray: Array) -> bool:
        """Whether the rows, added up with these `signed` weights, clearly cannot be met."""
        normal, terms = self._transpose @ ray, self._transposed_sizes @ np.abs(ray)
        normal[
            np.abs(normal) <= 10.0 * tolerances.BASIS_NOISE * terms + ROUNDING * np.abs(ray).max(initial=0.0)
        ] = 0.0
        corner = np.where(normal > 0.0, self.upper, np.where(normal < 0.0, self.lower, 0.0))
        if np.isinf(corner).any():
            return False
        limits = np.where(ray > 0.0, self.row_lower, np.where(ray < 0.0, self.row_upper, 0.0))
        size = float(np.abs(ray) @ (np.abs(limits) + self.limit_sizes) + terms @ np.abs(corner))
        return bool(ray @ limits - normal @ corner > tolerances.CLEAR_RAY * size)
