"""A block's LP, alive in the worker that holds it.

Each copy z of a master variable x has the row z − s⁺ + s⁻ = x. The *slacks* s have a penalty, so the LP is
feasible at every x, and the duals of these rows are the slope of its cut.

Most rows of a planning model say output ≤ share·z. They become `SoftBounds` at x, which makes the LP several
times smaller. A slack in z would be a dense column, so each of those bounds has an *elastic column* of its
own. Many blocks never need one, so they are added only once a reduced cost exceeds their penalty.
"""

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.clock import OutOfTime, seconds_until
from bundlekit._core.domain import Domain, with_only_rows
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import ROUNDING, Array, maxima_by
from bundlekit._programs.pieces import Block, with_copies
from bundlekit.decomposition._benders.soft_bounds import Limits, SoftBounds
from bundlekit.decomposition._block_part import end_if_unsolved
from bundlekit.decomposition.subproblem import Reply
from bundlekit.solvers._lp import LP
from bundlekit.solvers._scaling import Scaling, scaling_for
from bundlekit.solvers.backend import AT_LOWER, Backend, Basis, Outcome, Verdict

#: A master leaves noise in place of zeros, so a variable counts as at least this share of its typical size.
LEAST_SIZE = 1e-3
#: An LP that may be infeasible is given up at this many times the last value and the price of slack in every
#: copy. On the way to a proof, its bases get so ill-conditioned that each pivot takes ages.
CEILING = 10.0
#: A copy is first kept within this many times its size of x.
RADIUS = 30.0

_CONCLUSIVE = Verdict.OPTIMAL, Verdict.UNBOUNDED


class _Task(NamedTuple):
    """The arguments of `BlockLP.solve`, and the soft bounds at x."""

    x: Array
    limits: Limits
    penalties: Array
    elastic: bool
    deadline: float


