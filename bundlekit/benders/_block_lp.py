"""A block's LP, alive in the worker that holds it.

Each copy z of a master variable x has the row z − s⁺ + s⁻ = x. The *slacks* s have a penalty, so the LP is
feasible at every x, and the duals of these rows are the slope of its cut.

Most rows of a planning model say output ≤ share·z. While z is *held* at x they are mere bounds, and the LP is
several times smaller. So a copy is held until its slope passes its penalty, which shows that a slack would
pay.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, sums_by
from bundlekit._highs import AT_LOWER, AT_UPPER, BASIC, LP, Outcome, Verdict, basis_from_codes, codes_of
from bundlekit._highs.checks import DUAL_TOLERANCE, SOLVE_ERROR
from bundlekit._highs.scaling import Scaling, scaling_for
from bundlekit.benders._bounds import tightened
from bundlekit.benders._structure import Block

#: Other strategies for the edge weights are dear to restart.
_OPTIONS: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
#: A master leaves noise in place of zeros, so a variable counts as at least this share of its typical size.
LEAST_SIZE = 1e-3
#: A copy is held only if that turns this many rows into bounds.
LEAST_ROWS = 20
#: Each round of one solve lets go of this many times as many copies as the last. A round takes a new LP.
GROWTH = 4
#: An LP with held copies is given up at this many times the last value and the price of slack in every copy.
#: If it is infeasible, its bases get so ill-conditioned on the way to a proof that each pivot takes ages.
HOPELESS = 10.0
#: Less slack than this share of a typical size may be rounding, which the LP without held copies settles.
SOME_SLACK = 1e-9


class Reply(NamedTuple):
    """Its cut is `value` + `slope`·(x′ − x). If the block is infeasible at x, that has to be at most zero."""

    verdict: Verdict
    value: float = math.nan
    slope: Array = np.empty(0)
    duals: Array = np.empty(0)
    point: Array = np.empty(0)
    slacks: Array = np.empty(0)
    #: By how much `point` costs more than `value`; infinite if it is only that of an LP relaxation.
    error: float = 0.0


class BlockLP:
    """`sizes` are the typical ones of the copies, and `accuracy` is as for `LP`."""

    def __init__(self, block: Block, sizes: Array, accuracy: float) -> None:
        self._block, self._sizes, self._accuracy = block, sizes, accuracy
        own, n, eye = block.domain, block.cost.size, sparse.eye_array(sizes.size, format="csr")
        ours, theirs = own.matrix[:, :n], own.matrix[:, n:]
        self._single = np.flatnonzero((np.diff(ours.indptr) == 1) & (np.diff(theirs.indptr) > 0))
        self._columns, self._entries = (each[ours.indptr[self._single]] for each in (ours.indices, ours.data))
        self._coupling, self._copies = theirs[self._single], theirs.T
        self._holdable = np.bincount(self._coupling.indices, minlength=sizes.size) >= LEAST_ROWS
        self._ours = ours.T
        copies = sparse.hstack([sparse.csr_array((sizes.size, n)), eye])
        matrix = sparse.block_array([[own.matrix, None, None], [copies, -eye, eye]], format="csr")
        none = np.zeros(2 * sizes.size)
        box = np.append(own.lower, none), np.append(own.upper, none + math.inf)
        self._whole = Domain(*box, matrix, np.append(own.row_lower, -sizes), np.append(own.row_upper, sizes))
        self._scaling = scaling_for(self._whole)
        self._lp: LP | None = None
        self._wanted, self._cost = self._holdable, np.empty(0)
        self._strict: bool | None = None
        self._last_value = 0.0

    def solve(self, x: Array, penalties: Array, weight: float, strict: bool, deadline: float) -> Reply:
        """`weight` multiplies the block's own costs. If `strict`, no slack is allowed."""
        if strict:
            return self._without_slack(x, penalties, weight, deadline)
        held, count = self._wanted, 1
        while True:
            found = self._solve(held, x, penalties, weight, False, deadline)
            if found.verdict is Verdict.OPTIMAL:
                reply = self._reply(found, x, penalties, weight)
                if not (held & (np.abs(reply.slope) > penalties)).any():
                    self._wanted = self._holdable & (np.abs(reply.slope) < 0.999 * penalties)
                    return reply
                held = _without_steepest(held, np.abs(reply.slope) / penalties, 1.0, count)
            elif not held.any():
                return Reply(found.verdict)
            elif found.duals is not None and not found.points:  # a ray, or the duals at the ceiling
                slopes = np.abs(self._all_duals(found.duals, 0.0)[1])
                held = _without_steepest(held, slopes / penalties, 0.0, count)
            else:
                held = np.zeros_like(held)
            count *= GROWTH

    def _without_slack(self, x: Array, penalties: Array, weight: float, deadline: float) -> Reply:
        """The LP in which nothing is held comes last: HiGHS can take minutes to call it infeasible."""
        for held in [self._holdable] * bool(self._holdable.any()) + [np.zeros_like(self._holdable)]:
            found = self._solve(held, x, penalties, weight, True, deadline)
            if found.verdict is Verdict.OPTIMAL:
                return self._reply(found, x, penalties, weight)
            if found.verdict is Verdict.UNBOUNDED:
                return Reply(found.verdict)
            # The least slack is a convex function that is zero where the block is feasible.
            least = self._twin.solve(x, 1.0 / self._sizes, 0.0, False, deadline)
            if least.verdict is not Verdict.OPTIMAL:  # without a slope, an infeasible block is so at every x
                return least
            if least.value > (SOME_SLACK if held.any() else 0.0):
                return least._replace(verdict=Verdict.INFEASIBLE)
        return least._replace(verdict=Verdict.UNVERIFIED)

    @functools.cached_property
    def _twin(self) -> "BlockLP":
        """For the least slack, whose bases are of no use for the least cost."""
        return BlockLP(self._block, self._sizes, self._accuracy)

    def is_feasible_if_held(self, x: Array, penalties: Array, deadline: float) -> bool:
        """False also if no copy can be held."""
        held, self._last_value = self._holdable, math.inf  # whatever that costs
        return bool(held.any() and self._solve(held, x, penalties, 1.0, False, deadline).points)

    def basis_codes(self) -> list[Any] | None:
        """The last basis, as one of the LP in which no copy is held."""
        if (basis := self._lp and self._lp.basis) is None:
            return None
        (columns, kept), rows = codes_of(basis), np.full(self._whole.n_rows, BASIC, np.int8)
        rows[self._kept] = kept
        for code, sources in zip((AT_LOWER, AT_UPPER), self._sources, strict=True):
            moved = np.flatnonzero((columns == code) & (sources >= 0))
            places = self._folded[sources[moved]]
            columns[moved] = BASIC
            rows[self._single[places]] = np.where(
                self._entries[places] > 0.0, code, AT_LOWER + AT_UPPER - code
            )
        return [columns, rows]

    def _solve(
        self, held: Any, x: Array, penalties: Array, weight: float, strict: bool, deadline: float
    ) -> Outcome:
        if self._lp is None or (held != self._held).any():
            self._hold(held)
        lp, whole, own = self._lp, self._whole, self._block.domain
        assert lp
        cost = np.concatenate([weight * self._block.cost, np.zeros(x.size), *[penalties * ~held] * 2])
        if not np.array_equal(cost, self._cost):
            lp.set_cost(cost)
        self._cost, folded = cost, self._folded
        if folded.size or strict != self._strict:
            upper = np.append(own.upper, np.tile(np.where(held | strict, 0.0, math.inf), 2))
            shifts, rows, entries = (self._coupling @ x)[folded], self._single[folded], self._entries[folded]
            ends = (own.row_lower[rows] - shifts) / entries, (own.row_upper[rows] - shifts) / entries
            lower, upper, self._sources = tightened(
                whole.lower, upper, self._columns[folded], ends, entries > 0.0
            )
            lp.set_bounds(lower, upper)
            self._strict = strict
        kept, sizes = self._kept[: self._kept.size - x.size], np.abs(x) + LEAST_SIZE * self._sizes
        lp.set_limits(
            np.append(own.row_lower[kept], x),
            np.append(own.row_upper[kept], x),
            np.append(np.zeros(kept.size), sizes),
        )
        ceiling = HOPELESS * (weight * self._last_value + float(penalties @ (np.abs(x) + self._sizes)))
        found = lp.solve(seconds_until(deadline), ceiling=ceiling if held.any() else math.inf)
        if found.verdict is Verdict.OPTIMAL and weight:
            self._last_value = abs(found.bound) / weight
        if found.verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        return found

    def _hold(self, held: Any) -> None:
        """Change over to the LP in which these copies are held."""
        codes, whole = self.basis_codes(), self._whole
        self._held, self._folded = held, np.flatnonzero(abs(self._coupling) @ (1.0 - held) == 0.0)
        self._kept = kept = np.delete(np.arange(whole.n_rows), self._single[self._folded])
        domain = Domain(
            whole.lower, whole.upper, whole.matrix[kept], whole.row_lower[kept], whole.row_upper[kept]
        )
        scaling = Scaling(self._scaling.rows[kept], self._scaling.columns)
        self._lp = LP(domain, np.zeros(whole.lower.size), scaling, accuracy=self._accuracy, **_OPTIONS)
        self._cost, self._strict = np.empty(0), None
        self._sources = (np.full(whole.lower.size, -1),) * 2
        if codes:
            columns, rows = codes
            tight = self._folded[rows[self._single[self._folded]] != BASIC]
            at_upper = (rows[self._single[tight]] == AT_UPPER) == (self._entries[tight] > 0.0)
            columns[self._columns[tight]] = np.where(at_upper, AT_UPPER, AT_LOWER)
            self._lp.start_from(basis_from_codes(columns, rows[kept]))

    def _all_duals(self, kept: Array, weight: float) -> tuple[Array, Array]:
        """The duals of the block's rows, and the slope. A bound's row gets its variable's reduced cost."""
        own, n = self._block.domain, self._block.cost.size
        duals = np.zeros(self._whole.n_rows)
        duals[self._kept] = kept
        duals, slope = duals[: own.n_rows], duals[own.n_rows :]
        if self._folded.size:
            reduced = weight * self._block.cost - self._ours @ duals
            sources = np.where(reduced > 0.0, self._sources[0][:n], self._sources[1][:n])
            places = self._folded[sources[sources >= 0]]
            moved = sums_by(self._single[places], reduced[sources >= 0] / self._entries[places], own.n_rows)
            duals, slope = duals + moved, slope - self._copies @ moved
        return duals, slope

    def _reply(self, found: Outcome, x: Array, penalties: Array, weight: float) -> Reply:
        assert found.duals is not None
        block, (point,), (duals, slope) = self._block, found.points, self._all_duals(found.duals, weight)
        # Noise in place of a zero would keep the slopes from cancelling, and so from proving a bound.
        # The sizes are a guess, so a slope also has to be noise beside its own penalty.
        worth = np.abs(slope) * np.maximum(self._sizes, np.abs(x))
        noise = (worth <= SOLVE_ERROR * worth.sum()) & (np.abs(slope) <= DUAL_TOLERANCE * penalties)
        slope = np.where(noise, 0.0, slope)
        slacks = point[block.domain.lower.size :].reshape(2, -1).sum(axis=0)
        return Reply(
            found.verdict, found.bound, slope, duals[: block.rows.size], point[: block.cost.size], slacks
        )


def _without_steepest(held: Any, slopes: Array, least: float, count: int) -> Any:
    """Let go of up to `count` copies whose slopes pass `least`; of all if none does."""
    steepest = np.argsort(-slopes * held, kind="stable")[:count]
    steepest = steepest[(held & (slopes > least))[steepest]]
    return held & ~np.isin(np.arange(held.size), steepest) & bool(steepest.size)
