"""Our own subproblem for Benders decomposition."""

import functools

import attrs

from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit.decomposition._benders.block_lp import BlockLP
from bundlekit.decomposition._benders.implications import with_implications
from bundlekit.decomposition._benders.integer_block import solve_integer_block
from bundlekit.decomposition.subproblem import Block, Reply, Request, Subproblem
from bundlekit.solvers.backend import Backend


class LinearSubproblem(Subproblem):
    """The arguments are those of `BlockLP`. An integer block's links have to be binary."""

    def __init__(self, block: Block, sizes: Array, accuracy: float, solver: Backend, name: str) -> None:
        super().__init__(block)
        self._sizes, self._accuracy, self._solver, self._name = sizes, accuracy, solver, name

    def solve(self, request: Request) -> Reply | Infeasible:
        assert request.penalties is not None
        reply = self._lp.solve(request.x, request.penalties, request.elastic, request.deadline)
        if isinstance(reply, Infeasible) or not self.block.has_integers:
            return reply
        if request.relaxed or (reply.bound or 0.0) > request.ceiling:
            return attrs.evolve(reply, point=None, duals=None)
        return solve_integer_block(self.block, request, reply, self._solver, self._name)

    @functools.cached_property
    def _lp(self) -> BlockLP:
        block = with_implications(self.block) if self.block.has_integers else self.block
        return BlockLP(block, self._sizes, self._accuracy, self._solver, self._name)
