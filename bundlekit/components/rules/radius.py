"""The rule for the radius of a trust region."""

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, optional_positive
from bundlekit.components.rules.base import ParameterRule

#: Null steps that raise f before a moderate rise shrinks the radius.
PATIENCE = 3


@attrs.frozen
class RadiusRule(ParameterRule):
    """Double the radius after a good step to the edge; shrink it when trial points keep raising f.

    Attributes:
        first_radius: None for 1.
    """

    first_radius: float | None = attrs.field(default=None, validator=optional_positive)

    needs = frozenset({Feature.TRUST_REGION})
    provides = frozenset({Feature.RADIUS})

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        state.radius = self.first_radius or state.radius
        state.memory(self)["rises"] = 0

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        memory = state.memory(self)
        rise = answer.value - step.center_value
        predicted = step.predicted_decrease
        if serious:
            memory["rises"] = 0
            at_edge = np.abs(step.point - step.center).max() >= 0.99 * state.radius
            if at_edge and -rise >= 0.5 * predicted:
                state.radius *= 2.0
        elif rise > 0.0 and predicted > 0.0:
            memory["rises"] += 1
            if rise > (1.0 if memory["rises"] >= PATIENCE else 3.0) * predicted:
                state.radius /= min(rise / predicted, 4.0)
                memory["rises"] = 0
