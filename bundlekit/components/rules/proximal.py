"""Rules for the proximal parameter alone."""

import math

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    Feature,
    a_kind_of,
    nonnegative,
    norm,
    open_unit_interval,
    optional,
    optional_positive,
)
from bundlekit.components.rules.base import MAX_CHANGE, ParameterRule, held_back, new_error, overshoots

#: Steps of one kind in a row, at one t, after which Kiwiel's rule moves t.
PATIENCE = 3
#: The length of the first step of a rule that is free of units, as a share of the start's size.
FIRST_SHARE = 0.25


@attrs.frozen
class KiwielRule(ParameterRule):
    """Kiwiel's proximity control (1990): safeguarded quadratic interpolation along the step.

    t grows after serious steps in a row, and shrinks after null steps in a row whose last cut is far below
    f at the centre.

    Attributes:
        first_t: None makes the first step of length 1.
        min_t: t is not lowered past this.
        good_fraction: The share of the predicted decrease from which t is raised by interpolation.
        scaling: A rule for `state.metric`, or None. With one, nothing depends on the units of x: the first
            step goes by the size of the start, or else of f, and `min_t` is a share of the first t.
    """

    first_t: float | None = attrs.field(default=None, validator=optional_positive)
    min_t: float = attrs.field(default=0.0, validator=nonnegative)
    good_fraction: float = attrs.field(default=0.5, validator=open_unit_interval)
    scaling: ParameterRule | None = attrs.field(default=None, validator=optional(a_kind_of(ParameterRule)))

    needs = frozenset({Feature.PROXIMAL_TERM})
    provides = frozenset({Feature.PROXIMAL_PARAMETER})

    def start(self, state: State, answer: Evaluation) -> None:
        if self.scaling:
            self.scaling.start(state, answer)
        super().start(state, answer)
        length = _first_length(state, answer) if self.scaling else 1.0
        state.t = self.first_t or length * state.t
        if self.scaling:
            state.memory(self).update(length=length, min_t=self.min_t * state.t)
        # `streak` counts serious steps upwards and null steps downwards; `variation` estimates f(x̂) − min f.
        state.memory(self).update(streak=0, variation=math.inf)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        memory, t, predicted = state.memory(self), state.t, step.predicted_decrease
        streak = memory["streak"]
        if serious:
            good = step.center_value - answer.value >= self.good_fraction * predicted
            if streak > 0 and good and held_back(step):
                state.t = min(max(_interpolate(t, step, answer), t), MAX_CHANGE * t)
            elif streak > PATIENCE and held_back(step):
                state.t = 2.0 * t
            memory["variation"] = max(memory["variation"], 2.0 * predicted)
            memory["streak"] = max(streak + 1, 1) if state.t == t else 1
        else:
            slope = (
                norm(step.aggregate_subgradient * state.metric**-0.5)
                if self.scaling and state.metric is not None
                else step.aggregate_norm
            )
            memory["variation"] = min(
                memory["variation"], memory.get("length", 1.0) * slope + step.aggregate_error
            )
            far_below = overshoots(step, answer) and new_error(step, answer) > memory["variation"]
            if streak < -PATIENCE and far_below:
                state.t = min(
                    max(_interpolate(t, step, answer), t / MAX_CHANGE, memory.get("min_t", self.min_t)), t
                )
            memory["streak"] = min(streak - 1, -1) if state.t == t else -1
        if self.scaling:
            self.scaling.update(state, step, answer, serious)


@attrs.frozen
class ReversalQuasiNewtonRule(ParameterRule):
    """The reversal quasi-Newton update of Lemaréchal and Sagastizábal (1997), with a multiple of I.

    After a serious step t grows by ⟨Δg, Δx⟩/‖Δg‖², where Δx and Δg are the changes in the centre and its
    subgradient. That formula can only raise t. In place of the authors' curved search, t is halved after a
    null step whose cut is far below f at the centre.

    Attributes:
        first_t: None makes the first step of length 1.
        min_t: t is not lowered past this.
    """

    first_t: float | None = attrs.field(default=None, validator=optional_positive)
    min_t: float = attrs.field(default=0.0, validator=nonnegative)

    needs = frozenset({Feature.PROXIMAL_TERM})
    provides = frozenset({Feature.PROXIMAL_PARAMETER})

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        state.t = self.first_t or state.t
        state.memory(self)["subgradient"] = answer.subgradient

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        memory, t = state.memory(self), state.t
        if serious:
            change = answer.subgradient - memory["subgradient"]
            size, curvature = float(change.dot(change)), float(change.dot(answer.point - step.center))
            if held_back(step):
                state.t = min(t + max(curvature, 0.0) / size if size else math.inf, MAX_CHANGE * t)
            memory["subgradient"] = answer.subgradient
        elif overshoots(step, answer):
            state.t = min(max(0.5 * t, self.min_t), t)


def _first_length(state: State, answer: Evaluation) -> float:
    """A share of the start's norm or, from the origin, of the way to where the first cut is zero."""
    scales = 1.0 if state.metric is None else np.sqrt(state.metric)
    slope = norm(answer.subgradient / scales)
    return FIRST_SHARE * (
        norm(scales * answer.point) or (slope and (abs(answer.value) or 1.0) / slope) or 1.0
    )


def _interpolate(t: float, step: Step, answer: Evaluation) -> float:
    """The t that minimises the parabola fitted to the predicted and the actual decrease along the step."""
    shortfall = step.predicted_decrease - (step.center_value - answer.value)
    return 0.5 * t * step.predicted_decrease / shortfall if shortfall > 0.0 else math.inf
