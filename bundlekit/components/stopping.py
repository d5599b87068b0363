"""Stopping tests: when a point is good enough. They combine with `|` and `&`."""

import abc
import math
from collections.abc import Set

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    Component,
    Feature,
    a_flag,
    finite,
    nonnegative,
    norm,
    resolution,
)
from bundlekit.components.models.base import Model

#: Master solvers work with squares of subgradients, so they cannot be asked to cancel more digits than this.
FINEST_CANCELLATION = 1e-7
#: An entry of a cut is an outlier if it is this many times all that the variable has below it.
OUTLIER = 300.0
#: The null steps that confirm a test which rests on outliers.
CONFIRMATIONS = 4
#: A run is at a standstill if it has not gained tol in the last STANDSTILL of its steps, of which there are
#: at least LONG_RUN. The certificate then has to rule out RELAXED times tol, and the cuts to cancel to
#: ROUGHLY.
STANDSTILL, LONG_RUN, RELAXED, ROUGHLY = 0.45, 300, 4.0, 0.02
#: The first step towards the model's minimum aims at this many times the tolerance, so that f is not asked
#: for far away without cause. Each one that succeeds is followed by one that is PROBE_GROWTH times as long.
FIRST_PROBE, PROBE_GROWTH = 10.0, 100.0
#: The run stops after this many that have found no better point. Their cuts narrow down where the minimum
#: can be, so with few variables, for which that goes quickly, it takes more.
FAILED_PROBES, FEW_VARIABLES, PATIENT_PROBES = 3, 50, 20


class StoppingTest(Component, abc.ABC):
    """Ends the run: as `optimal` if its gap is then proven within the tolerance, and else as `converged`.

    Contract: `done` sees every step before its oracle call, empty ones too. Budgets are not its business.
    A built-in test takes its tol from the caller's `tol`, or else from its own `default_tol`.
    `a | b` stops when either test does, and `a & b` when both do at the same step.
    """

    __slots__ = ()

    @abc.abstractmethod
    def done(self, state: State, step: Step) -> str | bool | None:
        """The reason to stop, which becomes `result.message`; None or False to go on."""

    @property
    def tolerance(self) -> float:
        """The gap that counts as `optimal`, relative to 1 + |f|, unless the caller passes `tol`."""
        return tolerances.DEFAULT

    def challenge(self, model: Model, state: State, step: Step, met: bool) -> Step | None:
        """A step to take in place of `step`, even if the run was to stop there; by default None.

        It is called after `done`, and `met` says whether that gave a reason. `Step.towards` makes such steps.
        """
        return None

    def __or__(self, other: "StoppingTest") -> "StoppingTest":
        return _Either(self, other) if isinstance(other, StoppingTest) else NotImplemented

    def __and__(self, other: "StoppingTest") -> "StoppingTest":
        return _Both(self, other) if isinstance(other, StoppingTest) else NotImplemented


def reason_to_stop(test: StoppingTest, state: State, step: Step) -> str | None:
    """The outcome of `test.done`, with a sentence in place of a bare True."""
    outcome = test.done(state, step)
    return _as_reason(test, outcome) if outcome else None


def _as_reason(test: StoppingTest, outcome: str | bool) -> str:
    return outcome if isinstance(outcome, str) else f"the stopping test {type(test).__name__} is met"


def _error(state: State, step: Step) -> float:
    """ê, and what an on-demand oracle may have left out of the centre's value.

    The best feasible point can be worse than an infeasible centre, and then that adds to its error.
    """
    return step.aggregate_error + max(state.center_error, state.best.ceiling - state.center_value)


def _size(state: State) -> float:
    """1 + |f| at the centre, or the least that an on-demand oracle's error lets it be."""
    value = state.center_value
    return 1.0 + max(value, -value - state.center_error, 0.0)


@attrs.frozen(repr=False)
class _Pair(StoppingTest):
    first: StoppingTest
    second: StoppingTest

    @property
    def needs(self) -> Set[Feature]:
        return self.first.needs | self.second.needs

    @property
    def tolerance(self) -> float:
        return max(self.first.tolerance, self.second.tolerance)

    def start(self, state: State, answer: Evaluation) -> None:
        self.first.start(state, answer)
        self.second.start(state, answer)

    def challenge(self, model: Model, state: State, step: Step, met: bool) -> Step | None:
        return self.first.challenge(model, state, step, met) or self.second.challenge(model, state, step, met)


