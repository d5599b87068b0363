"""The stabilizer that searches one tree for a whole run: branch and cut."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.tree import Node, Tree
from bundlekit.components.base import Feature, a_kind_of, at_least_one
from bundlekit.components.branching import BranchingRule, Pseudocost, chosen_by
from bundlekit.components.models.base import Model
from bundlekit.components.stabilizer import Stabilizer

#: Where the model has no minimum, a step is at most this many times as long as the centre.
REACH = 10.0
#: After this many nodes without a trial point the step is empty, so that the run can report and stop.
MOST_NODES = 100
#: Cuts at a fractional point cost about as much as this many nodes for each part, so they are asked no
#: sooner.
NODES_PER_PART = 0.1
#: They are worthwhile if they close this share of the node's gap. If not, the wait grows, up to this factor.
WORTHWHILE, LONGEST_WAIT = 0.05, 16.0


@attrs.frozen
class SearchTree(Stabilizer):
    """Minimise the model over the integer points, by branch and bound on linear masters.

    New cuts only raise the nodes' bounds, so each step goes on with the tree that the last one left. The node
    with the lowest bound comes first, and its point is the trial point if it is whole. Now and then
    the model may `sharpen` itself at a fractional point.
    Without integer variables this is Kelley's method.

    Attributes:
        dive_after: After this many nodes without a trial point, the search goes down to a leaf, for the sake
            of a better solution.
        branching: Chooses among the variables that are not whole.
    """

    dive_after: int = attrs.field(default=200, validator=at_least_one)
    branching: BranchingRule = attrs.field(
        default=Pseudocost(), validator=a_kind_of(BranchingRule), kw_only=True
    )

    needs = frozenset({Feature.BOUNDED_DOMAIN})
    provides = frozenset({Feature.BINARY_VARIABLES, Feature.INTEGER_VARIABLES})

    def start(self, state: State, answer: Evaluation) -> None:
        Tree.planted(state.memory(self), Node(-math.inf, 0, state.domain.lower, state.domain.upper))
        state.memory(self).update(diving=None, idle=0, due=0.0, wait=1.0)

    def propose(self, model: Model, state: State) -> Step:
        memory, ceiling, trial, weights = state.memory(self), state.best.ceiling, None, np.empty(0)
        tree = Tree(memory)
        for _ in range(MOST_NODES):
            if trial is not None or not (memory["diving"] or tree.bound < ceiling):
                break
            trial, weights = self._visit(model, state, tree)
            if not memory["diving"] and tree.nodes and is_settled(state, tree.bound):
                break
        return step_with_bound(state, memory, model.cuts(state), trial, weights)

    def learn(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        """A dive ends with an accurate answer."""
        memory = state.memory(self)
        if answer.error < math.inf or not memory["diving"]:
            if memory["diving"]:
                Tree(memory).push(memory["diving"])
            memory.update(diving=None, idle=0)

    def _visit(self, model: Model, state: State, tree: Tree) -> tuple[Array | None, Array]:
        """Solve the next node. Returns its point if that is to be tried, and the weights."""
        cuts, memory = model.cuts(state), state.memory(self)
        diving = memory["diving"] or memory["idle"] >= self.dive_after
        bound, point, weights = _solve(state, cuts, memory["diving"] or tree.nodes[0])
        node = tree.solved(memory["diving"] or tree.pop(), bound)
        memory.update(diving=None, idle=memory["idle"] + 1, due=memory["due"] - 1.0)
        if point is None or node.bound >= state.best.ceiling:
            memory["idle"] *= not diving
            return None, weights
        children = []
        if (
            fractional := _fractional(state, narrowed := _narrowed(state, cuts, node, weights, point), point)
        ).size:
            candidates = tree.candidates(fractional, point[fractional])
            children = tree.children(
                narrowed, candidates, chosen_by(self.branching, candidates, fractional.size)
            )
        if diving and not children and is_settled(state, node.bound):
            diving, memory["idle"] = False, 0
        if children and memory["due"] <= 0.0 and _sharpens(model, state, memory, point):
            children = [node]
        first, *others = children or [node]
        for other in others + [first] * (not diving):
            tree.push(other)
        memory["diving"] = first if diving else None
        tried = not children and (diving or tree.bound >= node.bound)
        return _rounded(state, point) if tried else None, weights


def step_with_bound(
    state: State, memory: dict[str, Any], cuts: Bundle, trial: Array | None, weights: Array
) -> Step:
    """The step to `trial`, or an empty one. Its aggregate cut is the bound of the tree in `memory`."""
    bound = min(
        state.best.ceiling, Tree(memory).bound, memory["diving"].bound if memory["diving"] else math.inf
    )
    cut = cuts.center_value - bound, np.zeros(cuts.center.size), 0.0
    if trial is None:
        point, decrease, weights = cuts.center, math.nan, np.zeros(len(cuts))
    else:
        point, decrease = trial, cuts.center_value - cuts.value(trial)
    return Step(
        cuts.center, cuts.center_value, point, decrease, *cut, weights, bound=bound, empty=trial is None
    )


def is_settled(state: State, bound: float) -> bool:
    """Whether a leaf is within the tolerance of the best value. An oracle would not say more about it."""
    return state.best.ceiling - bound <= state.tolerance(tolerances.DEFAULT) * (1.0 + abs(bound)) < math.inf


def _sharpens(model: Model, state: State, memory: dict[str, Any], point: Array) -> bool:
    """Ask for cuts at a fractional point. If they close little of its gap, the next are twice as far off."""
    before = model.cuts(state).value(point)
    model.sharpen(state, point)
    worthwhile = model.cuts(state).value(point) - before > WORTHWHILE * (state.best.ceiling - before) > 0.0
    memory["wait"] = min(max(memory["wait"] * (0.5 if worthwhile else 2.0), 1.0), LONGEST_WAIT)
    memory["due"] = memory["wait"] * max(NODES_PER_PART * state.traits.n_parts, 1.0)
    return worthwhile


def _solve(state: State, cuts: Bundle, node: Node) -> tuple[float, Array | None, Array]:
    lower, upper = node.lower, node.upper
    if (solved := state.master.within(cuts, lower, upper, state.best.ceiling))[0] > -math.inf or solved[
        1
    ] is not None:
        return solved
    radius = REACH * (1.0 + float(np.abs(cuts.center).max()))
    while True:
        box = (
            np.where(np.isinf(lower), cuts.center - radius, lower),
            np.where(np.isinf(upper), cuts.center + radius, upper),
        )
        if (solved := state.master.within(cuts, *box))[0] < math.inf:
            return -math.inf, *solved[1:]
        radius *= REACH


def _narrowed(state: State, cuts: Bundle, node: Node, weights: Array, point: Array) -> Node:
    """The node without the whole values at which the weights' aggregate cut passes the best value."""
    lower, upper = node.lower, node.upper
    slope, error = weights @ cuts.subgradients, float(weights @ cuts.errors)
    if cuts.known or not state.domain.has_integers or not weights.any():
        return node
    terms = slope * (np.where(slope > 0.0, lower, np.where(slope < 0.0, upper, cuts.center)) - cuts.center)
    room = state.best.ceiling - (cuts.center_value - error + terms.sum())
    room += 1e-9 * (abs(cuts.center_value) + abs(error) + np.abs(terms).sum())
    if not 0.0 < room < math.inf:
        return node
    steep = state.domain.integer & (np.abs(slope) > 1e-9 * room)
    reach = np.floor(room / np.where(steep, np.abs(slope), 1.0))
    reach = np.maximum(reach, np.ceil(np.where(slope > 0.0, point - lower, upper - point)))  # the point stays
    reach[~steep] = 0.0
    return node._replace(
        lower=np.where(steep & (slope < 0.0), np.maximum(lower, upper - reach), lower),
        upper=np.where(steep & (slope > 0.0), np.minimum(upper, lower + reach), upper),
    )


def _rounded(state: State, point: Array) -> Array:
    domain = state.domain
    return domain.clip(np.where(domain.integer, point.round() + 0.0, point) if domain.has_integers else point)


def _fractional(state: State, node: Node, point: Array) -> Indices:
    """The variables to branch on; none if the point is whole."""
    distances = np.abs(point - (rounded := _rounded(state, point)))
    integer = state.domain.integer if state.domain.has_integers else False
    fractional = (distances > 0.0) & (node.lower < node.upper) & integer
    if (distances[fractional] > tolerances.INTEGRALITY).any():
        fractional &= distances > tolerances.INTEGRALITY
    elif fractional.any() and state.domain.is_feasible(rounded):  # else rounding leaks through a big M
        fractional[:] = False
    return np.flatnonzero(fractional)
