"""The search tree of branch and bound, with its pseudocosts."""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.numerics import Array, Indices

#: A gain counts as made over at least this distance, so that a nearly integer value distorts no pseudocost.
LEAST_DISTANCE = 0.01


class Node(NamedTuple):
    """The part of a minimisation that lies within some bounds on the variables.

    Attributes:
        bound: No solution in it costs less.
        number: A newer node has a lower one.
        lower: The variables' lower bounds, and `upper` their upper ones.
        branch: What has made it: a variable, 0 for down or 1 for up, and the distance that this moves the
            variable. None for the root, and once the node has been solved.
        start: What its parent has left for solving it.
    """

    bound: float
    number: int
    lower: Array
    upper: Array
    branch: tuple[int, int, float] | None = None
    start: Any = None


class Candidates(NamedTuple):
    """The variables on which a node can be split.

    Attributes:
        variables: Their places in the program.
        values: Theirs in the node's relaxation.
        distances: Two rows: how far the branch down moves each variable, and how far the branch up.
        pseudocosts: Two rows likewise: the mean rise of the bound for each unit of that distance, so far.
    """

    variables: Indices
    values: Array
    distances: Array
    pseudocosts: Array


class Tree:
    """It keeps all that it knows in `memory`, which a checkpoint can hold.

    Attributes:
        nodes: Those that wait, as a heap: the first has the lowest bound.
    """

    def __init__(self, memory: dict[str, Any]) -> None:
        self._memory = memory
        self.nodes: list[Node] = memory["nodes"]

    @staticmethod
    def planted(memory: dict[str, Any], root: Node) -> "Tree":
        """A new tree, in which only the `root` waits."""
        memory.update(nodes=[root], count=0, gains=np.zeros((2, 2, root.lower.size)))
        return Tree(memory)

    @property
    def bound(self) -> float:
        """The lowest of the nodes that wait."""
        return self.nodes[0].bound if self.nodes else math.inf

    def push(self, node: Node) -> None:
        """Have the node wait."""
        heapq.heappush(self.nodes, node)

    def pop(self, place: int = 0) -> Node:
        """Take out the node at this place in `nodes`."""
        if not place:
            return heapq.heappop(self.nodes)
        node = self.nodes.pop(place)
        heapq.heapify(self.nodes)
        return node

    def solved(self, node: Node, bound: float) -> Node:
        """The node with the bound that solving it has given. The pseudocosts learn from the rise."""
        if node.branch and math.isfinite(bound - node.bound):
            variable, side, distance = node.branch
            self._memory["gains"][:, side, variable] += max(bound - node.bound, 0.0) / distance, 1.0
        return node._replace(bound=max(bound, node.bound), branch=None)

    def candidates(self, variables: Indices, values: Array, distances: Array | None = None) -> Candidates:
        """By default the `distances` are those to the next integers."""
        if distances is None:
            distances = np.array([shares := values - np.floor(values), 1.0 - shares])
        sums, counts = self._memory["gains"]
        overall = sums.sum() / max(counts.sum(), 1.0) or 1.0  # it counts as one branch of each variable
        pseudocosts = (sums[:, variables] + overall) / (counts[:, variables] + 1.0)
        return Candidates(variables, values, distances, pseudocosts)

    def children(
        self, node: Node, candidates: Candidates, place: int, *, integer: bool = True, tied: Any = None
    ) -> list[Node]:
        """The two branches on a candidate, the nearer one first. The `tied` variables get its bounds too."""
        variable, value = int(candidates.variables[place]), float(candidates.values[place])
        down, up = candidates.distances[:, place].tolist()
        lower, upper, changed = node.lower.copy(), node.upper.copy(), variable if tied is None else tied
        upper[changed] = np.minimum(upper[changed], math.floor(value) if integer else value)
        lower[changed] = np.maximum(lower[changed], math.floor(value) + 1.0 if integer else value)
        least = LEAST_DISTANCE if integer else 0.0
        count = self._memory["count"] = self._memory["count"] + 2
        children = [
            node._replace(number=-count, upper=upper, branch=(variable, 0, max(down, least))),
            node._replace(number=-count - 1, lower=lower, branch=(variable, 1, max(up, least))),
        ]
        return children[::-1] if down >= up else children
