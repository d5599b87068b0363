"""A block's LP, alive in the worker that holds it.

Each copy z of a master variable x has the row z − s⁺ + s⁻ = x. The *slacks* s have a penalty, so the LP is
feasible at every x, and the duals of these rows are the slope of its cut.

Most rows of a planning model say output ≤ share·z. They become `SoftBounds` at x, which makes the LP several
times smaller. A slack in z would be a dense column, so each of those bounds has an overflow of its own. Many
blocks never need one. The LP starts out *rigid*, without them and with those copies held at x, and stays so
until its duals show that giving way would pay.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array, maxima_by
from bundlekit._highs import AT_LOWER, LP, Outcome, Verdict, basis_from_codes, codes_of
from bundlekit._highs.checks import DUAL_TOLERANCE, SOLVE_ERROR
from bundlekit._highs.scaling import Scaling, scaling_for
from bundlekit.benders._soft_bounds import Limits, SoftBounds
from bundlekit.benders._structure import Block

#: Other strategies for the edge weights are dear to restart.
_OPTIONS: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}
#: A master leaves noise in place of zeros, so a variable counts as at least this share of its typical size.
LEAST_SIZE = 1e-3
#: An LP that may be infeasible is given up at this many times the last value and the price of slack in every
#: copy. On the way to a proof, its bases get so ill-conditioned that each pivot takes ages.
HOPELESS = 10.0
#: Less slack than this share of a typical size may be rounding.
SOME_SLACK = 1e-9
#: A copy is first kept within this many times its size of x.
REACH = 30.0
_SETTLED = Verdict.OPTIMAL, Verdict.UNBOUNDED


class Reply(NamedTuple):
    """Its cut is `value` + `slope`·(x′ − x). If the block is infeasible at x, that has to be at most zero."""

    verdict: Verdict
    value: float = math.nan
    slope: Array = np.empty(0)
    duals: Array = np.empty(0)
    point: Array = np.empty(0)
    #: For each copy, the furthest change in the master's value that the `point` calls for.
    slacks: Array = np.empty(0)
    #: By how much `point` costs more than `value`; infinite if it is only that of an LP relaxation.
    error: float = 0.0


class BlockLP:
    """`sizes` are the typical ones of the copies, and `accuracy` is as for `LP`.

    The columns are the block's own, the copies, their slacks s⁺ and s⁻, and the overflows.
    """

    def __init__(self, block: Block, sizes: Array, accuracy: float, *, rigid: bool = True) -> None:
        self._block, self._sizes, self._accuracy = block, sizes, accuracy
        self._soft = soft = SoftBounds(block, sizes, LEAST_SIZE)
        own, n, eye = block.domain, block.cost.size, sparse.eye_array(sizes.size, format="csr")
        copies = sparse.hstack([sparse.csr_array((sizes.size, n)), eye])
        matrix = sparse.block_array([[own.matrix, None, None], [copies, -eye, eye]], format="csr")
        none, kept = np.zeros(2 * sizes.size), np.delete(np.arange(matrix.shape[0]), soft.rows)
        box = np.append(own.lower, none), np.append(own.upper, none + math.inf)
        limits = np.append(own.row_lower, -sizes), np.append(own.row_upper, sizes)
        scaling = scaling_for(Domain(*box, matrix, *limits))
        self._domain = Domain(*box, matrix[kept], limits[0][kept], limits[1][kept])
        self._scaling, self._kept = (
            Scaling(scaling.rows[kept], scaling.columns),
            kept[: kept.size - sizes.size],
        )
        self._soft_columns = self._domain.matrix[:, soft.columns].T
        self._last_value, self._lp = 0.0, self._build(rigid and bool(soft.copies.any()))

    def solve(self, x: Array, penalties: Array, weight: float, strict: bool, deadline: float) -> Reply:
        """`weight` multiplies the block's own costs. If `strict`, no slack is allowed."""
        ask = _Question(x, self._soft.at(x), penalties, weight, False, deadline)
        return self._without_slack(ask) if strict else self._with_slack(ask)

    def is_feasible_if_rigid(self, x: Array, penalties: Array, deadline: float) -> bool:
        """At whatever cost. False also if the block has no soft bounds."""
        ask = _Question(x, self._soft.at(x), penalties, 1.0, False, deadline)
        return self._rigid and not ask.limits.forced.any() and bool(self._solve(ask).points)

    def _with_slack(self, ask: "_Question") -> Reply:
        if self._rigid:
            found = self._solve(ask, self._ceiling(ask))
            if found.verdict is Verdict.OPTIMAL and not self._would_give_way(found, ask):
                return self._reply(found, ask)
            self._give_way()
        return self._reply(self._solve(ask), ask)

    def _without_slack(self, ask: "_Question") -> Reply:
        """HiGHS can take minutes to call a large LP infeasible, so it gets one only with a ceiling."""
        strictly = ask._replace(strict=True)
        if self._places.size:  # it has had to give way before, so it may well be infeasible
            if (reply := self._with_slack(ask)).verdict is Verdict.OPTIMAL and not reply.slacks.any():
                return reply
        elif (found := self._solve(strictly, self._ceiling(ask))).verdict in _SETTLED:
            return self._reply(found, strictly)
        # The least slack is a convex function that is zero where the block is feasible.
        least = self._twin.solve(ask.x, 1.0 / self._sizes, 0.0, False, ask.deadline)
        if least.verdict is not Verdict.OPTIMAL:  # without a slope, an infeasible block is so at every x
            return least
        if least.value <= SOME_SLACK and (found := self._solve(strictly)).verdict in _SETTLED:
            return self._reply(found, strictly)
        if not least.value > 0.0:  # it is feasible but for noise in x, and a penalty's cut holds here too
            return self._with_slack(ask)
        # The value can be what is left of large limits. A point that misses them by rounding is feasible.
        own, used = self._block.domain, np.flatnonzero(least.duals)
        limits = np.where(least.duals[used] > 0.0, own.row_lower[used], own.row_upper[used])
        rounding = ROUNDING * float(np.abs(least.duals[used]) @ np.abs(limits))
        return least._replace(
            verdict=Verdict.INFEASIBLE, value=max(least.value - rounding, 0.5 * least.value)
        )

    def _ceiling(self, ask: "_Question") -> float:
        worth = ask.weight * self._last_value + float(ask.penalties @ (np.abs(ask.x) + self._sizes))
        return HOPELESS * worth if self._rigid else math.inf

    @functools.cached_property
    def _twin(self) -> "BlockLP":
        """For the least slack, whose bases are of no use for the least cost."""
        return BlockLP(self._block, self._sizes, self._accuracy, rigid=False)

    def _build(self, rigid: bool) -> LP:
        own, (falling, rising) = self._domain, (side[:0] if rigid else side for side in self._soft.sides)
        self._rigid, self._sides = rigid, (falling, rising)
        self._priced: tuple[bytes, float] | None = None
        self._places = np.append(falling, rising)
        self._signs = np.repeat([-1.0, 1.0], [falling.size, rising.size])
        # Slack is of no use in a copy that is in none of the rows that are left.
        used = np.bincount(own.matrix.indices, minlength=own.lower.size)[self._block.cost.size :] > 1
        self._held = ~used[: self._sizes.size] | (self._soft.copies & rigid)
        columns, none = self._soft.columns[self._places], np.zeros(self._places.size)
        if columns.size:
            matrix = sparse.hstack([own.matrix, own.matrix[:, columns] * self._signs], format="csr")
            own = Domain(
                np.append(own.lower, none), np.append(own.upper, none), matrix, own.row_lower, own.row_upper
            )
        scaling = Scaling(
            self._scaling.rows, np.append(self._scaling.columns, self._scaling.columns[columns])
        )
        return LP(own, np.zeros(own.lower.size), scaling, accuracy=self._accuracy, **_OPTIONS)

    def _give_way(self) -> None:
        basis, self._lp = self._lp.basis, self._build(False)
        if basis:
            columns, rows = codes_of(basis)
            columns = np.pad(columns, (0, self._places.size), constant_values=AT_LOWER)
            self._lp.start_from(basis_from_codes(columns, rows))

    def _solve(self, ask: "_Question", ceiling: float = math.inf) -> Outcome:
        """The copies get a box at first. Without one, any noise in their reduced costs fails the check."""
        reach, n = REACH * (np.abs(ask.x) + self._sizes), self._block.cost.size
        found = self._solve_within(ask, ceiling, reach)
        if found.verdict is Verdict.OPTIMAL:
            binds = bool((np.abs(found.points[0][n : n + reach.size] - ask.x) > 0.5 * reach).any())
        else:
            binds = found.verdict is Verdict.INFEASIBLE and not ask.strict
        return self._solve_within(ask, ceiling, math.inf) if binds else found

    def _solve_within(self, ask: "_Question", ceiling: float, reach: Array | float) -> Outcome:
        lp, own, soft, (x, limits) = self._lp, self._domain, self._soft, ask[:2]
        if ask.strict and limits.forced.any():
            return Outcome(Verdict.INFEASIBLE)
        self._set_costs(ask.penalties, ask.weight)
        lower, upper = np.pad(own.lower, (0, self._places.size)), np.pad(own.upper, (0, self._places.size))
        lower[soft.columns], upper[soft.columns] = limits.box
        copies = slice(self._block.cost.size, self._block.domain.lower.size)
        lower[copies], upper[copies] = np.clip([x - reach, x + reach], lower[copies], upper[copies])
        upper[copies.stop : own.upper.size][np.tile(self._held | ask.strict, 2)] = 0.0
        if self._places.size and not ask.strict:
            room = soft.room(limits)
            upper[own.upper.size :] = np.append(room[0][self._sides[0]], room[1][self._sides[1]])
        lp.set_bounds(lower, upper)
        count, sizes = self._kept.size, np.abs(x) + LEAST_SIZE * self._sizes
        lp.set_limits(
            np.append(own.row_lower[:count], x),
            np.append(own.row_upper[:count], x),
            np.pad(sizes, (count, 0)),
        )
        found = lp.solve(seconds_until(ask.deadline), ceiling=ceiling)
        if found.verdict is Verdict.OPTIMAL and ask.weight:
            self._last_value = abs(found.bound) / ask.weight
        if found.verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        return found

    def _set_costs(self, penalties: Array, weight: float) -> None:
        if self._priced != (priced := (penalties.tobytes(), weight)):
            self._priced, self._prices, own = priced, self._soft.prices(penalties), weight * self._block.cost
            overflows = self._signs * own[self._soft.columns[self._places]] + self._prices[self._places]
            self._lp.set_cost(
                np.concatenate([own, 0.0 * penalties, *[penalties * ~self._held] * 2, overflows])
            )

    def _duals(self, found: Outcome, weight: float) -> tuple[Array, Array]:
        """The reduced costs of the variables with soft bounds, and the duals of the copies' rows."""
        assert found.duals is not None
        reduced = weight * self._block.cost[self._soft.columns] - self._soft_columns @ found.duals
        return reduced, found.duals[self._kept.size :]

    def _would_give_way(self, found: Outcome, ask: "_Question") -> bool:
        reduced, slope = self._duals(found, ask.weight)
        if (self._held & (np.abs(slope) > ask.penalties)).any():
            return True
        steep = np.abs(reduced) > self._prices
        return bool(steep.any() and np.where(reduced > 0.0, *self._soft.room(ask.limits))[steep].any())

    def _reply(self, found: Outcome, ask: "_Question") -> Reply:
        if found.verdict is not Verdict.OPTIMAL:
            return Reply(found.verdict)
        assert found.duals is not None
        block, soft, (point,) = self._block, self._soft, found.points
        reduced, slope = self._duals(found, ask.weight)
        duals, forced = np.empty(block.domain.n_rows), ask.limits.forced
        duals[soft.rows], more = soft.duals(ask.limits, reduced, math.inf if ask.strict else self._prices)
        duals[self._kept], slope = found.duals[: self._kept.size], slope + more
        own, _, above, below, overflows = np.split(point, block.cost.size + ask.x.size * np.arange(4))
        noise = self._is_noise(slope, ask, ask.weight * float(np.abs(block.cost) @ np.abs(own)))
        slacks = np.where(above + below > SOLVE_ERROR * np.abs(ask.x), above - below, 0.0)
        if overflows.any() or forced.any():
            own[soft.columns] += np.bincount(self._places, self._signs * overflows, soft.columns.size)
            copies, changes = soft.departures(ask.limits, own[soft.columns])
            rises, falls = (
                np.maximum(maxima_by(copies, side * changes, slacks.size), side * slacks) for side in (1, -1)
            )
            slacks = np.where(rises >= falls, rises, -falls)
        value = found.bound + float(self._prices @ forced)
        value -= soft.idle_worth(ask.limits, duals[soft.rows], own[soft.columns])
        return Reply(found.verdict, value, np.where(noise, 0.0, slope), duals[: block.rows.size], own, slacks)

    def _is_noise(self, slope: Array, ask: "_Question", costs: float) -> Any:
        """Noise in place of a zero would keep the slopes from cancelling, and so from proving a bound.

        Dropping a real slope would make the cut too high. The sizes are a guess, and a wall can dwarf all
        else. So it has to be negligible beside the other slopes, each penalty, and the block's `costs`.
        """
        reach = np.maximum(self._sizes, np.abs(ask.x))
        worth, least = np.abs(slope) * reach, float((ask.penalties * reach).min(initial=costs or math.inf))
        return worth <= min(SOLVE_ERROR * float(worth.sum()), DUAL_TOLERANCE * least)


class _Question(NamedTuple):
    """The arguments of `BlockLP.solve`, and the soft bounds at x."""

    x: Array
    limits: Limits
    penalties: Array
    weight: float
    strict: bool
    deadline: float