class _Either(_Pair):
    __slots__ = ()

    def done(self, state: State, step: Step) -> str | None:
        if outcome := self.first.done(state, step):
            return _as_reason(self.first, outcome)
        outcome = self.second.done(state, step)
        return _as_reason(self.second, outcome) if outcome else None

    def __repr__(self) -> str:
        return f"{self.first!r} | {self.second!r}"


class _Both(_Pair):
    __slots__ = ()

    def done(self, state: State, step: Step) -> str | None:
        first, second = reason_to_stop(self.first, state, step), reason_to_stop(self.second, state, step)
        return f"{first}, and {second}" if first and second else None

    def __repr__(self) -> str:
        tests = self.first, self.second
        return " & ".join(f"({test!r})" if isinstance(test, _Either) else repr(test) for test in tests)


@attrs.frozen
class _Tolerant(StoppingTest):
    """A test whose tol is `default_tol`, unless the caller passes `tol`."""

    default_tol: float = attrs.field(default=tolerances.DEFAULT, validator=nonnegative)

    @property
    def tolerance(self) -> float:
        return self.default_tol

    def _tol(self, state: State) -> float:
        return state.tolerance(self.default_tol)


@attrs.frozen
class SmallGap(_Tolerant):
    """Stop when the best value is within tol·(1 + |f|) of the lower bound, which proves the gap."""

    def done(self, state: State, step: Step) -> str | None:
        if state.bound == -math.inf:
            return None
        limit = self._tol(state) * (1.0 + min(abs(state.best.value), abs(state.best.ceiling)))
        if not state.gap <= limit:
            return None
        caveat = ", apart from the oracle's error" if state.traits.noise else ""
        return f"the gap {state.gap:.2g} is within {limit:.2g}{caveat}"


@attrs.frozen
class SmallCertificate(_Tolerant):
    """Stop when ê and ‖ĝ‖ are both at most tol·√n: the test of the DS paper, which depends on the units."""

    def done(self, state: State, step: Step) -> str | None:
        limit = self._tol(state) * math.sqrt(state.center.size)
        error, slope = _error(state, step), step.aggregate_norm
        if error <= limit and slope <= limit:
            return f"the certificate's error {error:.2g} and slope {slope:.2g} are within {limit:.2g}"
        return None


@attrs.frozen
class SmallPhi(_Tolerant):
    """Stop when ‖ĝ‖ ≤ tol·√n and φ = ê + ĝ·x̂ ≤ tol·(1 + |f|): the test of de Oliveira and Eckstein.

    In a Lagrangian dual, ĝ is the residual of the recovered primal solution, and φ its loss against f(x̂).
    """

    def done(self, state: State, step: Step) -> str | None:
        tol, slope = self._tol(state), step.aggregate_norm
        phi = _error(state, step) + float(step.aggregate_subgradient @ state.center)
        if slope <= tol * math.sqrt(state.center.size) and phi <= tol * _size(state):
            return f"φ = {phi:.2g} and the certificate's slope {slope:.2g} are within the tolerance"
        return None


