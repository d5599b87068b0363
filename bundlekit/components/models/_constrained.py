"""What the models for constraints known by oracle share: a second model, of h."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._core.traits import Traits
from bundlekit.components.base import a_kind_of, norm
from bundlekit.components.models.aggregate import Aggregate
from bundlekit.components.models.base import Model, ModelWrapper

#: A lower bound on h proves infeasibility if it passes this share of the numbers involved.
CLEARLY_POSITIVE = 1e-10


@attrs.frozen
class Constrained(ModelWrapper):
    """Keeps a second model, of h, in `state.constraint`. Without constraints it is just `inner`."""

    constraint_model: Model = attrs.field(default=Aggregate(), validator=a_kind_of(Model))

    def partition(self, traits: Traits) -> Indices | None:
        if traits.constraint and self.constraint_model.partition(traits.constraint) is not None:
            raise ValueError(
                f"{type(self).__name__}: constraint_model cannot split h into parts; use Aggregate"
            )
        return self.inner.partition(traits)

    def start(self, state: State, answer: Evaluation) -> None:
        self.inner.start(state, answer)
        if state.constraint and answer.constraint:
            self.constraint_model.start(state.constraint, answer.constraint)
            ratio = (norm(answer.subgradient) or 1.0) / (norm(answer.constraint.subgradient) or 1.0)
            state.memory(self).update(ratio=ratio, scale=ratio)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer, serious)
        if state.constraint and answer.constraint:
            self.constraint_model.update(state.constraint, step, answer.constraint, serious)

    def _scaled_cuts(self, state: State) -> tuple[Array, Array, list[int]]:
        """The cuts of `scale`·h: their slopes, their values at the centre, and their ids as cuts of h."""
        assert state.constraint
        cuts, scale = self.constraint_model.cuts(state.constraint), state.memory(self)["scale"]
        return scale * cuts.subgradients, scale * (cuts.center_value - cuts.errors), cuts.ids.tolist()

    def _joined(self, state: State, of_f: Bundle, keys: list[int], *more: Any) -> Bundle:
        """`SumBundle.joined`, in which the cut with each key keeps its id until the scale changes."""
        memory = state.memory(self)
        both = SumBundle.joined(of_f, *more, ids=[memory.get("scaled_ids", {}).get(key, -1) for key in keys])  # type: ignore[misc]
        memory["scaled_ids"] = dict(zip(keys, both.ids[len(of_f) :].tolist(), strict=True))
        return both

    def _split_weights(self, state: State, step: Step) -> tuple[Array, Array]:
        """Give the cuts of h their weights. Returns those of the cuts of f, and h's in the units of h."""
        assert state.constraint
        of_f, of_h, _ = np.split(step.weights, np.cumsum([len(state.bundle), len(state.constraint.bundle)]))
        state.constraint.bundle.weigh(of_h)
        return of_f, state.memory(self)["scale"] * of_h

    def _proves_infeasibility(self, state: State) -> bool:
        """Whether the model of h is positive on the whole domain. If so, the bound becomes infinite."""
        assert state.constraint
        cuts = state.constraint.bundle
        if state.feasible or not state.traits.convex or cuts.center_value <= 0.0:
            return False
        margin = CLEARLY_POSITIVE * (1.0 + cuts.center_value)
        proven = state.master.level(cuts, cuts.center_value - 2.0 * margin).bound > margin
        if proven:
            state.raise_bound(math.inf)
        return proven
