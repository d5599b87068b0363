"""The dual function of a split program, as a sum of oracles, and the way back to the program's variables."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._programs.pieces import Block
from bundlekit.decomposition._lagrangian.dual_part import DualPart
from bundlekit.decomposition._lagrangian.restricted_master import Known
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._lagrangian.unblocked import UnblockedVariables, touched_rows
from bundlekit.decomposition.subproblem import Subproblem
from bundlekit.solvers._lp import LP


class _Kind(NamedTuple):
    """Identical blocks, with the linking `rows` that have entries in them, and those entries."""

    rows: Indices
    linking: Sparse
    copies: list[Block]


class Dual:
    """L(y) = the least of cost·x − y·(linking x − s), over the blocks and over s within the rows' limits.

    The caller sees the run, so y and L are in the caller's sign. A multiplier is then the rate at which the
    optimum changes with its row's limit. If blocks are to `merge`, identical ones are solved once.

    Attributes:
        distinct: How many blocks are solved.
        unblocked: The variables in no block.
    """

    def __init__(self, split: Split, merge: bool, deadline: float) -> None:
        self._split, self._deadline, self.unblocked = split, deadline, UnblockedVariables(split)
        by_column, kinds = split.linking.matrix.tocsc(), dict[Hashable, _Kind]()
        for block in split.blocks:
            seconds_until(deadline)
            rows, linking = touched_rows(by_column[:, block.columns])
            key = _fingerprint(block, rows, linking) if merge else block.index
            kinds.setdefault(key, _Kind(rows, linking, [])).copies.append(block)
        self._kinds, self.distinct, self._boxes = list(kinds.values()), len(kinds), self.unblocked.parts()

    def oracle(self, subproblem_of: Callable[[Block], Subproblem]) -> bk.Sum:
        """One part for each kind of block, weighted by its copies, and then the unblocked variables."""
        parts: list[tuple[Any, float, Indices]] = []
        for rows, linking, copies in self._kinds:
            part = DualPart(subproblem_of(copies[0]), linking, self._split.program.sign, self._deadline)
            parts.append((bk.OnDemand(part), len(copies), rows))
        parts += [(oracle, 1, rows) for oracle, rows, _ in self._boxes]
        oracles, weights, variables = zip(*parts, strict=True)
        return bk.Sum(oracles, weights, variables=variables)

    def convexified(self, run: bk.Result, seconds: float) -> Array | None:
        """The blocks' solutions, averaged with the master's weights."""
        if run.primal is None or any(solution is None for solution in run.primal):
            return None
        m, n = self._split.linking.matrix.shape
        point = np.empty(n + m)
        places = [[block.columns for block in kind.copies] for kind in self._kinds]
        for solution, columns in zip(
            run.primal, places + [[each] for _, _, each in self._boxes], strict=True
        ):
            point[np.array(columns)] = solution
        return point[:n] + self._along_rays(point[:n], run.x, seconds)

    def known(self, run: bk.Result) -> list[Known]:
        """The blocks' solutions behind the run's cuts; none unless every block has some."""
        by_kind: list[dict[bytes, Array]] = [{} for _ in self._kinds]
        for primal in run.cuts.bundle.primals if run.cuts.bundle else ():
            for part, solution in (primal or {}).items():
                if part < self.distinct:
                    by_kind[part][solution.tobytes()] = solution
        known = []
        for (_, _, copies), distinct in zip(self._kinds, by_kind, strict=True):
            solutions = np.array(list(distinct.values())).reshape(-1, copies[0].columns.size)
            if copies[0].has_integers:  # a merged cut has an average
                solutions = solutions[(solutions == solutions.round())[:, copies[0].integer].all(axis=1)]
            known.append(Known(copies, solutions))
        return known if all(len(each.solutions) for each in known) else []

    def _along_rays(self, point: Array, multipliers: Array, seconds: float) -> Array | float:
        """The unbounded directions' share, which the master's weights do not hold: the cheapest repair."""
        split, linking = self._split, self._split.linking
        (m, n), cone, activity = linking.matrix.shape, split.kept.recession_cone(), linking.matrix @ point
        if (cone.lower == cone.upper).all():
            return 0.0
        misses = sparse.hstack([sparse.eye_array(m), -sparse.eye_array(m)])
        kept = [[cone.matrix, None]] if cone.n_rows else []
        repairs = Domain(
            np.append(cone.lower, np.zeros(2 * m)),
            np.append(cone.upper, np.full(2 * m, math.inf)),
            sparse.block_array([*kept, [linking.matrix, misses]], format="csr"),
            np.append(cone.row_lower, linking.row_lower - activity),
            np.append(cone.row_upper, linking.row_upper - activity),
        )
        # Any price on a miss that is above the row's multiplier keeps this LP bounded.
        prices = np.tile(1.5 * np.abs(multipliers) + 1e-3 * (np.abs(multipliers).max() or 1.0), 2)
        lp = LP(repairs, np.append(split.program.cost, prices), solver=split.solver, presolve=True)
        return next((repair[:n] for repair in lp.solve(seconds).points), 0.0)


def _fingerprint(block: Block, rows: Indices, linking: Sparse) -> tuple[bytes, ...]:
    arrays = [block.cost, rows, block.lower, block.upper, block.row_lower, block.row_upper]
    arrays += [
        part for matrix in (block.matrix, linking) for part in (matrix.data, matrix.indices, matrix.indptr)
    ]
    return *(array.tobytes() for array in arrays), block.integer.tobytes() if block.has_integers else b""
