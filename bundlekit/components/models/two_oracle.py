"""The model that takes cuts from a coarse oracle too, after Malick, de Oliveira and Zaourar."""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    a_function,
    at_least_one,
    nonnegative,
    open_unit_interval,
    optional,
)
from bundlekit.components.models.base import ModelWrapper

#: Calls the coarse oracle at a feasible point, adds its cut, and returns the model's value there.
Probe: TypeAlias = Callable[[Array], float]

#: A module solves the coarse problem to this share of the run's tolerance.
MODULE_ACCURACY = 0.1


@attrs.frozen
class TwoOracle(ModelWrapper):
    """Lets an external module enrich `inner` with coarse cuts, once after each call of the fine oracle.

    Without `coarse=` it is just `inner`.

    Attributes:
        module: Any function `module(state, probe)` that ends. `probe(point)` calls the coarse oracle at a
            feasible point, adds its cut to `state.bundle`, and returns the model's value there. Whatever
            points it chooses, the run's answer is as accurate as the fine oracle.
    """

    module: Callable[[State, Probe], None] = attrs.field(validator=a_function)

    def cuts(self, state: State) -> Bundle:
        memory = state.memory(self)
        if state.traits.has_coarse and not memory.get("enriched"):
            memory["enriched"] = True
            self.module(state, lambda point: _probe(state, point))
        return self.inner.cuts(state)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer, serious)
        state.memory(self)["enriched"] = False


def _probe(state: State, point: Array) -> float:
    known, answer = state.bundle.value(point), state.coarse(point)
    if answer is None or answer.value <= known:
        return known
    state.bundle.absorb(answer)
    return answer.value


@attrs.frozen(kw_only=True)
class _Module:
    default_tol: float = attrs.field(default=1e-5, validator=nonnegative)

    def _accuracy(self, state: State) -> float:
        return MODULE_ACCURACY * state.tolerance(self.default_tol) * (1.0 + abs(state.best.value))


@attrs.frozen
class KelleyModule(_Module):
    """Kelley's method on the coarse oracle, until that can no longer raise the model's minimum.

    Attributes:
        max_calls: The most coarse calls between two fine ones.
        default_tol: Used unless the caller passes `tol`.
    """

    max_calls: int = attrs.field(default=100, validator=at_least_one)

    def __call__(self, state: State, probe: Probe) -> None:
        for _ in range(self.max_calls):
            if (step := state.master.linear(state.bundle)) is None:
                return
            state.take_bound(step)
            lowest, accuracy = step.center_value - step.predicted_decrease, self._accuracy(state)
            if state.gap <= accuracy or probe(step.point) - lowest <= accuracy:
                return


@attrs.frozen
class LevelModule(_Module):
    """A level method on the coarse oracle, until its own gap has closed.

    Where the model has no minimum, the run's level depth stands in for that gap.

    Attributes:
        default_tol: Used unless the caller passes `tol`.
        max_calls: The most coarse calls between two fine ones; None for no limit, as in the paper. More than
            a few seldom save a fine one.
        level_fraction: Where the level lies between the model's minimum and the best coarse value.
    """

    max_calls: int | None = attrs.field(default=3, validator=optional(at_least_one))
    level_fraction: float = attrs.field(default=0.5, validator=open_unit_interval)

    def __call__(self, state: State, probe: Probe) -> None:
        center_value = state.bundle.center_value
        upper, floor = center_value, center_value - 2.0 * state.depth
        for _ in itertools.islice(itertools.count(), self.max_calls):
            if lowest := state.master.linear(state.bundle):
                state.take_bound(lowest)
            lower = lowest.center_value - lowest.predicted_decrease if lowest else floor
            if not self._accuracy(state) < upper - lower < math.inf:
                return
            level = lower + self.level_fraction * (upper - lower)
            step = state.master.level(state.bundle, center_value - level)
            if step.empty:
                return
            upper = min(upper, probe(step.point))


@attrs.frozen
class ProximalModule:
    """Null steps of the proximal method on the coarse oracle, until that expects a serious step.

    Attributes:
        max_calls: The most coarse calls between two fine ones.
        fraction: The share of the predicted decrease that the coarse oracle has to confirm.
    """

    max_calls: int = attrs.field(default=20, validator=at_least_one)
    fraction: float = attrs.field(default=0.9, validator=open_unit_interval)

    def __call__(self, state: State, probe: Probe) -> None:
        depth = state.depth if state.depth > 0.0 else -math.inf
        for _ in range(self.max_calls):
            step = state.master.proximal(state.bundle, state.t, depth, metric=state.metric)
            if step.empty or not step.predicted_decrease > 0.0:
                return
            if probe(step.point) <= step.center_value - self.fraction * step.predicted_decrease:
                return
