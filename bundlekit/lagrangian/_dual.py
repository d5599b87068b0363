"""The dual function of a block program, as a sum of oracles, and the way back to the program's variables."""

import math
from typing import Any

import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._highs import LP
from bundlekit._programs.block import BlockProgram
from bundlekit._programs.pieces import Block, split, unblocked_columns
from bundlekit.lagrangian._block_oracle import BlockOracle, BlockSolver, Deadlines, Effort
from bundlekit.lagrangian._restricted_master import Known
from bundlekit.lagrangian._unblocked import UnblockedVariables, touched_rows


class Dual:
    """L(y) = the optimum of cost·x − y·(linking x − s), over the blocks and over s within the rows' limits.

    So a multiplier is the rate at which the optimum changes with its row's limit. L is concave for a
    program that is minimised, and convex otherwise.

    Attributes:
        sign: 1 if the program is minimised, and −1 otherwise.
        blocks: All blocks.
        distinct: How many are left when identical ones count once.
        unblocked: The variables in no block.
    """

    def __init__(self, program: BlockProgram, deadline: float = math.inf) -> None:
        self._program, self.sign = program, -1.0 if program.maximize else 1.0
        self.blocks = split(program.domain, deadline)
        self.unblocked = UnblockedVariables(
            program, unblocked_columns(program.cost.size, self.blocks), self.sign
        )
        linking = program.linking.tocsc()
        self._kinds: dict[tuple[bytes, ...], tuple[Indices, Sparse, list[Block]]] = {}
        for block in self.blocks:
            seconds_until(deadline)
            rows, coupling = touched_rows(linking[:, block.columns])
            key = _fingerprint(block, program.cost[block.columns], rows, coupling)
            self._kinds.setdefault(key, (rows, coupling, []))[2].append(block)
        self.distinct = len(self._kinds)
        self._boxes = self.unblocked.parts()

    def oracle(self, deadlines: Deadlines, solver: BlockSolver | None) -> bk.Sum:
        """One part for each kind of block, weighted by its copies, and then the unblocked variables."""
        parts: list[tuple[Any, float, Indices]] = []
        effort = Effort()
        for rows, coupling, (block, *copies) in self._kinds.values():
            oracle = BlockOracle(
                block, self._program.cost[block.columns], coupling, self.sign, deadlines, solver, effort
            )
            parts.append((bk.OnDemand(oracle), 1 + len(copies), rows))
        parts += [(oracle, 1, rows) for oracle, rows, _ in self._boxes]
        oracles, weights, variables = zip(*parts, strict=True)
        return bk.Sum(oracles, weights, variables=variables)

    def convexified(self, run: bk.Result, seconds: float) -> Array | None:
        """The blocks' solutions, averaged with the master's weights."""
        if run.primal is None or any(solution is None for solution in run.primal):
            return None
        program = self._program
        point = np.empty(program.cost.size + program.linking_lower.size)
        places = [[block.columns for block in copies] for _, _, copies in self._kinds.values()]
        for solution, own in zip(
            run.primal, places + [[columns] for _, _, columns in self._boxes], strict=True
        ):
            point[np.array(own)] = solution
        point = point[: program.cost.size]
        return point + self._along_rays(point, run.x, seconds)

    def known(self, run: bk.Result) -> list[Known]:
        """The blocks' solutions behind the run's cuts; none unless every block has some."""
        found: list[dict[bytes, Array]] = [{} for _ in self._kinds]
        for primal in run.cuts.bundle.primals if run.cuts.bundle else ():
            for part, solution in (primal or {}).items():
                if part < self.distinct:
                    found[part][solution.tobytes()] = solution
        known = []
        for (_, _, copies), own in zip(self._kinds.values(), found, strict=True):
            solutions = np.array(list(own.values())).reshape(-1, copies[0].columns.size)
            if copies[0].has_integers:  # a merged cut has an average
                solutions = solutions[(solutions == solutions.round())[:, copies[0].integer].all(axis=1)]
            known.append(Known(copies, solutions))
        return known if all(len(each.solutions) for each in known) else []

    def _along_rays(self, point: Array, multipliers: Array, seconds: float) -> Array | float:
        """The unbounded directions' share, which the master's weights do not hold: the cheapest repair."""
        program, (m, n) = self._program, self._program.linking.shape
        cone, activity = program.domain.recession_cone(), program.linking @ point
        if (cone.lower == cone.upper).all():
            return 0.0
        misses = sparse.hstack([sparse.eye_array(m), -sparse.eye_array(m)])
        kept = [[cone.matrix, None]] if cone.n_rows else []
        repairs = Domain(
            np.append(cone.lower, np.zeros(2 * m)),
            np.append(cone.upper, np.full(2 * m, math.inf)),
            sparse.block_array([*kept, [program.linking, misses]], format="csr"),
            np.append(cone.row_lower, program.linking_lower - activity),
            np.append(cone.row_upper, program.linking_upper - activity),
        )
        # Any price on a miss that is above the row's multiplier keeps this LP bounded.
        prices = np.tile(1.5 * np.abs(multipliers) + 1e-3 * (np.abs(multipliers).max() or 1.0), 2)
        found = LP(repairs, np.append(self.sign * program.cost, prices), presolve="choose").solve(seconds)
        return found.points[0][:n] if found.points else 0.0


def _fingerprint(block: Block, cost: Array, rows: Indices, coupling: Sparse) -> tuple[bytes, ...]:
    arrays = [cost, rows, block.lower, block.upper, block.row_lower, block.row_upper]
    arrays += [
        part for matrix in (block.matrix, coupling) for part in (matrix.data, matrix.indices, matrix.indptr)
    ]
    return *(array.tobytes() for array in arrays), block.integer.tobytes() if block.has_integers else b""
