"""The strategies of a search tree: which variable to branch on, and which node to solve next."""

import abc
import numbers
from collections.abc import Sequence
from typing import Any

import attrs

from bundlekit._core.tree import Candidates, Node


class BranchingRule(abc.ABC):
    """Chooses the variable on which a node is split. Any choice is right; a good one keeps the tree small."""

    __slots__ = ()

    @abc.abstractmethod
    def choose(self, candidates: Candidates) -> int:
        """A place among the `candidates`, of which there is at least one."""


@attrs.frozen
class MostFractional(BranchingRule):
    """The variable that both branches move furthest."""

    def choose(self, candidates: Candidates) -> int:
        return int(candidates.distances.min(axis=0).argmax())


@attrs.frozen
class Pseudocost(BranchingRule):
    """The largest product of the two gains that earlier branches suggest (Achterberg 2007)."""

    def choose(self, candidates: Candidates) -> int:
        return int((candidates.distances * candidates.pseudocosts).prod(axis=0).argmax())


class NodeOrder(abc.ABC):
    """Chooses the node to solve next."""

    __slots__ = ()

    @abc.abstractmethod
    def choose(self, nodes: Sequence[Node]) -> int:
        """A place among the waiting `nodes`. The first of them has the lowest bound."""


@attrs.frozen
class BestBound(NodeOrder):
    """The node with the lowest bound. That takes few nodes, and raises the program's bound steadily."""

    def choose(self, nodes: Sequence[Node]) -> int:
        return 0


@attrs.frozen
class DepthFirst(NodeOrder):
    """The newest node. Few nodes wait, and solutions come early, but the program's bound rises late."""

    def choose(self, nodes: Sequence[Node]) -> int:
        return min(range(len(nodes)), key=lambda place: nodes[place].number)


def chosen_by(strategy: BranchingRule | NodeOrder, among: Any, count: int) -> int:
    place = strategy.choose(among)
    if not (isinstance(place, numbers.Integral) and 0 <= place < count):
        raise ValueError(
            f"{type(strategy).__name__}.choose returned {place!r}; it must be a place from 0 to {count - 1}"
        )
    return int(place)
