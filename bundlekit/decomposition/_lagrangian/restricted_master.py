"""The best combination of the solutions that the blocks have given.

Solutions of a block that agree in their integer variables form a *pattern*, and any average of them is a
solution too. Each block chooses one pattern, and an average within it. Identical blocks choose together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices
from bundlekit._programs.pieces import Block, unblocked_columns
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.solvers._lp import LP
from bundlekit.solvers._mip import MIP

#: A linking row may be missed at this many times the largest multiplier, so that there is always a choice.
MISS_PRICE = 10.0


class Known(NamedTuple):
    """Identical blocks, and solutions of any one of them, as rows."""

    copies: list[Block]
    solutions: Array


class RestrictedMaster:
    """Its variables are the solutions' weights, the patterns' counts, those in no block, and the misses."""

    def __init__(self, split: Split, known: list[Known], multipliers: Array) -> None:
        linking, kept, cost, m = (
            split.linking.matrix.tocsc(),
            split.kept,
            split.program.cost,
            split.linking.n_rows,
        )
        self._known, self._kept, self._solver = known, kept, split.solver
        self._rest = rest = unblocked_columns(cost.size, split.blocks)
        spread = sparse.block_diag([sparse.coo_array(each.solutions.T) for each in known], format="csr")
        columns = np.concatenate([each.copies[0].columns for each in known])
        self._patterns, kinds = _patterns(known)
        counts, size, count = np.array([len(each.copies) for each in known]), self._patterns.size, kinds.size
        members, choices = (
            sparse.csr_array((np.ones(of.size), (of, np.arange(of.size)))) for of in (self._patterns, kinds)
        )
        eye, self._first, limits = sparse.eye_array(m), size + count, np.append(np.zeros(count), counts)
        matrix = sparse.block_array(
            [
                [linking[:, columns] @ spread, None, linking[:, rest], eye, -eye],
                [members, -sparse.eye_array(count), None, None, None],
                [None, choices, None, None, None],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        integer = np.concatenate([np.zeros(size), np.ones(count), kept.integer[rest], np.zeros(2 * m)]) > 0.0
        self._domain = Domain(
            np.concatenate([np.zeros(size + count), kept.lower[rest], np.zeros(2 * m)]),
            np.concatenate(
                [counts[kinds[self._patterns]], counts[kinds], kept.upper[rest], np.full(2 * m, math.inf)]
            ),
            matrix,
            np.append(split.linking.row_lower, limits),
            np.append(split.linking.row_upper, limits),
            integer,
        )
        prices = np.full(2 * m, MISS_PRICE * (float(np.abs(multipliers).max()) or 1.0))
        self._cost = np.concatenate([cost[columns] @ spread, np.zeros(count), cost[rest], prices])

    def average(self, seconds: float) -> Array | None:
        """The best average of each block's solutions. It meets the linking rows if it can."""
        lp = LP(self._domain, self._cost, solver=self._solver, accuracy=tolerances.DEFAULT, presolve=True)
        points = lp.solve(seconds, persist=False).points
        return self._point(points[0], integral=False) if points else None

    def choice(self, seconds: float, abs_gap: float) -> Array | None:
        """The best solution in which each block has one pattern."""
        mip = MIP(self._domain, solver=self._solver, of_cuts=True)
        points = mip.solve(self._cost, seconds, abs_gap=abs_gap, searches=1).points
        return self._point(points[0], integral=True) if points else None

    def _point(self, variables: Array, *, integral: bool) -> Array:
        point, start = np.empty(self._kept.lower.size), 0
        point[self._rest] = variables[self._first : self._first + self._rest.size]
        for copies, solutions in self._known:
            places, start = slice(start, start + len(solutions)), start + len(solutions)
            weights, labels = variables[places], self._patterns[places]
            used = np.unique(labels)
            chosen = (
                used.repeat(variables[self._patterns.size + used].astype(int))
                if integral
                else [None] * len(copies)
            )
            for block, label in zip(copies, chosen, strict=True):
                shares = weights * (labels == label) if integral else weights
                point[block.columns] = shares @ solutions / shares.sum()
        return np.where(self._kept.integer, point.round(), point) if integral else point


def _patterns(known: list[Known]) -> tuple[Indices, Indices]:
    """Each solution's pattern, and each pattern's place in `known`."""
    numbers: dict[tuple[int, bytes], int] = {}
    patterns = [
        numbers.setdefault(
            (kind, solution[copies[0].integer].tobytes() if copies[0].has_integers else b""), len(numbers)
        )
        for kind, (copies, solutions) in enumerate(known)
        for solution in solutions + 0.0
    ]
    return np.array(patterns), np.array([kind for kind, _ in numbers])
