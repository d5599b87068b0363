"""The default method's rule for the proximal parameter."""

import math

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, nonnegative, norm, optional_positive, positive
from bundlekit.components.rules.base import MAX_CHANGE, ParameterRule, held_back

#: Null steps lower t while t‖ĝ‖² is less than this share of the predicted decrease.
BALANCE = 0.4
#: With this many active cuts, a null step lowers t half as fast.
FEW_CUTS = 6.0
#: The most that one logarithm counts for, so that a single wild step does little harm.
MAX_LOG = 5.0
#: The most by which t falls while the centre stays. Convergence needs some such limit.
MAX_FALL = 1e4


@attrs.frozen
class BalancedRule(ParameterRule):
    """Moves t a little at every step: up after a serious one, down after a null one that was too long.

    In v = ê + t‖ĝ‖², the share of the second term says what limits the step. Near 0 it is the cuts, and the
    master behaves like Kelley's, so null steps lower t. That cannot collapse t, since the share tends to 1
    as t falls. The *miss*, 1 − actual/predicted decrease, adds a damped form of Kiwiel's interpolation.

    A model with many active cuts needs many null steps whatever t is, so each counts for less. Every
    quantity is free of the units of f and x.

    Attributes:
        first_t: None makes the first step a tenth of the start's norm, or of length 1 from the origin.
        rise: Scales how fast serious steps raise log t.
        fall: Scales how fast null steps lower it.
    """

    first_t: float | None = attrs.field(default=None, validator=optional_positive)
    rise: float = attrs.field(default=0.3, validator=positive)
    fall: float = attrs.field(default=0.3, validator=nonnegative)

    needs = frozenset({Feature.PROXIMAL_TERM})
    provides = frozenset({Feature.PROXIMAL_PARAMETER})

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        state.t = self.first_t or state.t * (0.1 * norm(answer.point) or 1.0)
        state.memory(self)["floor"] = state.t / MAX_FALL

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        memory, predicted = state.memory(self), step.predicted_decrease
        if not predicted > 0.0:
            return
        miss = max(1.0 - (step.center_value - answer.value) / predicted, 1e-9)
        share = min(max(1.0 - step.aggregate_error / predicted, 1e-9), 1.0)
        if serious:
            if held_back(step):
                evidence = 2.0 / 3.0 + share + max(-math.log(2.0 * miss), 0.0)
                state.t *= min(math.exp(self.rise * evidence), MAX_CHANGE)
            memory["floor"] = state.t / MAX_FALL
        else:
            evidence = 0.5 * _log(miss) + _log(BALANCE / share)
            damping = 1.0 + int(np.count_nonzero(step.weights)) / FEW_CUTS
            state.t = max(state.t * math.exp(-self.fall * evidence / damping), min(memory["floor"], state.t))


def _log(ratio: float) -> float:
    return min(max(math.log(ratio), 0.0), MAX_LOG)
