"""The method for a stage, unless the caller names one."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit.components import (
    BalancedRule,
    CenteredLevel,
    Disaggregate,
    ProximalTree,
    SmallGap,
    State,
    Step,
    ToleranceLevelRule,
)
from bundlekit.decomposition._benders.metric import Reweighted, Weights
from bundlekit.decomposition._benders.prices import model_minimum
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.start import Start
from bundlekit.decomposition._driver import MANY_ENTRIES, master_for

#: With integer blocks, their cuts are added up in this many groups.
TREE_GROUPS = 50
#: A null step brings a cut for every block, which is worth more than a shorter step. So t rises faster than
#: by default, and hardly falls.
RISE, FALL = 0.5, 0.03
#: A large master is solved only to this share of its predicted decrease. That takes two thirds of the time,
#: and its points lie further inside the model, which saves calls too.
MASTER_TOL = 0.06
#: Beyond this many `Split.links_per_cut`, a run takes many calls. Steps to the centre then need fewer than
#: proximal ones, and on few workers it is faster not to split at all.
MANY_LINKS = 2.0


@attrs.frozen(eq=False)
class SmallGapByLP(SmallGap):
    """Where a level set seems empty, or the model's minimum high, without proof, an LP gives the bound.

    The master's proof needs slopes that cancel to the last digits along every unbounded variable, such as a
    CVaR's threshold. The LP is checked as those of the blocks are, from which the slopes come.

    Attributes:
        steps_minimize: Whether each step's aggregate cut is that of the model's minimum. That is then worth
            proving whenever the gap has halved.
    """

    seconds: Callable[[], float] = attrs.field(kw_only=True)
    steps_minimize: bool = attrs.field(default=False, kw_only=True)

    def done(self, state: State, step: Step) -> str | None:
        memory, cuts = state.memory(self), state.bundle
        allowed = state.tolerance(tolerances.DEFAULT) * (1.0 + abs(step.center_value))
        halved = self.steps_minimize and step.aggregate_error < max(
            0.5 * memory.get("gap", math.inf), allowed
        )
        if (step.empty or halved) and step.bound == -math.inf and memory.get("cuts") != cuts.n_added:
            memory.update(cuts=cuts.n_added, gap=step.aggregate_error)
            state.raise_bound(model_minimum(cuts, state.domain, self.seconds())[0])
        return super().done(state, step)


def suits_centering(split: Split) -> bool:
    return not split.has_integer_blocks and split.entries >= MANY_ENTRIES and split.links_per_cut > MANY_LINKS


def centered_method(start: Start, seconds: Callable[[], float]) -> bk.Method:
    """For a stage without integer variables."""
    return bk.recipes.centered_level().replace(
        stabilizer=CenteredLevel(sizes=start.sizes / start.units),
        stopping=SmallGapByLP(seconds=seconds, steps_minimize=True),
    )


def default_method(
    split: Split, start: Start, domain: Domain, earlier: bk.Result | None, seconds: Callable[[], float]
) -> bk.Method:
    """For a stage over this `domain`, after an `earlier` one."""
    first_t = earlier.history[-1].t if earlier and earlier.history else None
    first_t = first_t if first_t and math.isfinite(first_t) else None
    groups = TREE_GROUPS if split.has_integer_blocks else None
    # `DiagonalMetric` would undo our units: it sees each variable's price, but not its size.
    metric = Reweighted(
        first_t, weights=Weights(split, start), earlier=earlier.cuts.bundle if earlier else None
    )
    if not domain.has_integers:
        scaling = None if split.has_integer_blocks else metric
        rule = ToleranceLevelRule(BalancedRule(first_t, RISE, FALL), scaling=scaling)
        stopping = SmallGap() if split.has_integer_blocks else SmallGapByLP(seconds=seconds)
        return bk.recipes.auto().replace(model=Disaggregate(groups), rule=rule, stopping=stopping)
    tree = bk.recipes.branch_and_cut(groups=groups)
    if not is_mostly_continuous(split):
        return tree
    return tree.replace(model=Disaggregate(), stabilizer=ProximalTree(), rule=metric)


def master_keywords(split: Split, callers_method: bk.Method | None) -> dict[str, Any]:
    master = master_for(split.entries)
    roughly = master == "interior" and callers_method is None and not split.has_integer_blocks
    return {"master": master, "master_tol": MASTER_TOL if roughly else None}


def is_mostly_continuous(split: Split) -> bool:
    """If so, the points of a search tree's nodes are too far off to be worth a call."""
    return not split.has_integer_blocks and 2 * int(np.count_nonzero(split.master.integer)) < split.cost.size