@attrs.frozen
class NoBetterNearby(_Tolerant):
    """Stop when the certificate rules out a gain of tol·(1 + |f|) nearby, in any units of x.

    Two things must hold. First, ê + R‖ĝ‖ ≤ tol·(1 + |f|), where R is the longer of the distance travelled
    and the norm of the centre, all in `state.metric`. Second, the cuts cancel: each entry of ĝ is at most tol
    times the largest entry that a cut has for that variable. That guards the start of a run, when R is still
    small.

    The cuts of a large penalty would make any slope look small. So if the second condition rests on entries
    far above the variable's others, both must hold through a few steps that fail to move the centre.

    Attributes:
        relax: Whether to settle for 4·tol, and for cuts that cancel to 2%, once a long run has gained less
            than tol in the last 45% of its steps. With thousands of variables, the certificate lags far
            behind f.
        probe: Whether to look beyond R first, where bounds or rows give the model a minimum. That proves the
            gap, or else the run steps towards it, ever further for as long as f falls.
    """

    relax: bool = attrs.field(default=False, validator=a_flag, repr=False)
    probe: bool = attrs.field(default=False, validator=a_flag, repr=False)

    def done(self, state: State, step: Step) -> str | None:
        given = state.tolerance(self.default_tol)
        relaxed = self.relax and self._stands_still(state, given)
        tol = RELAXED * given if relaxed else given
        if step.aggregate_error > tol * (1.0 + abs(state.center_value)):  # as at most steps
            return None
        limit, error = tol * _size(state), self._aggregate_error(state, step)
        if error > limit:
            return None
        scales = 1.0 if state.metric is None else np.sqrt(state.metric)
        radius = max(norm(scales * (state.center - state.start)), norm(scales * state.center))
        gain = error + radius * norm(step.aggregate_subgradient / scales)
        sizes = self._peaks(state, math.sqrt(tol) * _size(state))
        if gain > limit:
            return None
        sizes[sizes == 0.0] = sizes.max()  # such a variable moves only through a linear constraint
        least_sizes = np.abs(step.aggregate_subgradient) / max(
            given, ROUGHLY if relaxed else FINEST_CANCELLATION
        )
        if (least_sizes > sizes).any():
            return None
        if _rests_on_outliers(state.bundle, least_sizes):
            memory = state.memory(self)
            again = state.center_value >= memory.get("value", math.inf) - resolution(state.center_value)
            memory.update(value=state.center_value, passes=memory["passes"] + 1 if again else 1)
            if memory["passes"] <= CONFIRMATIONS:
                return None
        state.memory(self)["met"] = True
        within = f"a {'' if state.metric is None else 'scaled '}distance of {radius:.3g}"
        return f"no point within {within} is better by more than {max(gain, 0.0):.2g}"

    def challenge(self, model: Model, state: State, step: Step, met: bool) -> Step | None:
        """By convexity, a short step towards the model's minimum shows whether f is lower there."""
        memory = state.memory(self)
        own_reason, last = memory.pop("met", False), memory.pop("probe", None)
        if not (self.probe and (own_reason or last)):
            return None
        limit, depth = self._tol(state) * _size(state), 0.0
        if last and state.center_value < last["value"]:
            depth, memory["failures"] = PROBE_GROWTH * last["depth"], 0
        elif last and not state.best.ceiling < last["best"]:
            memory["failures"] = memory.get("failures", 0) + 1
        wanted = own_reason if met else depth > 0.0
        most = PATIENT_PROBES if state.center.size <= FEW_VARIABLES else FAILED_PROBES
        if not wanted or memory.get("failures", 0) >= most or state.gap <= limit:
            return None
        if (lowest := _model_minimum(model, state)) is None or not lowest.predicted_decrease > limit:
            return None
        share = min(max(depth, FIRST_PROBE * limit) / lowest.predicted_decrease, 1.0)
        depth = share * lowest.predicted_decrease
        memory["probe"] = {"depth": depth, "value": state.center_value, "best": state.best.ceiling}
        return step.towards(state.domain.clip(state.center + share * (lowest.point - state.center)), depth)

    def _aggregate_error(self, state: State, step: Step) -> float:
        return _error(state, step)

    def _peaks(self, state: State, fall: float) -> Array:
        """The cuts' largest entries since the last such `fall` of f. Near a smooth minimum, cuts shrink."""
        memory, peaks = state.memory(self), state.bundle.peaks()
        value, former = memory.get("peaks", (math.inf, peaks))
        if state.center_value < value - fall:
            value, former = state.center_value, peaks
        memory["peaks"] = value, np.maximum(former, peaks)
        return np.maximum(former, peaks)

    def _stands_still(self, state: State, tol: float) -> bool:
        """It keeps the best value at every tenth step."""
        memory = state.memory(self)
        steps = memory["steps"] = memory.get("steps", 0) + 1
        if steps % 10 == 0:
            memory.setdefault("values", []).append(state.best.ceiling if state.feasible else math.inf)
        if steps < LONG_RUN:
            return False
        before = memory["values"][int((1.0 - STANDSTILL) * steps) // 10 - 1]
        return bool(before - state.best.ceiling <= tol * _size(state))


@attrs.frozen
class Critical(NoBetterNearby):
    """`NoBetterNearby` for a `Linearized` model, on which it is about f₁ less the cut of f₂ at the centre.

    Then some ε-subgradient of f₁ there nearly equals a subgradient of f₂.
    """

    def done(self, state: State, step: Step) -> str | None:
        reason = super().done(state, step)
        return (
            f"with the subtracted function linearised at x, {reason}"
            if reason and state.traits.concave_parts
            else reason
        )

    def _aggregate_error(self, state: State, step: Step) -> float:
        """The claim is about the centre, whose value noise can put below the best one that was returned."""
        return step.aggregate_error if state.traits.concave_parts else _error(state, step)


def _model_minimum(model: Model, state: State) -> Step | None:
    """The step there, whose bound is noted; None if there is none, or the domain is just a cone."""
    domain = state.domain
    if state.traits.integer or not (domain.n_rows or np.isfinite(domain.upper - domain.lower).any()):
        return None
    try:
        lowest = state.master.linear(model.cuts(state))
    except MasterError:
        return None
    if lowest is not None:
        state.take_bound(model.interpret(state, lowest))
    return lowest


def _rests_on_outliers(cuts: Bundle, least_sizes: Array) -> bool:
    """Whether some variable's entries jump on their way from the active cuts' mean up to `least_sizes`."""
    magnitudes = abs(cuts.subgradients)
    means = cuts.weights @ magnitudes
    doubtful = np.flatnonzero((least_sizes > OUTLIER * means) & (means > 0.0))
    columns = magnitudes[:, doubtful]
    columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
    ladders = np.sort(columns, axis=0).clip(means[doubtful], least_sizes[doubtful])
    ladders = np.vstack([ladders, least_sizes[doubtful]])  # the largest cut may have been dropped
    return bool((ladders > OUTLIER * np.vstack([means[doubtful], ladders[:-1]])).any())


@attrs.frozen
class SmallPredictedDecrease(_Tolerant):
    """Stop when the model predicts a decrease of at most tol·(1 + |f|). A small t can fool it."""

    def done(self, state: State, step: Step) -> str | None:
        limit = self._tol(state) * _size(state)
        unseen = _error(state, step) - step.aggregate_error
        if not step.empty and abs(step.predicted_decrease) + unseen <= limit:
            return f"the predicted decrease {step.predicted_decrease:.2g} is within {limit:.2g}"
        return None


@attrs.frozen
class Stationary(_Tolerant):
    """Stop when subgradients near the centre cancel, on a `Convexified` model, in any units of x.

    That takes ê ≤ tol·(1 + |f|), and R‖ĝ‖ ≤ √tol·(1 + |f|) for the distance R travelled in `state.metric`,
    or the length of the first step if that is more. Near a smooth minimum the slope falls as the root of the
    error, hence the two limits. ‖ĝ‖ must also be 2% of the weighted sizes of its cuts, or √tol of what those
    have been. So a steep cut of little weight, as from a step too far, excuses nothing.
    """

    def done(self, state: State, step: Step) -> str | None:
        memory, tol, error = state.memory(self), self._tol(state), _error(state, step)
        if not np.any(first := memory.get("first step", 0.0)):
            first = memory["first step"] = step.point - state.center
        sizes = state.bundle.weights @ abs(state.bundle.subgradients)
        memory["peaks"] = np.maximum(memory.get("peaks", 0.0), sizes)
        if error > tol * _size(state):
            return None
        scales = 1.0 if state.metric is None else np.sqrt(state.metric)
        radius = max(norm(scales * (state.center - state.start)), norm(scales * first))
        slope = norm(step.aggregate_subgradient / scales)
        cancelled = max(ROUGHLY * norm(sizes / scales), math.sqrt(tol) * norm(memory["peaks"] / scales))
        if slope * radius > math.sqrt(tol) * _size(state) or slope > cancelled:
            return None
        return f"subgradients near x cancel to {step.aggregate_norm:.2g}, with an error of {error:.2g}"


@attrs.frozen
class TargetValue(StoppingTest):
    """Stop as soon as f is at most `value`; under `maximize`, at least `value`."""

    value: float = attrs.field(validator=finite)

    def done(self, state: State, step: Step) -> str | None:
        reached = state.best.ceiling <= state.sign * self.value
        return f"the target value {self.value:.12g} is reached" if reached else None
