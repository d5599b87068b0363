"""The variables on which a node of the Lagrangian dual can be split.

An average of a block's solutions is itself one if its integer variables are whole. So branching on those
alone ends at the optimum. But where rows say that blocks have copies of one variable, as the scenarios have
of the first stage, one branch on all copies does the work of many (Carøe and Schultz 1999).
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.numerics import Array, Indices, sums_by
from bundlekit._core.tree import Candidates, Node, Tree
from bundlekit._programs.pieces import pieces_of
from bundlekit.decomposition._lagrangian.fixing import AGREEMENT
from bundlekit.decomposition._lagrangian.split import Split

#: Splitting a continuous variable by value need never end. So it stops once the blocks' disagreement on the
#: variable is below this share of the largest so far.
LEAST_SPREAD = 0.02


class Choice(NamedTuple):
    candidates: Candidates
    integer: bool


class Variables:
    """Those of the `split` program. `widest` is updated in place: each variable's largest spread so far."""

    def __init__(self, split: Split, widest: Array, is_linear: bool) -> None:
        linking, n = split.linking, split.program.cost.size
        self._widest, self._is_linear = widest, is_linear
        self.integer = split.kept.integer if split.kept.has_integers else np.zeros(n, dtype=bool)
        self._blocks = np.full(n, len(split.blocks))
        for block in split.blocks:
            self._blocks[block.columns] = block.index
        self._in_block = self._blocks < len(split.blocks)
        pairs = np.diff(linking.matrix.indptr) == 2
        equal = (
            pairs
            & (linking.matrix.sum(axis=1) == 0.0)
            & (linking.row_lower == 0.0)
            & (linking.row_upper == 0.0)
        )
        rows = linking.matrix[equal]
        rows.eliminate_zeros()
        self._classes = pieces_of(rows)[0]
        self._sizes = sums_by(self._classes, self._in_block.astype(float))[self._classes]
        members = np.flatnonzero(self._in_block & (self._sizes > 1))
        self._shared = members[np.unique(self._classes[members], return_index=True)[1]]

    def tied_to(self, variable: int) -> Indices:
        """The variable, and its copies in the blocks."""
        copies = (self._classes == self._classes[variable]) & self._in_block
        return np.append(np.flatnonzero(copies), variable)

    def is_nearly_whole(self, average: Array) -> bool:
        return not self._fractional(average, AGREEMENT).any()

    def choice(self, tree: Tree, node: Node, average: Array, spreads: Callable[[], Array]) -> Choice | None:
        """The best kind of candidates that the node has."""
        kinds = self._kinds(tree, node, np.clip(average, node.lower, node.upper), spreads)
        return next((kind for kind in kinds if kind.candidates.variables.size), None)

    def _kinds(
        self, tree: Tree, node: Node, average: Array, spreads: Callable[[], Array]
    ) -> Iterator[Choice]:
        def by_integrality(variables: Indices, values: Array, least: float) -> Choice:
            chosen = variables[self._fractional(values, least)[variables]]
            return Choice(tree.candidates(chosen, values[chosen]), True)

        def by_value(variables: Indices, values: Array, spread: Array, least: float, integer: bool) -> Choice:
            np.maximum(self._widest, spread, out=self._widest)
            inside = (node.lower < values) & (values < node.upper) & (self.integer == integer)
            wide = spread > np.maximum(least * self._widest, tolerances.REPAIRABLE * np.abs(values))
            chosen = variables[(inside & wide)[variables]]
            distances = np.tile(spread[chosen] / self._widest[chosen], (2, 1))
            return Choice(tree.candidates(chosen, values[chosen], distances), integer)

        every = np.arange(average.size)
        if self._shared.size:
            yield by_integrality(self._shared, means := self._class_means(average), AGREEMENT)
            unsettled = sums_by(self._blocks, self._fractional(average, AGREEMENT))[self._blocks] > 0.0
            yield by_value(self._shared, means, self._class_means(spreads() * unsettled), LEAST_SPREAD, False)
        yield by_integrality(every, average, AGREEMENT)
        yield by_integrality(every, average, tolerances.REPAIRABLE)
        # An extra cost need not be convex, so an average can cost more than its terms.
        if not self._is_linear:
            yield by_value(every, average, spreads(), tolerances.REPAIRABLE, True)
            yield by_value(every, average, spreads(), tolerances.REPAIRABLE, False)

    def _fractional(self, values: Array, least: float) -> Any:
        return self.integer & (np.abs(values - values.round()) > least)

    def _class_means(self, values: Any) -> Array:
        return sums_by(self._classes, values * self._in_block)[self._classes] / np.maximum(self._sizes, 1.0)
