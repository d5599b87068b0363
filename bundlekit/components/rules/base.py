"""The contract of a parameter rule, and the first values that rules share."""

import abc
import math
from collections.abc import Set

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Component, Feature, norm, optional_positive, resolution

#: Most rules change t by at most this factor in one step.
MAX_CHANGE = 10.0


class ParameterRule(Component, abc.ABC):
    """Sets `state.t`, `state.depth` and `state.radius`, and may set `state.metric`.

    Contract: t and the radius stay positive, and the depth finite. For convergence, t and the radius must
    not grow without limit over a run of null steps nor tend to zero, and the depth must shrink after an
    empty level set.
    """

    __slots__ = ()

    @property
    def provides(self) -> Set[Feature]:
        """All three parameters, unless a subclass says which it manages."""
        return frozenset({Feature.PROXIMAL_PARAMETER, Feature.LEVEL_DEPTH, Feature.RADIUS})

    def start(self, state: State, answer: Evaluation) -> None:
        """Set the parameters so that the first step has length 1, under any stabilizer."""
        slope = (
            norm(answer.subgradient if state.metric is None else answer.subgradient * state.metric**-0.5)
            or 1.0
        )
        state.t, state.depth, state.radius = 1.0 / slope, slope, 1.0

    @abc.abstractmethod
    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        """Adapt the parameters after an oracle call.

        After a serious step `state.center` has already moved, and `step.center` is the old centre. The
        bundle does not hold the new cut yet.
        """

    def on_empty_level(self, state: State, step: Step) -> None:
        """Choose a smaller depth. `state.bound` has already risen, if the step proves anything."""
        state.depth = 0.5 * min(state.depth, room_below_center(state))


def room_below_center(state: State) -> float:
    """f(x̂) less the lower bound; infinite if there is no bound or rounding has left no room."""
    room = state.center_value - state.bound
    return room if room > 0.0 else math.inf


def new_error(step: Step, answer: Evaluation) -> float:
    """How far the answer's cut lies below f at the step's centre."""
    return step.center_value - answer.value + float(answer.subgradient.dot(answer.point - step.center))


def held_back(step: Step) -> bool:
    """Whether t is what limits the step. If not, raising it would only cost the master its accuracy."""
    predicted = step.predicted_decrease
    return predicted - step.aggregate_error > 1e-6 * predicted + resolution(step.center_value)


def overshoots(step: Step, answer: Evaluation) -> bool:
    """Whether the step went so far that its cut says little about f near the centre (Kiwiel's test)."""
    return new_error(step, answer) > 10.0 * step.predicted_decrease


@attrs.frozen
class ConstantRule(ParameterRule):
    """Keep t and the radius as they start.

    Attributes:
        t: The proximal parameter; None makes the first step of length 1.
        radius: The radius of the trust region; None for 1.
    """

    t: float | None = attrs.field(default=None, validator=optional_positive)
    radius: float | None = attrs.field(default=None, validator=optional_positive)

    provides = frozenset({Feature.PROXIMAL_PARAMETER, Feature.RADIUS})

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        state.t, state.radius = self.t or state.t, self.radius or state.radius

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        pass
