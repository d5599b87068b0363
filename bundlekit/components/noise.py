"""Noise handlers: what to do when the oracle's error shows in a step."""

import abc
import math
from collections.abc import Set

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import (
    Component,
    Feature,
    a_kind_of,
    factor_above_one,
    open_unit_interval,
    positive,
    resolution,
)


class NoiseHandler(Component, abc.ABC):
    """May turn a step down before the oracle is called.

    Contract: a handler that turns a step down changes `state.t`, `state.depth` or `state.radius`, so that
    the next master problem differs, and does so only finitely often in a row.
    """

    __slots__ = ()

    @abc.abstractmethod
    def attenuates(self, state: State, step: Step) -> bool:
        """True to solve the master problem again, without an oracle call."""

    def refines(self, state: State, step: Step) -> float | None:
        """An accuracy at which to evaluate the centre again, or None. It sees every step, empty ones too."""
        return None


@attrs.frozen
class NoAttenuation(NoiseHandler):
    """Take every step as it is."""

    def attenuates(self, state: State, step: Step) -> bool:
        return False


@attrs.frozen
class HalveDepth(NoiseHandler):
    """Halve the level depth while the step size μ is too large, unless noise is what makes it large.

    This is line 22 of Algorithm 2 of Malick, de Oliveira and Zaourar. With an exact oracle it is the
    multiplier test of Brännlund, Kiwiel and Lindberg.

    Attributes:
        max_mu: The largest step size to accept.
        threshold: Noise is to blame when ê < −`threshold`·μ‖ĝ‖².
    """

    max_mu: float = attrs.field(default=10.0, validator=positive)
    threshold: float = attrs.field(default=0.999, validator=open_unit_interval)

    needs = frozenset({Feature.LEVEL_CONSTRAINT})

    def attenuates(self, state: State, step: Step) -> bool:
        too_long = step.mu > self.max_mu and not step.is_noisy(self.threshold)
        if too_long:
            state.depth *= 0.5
        return too_long


@attrs.frozen
class EnlargeStep(NoiseHandler):
    """Kiwiel's noise attenuation: multiply t by `factor` while ê < −`threshold`·t‖ĝ‖².

    t is then not lowered until the centre moves. This is Step 3 of Algorithm 2 in de Oliveira and Solodov's
    survey, and in de Oliveira and Eckstein's paper.
    """

    threshold: float = attrs.field(default=0.5, validator=open_unit_interval)
    factor: float = attrs.field(default=10.0, validator=factor_above_one)

    needs = frozenset({Feature.PROXIMAL_TERM})

    def attenuates(self, state: State, step: Step) -> bool:
        if not step.is_noisy(self.threshold):
            return False
        norms = state.bundle.norms
        size = max(float(step.weights @ norms), 1e-3 * float(norms.mean()))  # a flat cut can take all weight
        if not 0.0 < math.ulp(1.0) * state.t * size**2 < -step.aggregate_error:
            return False  # ĝ is as small as rounding lets it be
        state.t *= self.factor
        state.hold_t()
        return True


@attrs.frozen
class RefineCenter(NoiseHandler):
    """Evaluate the centre more accurately once its on-demand error is half of the decrease in sight.

    This is Remark 2 of de Oliveira and Eckstein. It leaves an on-demand oracle's answer as accurate as
    `tol` asks, however rough the first values were. If the oracle states an error that has not fallen, it is
    not asked again at that centre.

    Attributes:
        inner: The handler for any other noise.
    """

    inner: NoiseHandler = attrs.field(default=NoAttenuation(), validator=a_kind_of(NoiseHandler))

    @property
    def needs(self) -> Set[Feature]:
        return self.inner.needs

    def start(self, state: State, answer: Evaluation) -> None:
        self.inner.start(state, answer)

    def attenuates(self, state: State, step: Step) -> bool:
        return self.inner.attenuates(state, step)

    def refines(self, state: State, step: Step) -> float | None:
        in_sight = step.depth if step.empty else step.predicted_decrease
        memory = state.memory(self)
        in_vain = memory.get("center") is state.center and _errors(state) >= memory["error"]
        if in_vain or not state.center_error > 0.5 * max(in_sight, 0.0):
            return self.inner.refines(state, step)
        memory.update(center=state.center, error=_errors(state))
        accuracy = max(0.1 * in_sight, 0.01 * state.center_error)
        return accuracy if accuracy > resolution(state.center_value) else 0.0


def _errors(state: State) -> float:
    """The errors of f and of h at the centre. Unlike `center_error`, this does not change with a penalty."""
    answer = state.center_answer
    return answer.error + (answer.constraint.error if answer.constraint else 0.0)
