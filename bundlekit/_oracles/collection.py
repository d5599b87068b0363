"""All the oracles of one run: what they declare, and the calls and the time that they take."""

import contextlib
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import attrs

from bundlekit._core.answer import Evaluation, Query, Refusal
from bundlekit._core.clock import Clock
from bundlekit._core.forms import Constraint
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.primal import Primal
from bundlekit._core.terms import KnownTerms, Term, is_convex, sum_of_terms
from bundlekit._core.traits import Traits
from bundlekit._oracles.constraints import Constraints
from bundlekit._oracles.eigenvalue import LargestEigenvalue
from bundlekit._oracles.manager import Manager
from bundlekit._oracles.part import Part, declared_errors
from bundlekit._oracles.placement import open_pool
from bundlekit._oracles.sum import Sum, parts_of
from bundlekit._oracles.summation import as_evaluation


class Oracles:
    """Answers a run's queries.

    Attributes:
        traits: What the oracles declare.
        known: The terms that are kept exact, and so are not among the parts that are called.
        places: Those of the parts that are called, among the `n_declared` of the caller's sum.
        is_difference: Whether every part comes from a `Difference`.
        seconds: The time spent in them.
    """

    def __init__(
        self, oracle: Any, coarse: Any, constraints: dict[int, Constraint], n: int, sign: float
    ) -> None:
        if not callable(oracle):
            raise TypeError(
                f"the oracle must be a function that returns (value, subgradient), not {oracle!r}"
            )
        if coarse is not None and not callable(coarse):
            raise TypeError(f"coarse must be a function that returns (value, subgradient), not {coarse!r}")
        self._parts = parts_of(oracle, n, sign, "the oracle")
        self.fine, self._coarse = Manager(self._parts), None
        if coarse is not None:
            parts = parts_of(coarse, n, sign, "the coarse oracle")
            if declared_errors(parts)[1] or any(part.is_concave for part in parts):
                raise ValueError(
                    "a coarse oracle's cuts must lie below f; it cannot be Inexact(lower=False), "
                    "or a Difference"
                )
            self._coarse = Manager(parts)
        self._constraints = Constraints(constraints, n) if constraints else None
        value_error, cut_error = declared_errors(self._parts)
        self.traits = Traits(
            n=n,
            value_error=value_error,
            cut_error=cut_error,
            on_demand=any(part.on_demand for part in self._parts),
            n_parts=len(oracle) if isinstance(oracle, Sum) else 0,
            has_coarse=coarse is not None,
            constraint=self._constraints.traits if self._constraints else None,
            has_terms=any(is_convex(part.function, part.factor) for part in self._parts),
            concave_parts=tuple(place for place, part in enumerate(self._parts) if part.is_concave),
            eigenvalue=_eigenvalue(self._parts),
        )
        self.is_difference = all(part.convex for part in self._parts)
        self.known: KnownTerms | None = None
        self.places, self.n_declared = tuple(range(len(self._parts))), self.traits.n_parts
        self.seconds, self._at_end = 0.0, contextlib.ExitStack()

    def refuse_concave_terms(self) -> None:
        for part in self._parts:
            if (
                isinstance(part.function, Term)
                and not part.convex
                and not is_convex(part.function, part.factor)
            ):
                raise ValueError(
                    f"{part.name}, {part.function!r}, bends the wrong way: minimize needs convex terms, and "
                    "maximize concave ones, such as -L1(0.1)"
                )

    def without_terms(self) -> Traits:
        """What the oracles declare if the known terms are set aside."""
        others = [part for part in self._parts if not isinstance(part.function, Term)]
        return attrs.evolve(
            self.traits, n_parts=self.traits.n_parts and max(len(others), 1), eigenvalue=_eigenvalue(others)
        )

    def set_terms_aside(self) -> None:
        """From now on call only the other parts, and give their answer as `Evaluation.rest`."""
        n, self.traits, parts = self.traits.n, self.without_terms(), self._parts
        terms = [part for part in parts if isinstance(part.function, Term)]
        self.known = sum_of_terms(
            n, [(term.function, term.factor, term.variables, term.name) for term in terms]
        )
        self.places = tuple(place for place, part in enumerate(parts) if not isinstance(part.function, Term))
        self._parts = [parts[place] for place in self.places] or [Part(lambda x: (0.0, 0.0 * x), "zero")]

    def unpack(self, primal: Primal) -> Any:
        """Solutions or data by part, as the caller gets them: for a sum, a list with one for each part."""
        if primal is None or not self.n_declared:
            return primal and primal[0]
        by_place = {place: primal.get(part) for part, place in enumerate(self.places)}
        return [by_place.get(place) for place in range(self.n_declared)]

    def of_constraints(self, mixture: list[tuple[float, Primal]] | None) -> tuple[Any, Any]:
        """Their multipliers and their solutions, as the caller gets them; or None for both."""
        known = self._constraints and mixture is not None and self._constraints.recovered(mixture)
        return known or (None, None)

    def restated(self, functions: list[Any], primals: dict[int, Any], point: Array) -> Evaluation | None:
        """The sum of the cuts that these parts' `functions` make of their `primals`; None if one declines."""
        replies = {}
        for index, primal in primals.items():
            if functions[index] is None:
                return None
            part = self._parts[index]
            part = attrs.evolve(
                part,
                function=functools.partial(functions[index], primal),
                name=f"the restated cut of {part.name}",
            )
            if (returned := part.call(point, math.inf, 0.0, 1)) is None:
                return None
            if not isinstance(reply := part.read(returned, point, math.inf, 1), list):
                return None
            solution = primal if reply[0].solution is None else reply[0].solution
            replies[index] = [attrs.evolve(reply[0], solution=solution)]
        return as_evaluation(point, replies)

    @property
    def calls(self) -> int:
        return self.fine.calls

    @property
    def part_calls(self) -> int:
        return self.fine.part_calls

    @property
    def coarse_calls(self) -> int:
        return self._coarse.calls if self._coarse else 0

    def open(self, partition: Indices | None, workers: int, executor: Any, clock: Clock) -> None:
        """Get ready for the first query: group the parts as the model wants them, and send them out."""
        if (executor is not None or workers > 1) and not self.traits.n_parts:
            raise ValueError("workers and executor evaluate the parts of a sum; pass the oracle as a Sum")
        self.fine = Manager(self._parts, partition)
        self.fine.pool = open_pool(self._parts, workers, executor, clock, self._at_end)

    def close(self) -> None:
        self._at_end.close()

    def save(self) -> dict[str, Any]:
        counts = {"calls": self.calls, "part_calls": self.part_calls, "coarse_calls": self.coarse_calls}
        weights = self._constraints and self._constraints.weights
        return counts | {"seconds": self.seconds, "constraint_weights": weights}

    def restore(self, saved: dict[str, Any]) -> None:
        self.fine.calls, self.fine.part_calls = saved["calls"], saved["part_calls"]
        self.seconds = saved["seconds"]
        if self._constraints:
            self._constraints.restore(saved["constraint_weights"])
        if self._coarse:
            self._coarse.calls = saved["coarse_calls"]

    def evaluate(self, query: Query, seconds: float) -> Evaluation | Refusal:
        """Ask the oracles. A sum that takes more than `seconds` is given up, with `OutOfTime`."""
        started = time.perf_counter()
        try:
            answer = self._with_terms(query, seconds) if self.known else self.fine.evaluate(query, seconds)
        finally:
            self.seconds += time.perf_counter() - started
        return self._completed(query, answer)

    def take(self, query: Query, returned: Any, seconds: float) -> Evaluation | Refusal:
        """Check the answer of a caller who has spent `seconds` on calling the oracle."""
        answer = self.fine.take(query, returned)
        self.seconds += seconds
        return self._completed(query, answer)

    def coarse(self, point: Array) -> Evaluation | None:
        answer = self._timed(self._coarse.evaluate, Query(point)) if self._coarse else None
        return attrs.evolve(answer, data=None) if isinstance(answer, Evaluation) else None

    def _with_terms(self, query: Query, seconds: float) -> Evaluation | Refusal:
        assert self.known
        value, slope = self.known.cut(query.point)
        lowered = attrs.evolve(query, target=query.target - value, rough_target=query.rough_target - value)
        if isinstance(rest := self.fine.evaluate(lowered, seconds), Refusal):
            return rest
        total = rest.value + value, rest.subgradient + slope
        return Evaluation(
            rest.point, *total, rest.error, rest.primal, rounding=rest.rounding, rest=rest, data=rest.data
        )

    def _completed(self, query: Query, answer: Evaluation | Refusal) -> Evaluation | Refusal:
        """With its data as the caller's sum has them, and with the answer for the constraints."""
        if isinstance(answer, Refusal):
            return answer
        answer.data = answer.data and self.unpack(answer.data)
        if answer.rest:
            answer.rest.data = answer.data
        if self._constraints is None:
            return answer
        constraint = self._timed(self._constraints.evaluate, query)
        if isinstance(constraint, Refusal):
            return constraint
        answer.constraint = constraint
        return answer

    def _timed(self, evaluate: Callable[..., Evaluation | Refusal], *arguments: Any) -> Evaluation | Refusal:
        started = time.perf_counter()
        try:
            return evaluate(*arguments)
        finally:
            self.seconds += time.perf_counter() - started


def _eigenvalue(parts: list[Part]) -> tuple[LargestEigenvalue, float] | None:
    if len(parts) != 1 or not isinstance((part := parts[0]).function, LargestEigenvalue):
        return None
    return (part.function, part.factor) if part.factor > 0.0 and part.variables is None else None
