"""The constraints known by oracle, as one function: the largest of them."""

import math

import attrs

from bundlekit._core.answer import Evaluation, Query, Refusal
from bundlekit._core.traits import Traits
from bundlekit._oracles.forms import Constraint
from bundlekit._oracles.manager import Manager
from bundlekit._oracles.part import declared_errors
from bundlekit._oracles.sum import parts_of


class Constraints:
    """Evaluates h = maxᵢ hᵢ. An hᵢ whose cuts can pass above it is lowered until they cannot.

    Attributes:
        traits: What is declared about h.
    """

    def __init__(self, constraints: dict[int, Constraint], n: int) -> None:
        self._managers, self._shifts = [], []
        error, on_demand = 0.0, False
        for place, constraint in constraints.items():
            parts = parts_of(constraint.h, n, 1.0, f"constraints[{place}]")
            value_error, cut_error = declared_errors(parts)
            if cut_error == math.inf:
                raise ValueError(
                    f"constraints[{place}] may cut off feasible points by an unknown amount; declare its "
                    "oracle with lower=True if its cuts lie below h, or else give its error"
                )
            self._managers.append(Manager(parts))
            self._shifts.append(cut_error)
            error = max(error, value_error + cut_error)
            on_demand |= any(part.on_demand for part in parts)
        self.traits = Traits(n=n, value_error=error, on_demand=on_demand)

    def evaluate(self, query: Query) -> Evaluation | Refusal:
        """The highest cut, with the other violated constraints' as free cuts."""
        answers = []
        for manager, shift in zip(self._managers, self._shifts, strict=True):
            answer = manager.evaluate(
                Query(query.point, query.constraint_target + shift, query.constraint_accuracy)
            )
            if isinstance(answer, Refusal):
                return answer
            answers += [attrs.evolve(cut, value=cut.value - shift) for cut in (answer, *answer.extra_cuts)]
        top = max(answers, key=lambda cut: cut.value)
        others = [cut for cut in answers if cut is not top and cut.value > 0.0]
        error = max((cut.value - top.value) + cut.error for cut in answers)
        rounding = max(cut.rounding for cut in answers)
        return attrs.evolve(top, error=error, extra_cuts=others, rounding=rounding)
