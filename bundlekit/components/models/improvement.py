"""Constraints in a level method, after de Oliveira and Solodov's survey."""

import math
from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core.answer import Query
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, resolution
from bundlekit.components.models._constrained import Constrained

#: With less weight than this on the cuts of f, dividing by it would leave no digits.
LEAST_WEIGHT = 1e-6


@attrs.frozen
class ImprovementFunction(Constrained):
    """Lets a level method keep the model of h at or below zero: the localizer set (9) of the survey.

    The master sees max(f, level + h), whose level set that is. Use it with `GapLevelRule` and
    `GapReduction`, which follow `state.improvement`.

    Attributes:
        constraint_model: The model of h.
    """

    @property
    def needs(self) -> Set[Feature]:
        return self.inner.needs | {Feature.LEVEL_CONSTRAINT}

    @property
    def provides(self) -> Set[Feature]:
        return self.inner.provides - {Feature.NONCONVEXITY, Feature.KNOWN_TERMS} | {
            Feature.ORACLE_CONSTRAINTS
        }

    def cuts(self, state: State) -> Bundle:
        of_f = self.inner.cuts(state)
        if not state.constraint:
            return of_f
        slopes, values, ids = self._scaled_cuts(state)
        errors = state.depth - values + Bundle.rounding * (abs(state.depth) + np.abs(values))
        weights = state.constraint.bundle.weights
        return self._joined(state, of_f, ids, slopes, errors, -1 if of_f.n_parts > 1 else 0, weights)

    def interpret(self, state: State, step: Step) -> Step:
        if not state.constraint:
            return self.inner.interpret(state, step)
        of_f, of_h = self._split_weights(state, step)
        share = 1.0 - float(step.weights[of_f.size :].sum()) if of_f.any() else 0.0
        if share >= LEAST_WEIGHT:
            step = attrs.evolve(step, multipliers=of_h / share)
        if step.empty:
            self._proves_infeasibility(state)
        return self.inner.interpret(state, _for_feasible_points(step, of_f, share))

    def prepare(self, state: State, query: Query) -> Query:
        if state.constraint:  # Step 3.2, in the units of `state.improvement`
            unit, level = 1.0 + abs(state.center_value), state.center_value - state.depth
            target = max(query.target - level, 0.0) / unit
            query = attrs.evolve(query, constraint_target=target, constraint_accuracy=query.accuracy / unit)
        return self.inner.prepare(state, query)


def _for_feasible_points(step: Step, weights: Array, share: float) -> Step:
    """What a step on max(f, level + h) proves about f where h ≤ 0, given the share of f in its weights."""
    level = step.center_value - step.depth
    bound = step.bound if step.bound > level + resolution(level) else -math.inf
    if share < LEAST_WEIGHT:
        slope, error, weights = np.zeros_like(step.center), step.center_value - bound, np.zeros_like(weights)
        step = attrs.evolve(step, aggregate_norm=0.0)
    else:
        rounding = 4.0 * Bundle.rounding * (abs(step.aggregate_error) + abs(step.depth))
        error = (step.aggregate_error - (1.0 - share) * step.depth + rounding) / share
        slope, weights = step.aggregate_subgradient / share, weights / share
        bound = step.center_value - error if step.bound > -math.inf else -math.inf
        step = attrs.evolve(step, aggregate_norm=step.aggregate_norm / share, mu=step.mu * share)
    return attrs.evolve(
        step, aggregate_error=error, aggregate_subgradient=slope, weights=weights, bound=bound
    )
