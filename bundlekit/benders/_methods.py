"""The method for a stage, unless the caller names one."""

import numpy as np

import bundlekit as bk
from bundlekit.benders._structure import Structure
from bundlekit.components import (
    BalancedRule,
    ConstantRule,
    Disaggregate,
    ProximalTree,
    SmallGap,
    ToleranceLevelRule,
)

#: With integer blocks, their cuts are added up in this many groups.
TREE_GROUPS = 50


def default_method(structure: Structure, integer: bool, first_t: float | None) -> bk.Method:
    """For a stage that keeps the master's `integer` variables whole, or not."""
    groups = TREE_GROUPS if structure.has_integer_blocks else None
    if integer and is_mostly_continuous(structure):
        steady = {"stabilizer": ProximalTree(), "rule": ConstantRule(first_t)}
        return bk.recipes.branch_and_cut().replace(model=Disaggregate(), **steady)
    if integer:
        return bk.recipes.branch_and_cut(groups=groups)
    # Our units know each variable's size as well as its price. A metric from the slopes alone would undo
    # them.
    rule = ToleranceLevelRule(BalancedRule(first_t))
    return bk.recipes.auto().replace(model=Disaggregate(groups), rule=rule, stopping=SmallGap())


def is_mostly_continuous(structure: Structure) -> bool:
    """If so, the points of a search tree's nodes are too far off to be worth a call."""
    integer = structure.master.integer
    return not structure.has_integer_blocks and 2 * int(np.count_nonzero(integer)) < structure.cost.size
