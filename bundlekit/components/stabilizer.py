"""Stabilizers: the master problem. Formula numbers are those of de Oliveira and Solodov's DS paper."""

import abc
import math
from collections.abc import Set

import attrs

from bundlekit._core.errors import MasterError
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Component, Feature, a_norm
from bundlekit.components.models.base import Model


class Stabilizer(Component, abc.ABC):
    """Chooses the next trial point from the model.

    Contract: the step's point is feasible, and its aggregate cut and bound are valid. `state.master`
    returns such steps. A stabilizer changes neither the bundle nor the parameters.
    """

    __slots__ = ()

    @abc.abstractmethod
    def propose(self, model: Model, state: State) -> Step:
        """Solve the master problem for `model.cuts(state)`."""


@attrs.frozen
class Proximal(Stabilizer):
    """Minimise model(x) + ‖x − x̂‖²/(2t): formula (2)."""

    needs = frozenset({Feature.PROXIMAL_PARAMETER})
    provides = frozenset({Feature.PROXIMAL_TERM})

    def propose(self, model: Model, state: State) -> Step:
        return state.master.proximal(model.cuts(state), state.t)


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
        return {Feature.LEVEL_CONSTRAINT, Feature.BINARY_VARIABLES} | general

    def propose(self, model: Model, state: State) -> Step:
        return state.master.level(model.cuts(state), state.depth, self.norm)


@attrs.frozen
class DoublyStabilized(Stabilizer):
    """The proximal problem, inside the level set: formula (5). A depth of −∞ leaves the proximal one."""

    needs = frozenset({Feature.PROXIMAL_PARAMETER, Feature.LEVEL_DEPTH})
    provides = frozenset({Feature.PROXIMAL_TERM, Feature.LEVEL_CONSTRAINT})

    def propose(self, model: Model, state: State) -> Step:
        return state.master.proximal(model.cuts(state), state.t, state.depth)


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


def _minimize_model(model: Model, state: State, radius: float) -> Step:
    step = state.master.linear(model.cuts(state), radius)
    if step is None:
        raise MasterError("the linear master is unbounded")
    return step
