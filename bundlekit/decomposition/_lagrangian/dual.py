"""The dual function of a split program, as a sum of oracles, and the way back to the program's variables."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._programs.pieces import Block
from bundlekit.decomposition._lagrangian.dual_part import DualPart, Linking
from bundlekit.decomposition._lagrangian.restricted_master import Known
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._lagrangian.unblocked import UnblockedVariables, touched_rows
from bundlekit.decomposition.subproblem import Subproblem
from bundlekit.solvers._lp import LP


class _Kind(NamedTuple):
    """Identical blocks, with the linking `rows` that have entries in them, and those entries.

    Branching can tell them apart. `origin` is the place of their kind before any branch.
    """

    rows: Indices
    linking: Linking
    copies: list[Block]
    origin: int


#: For each kind of block before any branch, some of its solutions.
Columns: TypeAlias = list[list[Array]]


class Dual:
    """L(y) = the least of cost·x − y·(linking x − s), over the blocks and over s within the rows' limits.

    The caller sees the run, so y and L are in the caller's sign. A multiplier is then the rate at which the
    optimum changes with its row's limit.

    Attributes:
        distinct: How many blocks are solved.
        unblocked: The variables in no block.
    """

    def __init__(
        self, split: Split, kept: Domain, kinds: list[_Kind], unblocked: UnblockedVariables, deadline: float
    ) -> None:
        self._split, self._kept, self._kinds, self._deadline = split, kept, kinds, deadline
        self.distinct, self.unblocked = len(kinds), unblocked

    @staticmethod
    def of(split: Split, merge: bool, deadline: float) -> "Dual":
        """If blocks are to `merge`, identical ones are solved once."""
        by_column, kinds, kept = split.linking.matrix.tocsc(), dict[Hashable, _Kind](), split.kept
        for block in split.blocks:
            seconds_until(deadline)
            rows, linking = touched_rows(by_column[:, block.columns])
            key = _fingerprint(block, rows, linking) if merge else block.index
            kinds.setdefault(key, _Kind(rows, Linking(linking), [], len(kinds))).copies.append(block)
        return Dual(
            split, kept, list(kinds.values()), UnblockedVariables(split, kept.lower, kept.upper), deadline
        )

    def within(self, lower: Array, upper: Array, deadline: float) -> "Dual":
        """The dual function of the program with these tighter bounds."""
        kinds: dict[Hashable, _Kind] = {}
        for kind in self._kinds:
            for block in kind.copies:
                low, high = lower[block.columns], upper[block.columns]
                same = np.array_equal(low, block.lower) and np.array_equal(high, block.upper)
                alike = kinds.setdefault(
                    (kind.origin, low.tobytes(), high.tobytes()), kind._replace(copies=[])
                )
                alike.copies.append(block if same else attrs.evolve(block, lower=low, upper=high))
        kept = attrs.evolve(self._kept, lower=lower, upper=upper)
        return Dual(self._split, kept, list(kinds.values()), self.unblocked.within(lower, upper), deadline)

    def oracle(
        self, subproblem_of: Callable[[Block], Subproblem], inherited: Columns | None = None
    ) -> bk.Sum:
        """One part for each kind of block, weighted by its copies, and then the unblocked variables.

        The `inherited` solutions that lie within the blocks' bounds give free cuts.
        """
        parts: list[tuple[Any, float, Indices]] = []
        for rows, linking, copies, origin in self._kinds:
            block, sign = copies[0], self._split.program.sign
            offered = inherited[origin] if inherited else []
            obeying = [x for x in offered if ((block.lower <= x) & (x <= block.upper)).all()]
            part = DualPart(subproblem_of(block), linking, sign, self._deadline, obeying)
            parts.append((bk.OnDemand(part), len(copies), rows))
        parts += [(oracle, 1, rows) for oracle, rows, _ in self.unblocked.parts]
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
            run.primal, places + [[each] for _, _, each in self.unblocked.parts], strict=True
        ):
            point[np.array(columns)] = solution
        return point[:n] + self._along_rays(point[:n], run.x, seconds)

    def known(self, run: bk.Result) -> list[Known]:
        """The blocks' solutions behind the run's cuts; none unless every block has some."""
        by_kind = self._solutions(run, math.inf)
        known = [Known(kind.copies, np.array(each)) for kind, each in zip(self._kinds, by_kind, strict=True)]
        return known if all(by_kind) else []

    def columns(self, run: bk.Result, most_idle: float) -> Columns:
        """The solutions whose cuts have had weight in the last `most_idle` + 1 steps."""
        columns: list[dict[bytes, Array]] = [{} for _ in {kind.origin for kind in self._kinds}]
        for kind, solutions in zip(self._kinds, self._solutions(run, most_idle), strict=True):
            columns[kind.origin] |= {solution.tobytes(): solution for solution in solutions}
        return [list(each.values()) for each in columns]

    def spreads(self, run: bk.Result, average: Array) -> Array:
        """For each variable, the mean distance of the blocks' solutions from their `average`."""
        spreads, cuts = np.zeros(average.size), run.cuts.bundle
        for weight, primal in cuts.mixture(cuts.weights) if cuts else ():
            for part, solution in (primal or {}).items():
                for block in self._kinds[part].copies if part < self.distinct else ():
                    spreads[block.columns] += weight * np.abs(solution - average[block.columns])
        return spreads

    def _solutions(self, run: bk.Result, most_idle: float) -> list[list[Array]]:
        """For each kind, the different ones. A merged cut has an average, which is left out."""
        by_kind: list[dict[bytes, Array]] = [{} for _ in self._kinds]
        cuts = run.cuts.bundle
        for place in np.flatnonzero(cuts.idle <= most_idle).tolist() if cuts else ():
            for part, solution in ((cuts and cuts.primals[place]) or {}).items():
                if part < self.distinct:
                    by_kind[part][solution.tobytes()] = solution
        integer = [kind.copies[0].integer for kind in self._kinds]
        return [
            [x for x in distinct.values() if mask is None or (x == x.round())[mask].all()]
            for mask, distinct in zip(integer, by_kind, strict=True)
        ]

    def _along_rays(self, point: Array, multipliers: Array, seconds: float) -> Array | float:
        """The unbounded directions' share, which the master's weights do not hold: the cheapest repair."""
        split, linking = self._split, self._split.linking
        (m, n), cone, activity = linking.matrix.shape, self._kept.recession_cone(), linking.matrix @ point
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
