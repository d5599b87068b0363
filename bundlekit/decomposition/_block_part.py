"""A subproblem as a part of the sum that Benders decomposition minimises."""

import math
import uuid
import weakref
from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.clock import OutOfTime
from bundlekit._core.errors import EndOfRun
from bundlekit._core.forms import Answer, Infeasible
from bundlekit._core.numerics import Array, Indices
from bundlekit._core.result import Status
from bundlekit.decomposition.subproblem import Reply, Request, Subproblem
from bundlekit.solvers.backend import Verdict


class BlockSolution(NamedTuple):
    """An answer's `data`, which travels as a plain tuple. `cost` is without the penalties on `slacks`."""

    point: Array | None
    cost: float
    slacks: Array | None


#: In a worker: the subproblems that parts hold there, by their keys.
_alive: weakref.WeakValueDictionary[str, Subproblem] = weakref.WeakValueDictionary()


@attrs.define(eq=False, slots=False)
class BlockPart:
    """u ↦ the block's least cost at x = `units`·u, where u has only the block's links.

    Attributes:
        request: What the block is asked, apart from x and the demands of an on-demand oracle.
        name: For messages.
        noise: A master leaves entries of u up to this size in place of zeros.
        on_demand: Whether the answer states its error.
        with_duals: Whether it has the rows' duals as its primal, from which the prices are recovered.
        floor: The least that the block can cost. The first answer has it as a free cut.
        key: If the last run's part had the same, a worker goes on with that part's subproblem.
    """

    subproblem: Subproblem
    request: Request
    name: str
    units: Array
    noise: float = 0.0
    on_demand: bool = False
    with_duals: bool = False
    floor: float = -math.inf
    key: str = attrs.field(factory=lambda: uuid.uuid4().hex)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, subproblem=_alive.setdefault(fields["key"], fields["subproblem"]))

    @property
    def variables(self) -> Indices:
        """A part of a sum needs at least one."""
        links = self.subproblem.block.links
        return links if links.size else np.zeros(1, np.intp)

    def __call__(self, given: Array, target: float = math.inf, accuracy: float = 0.0) -> Answer | Infeasible:
        block = self.subproblem.block
        u = given[: block.links.size]
        x, exact = (
            np.clip(each * self.units, *block.link_bounds) for each in (without_noise(u, self.noise), u)
        )
        request = attrs.evolve(self.request, x=x, ceiling=target, accuracy=accuracy)
        reply = self.subproblem.solve(request)
        if (x != exact).any() and not _serves_at(exact, reply, x):
            x = exact
            reply = self.subproblem.solve(attrs.evolve(request, x=x))
        if isinstance(reply, Infeasible):
            return self._feasibility_cut(reply)
        assert isinstance(reply, Reply)
        if reply.ray is not None:
            raise EndOfRun(Status.UNBOUNDED, f"{self.name} is unbounded")
        assert reply.bound is not None
        assert reply.slope is not None
        value, cost, error = reply.bound + float(reply.slope @ (u * self.units - x)), math.inf, None
        if reply.point is not None:
            cost = float(block.cost @ reply.point) + self.subproblem.extra_cost(reply.point)
            error = max(cost - reply.bound, 0.0) if self.on_demand else None
            terms = float(np.abs(reply.slope) @ np.abs(x))
            if _least_change(value) < cost - value <= tolerances.NEGLIGIBLE * terms:
                value = cost  # the cut is so steep that the last digits of x have lowered it
        duals = reply.duals[: block.rows.size] if self.with_duals and reply.duals is not None else None
        floor, self.floor = self.floor, -math.inf
        return Answer(
            value,
            reply.slope * self.units if u.size else 0.0 * given,
            duals,
            [Answer(floor, 0.0 * given, None if duals is None else 0.0 * duals)] if floor > -math.inf else (),
            error=error,
            data=None if reply.point is None and reply.slacks is None else (reply.point, cost, reply.slacks),
        )

    def _feasibility_cut(self, cut: Infeasible) -> Infeasible:
        if not cut.normal.any():
            raise EndOfRun(Status.INFEASIBLE, f"{self.name} has no solution, whatever the master does")
        return Infeasible(cut.normal * self.units, cut.offset, data=(self.subproblem.block.index, cut.data))


def _serves_at(exact: Array, reply: Reply | Infeasible | None, x: Array) -> bool:
    """Whether the reply at x, which has zeros in place of noise, will do at the master's `exact` point.

    Zeros can be infeasible, or at a penalty's wall. There the cut is so steep that it is far too low at the
    exact point, and the run would find its other cuts above that value.
    """
    if isinstance(reply, Infeasible):
        return bool(reply.normal @ exact > reply.offset)
    if reply is None or reply.bound is None or reply.slope is None:
        return True
    return float(reply.slope @ (x - exact)) <= _least_change(reply.bound)


def _least_change(value: float) -> float:
    return tolerances.DUALITY_GAP * (1.0 + abs(value))


def without_noise(u: Array, noise: float) -> Array:
    return np.where(np.abs(u) > noise, u, 0.0)


def end_if_unsolved(verdict: Verdict, name: str) -> None:
    """End the run unless this subproblem has given a cut, or a proof that it is infeasible."""
    if verdict is Verdict.TIME_LIMIT:
        raise OutOfTime
    if verdict is Verdict.UNBOUNDED:
        raise EndOfRun(Status.UNBOUNDED, f"{name} is unbounded")
    if verdict is Verdict.UNVERIFIED:
        cause = "no answer of the solver passes the checks; its numbers may be too far apart"
        raise EndOfRun(Status.STALLED, f"{name} cannot be verified: {cause}")
