"""The constraints known by oracle, as one function: the largest of them."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation, Query, Refusal
from bundlekit._core.forms import Constraint
from bundlekit._core.incumbent import size_of
from bundlekit._core.numerics import Array, norm
from bundlekit._core.primal import Primal, weighted_sum
from bundlekit._core.traits import Traits
from bundlekit._oracles.manager import Manager
from bundlekit._oracles.part import declared_errors
from bundlekit._oracles.sum import Sum, parts_of

#: A constraint gets a weight if it is below this share of 1, or of the largest, at the first point.
SMALL = 1e-3
#: A cut of h has one solution as its primal, under this key: a dictionary with its constraint's number. That
#: has the constraint's weight as its `_SHARE`, and each of its parts' solutions times the weight. An average
#: of such dictionaries still tells the constraints apart.
_ALL, _SHARE = -1, "share"


class Constraints:
    """Evaluates h = maxᵢ wᵢhᵢ. An hᵢ whose cuts can pass above it is lowered until they cannot.

    Attributes:
        traits: What is declared about h.
        weights: Powers of two that keep an hᵢ in small units from being lost beside the others. They are
            chosen at the first point, and are 1 for an `Inexact` oracle, whose error states its unit.
    """

    def __init__(self, constraints: dict[int, Constraint], n: int) -> None:
        self._managers, self._shifts, self._exact = [], [], []
        self._part_counts = [len(each.h) if isinstance(each.h, Sum) else 0 for each in constraints.values()]
        self.weights: list[float] | None = None
        error, on_demand = 0.0, False
        for place, constraint in constraints.items():
            parts = parts_of(constraint.h, n, 1.0, f"constraints[{place}]")
            if any(part.is_concave for part in parts):
                raise ValueError(
                    f"constraints[{place}] is a Difference; pass it as one plain oracle, with convex=False"
                )
            value_error, cut_error = declared_errors(parts)
            if cut_error == math.inf:
                raise ValueError(
                    f"constraints[{place}] may cut off feasible points by an unknown amount; declare its "
                    "oracle with lower=True if its cuts lie below h, or else give its error"
                )
            self._managers.append(Manager(parts))
            self._shifts.append(cut_error)
            self._exact.append(not value_error)
            error = max(error, value_error + cut_error)
            on_demand |= any(part.on_demand for part in parts)
        self.traits = Traits(n=n, value_error=error, on_demand=on_demand)

    def restore(self, weights: list[float] | None) -> None:
        """A run that had no weights goes on with ones."""
        self.weights = weights or [1.0] * len(self._managers)

    def evaluate(self, query: Query) -> Evaluation | Refusal:
        """The highest cut, with the other violated constraints' as free cuts."""
        so_far, weights = [], self.weights or [1.0] * len(self._managers)
        for manager, shift, weight in zip(self._managers, self._shifts, weights, strict=True):
            target, accuracy = query.constraint_target / weight + shift, query.constraint_accuracy / weight
            if isinstance(answer := manager.evaluate(Query(query.point, target, accuracy)), Refusal):
                return answer
            so_far.append(answer)
        self.weights = self.weights or self._weights_for(so_far)
        answers = [
            _weighted(cut, number, self._shifts[number], self.weights[number])
            for number, answer in enumerate(so_far)
            for cut in (answer, *answer.extra_cuts)
        ]
        top = max(answers, key=lambda cut: cut.value)
        others = [cut for cut in answers if cut is not top and cut.value > 0.0]
        error = max((cut.value - top.value) + cut.error for cut in answers)
        rounding = max(cut.rounding for cut in answers)
        return attrs.evolve(top, error=error, extra_cuts=others, rounding=rounding)

    def recovered(self, mixture: list[tuple[float, Primal]]) -> tuple[Array, list[Any]] | None:
        """From the cuts' multipliers and primals: each constraint's multiplier and weighted solutions."""
        if not all(primal and _ALL in primal for _, primal in mixture):  # cuts from an earlier format
            return None
        sums = weighted_sum((multiplier, primal[_ALL]) for multiplier, primal in mixture if primal) or {}
        by_constraint = [sums.get(number, {}) for number in range(len(self._managers))]
        solutions = [
            [each.get(part) for part in range(count)] if count else each.get(0)
            for each, count in zip(by_constraint, self._part_counts, strict=True)
        ]
        return np.array([each.get(_SHARE, 0.0) for each in by_constraint]), solutions

    def _weights_for(self, answers: list[Evaluation]) -> list[float]:
        sizes = [size_of(answer) or norm(answer.subgradient) for answer in answers]
        wanted = max(1.0, *sizes)
        return [
            2.0 ** min(round(math.log2(wanted) - math.log2(size)), 500)
            if exact and 0.0 < size < SMALL * wanted
            else 1.0
            for size, exact in zip(sizes, self._exact, strict=True)
        ]


def _weighted(cut: Evaluation, number: int, shift: float, weight: float) -> Evaluation:
    solutions = weighted_sum([(weight, {_SHARE: 1.0, **(cut.primal or {})})])
    return attrs.evolve(
        cut,
        value=weight * (cut.value - shift),
        subgradient=weight * cut.subgradient,
        error=weight * cut.error,
        primal={_ALL: {number: solutions}},
        weight=weight,
    )
