"""Models for constraints known by oracle, after de Oliveira and Solodov's survey."""

import math
from collections.abc import Set

import attrs
import numpy as np

from bundlekit.components.base import Feature, a_kind_of, factor_from_one, nonnegative
from bundlekit.components.models.aggregate import Aggregate
from bundlekit.components.models.base import Model, ModelWrapper
from bundlekit.core.answer import Evaluation, Query
from bundlekit.core.bundle import Bundle
from bundlekit.core.numerics import ROUNDING, Array, Indices, norm
from bundlekit.core.state import FEASIBILITY_TOL, State
from bundlekit.core.step import Step
from bundlekit.core.sum_bundle import WHOLE, joined
from bundlekit.core.traits import Traits

#: A lower bound on h proves infeasibility if it passes this share of the numbers involved.
CLEARLY_POSITIVE = 1e-10
#: With less weight than this on the cuts of f, dividing by it would leave no digits.
LEAST_WEIGHT = 1e-6
#: The penalty stays below this multiple of ‖∇f‖/‖∇h‖ at the start; past it, a master loses sight of f.
MAX_PENALTY = 1e10


@attrs.frozen
class _Constrained(ModelWrapper):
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
            state.memory(self).update(ratio=ratio, scale=ratio, version=1)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self.inner.update(state, step, answer, serious)
        if state.constraint and answer.constraint:
            self.constraint_model.update(state.constraint, step, answer.constraint, serious)

    def _scaled_cuts(self, state: State) -> tuple[Array, Array, Indices]:
        """The cuts of `scale`·h: their slopes, their values at the centre, and ids that change with it."""
        assert state.constraint
        cuts, memory = self.constraint_model.cuts(state.constraint), state.memory(self)
        values = memory["scale"] * (cuts.center_value - cuts.errors)
        return memory["scale"] * cuts.subgradients, values, cuts.ids + (memory["version"] << 44)

    def _split_weights(self, state: State, step: Step) -> Array:
        """Give the cuts of h their weights, and return those of the cuts of f."""
        assert state.constraint
        own, others = np.split(step.weights, [len(state.bundle)])
        state.constraint.bundle.weigh(others[: len(state.constraint.bundle)])
        return own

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


@attrs.frozen
class ImprovementFunction(_Constrained):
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
        return self.inner.provides - {Feature.NONCONVEXITY} | {Feature.ORACLE_CONSTRAINTS}

    def cuts(self, state: State) -> Bundle:
        own = self.inner.cuts(state)
        if not state.constraint:
            return own
        slopes, values, ids = self._scaled_cuts(state)
        errors = state.depth - values + ROUNDING * (abs(state.depth) + np.abs(values))
        weights = state.constraint.bundle.weights
        return joined(own, own.center_value, slopes, errors, WHOLE if own.n_parts > 1 else 0, ids, weights)

    def interpret(self, state: State, step: Step) -> Step:
        if not state.constraint:
            return self.inner.interpret(state, step)
        own = self._split_weights(state, step)
        share = 1.0 - float(step.weights[own.size :].sum()) if own.any() else 0.0
        if step.empty:
            self._proves_infeasibility(state)
        return self.inner.interpret(state, _for_feasible_points(step, own, share))

    def prepare(self, state: State, query: Query) -> Query:
        if state.constraint:  # Step 3.2, in the units of `state.improvement`
            unit, level = 1.0 + abs(state.center_value), state.center_value - state.depth
            target = max(query.target - level, 0.0) / unit
            query = attrs.evolve(query, constraint_target=target, constraint_accuracy=query.accuracy / unit)
        return self.inner.prepare(state, query)


def _for_feasible_points(step: Step, weights: Array, share: float) -> Step:
    """What a step on max(f, level + h) proves about f where h ≤ 0, given the share of f in its weights."""
    bound = step.bound if step.bound > step.center_value - step.depth else -math.inf
    if share < LEAST_WEIGHT:
        flat, error = np.zeros_like(step.center), step.center_value - bound
        weights = np.zeros_like(weights)
        return attrs.evolve(
            step,
            aggregate_error=error,
            aggregate_subgradient=flat,
            aggregate_norm=0.0,
            weights=weights,
            bound=bound,
        )
    rounding = 4.0 * ROUNDING * (abs(step.aggregate_error) + abs(step.depth))
    error = (step.aggregate_error - (1.0 - share) * step.depth + rounding) / share
    return attrs.evolve(
        step,
        aggregate_error=error,
        aggregate_subgradient=step.aggregate_subgradient / share,
        aggregate_norm=step.aggregate_norm / share,
        weights=weights / share,
        mu=step.mu * share,
        bound=step.center_value - error if step.bound > -math.inf else -math.inf,
    )


