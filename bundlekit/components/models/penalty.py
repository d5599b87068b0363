"""Constraints in a proximal method, after de Oliveira and Solodov's survey."""

from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.bundle import Bundle
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, factor_from_one, nonnegative
from bundlekit.components.models._constrained import Constrained

#: The penalty stays below this multiple of ‖∇f‖/‖∇h‖ at the start; past it, a master loses sight of f.
MAX_PENALTY = 1e10
#: Among the ids of the cuts of h, this stands for the zero in max(h, 0).
ZERO_CUT = -1


@attrs.frozen
class ExactPenalty(Constrained):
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
        of_f = self.inner.cuts(state)
        if not state.constraint:
            return of_f
        memory = state.memory(self)
        if not memory["settled"]:
            self._adapt(state, of_f)
        elif memory["stuck"]:
            self._set_penalty(state, min(2.0 * self.penalty(state), self._most(state)))
        memory.update(settled=True, stuck=False)
        return self._penalized(state, of_f)

    def interpret(self, state: State, step: Step) -> Step:
        if state.constraint:
            weights, multipliers = self._split_weights(state, step)
            step = attrs.evolve(step, weights=weights, multipliers=multipliers)
            infeasible = not state.admits(state.center_answer)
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

    def _penalized(self, state: State, of_f: Bundle) -> Bundle:
        """The model with one more part, ρ·max(h, 0), whose last cut is the zero."""
        assert state.constraint
        slopes, values, ids = self._scaled_cuts(state)
        values, weights = np.append(values, 0.0), state.constraint.bundle.weights
        errors = self.penalty(state) * max(state.constraint.center_value, 0.0) - values
        errors += Bundle.rounding * (np.abs(errors) + np.abs(values))
        slopes = np.vstack([slopes, np.zeros(of_f.center.size)])
        weights = np.append(weights, max(1.0 - weights.sum(), 0.0))
        both = self._joined(state, of_f, [*ids, ZERO_CUT], slopes, errors, of_f.n_parts, weights)
        both.center_value = state.center_value
        both.base_value += state.center_value - of_f.center_value
        both.errors[both.parts < 0] += state.center_value - of_f.center_value  # whole cuts know of no penalty
        return both

    def _adapt(self, state: State, of_f: Bundle) -> None:
        """Find λ as the weight on h under a penalty so large that the zero cut has weight too."""
        memory, before = state.memory(self), self.penalty(state)
        most = self._most(state)
        while True:
            step = state.master.proximal(self._penalized(state, of_f), state.t, metric=state.metric)
            weights = step.weights[len(of_f) :]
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
            memory.update(
                scale=penalty, scaled_ids={ZERO_CUT: memory.get("scaled_ids", {}).get(ZERO_CUT, -1)}
            )
        merit = self.merit(state, state.center_answer)
        state.center_value, state.center_error = merit.value, merit.error
