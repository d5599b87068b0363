"""The default method's rule for the units of the variables."""

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, factor_above_one, nonnegative
from bundlekit.components.rules import scales
from bundlekit.components.rules.base import ParameterRule

#: Subgradients wait to be added up until they have this many entries, and are this many.
MAX_WAITING, LEAST_WAITING = 2**16, 4


@attrs.frozen
class DiagonalMetric(ParameterRule):
    """Sets `state.metric` so that the subgradients' entries have about the same size. It leaves t alone.

    It estimates each variable's scale as the root mean square of its nonzero entries, with each subgradient
    normalised and the later ones counting more. That estimate is noisy, so it first serves to choose among
    three guesses at the units: the given ones, the sizes of the start's entries, and each variable's first
    nonzero entry. The last two change with the units as they should. The metric is the chosen guess,
    corrected by a share of a small difference from the estimate, and by all of a large one.

    With a thousand variables or more, and a known diagonal quadratic term on most, the metric is that
    diagonal. The master can then work on the cuts' Gram matrix.

    Attributes:
        growth: The metric is renewed when the calls have grown by this factor, since the master starts
            afresh.
        share: That of a small difference.
    """

    growth: float = attrs.field(default=2.0, validator=factor_above_one)
    share: float = attrs.field(default=0.37, validator=nonnegative)

    needs = frozenset({Feature.PROXIMAL_TERM})
    provides = frozenset[Feature]()

    def start(self, state: State, answer: Evaluation) -> None:
        if (metric := state.bundle.gram_metric()) is not None:
            state.metric, state.memory(self)["fixed"] = None if (metric == 1.0).all() else metric, True
            return
        table = np.zeros((4, answer.point.size))
        state.memory(self).update(table=table, calls=1, due=2, waiting=[answer.subgradient], unseen=None)
        self._renew(state)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if not (memory := state.memory(self)):  # a checkpoint from before this rule
            self.start(state, answer)
            return
        if "fixed" in memory:
            return
        slope, unseen, waiting = answer.subgradient, memory["unseen"], memory["waiting"]
        memory["calls"] = calls = memory["calls"] + 1
        waiting.append(slope)
        if calls >= memory["due"] or (unseen is not None and slope[unseen].any()):
            self._renew(state)
        elif len(waiting) * slope.size > MAX_WAITING and len(waiting) >= LEAST_WAITING:
            scales.update(memory["table"], waiting, calls, state.start, None)
            waiting.clear()

    def _renew(self, state: State) -> None:
        memory = state.memory(self)
        table, calls = memory["table"], memory["calls"]
        differ, incomplete = scales.update(table, memory["waiting"], calls, state.start, self.share)
        unseen = table[scales.FIRST] == 0.0 if incomplete else None  # these get a scale at their first entry
        memory.update(due=self.growth * calls, waiting=[], unseen=unseen)
        state.metric = np.exp(2.0 * table[scales.SCALES]) if differ else None