class BlockLP:
    """Its columns are the block's variables, the copies, their slacks s⁺ and s⁻, and the elastic columns.

    Args:
        block: Its integrality is relaxed.
        sizes: The typical ones of the copies.
        accuracy: As for `LP`.
        solver: The backend.
        name: For messages.
        lazy: Whether it starts out without its elastic columns.
    """

    def __init__(
        self, block: Block, sizes: Array, accuracy: float, solver: Backend, name: str, *, lazy: bool = True
    ) -> None:
        self._block, self._sizes, self._accuracy, self._solver, self._name = (
            block,
            sizes,
            accuracy,
            solver,
            name,
        )
        self._soft = soft = SoftBounds(block, sizes, LEAST_SIZE)
        rows, eye = with_copies(block), sparse.eye_array(sizes.size, format="csr")
        copies = sparse.hstack([sparse.csr_array((sizes.size, block.cost.size)), eye])
        matrix = sparse.block_array([[rows.matrix, None, None], [copies, -eye, eye]], format="csr")
        zeros, kept = np.zeros(2 * sizes.size), np.delete(np.arange(matrix.shape[0]), soft.rows)
        box = np.append(rows.lower, zeros), np.append(rows.upper, zeros + math.inf)
        full = Domain(*box, matrix, np.append(rows.row_lower, -sizes), np.append(rows.row_upper, sizes))
        scaling = scaling_for(full)
        self._domain, self._scaling = with_only_rows(full, kept), Scaling(scaling.rows[kept], scaling.columns)
        self._kept_rows = kept[: kept.size - sizes.size]
        self._soft_columns = self._domain.matrix[:, soft.columns].T
        self._last_value, self._lp = 0.0, self._build(lazy and bool(soft.copies.any()))

    def solve(self, x: Array, penalties: Array, elastic: bool, deadline: float) -> Reply | Infeasible:
        """Unless the block is `elastic`, it has to keep to x."""
        task = _Task(x, self._soft.at(x), penalties, True, deadline)
        return self._with_slack(task) if elastic else self._without_slack(task)

    def is_feasible_without_elastic_columns(self, x: Array, penalties: Array, deadline: float) -> bool:
        """At whatever cost. False also if the block has no soft bounds."""
        task = _Task(x, self._soft.at(x), penalties, True, deadline)
        return self._lazy and not task.limits.forced.any() and bool(self._solve(task).points)

    def _with_slack(self, task: _Task) -> Reply | Infeasible:
        if self._lazy:
            outcome = self._solve(task, self._ceiling(task))
            if outcome.verdict is Verdict.OPTIMAL and not self._elastic_columns_pay(outcome, task):
                return self._reply(outcome, task)
            self._add_elastic_columns()
        return self._reply(self._solve(task), task)

    def _without_slack(self, task: _Task) -> Reply | Infeasible:
        """A solver can take minutes to call a large LP infeasible, so it gets one only with a ceiling."""
        strict = task._replace(elastic=False)
        if self._places.size:  # it has needed slack before, so it may well be infeasible
            if isinstance(reply := self._with_slack(task), Infeasible) or not np.any(reply.slacks):
                return reply
        elif (outcome := self._solve(strict, self._ceiling(task))).verdict in _CONCLUSIVE:
            return self._reply(outcome, strict)
        # The least slack is a convex function of x that is zero where the block is feasible.
        least = self._slack_lp.solve(task.x, 1.0 / self._sizes, True, task.deadline)
        if isinstance(least, Infeasible):
            return least
        assert least.bound is not None
        assert least.slope is not None
        assert least.duals is not None
        if least.bound <= tolerances.ROW and (outcome := self._solve(strict)).verdict in _CONCLUSIVE:
            return self._reply(outcome, strict)
        if not least.bound > 0.0:  # it is feasible but for noise in x, and a penalty's cut holds here too
            return self._with_slack(task)
        # The value can be what is left of large limits. A point that misses them by rounding is feasible.
        duals, block = least.duals[: self._block.rows.size], self._block
        used = np.flatnonzero(duals)
        limits = np.where(duals[used] > 0.0, block.row_lower[used], block.row_upper[used])
        violation = max(
            least.bound - ROUNDING * float(np.abs(duals[used]) @ np.abs(limits)), 0.5 * least.bound
        )
        worth = np.abs(least.slope) * np.maximum(self._sizes, np.abs(task.x))
        normal = np.where(worth > tolerances.NEGLIGIBLE * worth.max(initial=0.0), least.slope, 0.0)
        return Infeasible(normal, float(normal @ task.x) - violation, data=duals)

    def _ceiling(self, task: _Task) -> float:
        worth = self._last_value + float(task.penalties @ (np.abs(task.x) + self._sizes))
        return CEILING * worth if self._lazy else math.inf

    @functools.cached_property
    def _slack_lp(self) -> "BlockLP":
        """For the least slack, whose bases are of no use for the least cost."""
        costless = attrs.evolve(self._block, cost=np.zeros(self._block.cost.size))
        return BlockLP(costless, self._sizes, self._accuracy, self._solver, self._name, lazy=False)

    def _build(self, lazy: bool) -> LP:
        domain, (falling, rising) = self._domain, (side[:0] if lazy else side for side in self._soft.sides)
        self._lazy, self._sides = lazy, (falling, rising)
        self._penalties: Array | None = None
        self._places = np.append(falling, rising)
        self._signs = np.repeat([-1.0, 1.0], [falling.size, rising.size])
        # Slack is of no use in a copy that is in none of the rows that are left.
        used = np.bincount(domain.matrix.indices, minlength=domain.lower.size)[self._block.cost.size :] > 1
        self._held = ~used[: self._sizes.size] | (self._soft.copies & lazy)
        columns = self._soft.columns[self._places]
        if columns.size:
            matrix = sparse.hstack([domain.matrix, domain.matrix[:, columns] * self._signs], format="csr")
            box = np.pad(domain.lower, (0, columns.size)), np.pad(domain.upper, (0, columns.size))
            domain = Domain(*box, matrix, domain.row_lower, domain.row_upper)
        scaling = Scaling(
            self._scaling.rows, np.append(self._scaling.columns, self._scaling.columns[columns])
        )
        zeros = np.zeros(domain.lower.size)
        return LP(domain, zeros, scaling, solver=self._solver, accuracy=self._accuracy, restarts=True)

    def _add_elastic_columns(self) -> None:
        basis, self._lp = self._lp.basis, self._build(lazy=False)
        if basis:
            columns, rows = basis.statuses()
            self._lp.start_from(
                Basis(np.pad(columns, (0, self._places.size), constant_values=AT_LOWER), rows)
            )

    def _solve(self, task: _Task, ceiling: float = math.inf) -> Outcome:
        """The copies get a box at first. Without one, any noise in their reduced costs fails the check."""
        radius, n = RADIUS * (np.abs(task.x) + self._sizes), self._block.cost.size
        outcome = self._solve_within(task, ceiling, radius)
        if outcome.verdict is Verdict.OPTIMAL:
            binds = bool((np.abs(outcome.points[0][n : n + radius.size] - task.x) > 0.5 * radius).any())
        else:
            binds = outcome.verdict is Verdict.INFEASIBLE and task.elastic
        return self._solve_within(task, ceiling, math.inf) if binds else outcome

    def _solve_within(self, task: _Task, ceiling: float, radius: Array | float) -> Outcome:
        domain, soft, x = self._domain, self._soft, task.x
        if not task.elastic and task.limits.forced.any():
            return Outcome(Verdict.INFEASIBLE)
        self._set_penalties(task.penalties)
        lower, upper = (
            np.pad(domain.lower, (0, self._places.size)),
            np.pad(domain.upper, (0, self._places.size)),
        )
        lower[soft.columns], upper[soft.columns] = task.limits.box
        copies = slice(self._block.cost.size, self._block.cost.size + x.size)
        lower[copies], upper[copies] = np.clip([x - radius, x + radius], lower[copies], upper[copies])
        slacks = slice(copies.stop, domain.upper.size)
        upper[slacks][np.tile(self._held | (not task.elastic), 2)] = 0.0
        if self._places.size and task.elastic:
            below, above = soft.room(task.limits)
            upper[domain.upper.size :] = np.append(below[self._sides[0]], above[self._sides[1]])
        self._lp.set_bounds(lower, upper)
        count, sizes = self._kept_rows.size, np.abs(x) + LEAST_SIZE * self._sizes
        limits = np.append(domain.row_lower[:count], x), np.append(domain.row_upper[:count], x)
        self._lp.set_limits(*limits, np.pad(sizes, (count, 0)))
        outcome = self._lp.solve(seconds_until(task.deadline), ceiling=ceiling)
        if outcome.verdict is Verdict.OPTIMAL:
            self._last_value = abs(outcome.bound)
        if outcome.verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        return outcome

    def _set_penalties(self, penalties: Array) -> None:
        if self._penalties is None or not np.array_equal(self._penalties, penalties):
            self._penalties, self._prices, cost = penalties, self._soft.prices(penalties), self._block.cost
            elastic = self._signs * cost[self._soft.columns[self._places]] + self._prices[self._places]
            self._lp.set_cost(
                np.concatenate([cost, 0.0 * penalties, *[penalties * ~self._held] * 2, elastic])
            )

    def _duals(self, outcome: Outcome) -> tuple[Array, Array]:
        """The reduced costs of the variables with soft bounds, and the duals of the copies' rows."""
        assert outcome.duals is not None
        reduced_costs = self._block.cost[self._soft.columns] - self._soft_columns @ outcome.duals
        return reduced_costs, outcome.duals[self._kept_rows.size :]

    def _elastic_columns_pay(self, outcome: Outcome, task: _Task) -> bool:
        reduced_costs, slope = self._duals(outcome)
        if (self._held & (np.abs(slope) > task.penalties)).any():
            return True
        steep = np.abs(reduced_costs) > self._prices
        return bool(steep.any() and np.where(reduced_costs > 0.0, *self._soft.room(task.limits))[steep].any())

    def _reply(self, outcome: Outcome, task: _Task) -> Reply | Infeasible:
        end_if_unsolved(outcome.verdict, self._name)
        if outcome.verdict is Verdict.INFEASIBLE:  # even with slack, and so at every x
            return Infeasible(np.zeros(task.x.size), -1.0)
        assert outcome.duals is not None
        block, soft, limits = self._block, self._soft, task.limits
        reduced_costs, slope = self._duals(outcome)
        duals = np.empty(block.n_rows)
        duals[soft.rows], of_bounds = soft.duals(
            limits, reduced_costs, self._prices if task.elastic else math.inf
        )
        duals[self._kept_rows], slope = outcome.duals[: self._kept_rows.size], slope + of_bounds
        point, _, above, below, elastic = np.split(
            outcome.points[0], block.cost.size + task.x.size * np.arange(4)
        )
        slope[self._is_noise(slope, task, float(np.abs(block.cost) @ np.abs(point)))] = 0.0
        slacks = np.where(above + below > tolerances.BASIS_NOISE * np.abs(task.x), above - below, 0.0)
        if elastic.any() or limits.forced.any():
            point[soft.columns] += np.bincount(self._places, self._signs * elastic, soft.columns.size)
            copies, changes = soft.violations(limits, point[soft.columns])
            rises = np.maximum(maxima_by(copies, changes, slacks.size), slacks)
            falls = np.maximum(maxima_by(copies, -changes, slacks.size), -slacks)
            slacks = np.where(rises >= falls, rises, -falls)
        bound = outcome.bound + float(self._prices @ limits.forced)
        bound -= soft.complementarity_error(limits, duals[soft.rows], point[soft.columns])
        return Reply(point, slope=slope, bound=bound, duals=duals, slacks=slacks)

    def _is_noise(self, slope: Array, task: _Task, costs: float) -> Any:
        """Noise in place of a zero would keep the slopes from cancelling, and so from proving a bound.

        Dropping a real slope would make the cut too high. The sizes are a guess, and one penalty's slope can
        be far larger than all others. So it has to be negligible beside the other slopes, each penalty, and
        the block's `costs`.
        """
        reach = np.maximum(self._sizes, np.abs(task.x))
        worth, least = np.abs(slope) * reach, float((task.penalties * reach).min(initial=costs or math.inf))
        return worth <= min(tolerances.BASIS_NOISE * float(worth.sum()), tolerances.REDUCED_COST * least)
