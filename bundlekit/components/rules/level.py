"""Rules that manage the level depth."""

import math

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    Feature,
    a_flag,
    a_kind_of,
    factor_from_one,
    nonnegative,
    norm,
    open_unit_interval,
    optional,
    optional_positive,
    positive,
)
from bundlekit.components.rules.base import MAX_CHANGE, ParameterRule, overshoots, room_below_center


@attrs.frozen(kw_only=True)
class _DepthRule(ParameterRule):
    """Keeps the depth within 1 − `level_fraction` of the distance down to the lower bound."""

    level_fraction: float = attrs.field(default=0.5, validator=open_unit_interval)
    first_depth: float | None = attrs.field(default=None, validator=optional_positive)
    threshold: float = attrs.field(default=0.999, validator=open_unit_interval)

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        share = (1.0 - self.level_fraction) * room_below_center(state)
        # The depth can only shrink, so without a bound it starts large: the size of f, or the fall at t = 1.
        unguided = max(1.0 + abs(answer.value), float(answer.subgradient.dot(answer.subgradient)))
        state.depth = self.first_depth or (share if share < math.inf else unguided)

    def on_empty_level(self, state: State, step: Step) -> None:
        state.depth = (1.0 - self.level_fraction) * min(state.depth, room_below_center(state))

    def _keep_above_bound(self, state: State) -> None:
        state.depth = min(state.depth, (1.0 - self.level_fraction) * room_below_center(state))


@attrs.frozen(kw_only=True)
class LevelMultiplierRule(_DepthRule):
    """The rule of the doubly stabilized method (de Oliveira and Solodov, Algorithm 1, Step 5).

    A serious step multiplies t by μ, and a null level step (μ > 1) shrinks the depth unless it is noisy.
    After a null proximal step the algorithm allows any t in [τ_min, t]. The authors' choice, t·v_ℓ/v_τ, is
    taken only after a step that overshoots, and lowers t by half at most: unguarded, it collapses t on
    Lagrangian duals.

    Attributes:
        level_fraction: m_ℓ.
        first_depth: None takes it from the lower bound, or else from the size of f and its subgradient.
        threshold: m_e. A step is noisy when ê < −m_e·tμ‖ĝ‖².
        first_t: None makes the first proximal step of length 1.
        min_t: τ_min.
        lp_bound: Whether to raise the lower bound by minimising the model after each call: formula (19).
        attenuation: The factor by which a noisy null level step raises t, which is then not lowered until
            the centre moves. The paper's variant has 10.
        literal: Whether to take t·v_ℓ/v_τ after every null proximal step, and to fit the depth to the bound
            only after a serious step, as the listing does.
    """

    first_t: float | None = attrs.field(default=None, validator=optional_positive)
    min_t: float = attrs.field(default=1e-5, validator=nonnegative)
    lp_bound: bool = attrs.field(default=False, validator=a_flag)
    attenuation: float = attrs.field(default=1.0, validator=factor_from_one)
    literal: bool = attrs.field(default=False, validator=a_flag)

    needs = frozenset({Feature.PROXIMAL_TERM, Feature.LEVEL_CONSTRAINT})
    provides = frozenset({Feature.PROXIMAL_PARAMETER, Feature.LEVEL_DEPTH})

    def start(self, state: State, answer: Evaluation) -> None:
        self._raise_bound(state)
        super().start(state, answer)
        state.t = self.first_t or state.t

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        self._raise_bound(state)
        if serious:
            state.t *= step.mu
        elif step.mu > 1.0 and not step.is_noisy(self.threshold):
            state.depth *= self.level_fraction
        elif step.mu > 1.0:
            state.t *= self.attenuation
            if self.attenuation > 1.0:
                state.hold_t()
        elif step.predicted_decrease > state.depth > 0.0 and (self.literal or overshoots(step, answer)):
            factor = max(state.depth / step.predicted_decrease, 0.0 if self.literal else 0.5)
            state.t = min(max(factor * state.t, self.min_t), state.t)
        if serious or not self.literal:
            self._keep_above_bound(state)

    def _raise_bound(self, state: State) -> None:
        if self.lp_bound and (lowest := state.master.linear(state.bundle)):
            state.take_bound(lowest)


