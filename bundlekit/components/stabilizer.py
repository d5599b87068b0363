"""Stabilizers: the master problem. Formula numbers are those of de Oliveira and Solodov's DS paper."""

import abc
import math
from collections.abc import Set
from typing import Any

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.errors import MasterError
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Component, Feature, a_flag, a_norm, open_unit_interval
from bundlekit.components.models.base import Model


class Stabilizer(Component, abc.ABC):
    """Chooses the next trial point from the model.

    Contract: the step's point is feasible, and its aggregate cut and bound are valid. `state.master`
    returns such steps, also for a master that the stabilizer has solved itself. A stabilizer changes neither
    the parameters nor, but for `Model.sharpen`, the bundle.
    """

    __slots__ = ()

    @abc.abstractmethod
    def propose(self, model: Model, state: State) -> Step:
        """Solve the master problem for `model.cuts(state)`."""

    def learn(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        """Take note of the answer at a trial point, after the rule and the model have."""


@attrs.frozen
class Proximal(Stabilizer):
    """Minimise model(x) + ‖x − x̂‖²/(2t): formula (2)."""

    needs = frozenset({Feature.PROXIMAL_PARAMETER})
    provides = frozenset({Feature.PROXIMAL_TERM, Feature.KNOWN_TERMS})

    def propose(self, model: Model, state: State) -> Step:
        return state.master.proximal(model.cuts(state), state.t, metric=state.metric)


@attrs.frozen
class Level(Stabilizer):
    """Project the centre onto the set where the model is at most f(x̂) − depth: formula (3).

    Attributes:
        norm: 1, 2 or `math.inf`. None takes 2, unless there are integer variables and not all variables are
            binary; then 1. With integer variables, or another norm than 2, the master is a MILP or an LP
            without multipliers, and the integer variables, or else all, must be bounded.
    """

    norm: float | None = attrs.field(default=None, validator=attrs.validators.optional(a_norm))

    @property
    def needs(self) -> Set[Feature]:
        return {Feature.LEVEL_DEPTH} | (set() if self.norm in (None, 2) else {Feature.BOUNDED_DOMAIN})

    @property
    def provides(self) -> Set[Feature]:
        general = set() if self.norm == 2 else {Feature.INTEGER_VARIABLES}
        euclidean = {Feature.KNOWN_TERMS} if self.norm in (None, 2) else set()
        return {Feature.LEVEL_CONSTRAINT, Feature.BINARY_VARIABLES} | general | euclidean

    def propose(self, model: Model, state: State) -> Step:
        metric = state.metric if self.norm in (None, 2) and not state.traits.integer else None
        return state.master.level(model.cuts(state), state.depth, self.norm, metric=metric)


@attrs.frozen
class DoublyStabilized(Stabilizer):
    """The proximal problem, inside the level set: formula (5). A depth of −∞ leaves the proximal one.

    Attributes:
        ray_bound: Whether an empty level set gives the bound that its dual ray proves, or else the level.
    """

    ray_bound: bool = attrs.field(default=True, validator=a_flag)

    needs = frozenset({Feature.PROXIMAL_PARAMETER, Feature.LEVEL_DEPTH})
    provides = frozenset({Feature.PROXIMAL_TERM, Feature.LEVEL_CONSTRAINT, Feature.KNOWN_TERMS})

    def propose(self, model: Model, state: State) -> Step:
        step = state.master.proximal(model.cuts(state), state.t, state.depth, metric=state.metric)
        return (
            step
            if self.ray_bound
            else attrs.evolve(step, bound=min(step.bound, step.center_value - state.depth))
        )


@attrs.frozen
class ModelLevel(Stabilizer):
    """Minimise the model, and project the centre onto its level f_low + `fraction`·(f_best − f_low).

    This is the step of Lemaréchal, Nemirovskii and Nesterov (1995), who move the centre every time.

    Attributes:
        fraction: λ. Their complexity bound is least at 1/(2 + √2).
    """

    fraction: float = attrs.field(default=1.0 / (2.0 + math.sqrt(2.0)), validator=open_unit_interval)

    needs = frozenset({Feature.BOUNDED_DOMAIN})

    def propose(self, model: Model, state: State) -> Step:
        lowest = _minimize_model(model, state, math.inf)
        low = lowest.center_value - lowest.predicted_decrease
        level = low + self.fraction * (state.best.ceiling - low)
        step = state.master.level(model.cuts(state), lowest.center_value - level, metric=state.metric)
        # The LP's weights go with its bound, and its point stands in where rounding hides the level set.
        return (
            lowest
            if step.empty
            else attrs.evolve(lowest, point=step.point, predicted_decrease=step.predicted_decrease)
        )


def _positive_sizes(instance: Any, attribute: Any, sizes: Any) -> None:
    if sizes is not None and not (np.isfinite(sizes).all() and np.min(sizes) > 0.0):
        raise ValueError(f"CenteredLevel: sizes must be positive numbers, not {sizes!r}")


@attrs.frozen
class CenteredLevel(Stabilizer):
    """Minimise the model, and step to the analytic centre of its level f_low + `fraction`·(f_best − f_low).

    The centre maximises the product of the slacks of all cuts and constraints (Goffin, Haurie and Vial 1992).
    It does not depend on the variables' units, so there is no t and no metric.

    Attributes:
        fraction: The level's place between the model's minimum and the best value.
        sizes: For a domain that is not bounded: the typical size of all variables, or of each. Steps then
            stay in a box of ten times that, which doubles where it holds a serious step back.
    """

    fraction: float = attrs.field(default=0.5, validator=open_unit_interval)
    sizes: Any = attrs.field(default=None, eq=False, validator=_positive_sizes)

    @property
    def needs(self) -> Set[Feature]:
        return {Feature.BOUNDED_DOMAIN} if self.sizes is None else set()

    def start(self, state: State, answer: Evaluation) -> None:
        sizes = math.inf if self.sizes is None else self.sizes
        state.memory(self)["radius"] = 10.0 * np.broadcast_to(sizes, answer.point.shape)

    def learn(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if serious and self.sizes is not None:
            radius, slope = state.memory(self)["radius"], step.aggregate_subgradient
            matters = np.abs(slope) * radius > 1e-3 * step.predicted_decrease
            radius[matters & (np.sign(slope) * (step.center - step.point) > 0.05 * radius)] *= 2.0

    def propose(self, model: Model, state: State) -> Step:
        radius = state.memory(self)["radius"]
        cuts, lowest = model.cuts(state), _minimize_model(model, state, radius)
        low, best = lowest.center_value - lowest.predicted_decrease, state.best.ceiling
        level = low + self.fraction * (best - low)
        point = (
            state.master.analytic_center(cuts, lowest.center_value - level, radius) if level > low else None
        )
        # The LP's weights go with its bound, and its point stands in where rounding hides the level set.
        if point is None or (value := cuts.value(point)) > 0.5 * (level + best):
            return lowest
        return attrs.evolve(lowest, point=point, predicted_decrease=lowest.center_value - value)


@attrs.frozen
class Accelerated(Stabilizer):
    """Minimise model(x) + ‖x − z‖²/(2t), where z goes beyond the centre with Nesterov's momentum.

    After serious step k, z = x̂ₖ + (θₖ − 1)/θₖ₊₁·(x̂ₖ − x̂ₖ₋₁), with θ₁ = 1 and θₖ₊₁ = (1 + √(1 + 4θₖ²))/2.

    Attributes:
        restart: Whether θ goes back to 1 when the value at the centre rises.
    """

    restart: bool = attrs.field(default=True, validator=a_flag)

    needs = frozenset({Feature.PROXIMAL_PARAMETER})
    provides = frozenset({Feature.PROXIMAL_TERM, Feature.KNOWN_TERMS})

    def start(self, state: State, answer: Evaluation) -> None:
        state.memory(self).update(theta=1.0, ahead=state.center)

    def propose(self, model: Model, state: State) -> Step:
        return state.master.proximal(
            model.cuts(state), state.t, metric=state.metric, center=state.memory(self)["ahead"]
        )

    def learn(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if serious:
            memory = state.memory(self)
            theta = 1.0 if self.restart and answer.value > step.center_value else memory["theta"]
            memory["theta"] = 0.5 + math.sqrt(0.25 + theta**2)
            memory["ahead"] = state.center + (theta - 1.0) / memory["theta"] * (state.center - step.center)


@attrs.frozen
class TrustRegion(Stabilizer):
    """Minimise the model within a radius of the centre: formula (4), in the max norm, so an LP."""

    needs = frozenset({Feature.RADIUS})
    provides = frozenset({Feature.TRUST_REGION})

    def propose(self, model: Model, state: State) -> Step:
        return _minimize_model(model, state, state.radius)


@attrs.frozen
class Unstabilized(Stabilizer):
    """Minimise the model over the whole domain, as Kelley's cutting-plane method does."""

    needs = frozenset({Feature.BOUNDED_DOMAIN})

    def propose(self, model: Model, state: State) -> Step:
        return _minimize_model(model, state, math.inf)


def _minimize_model(model: Model, state: State, radius: Any) -> Step:
    step = state.master.linear(model.cuts(state), radius)
    if step is None:
        raise MasterError("the linear master is unbounded")
    return step
