"""Descent tests: when the centre moves."""

import abc
import math

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    Component,
    Feature,
    nonnegative,
    open_unit_interval,
    positive,
    resolution,
    share,
)

#: A value ties with the best if it is this much closer to it than the centre's value is.
TIE = 1e-6


class DescentTest(Component, abc.ABC):
    """Decides whether a step is serious (the centre moves to the trial point) or null.

    Contract: the target lies above the model's value at the trial point, so that a null step's cut changes
    the model. In a descent method it is also at most the centre's value, so that centre values never rise.
    """

    __slots__ = ()

    @abc.abstractmethod
    def target(self, state: State, step: Step) -> float:
        """The value that f has to reach at the trial point."""

    def accuracy(self, state: State, step: Step) -> float:
        """The error that an on-demand oracle may leave in a value that meets the target; by default none."""
        return 0.0

    def accepts(self, state: State, step: Step, answer: Evaluation) -> bool:
        """Whether the step is serious; by default, whether the answer meets the target.

        It is not asked about an answer at which the oracle stopped early: that step is null.
        """
        return answer.value <= self.target(state, step)


@attrs.frozen
class PredictedDecrease(DescentTest):
    """Move the centre when f falls by `fraction` of what the model predicted.

    Attributes:
        fraction: The share of the predicted decrease that makes a step serious.
        error_share: The share of it that an on-demand oracle may leave as its error. The centre's error
            then outgrows later predictions, so use it with `RefineCenter`.
    """

    fraction: float = attrs.field(default=0.1, validator=open_unit_interval)
    error_share: float = attrs.field(default=0.0, validator=share)

    def accuracy(self, state: State, step: Step) -> float:
        return self.error_share and self.error_share * max(step.predicted_decrease, 0.0)

    def target(self, state: State, step: Step) -> float:
        decrease = step.predicted_decrease
        return state.center_value if decrease < 0.0 else state.center_value - self.fraction * decrease


@attrs.frozen
class AnyImprovement(DescentTest):
    """Move the centre whenever f falls, so that it is always the best point."""

    def target(self, state: State, step: Step) -> float:
        return math.nextafter(state.center_value, -math.inf)


@attrs.frozen
class NewBest(DescentTest):
    """Move the centre to a point that beats the best one. On-demand oracles work only to the run's tolerance.

    They may stop once f is within half of it of the best value, and leave 0.4 of it as their error.

    Attributes:
        default_tol: Used unless the caller passes `tol`.
    """

    default_tol: float = attrs.field(default=1e-6, validator=nonnegative)

    def target(self, state: State, step: Step) -> float:
        return state.best.ceiling - 0.5 * self._allowance(state, step)

    def accuracy(self, state: State, step: Step) -> float:
        return 0.4 * self._allowance(state, step)

    def accepts(self, state: State, step: Step, answer: Evaluation) -> bool:
        return state.best is answer

    def _allowance(self, state: State, step: Step) -> float:
        """For the least size that f can have between the model and the best value."""
        least = max(step.center_value - step.predicted_decrease, -state.best.ceiling, 0.0)
        return state.tolerance(self.default_tol) * (1.0 + least)


@attrs.frozen
class EveryStep(DescentTest):
    """Move the centre to every trial point, whatever f does. The stabilizer has to see to convergence."""

    needs = frozenset({Feature.BOUNDED_DOMAIN})

    def target(self, state: State, step: Step) -> float:
        return math.inf


@attrs.frozen
class AccurateModel(DescentTest):
    """Move the centre once f(x⁺) − model(x⁺) ≤ `fraction`·t‖ĝ‖²/2, so that x⁺ is nearly a proximal point.

    f may rise. With `Accelerated` and a constant t, its error after k serious steps is at most
    2‖x₀ − x*‖²/(t(k + 1)²).

    Attributes:
        fraction: At most 1, for that bound to hold.
    """

    fraction: float = attrs.field(default=1.0, validator=positive)

    needs = frozenset({Feature.PROXIMAL_TERM})

    def target(self, state: State, step: Step) -> float:
        slope = step.aggregate_subgradient
        square = step.aggregate_norm**2 if state.metric is None else float(slope @ (slope / state.metric))
        model = step.center_value - step.predicted_decrease
        return model + 0.5 * self.fraction * step.t * square + 4.0 * resolution(model)


@attrs.frozen
class GapReduction(DescentTest):
    """Move the centre at critical iterations: once the gap is `factor` times what it was at the last move.

    The target is the best value so far, since only a new best point can close the gap from above. With
    constraints known by oracle, `state.improvement` stands for the gap.

    Attributes:
        factor: 1 − γ in de Oliveira and Solodov's survey.
        error_share: θ of its Step 3': the share of the gap at the last critical iteration that an on-demand
            oracle may leave as its error. It must be below `factor`².
    """

    factor: float = attrs.field(default=0.5, validator=open_unit_interval)
    error_share: float = attrs.field(default=0.0, validator=share)

    needs = frozenset({Feature.LEVEL_CONSTRAINT, Feature.BOUNDED_DOMAIN})

    def __attrs_post_init__(self) -> None:
        if self.error_share >= self.factor**2:
            limit = f"factor² = {self.factor**2:g}"
            raise ValueError(f"GapReduction: error_share must be below {limit}, not {self.error_share}")

    def start(self, state: State, answer: Evaluation) -> None:
        state.memory(self).update(gap=state.improvement(), critical_gap=math.inf)

    def target(self, state: State, step: Step) -> float:
        if state.constraint and state.bound > -math.inf:
            return state.bound + state.improvement()
        return state.best.ceiling

    def accuracy(self, state: State, step: Step) -> float:
        memory, gap = state.memory(self), state.improvement()
        if gap <= self.factor * memory["critical_gap"]:  # also after an empty level set
            memory["critical_gap"] = gap
        return self.error_share * max(memory["critical_gap"], 0.0) if gap < math.inf else 0.0

    def accepts(self, state: State, step: Step, answer: Evaluation) -> bool:
        memory, gap = state.memory(self), state.improvement()
        # From a centre on a penalty's wall, a master cannot tell the best point from those near it.
        ties = answer.ceiling - state.best.ceiling <= TIE * (step.center_value - state.best.ceiling) > 0.0
        leads = (
            state.improvement(answer) <= gap < math.inf if state.constraint else state.best is answer or ties
        )
        critical = leads and gap <= self.factor * memory["gap"]
        if critical:
            memory["gap"] = gap
        return critical
