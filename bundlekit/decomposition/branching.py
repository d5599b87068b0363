"""How a Lagrangian relaxation branches."""

import attrs

from bundlekit._core.tree import Candidates, Node
from bundlekit.components.base import a_kind_of
from bundlekit.components.branching import (
    BestBound,
    BranchingRule,
    DepthFirst,
    MostFractional,
    NodeOrder,
    Pseudocost,
)

__all__ = [
    "BestBound",
    "Branching",
    "BranchingRule",
    "Candidates",
    "DepthFirst",
    "MostFractional",
    "Node",
    "NodeOrder",
    "Pseudocost",
]


@attrs.frozen
class Branching:
    """For `branch=`, in place of True: the two strategies of the search.

    Attributes:
        rule: Chooses the variable to branch on.
        order: Chooses the node to solve next.
    """

    rule: BranchingRule = attrs.field(default=Pseudocost(), validator=a_kind_of(BranchingRule))
    order: NodeOrder = attrs.field(default=BestBound(), validator=a_kind_of(NodeOrder))
