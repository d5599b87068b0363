"""A caller's subproblem, held to its contract, with our own behind it."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.digest import digest
from bundlekit._core.domain import Domain
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import Array
from bundlekit._programs.pieces import with_copies
from bundlekit._programs.program import Program
from bundlekit.decomposition._benders.integer_block import integer_cut
from bundlekit.decomposition.subproblem import Block, Reply, Request, Subproblem
from bundlekit.solvers._repair import admitted

if TYPE_CHECKING:  # a worker needs this module, and not the driver
    from bundlekit.decomposition._driver import Driver

Factory: TypeAlias = Callable[[Block], Subproblem | None]


def callers_subproblems(
    factory: Factory | None, program: Program, blocks: Sequence[Block], driver: "Driver"
) -> list[Subproblem | None]:
    """For each block, what the `factory` makes of it, or None. A checkpoint has to be of the same ones."""
    made: list[Subproblem | None] = [None] * len(blocks)
    for block in blocks if factory else ():
        assert factory
        names = list(map(program.column_name, block.columns.tolist()))
        made[block.index] = made_by(factory, attrs.evolve(block, names=names))
    if driver.checkpoint is not None:
        driver.insist("the subproblems' extra cost", digest(_probes(made)))
    return made


def made_by(factory: Factory, block: Block) -> Subproblem | None:
    if not isinstance(subproblem := factory(block), Subproblem | None):
        raise TypeError(f"subproblem must give a Subproblem or None for each block, not {subproblem!r}")
    return subproblem


def is_nonlinear(subproblem: Subproblem | None) -> bool:
    return subproblem is not None and type(subproblem).extra_cost is not Subproblem.extra_cost


def _probes(subproblems: Sequence[Subproblem | None]) -> list[float]:
    """Extra costs at some fixed points, by which a checkpoint tells one function from another."""
    return [
        each.extra_cost(each.block.clip(scale * np.linspace(1.0, 2.0, each.block.cost.size)))
        for each in subproblems
        if each is not None and is_nonlinear(each)
        for scale in (0.0, 0.37, 41.0)
    ]


class Checked(Subproblem):
    """Its replies have a bound, a point that meets the block's rows, and a slope if the block has links."""

    def __init__(self, callers: Subproblem, ours: Subproblem) -> None:
        super().__init__(ours.block)
        self._callers, self._ours, self._name = callers, ours, callers.name

    def extra_cost(self, point: Array) -> float:
        if not (cost := float(self._callers.extra_cost(point.copy()))) >= 0.0:
            raise ValueError(
                f"{self._name}.extra_cost returned {cost} for {self.block}; it must be 0 or more"
            )
        return cost

    def solve(self, request: Request) -> Reply | Infeasible | None:
        block = self.block
        request = attrs.evolve(request, elastic=False)
        if request.relaxed and block.has_integers:
            return self._ours.solve(request)
        relaxation = (
            self._ours.solve(attrs.evolve(request, relaxed=True)) if self._needs_integer_cut else None
        )
        if isinstance(relaxation, Infeasible) or (relaxation and _bound(relaxation) > request.ceiling):
            return relaxation
        reply = self._callers.solve(attrs.evolve(request, cost=request.cost.copy(), x=request.x.copy()))
        if reply is None:
            return self._left_to_us(request)
        if isinstance(reply, Infeasible):
            return self._read_cut(reply, request)
        if not isinstance(reply, Reply):
            raise TypeError(f"{self._name}.solve must return a Reply, an Infeasible or None, not {reply!r}")
        if reply.ray is not None:
            return Reply(None, ray=self._vector(reply.ray, block.cost.size, "ray"))
        if reply.point is None and _bound(reply) > request.ceiling:
            return attrs.evolve(reply, slope=self._slope(reply), duals=None)
        given = np.array(reply.point, dtype=float).reshape(-1)
        if (point := self._admitted(given, request.x)) is None:
            # The block may be infeasible by less than the tolerance of the caller's solver.
            if isinstance(cut := self._ours.solve(request), Infeasible):
                return cut
            raise ValueError(
                f"the point that {self._name} returned is no solution of {block}{_outside(block, given)}"
            )
        if (cost := self._cost(request, point)) == math.inf:
            raise ValueError(f"{self._name} returned a solution of {block} whose extra cost is infinite")
        bound = min(cost, self._cost(request, given)) if reply.bound is None else float(reply.bound)
        if relaxation and reply.slope is None:
            return integer_cut(relaxation, request.x, point, bound)
        others = (self._admitted(np.array(other, float).reshape(-1), request.x) for other in reply.others)
        usable = [other for other in others if other is not None and self.extra_cost(other) < math.inf]
        duals = None if reply.duals is None else self._vector(reply.duals, block.n_rows, "duals")
        return Reply(point, slope=self._slope(reply), bound=bound, duals=duals, others=usable)

    @property
    def _needs_integer_cut(self) -> bool:
        return self.block.has_integers and bool(self.block.links.size)

    def _admitted(self, point: Array, x: Array) -> Array | None:
        """The terms in x count among each row's, since its limit at x has their rounding in it."""
        block = self.block
        if not x.size:
            return admitted(block, point)
        at_x = attrs.evolve(
            self._with_copies, lower=np.append(block.lower, x), upper=np.append(block.upper, x)
        )
        if (both := admitted(at_x, given := np.append(point, x))) is not None:
            return both[: point.size]
        if given.size != at_x.lower.size or block.has_integers or not np.isfinite(given).all():
            return None
        # A row whose terms are all noise in place of zeros cannot be repaired, and need not be.
        noise = at_x.entry_sizes @ np.full(given.size, tolerances.NEGLIGIBLE * np.abs(given).max())
        return block.clip(point) if (at_x.row_misses(at_x.clip(given))[0] <= noise).all() else None

    @functools.cached_property
    def _with_copies(self) -> Domain:
        return with_copies(self.block)

    def _left_to_us(self, request: Request) -> Reply | Infeasible | None:
        reply = self._ours.solve(request)
        if is_nonlinear(self._callers) and not isinstance(reply, Infeasible):
            raise ValueError(
                f"{self._name}.solve returned None, but the rows of {self.block} have a solution, and only "
                "your class can minimise its extra cost; return a Reply, or an Infeasible of your own"
            )
        return reply

    def _read_cut(self, cut: Infeasible, request: Request) -> Infeasible:
        return Infeasible(self._vector(cut.normal, request.x.size, "normal"), float(cut.offset))

    def _cost(self, request: Request, point: Array) -> float:
        return float(request.cost @ point) + self.extra_cost(self.block.clip(point))

    def _slope(self, reply: Reply) -> Array:
        block = self.block
        if reply.slope is not None:
            return self._vector(reply.slope, block.links.size, "slope")
        if reply.duals is not None:
            return -(self._vector(reply.duals, block.n_rows, "duals") @ block.coupling)
        if block.links.size:
            raise ValueError(f"{self._name} returned neither a slope nor duals for {block}; a cut needs one")
        return np.empty(0)

    def _vector(self, given: Any, size: int, what: str) -> Array:
        if (vector := np.array(given, dtype=float).reshape(-1)).size != size:
            raise ValueError(
                f"{self._name} returned {vector.size} numbers as {what}; {self.block} needs {size}"
            )
        return vector


def _bound(reply: Reply) -> float:
    return -math.inf if reply.bound is None else reply.bound


def _outside(block: Block, point: Array) -> str:
    """For a message: the bound that the point passes by most."""
    if (
        point.shape != block.lower.shape
        or not (misses := np.abs(block.clip(point) - point)).max() > tolerances.REPAIRABLE
    ):
        return ""
    j = int(misses.argmax())
    return (
        f": its entry {j} is {point[j] + 0.0:g}, and block.lower and block.upper, which a branch may "
        f"tighten, allow {block.lower[j]:g} to {block.upper[j]:g}"
    )
