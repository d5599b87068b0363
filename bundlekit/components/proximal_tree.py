"""The search tree for problems with many continuous variables beside the integer ones."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit.components.base import Feature, at_least_one
from bundlekit.components.models.base import Model
from bundlekit.components.tree import SearchTree, is_settled, step_with_bound

#: A step has to promise this share of the gap, so that too small a t cannot make the run crawl. It also has
#: to promise this share of the tolerance, which is more than `NewBest` asks an oracle to confirm.
GAP_SHARE, TOLERANCE_SHARE = 0.1, 0.9


@attrs.frozen
class ProximalTree(SearchTree):
    """The tree chooses the integer variables, and proximal steps the continuous ones.

    The trial point minimises model(x) + ‖x − x̂‖²/(2t) with the integer variables held, at first as they
    start. The tree rests for as long as those steps promise enough, and then gives the next values to hold.
    If the step there promises too little, it goes on towards the leaf's own minimiser until it does. That
    point alone would swing as in Kelley's method.

    Attributes:
        dive_after: As for `SearchTree`, like `branching`.
    """

    dive_after: int = attrs.field(default=20, validator=at_least_one)

    needs = SearchTree.needs | {Feature.PROXIMAL_PARAMETER}

    def start(self, state: State, answer: Evaluation) -> None:
        super().start(state, answer)
        state.memory(self)["leaf"] = answer.point

    def propose(self, model: Model, state: State) -> Step:
        memory, cuts, best_step = state.memory(self), model.cuts(state), None
        if (leaf := memory["leaf"]) is not None and state.bound > -math.inf:
            best_step = _proximal_point(state, cuts, leaf)
            if best_step and cuts.value(best_step[0]) <= _level(state, state.bound):
                return step_with_bound(state, memory, cuts, *best_step)
        ids, lowest, memory["leaf"] = cuts.ids.copy(), super().propose(model, state), None
        cuts, low = model.cuts(state), lowest.center_value - lowest.predicted_decrease
        if lowest.empty or is_settled(state, low):
            return lowest
        if not (best_step and np.array_equal(cuts.ids, ids) and (leaf == lowest.point)[_whole(state)].all()):
            best_step = _proximal_point(state, cuts, lowest.point)
        if not best_step:
            return lowest
        (point, weights), level, memory["leaf"] = best_step, _level(state, low), lowest.point
        if (high := cuts.value(point)) > level:  # the model is convex, so it is below the chord
            point = state.domain.clip(point + (high - level) / (high - low) * (lowest.point - point))
        return step_with_bound(state, memory, cuts, point, weights)


def _level(state: State, low: float) -> float:
    """The most that the model may be at a trial point, if it goes down to `low`."""
    best, allowance = state.best.ceiling, state.tolerance(tolerances.DEFAULT) * (1.0 + abs(low))
    return best - max(GAP_SHARE * (best - low), TOLERANCE_SHARE * allowance)


def _whole(state: State) -> Any:
    return state.domain.integer if state.domain.has_integers else np.zeros(state.center.size, dtype=bool)


def _proximal_point(state: State, cuts: Bundle, leaf: Array) -> tuple[Array, Array] | None:
    domain, whole = state.domain, _whole(state)
    box = np.where(whole, leaf, domain.lower), np.where(whole, leaf, domain.upper)
    return None if whole.all() else state.master.proximal_within(cuts, *box, state.t, metric=state.metric)