@attrs.frozen(kw_only=True)
class DescentLevelRule(_DepthRule):
    """The rule of the descent level method of Brännlund, Kiwiel and Lindberg (1995).

    The depth shrinks when the level set is empty, and after a null step whose step size μ passed `max_mu`,
    which on an unbounded domain is the only sign that the level is too low. `HalveDepth` makes the same
    test before the oracle is called.

    Attributes:
        level_fraction: The factor by which the depth shrinks.
        first_depth: None takes it from the lower bound, or else from the size of f and its subgradient.
        threshold: The depth stays after a noisy step, one with ê < −`threshold`·μ‖ĝ‖².
        max_mu: t_max of that paper.
    """

    max_mu: float = attrs.field(default=10.0, validator=positive)

    needs = frozenset({Feature.LEVEL_CONSTRAINT})
    provides = frozenset({Feature.LEVEL_DEPTH})

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if not serious and step.mu > self.max_mu and not step.is_noisy(self.threshold):
            state.depth *= self.level_fraction
        self._keep_above_bound(state)


#: A first bound from this many times as far away as the start is large would only lead the run out there.
FAR = 1e5


@attrs.frozen
class GapLevelRule(ParameterRule):
    """Put the level at f_low + γ·gap: Step 2 of Algorithm 1 in de Oliveira and Solodov's survey.

    The first lower bound is the least value of the first cut, unless the caller knows a better one. With
    integer variables the domain may be unbounded, or its bounds so far away that they stand for none. Until
    there is a bound, the depth then starts at the size of f, and doubles whenever a step reaches half of it.

    Attributes:
        level_fraction: γ.
    """

    level_fraction: float = attrs.field(default=0.5, validator=open_unit_interval)

    needs = frozenset({Feature.LEVEL_CONSTRAINT, Feature.BOUNDED_DOMAIN})
    provides = frozenset({Feature.LEVEL_DEPTH})

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        lowest = state.master.linear(state.bundle)
        if lowest and norm(lowest.point - state.center) <= FAR * (1.0 + norm(state.center)):
            state.take_bound(lowest)
        else:
            state.depth = abs(answer.value) or state.depth
        self._set_depth(state)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if state.bound == -math.inf and step.center_value - answer.value >= 0.5 * step.depth > 0.0:
            state.depth *= 2.0
        self._set_depth(state)

    def on_empty_level(self, state: State, step: Step) -> None:
        self._set_depth(state)
        if state.depth >= step.depth and step.bound < step.center_value - step.depth:
            # The level set was out of reach, and is not proven empty.
            state.depth = step.depth - 0.5 * abs(step.depth)

    def _set_depth(self, state: State) -> None:
        if (gap := state.improvement()) < math.inf:
            state.depth = (state.center_value - state.bound) - self.level_fraction * gap


@attrs.frozen
class ToleranceLevelRule(ParameterRule):
    """Leaves t to another rule, and holds the level just inside the tolerance.

    Steps are proximal while they promise more than the tolerance. After that the level takes over and
    lengthens them, until the level set is empty, which proves optimality, or too far away to matter.

    Attributes:
        proximal: The rule for t. It sees all steps but the null level ones.
        default_tol: Used unless the caller passes `tol`.
        fraction: The depth, as a share of tol·(1 + |f|).
        scaling: A rule for `state.metric`, which sees every step; or None.
    """

    proximal: ParameterRule = attrs.field(validator=a_kind_of(ParameterRule))
    default_tol: float = attrs.field(default=1e-6, validator=nonnegative)
    fraction: float = attrs.field(default=0.5, validator=open_unit_interval)
    scaling: ParameterRule | None = attrs.field(default=None, validator=optional(a_kind_of(ParameterRule)))

    needs = frozenset({Feature.PROXIMAL_TERM, Feature.LEVEL_CONSTRAINT})
    provides = frozenset({Feature.PROXIMAL_PARAMETER, Feature.LEVEL_DEPTH})

    def start(self, state: State, answer: Evaluation) -> None:
        if self.scaling:
            self.scaling.start(state, answer)
        self.proximal.start(state, answer)
        self._set_depth(state)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if serious and step.mu > 1.0 and step.center_value - answer.value >= 0.5 * step.depth:
            # The level has lengthened the step, and was right to.
            state.t *= min(step.mu, MAX_CHANGE)
        if serious or step.mu == 1.0:
            self.proximal.update(state, step, answer, serious)
        if serious:
            self._set_depth(state)
        if self.scaling:
            self.scaling.update(state, step, answer, serious)

    def _set_depth(self, state: State) -> None:
        allowance = state.tolerance(self.default_tol) * (1.0 + abs(state.center_value))
        room = room_below_center(state)
        state.depth = self.fraction * (room if room < allowance else allowance)