@attrs.frozen
class ExactPenalty(_Constrained):
    """Has the method minimise f + ρ·max(h, 0): Section 4.4.3 of the survey.

    Before each master, ρ is raised to `factor`·λ + `offset` if it is lower, where λ is the multiplier of
    the proximal problem that keeps the model of h at or below zero. `state.center_value`, and the values
    that the descent test and the rule see, include the penalty. Bounds hold for any ρ.
    Noise can make an infeasible centre look better than every step; then ρ is doubled.

    Attributes:
        constraint_model: The model of h.
        factor: 1 in the survey.
        offset: 1 in the survey.
        releases: How often ρ may be lowered, when it has become far larger than λ. An infeasible start
            drives λ up for a while, and a large ρ makes steps short. The survey allows none.
    """

    factor: float = attrs.field(default=1.0, validator=factor_from_one)
    offset: float = attrs.field(default=1.0, validator=nonnegative)
    releases: int = attrs.field(default=0, validator=nonnegative)

    def __attrs_post_init__(self) -> None:
        if self.factor == 1.0 and not self.offset:
            raise ValueError("ExactPenalty: ρ must exceed λ, so factor must be above 1 or offset above 0")

    @property
    def needs(self) -> Set[Feature]:
        return self.inner.needs | {Feature.PROXIMAL_PARAMETER}

    @property
    def provides(self) -> Set[Feature]:
        lacking = {Feature.NONCONVEXITY} - self.constraint_model.provides
        return self.inner.provides - lacking | {Feature.ORACLE_CONSTRAINTS}

    def penalty(self, state: State) -> float:
        """ρ."""
        return float(state.memory(self)["scale"])

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        if state.constraint:
            state.memory(self).update(releases=self.releases, settled=False, moved=False)
            self._set_penalty(state, self.offset or self.penalty(state))

    def cuts(self, state: State) -> Bundle:
        own = self.inner.cuts(state)
        if not state.constraint:
            return own
        memory = state.memory(self)
        if not memory["settled"]:
            self._adapt(state, own)
        elif memory["stuck"]:
            self._set_penalty(state, min(2.0 * self.penalty(state), self._most(state)))
        memory.update(settled=True, stuck=False)
        return self._penalized(state, own)

    def interpret(self, state: State, step: Step) -> Step:
        if state.constraint:
            step = attrs.evolve(step, weights=self._split_weights(state, step))
            infeasible = state.center_answer.violation > state.tolerance(FEASIBILITY_TOL)
            state.memory(self)["stuck"] = infeasible and (step.empty or step.is_noisy(0.5))
        return self.inner.interpret(state, step)

    def prepare(self, state: State, query: Query) -> Query:
        if state.constraint:
            penalty, room = self.penalty(state), max(query.target - state.bundle.value(query.point), 0.0)
            accuracy = 0.5 * query.accuracy
            query = attrs.evolve(
                query,
                accuracy=accuracy,
                constraint_target=room / penalty,
                constraint_accuracy=accuracy / penalty,
            )
        return self.inner.prepare(state, query)

    def merit(self, state: State, answer: Evaluation) -> Evaluation:
        if (h := answer.constraint) is None:
            return answer
        penalty, excess = self.penalty(state), max(h.value, 0.0)
        slope = answer.subgradient + penalty * h.subgradient if excess else answer.subgradient
        error = answer.error + penalty * (answer.violation - excess)
        return attrs.evolve(answer, value=answer.value + penalty * excess, subgradient=slope, error=error)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        super().update(state, step, answer, serious)
        state.memory(self).update(settled=False, moved=serious)

    def _penalized(self, state: State, own: Bundle) -> Bundle:
        """The model with one more part, ρ·max(h, 0), whose last cut is the zero."""
        assert state.constraint
        slopes, values, ids = self._scaled_cuts(state)
        values, weights = np.append(values, 0.0), state.constraint.bundle.weights
        errors = self.penalty(state) * max(state.constraint.center_value, 0.0) - values
        errors += ROUNDING * (np.abs(errors) + np.abs(values))
        slopes, ids = np.vstack([slopes, np.zeros(own.center.size)]), np.append(ids, (1 << 44) - 1)
        weights = np.append(weights, max(1.0 - weights.sum(), 0.0))
        both = joined(own, state.center_value, slopes, errors, own.n_parts, ids, weights)
        both.errors[both.parts == WHOLE] += state.center_value - own.center_value  # they know of no penalty
        return both

    def _adapt(self, state: State, own: Bundle) -> None:
        """Find λ as the weight on h under a penalty so large that the zero cut has weight too."""
        memory, before = state.memory(self), self.penalty(state)
        most = self._most(state)
        while True:
            weights = state.master.proximal(self._penalized(state, own), state.t).weights[len(own) :]
            if weights[-1] > 0.0 or self.penalty(state) >= most or self._proves_infeasibility(state):
                break
            if not state.traits.convex:  # its model of h may have no feasible point, so λ need not exist
                self._set_penalty(state, min(2.0 * before, most))
                return
            self._set_penalty(state, min(10.0 * self.penalty(state), most))
        wanted = min(self.factor * self.penalty(state) * float(weights[:-1].sum()) + self.offset, most)
        if memory["releases"] and memory["moved"] and before > 10.0 * wanted > 0.0:
            memory["releases"] -= 1
            before = max(2.0 * wanted, 0.1 * before)
        self._set_penalty(state, max(before, wanted))

    def _most(self, state: State) -> float:
        return max(MAX_PENALTY * float(state.memory(self)["ratio"]), self.offset)

    def _set_penalty(self, state: State, penalty: float) -> None:
        memory = state.memory(self)
        if penalty != memory["scale"]:
            memory.update(scale=penalty, version=memory["version"] + 1)
        merit = self.merit(state, state.center_answer)
        state.center_value, state.center_error = merit.value, merit.error
