"""Our own subproblem for Benders decomposition."""

import functools

import attrs

from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit.decomposition._benders.block_lp import BlockLP
from bundlekit.decomposition._benders.implications import with_implications
from bundlekit.decomposition._benders.integer_block import integer_cut, solve_integer_block
from bundlekit.decomposition.subproblem import Block, Reply, Request, Subproblem
from bundlekit.solvers.backend import Backend

#: The share of the way to the middle at which that cut is taken.
PERTURBATION = 1e-3


class LinearSubproblem(Subproblem):
    """The arguments are those of `BlockLP`. An integer block's links have to be binary."""

    def __init__(self, block: Block, sizes: Array, accuracy: float, solver: Backend, name: str) -> None:
        super().__init__(block)
        self._sizes, self._accuracy, self._solver, self._name = sizes, accuracy, solver, name

    def solve(self, request: Request) -> Reply | Infeasible:
        searching = self.block.has_integers and not request.relaxed
        cut = self._pareto_cut(request) if searching else None
        if cut and (cut.bound or 0.0) > request.ceiling:
            return cut
        reply = self._relax(request, request.x)
        if isinstance(reply, Infeasible) or not self.block.has_integers:
            return reply
        if not searching or (reply.bound or 0.0) > request.ceiling:
            return attrs.evolve(reply, point=None, duals=None)
        solution = solve_integer_block(self.block, request, reply, self._solver, self._name)
        if isinstance(solution, Infeasible):
            return solution
        return integer_cut(cut or reply, request.x, *solution)

    def _pareto_cut(self, request: Request) -> Reply | None:
        """Of the many cuts at a binary x, one that is high in the middle of the box (Magnanti and Wong)."""
        step = PERTURBATION * (0.5 - request.x)
        if isinstance(near := self._relax(request, request.x + step), Infeasible):
            return None
        assert near.bound is not None
        assert near.slope is not None
        return Reply(None, slope=near.slope, bound=near.bound - float(near.slope @ step))

    def _relax(self, request: Request, x: Array) -> Reply | Infeasible:
        assert request.penalties is not None
        return self._lp.solve(x, request.penalties, request.elastic, request.deadline)

    @functools.cached_property
    def _lp(self) -> BlockLP:
        block = with_implications(self.block) if self.block.has_integers else self.block
        return BlockLP(block, self._sizes, self._accuracy, self._solver, self._name)
