"""The method for a stage, unless the caller names one."""

import math
from collections.abc import Callable

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import master_for
from bundlekit._master.quadratic import ROUGHLY
from bundlekit.benders._metric import Reweighted, Weights
from bundlekit.benders._penalties import LastingSlack
from bundlekit.benders._prices import model_minimum
from bundlekit.benders._start import Start
from bundlekit.benders._structure import Structure
from bundlekit.components import (
    BalancedRule,
    Disaggregate,
    ProximalTree,
    SmallGap,
    State,
    Step,
    ToleranceLevelRule,
)

#: With integer blocks, their cuts are added up in this many groups.
TREE_GROUPS = 50
#: A null step brings a cut for every block, which is worth more than a shorter step. So t rises faster than
#: by default, and hardly falls.
RISE, FALL = 0.5, 0.03
#: The level's depth as a share of the tolerance. The proof takes the last calls, and need not go beyond it.
DEPTH = 0.95


@attrs.frozen(eq=False)
class EndOfStage(SmallGap):
    """A small gap, or lasting `slack`. Where a level set seems empty without proof, an LP gives the bound.

    The master's proof needs slopes that cancel to the last digits along every unbounded variable, such as a
    CVaR's threshold. The LP is checked as those of the blocks are, from which the slopes come.
    """

    seconds_left: Callable[[], float] = attrs.field(kw_only=True)
    slack: LastingSlack | None = attrs.field(kw_only=True)

    _in_checkpoints = "SmallGap"

    def done(self, state: State, step: Step) -> str | None:
        memory, cuts = state.memory(self), state.bundle
        if step.empty and step.bound == -math.inf and memory.get("cuts") != cuts.n_added:
            memory["cuts"] = cuts.n_added
            state.raise_bound(model_minimum(cuts, state.domain, self.seconds_left())[0])
        return super().done(state, step) or (self.slack.done(state, step) if self.slack else None)


def default_method(
    structure: Structure, start: Start, integer: bool, earlier: bk.Result | None, end: EndOfStage
) -> bk.Method:
    """For a stage that keeps the master's `integer` variables whole, or not, after an `earlier` one.

    The `end` is for a stage that has no integer variables, not even in its blocks.
    """
    first_t = earlier.history[-1].t if earlier and earlier.history else None
    first_t = first_t if first_t and math.isfinite(first_t) else None
    groups = TREE_GROUPS if structure.has_integer_blocks else None
    cuts = earlier.cuts.bundle if earlier else None
    # `DiagonalMetric` would undo our units: it sees each variable's price, but not its size.
    metric = Reweighted(first_t, weights=Weights(structure, start), earlier=cuts)
    if not integer:
        scaling, stopping = (None, SmallGap()) if structure.has_integer_blocks else (metric, end)
        rule = ToleranceLevelRule(BalancedRule(first_t, RISE, FALL), fraction=DEPTH, scaling=scaling)
        return bk.recipes.auto().replace(model=Disaggregate(groups), rule=rule, stopping=stopping)
    tree = bk.recipes.branch_and_cut(groups=groups)
    if not is_mostly_continuous(structure):
        return tree
    return tree.replace(model=Disaggregate(), stabilizer=ProximalTree(), rule=metric)


def master_solver(structure: Structure, method: bk.Method | str) -> str:
    """Our own methods do as well with rough steps, which take two thirds of the time."""
    name = master_for(sum(block.domain.matrix.nnz for block in structure.blocks))
    return ROUGHLY if (name, method) == ("interior", "auto") and not structure.has_integer_blocks else name


def is_mostly_continuous(structure: Structure) -> bool:
    """If so, the points of a search tree's nodes are too far off to be worth a call."""
    integer = structure.master.integer
    return not structure.has_integer_blocks and 2 * int(np.count_nonzero(integer)) < structure.cost.size
