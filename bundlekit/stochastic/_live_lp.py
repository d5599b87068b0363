"""The one LP in which a worker solves all its scenarios."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import ROUNDING, Array
from bundlekit._highs import LP, Basis, Glance, Verdict, end_unless_solved
from bundlekit._oracles.forms import Infeasible
from bundlekit.stochastic._second_stage import SecondStage

#: A scenario is solved again unless all that is doubtful about its value is within this share of it, or of
#: the mean size of those that are checked with it.
ACCURACY = 1e-9
#: Other strategies for the edge weights are dear to restart.
_OPTIONS: dict[str, Any] = {"simplex_dual_edge_weight_strategy": 1}


class LiveLP:
    """Each thread of each process builds its LP at its first solve. None is begun after the `deadline`."""

    def __init__(self, stage: SecondStage, deadline: float = math.inf) -> None:
        self.stage, self.deadline = stage, deadline
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return LiveLP, (self.stage, self.deadline)

    @property
    def lp(self) -> LP:
        return self._local.lp

    def prepare(self, x: Array, deviations: Array) -> None:
        """Build the LP if this thread has none, in units that suit x and a scenario's `deviations`."""
        if hasattr(self._local, "lp"):
            return
        stage, values = self.stage, self.stage.base + deviations
        fixed, sizes = stage.W.tocoo(), stage.limit_sizes(x, deviations)
        rows, columns = stage.rows[stage.in_W], stage.columns[stage.in_W]
        kept = ~np.isin(fixed.row.astype(np.intp) * stage.q.size + fixed.col, rows * stage.q.size + columns)
        typical = np.maximum(np.abs(values), np.abs(stage.base))[stage.in_W]
        places = np.append(fixed.row[kept], rows), np.append(fixed.col[kept], columns)
        matrix = sparse.csr_array((np.append(fixed.data[kept], typical), places), stage.W.shape)
        self._local.lp = LP(Domain(*stage.bounds(values), matrix, -sizes, sizes), stage.q, **_OPTIONS)

    def glances(self, x: Array, deviations: Array, bases: list[Basis]) -> Iterator[Glance | None]:
        """HiGHS's word on these scenarios in turn, which `doubtful` has yet to check."""
        stage, lp, fixed = self.stage, self.lp, self.stage.fixed_recourse and self.stage.fixed_bounds
        shifts = stage.shift(x, deviations)
        lowers, uppers = ((limit + shifts) * lp.scaling.rows for limit in (stage.row_lower, stage.row_upper))
        for lower, upper, own, basis in zip(lowers, uppers, deviations, bases, strict=True):
            if not fixed:
                self._set_entries(own)
            yield lp.glance(lower, upper, seconds_until(self.deadline), basis)

    def doubtful(
        self, x: Array, glances: list[Glance], deviations: Array, probabilities: Array
    ) -> tuple[Array, Any]:
        """The dual of each glance, and whether it fails to prove that glance's value."""
        stage, lp = self.stage, self.lp
        prices, values, doubts, factors = map(np.array, zip(*(glance[:4] for glance in glances), strict=True))
        prices = prices * lp.scaling.rows / factors[:, None]
        values = values / factors
        doubts = doubts / factors
        duals, infeasibilities = stage.duals(prices, deviations, lp.scaling.columns)
        terms = duals * np.column_stack(
            [np.tile(np.append(1.0, x), (len(duals), 1)), stage.moves(x, deviations)]
        )
        terms[:, 1 + stage.n :] *= ~stage.in_first_stage_cost
        doubts += np.abs(terms.sum(axis=1) - values) + infeasibilities
        floor = 1e-3 * ACCURACY * lp.checks.small_cost / lp.cost_factor
        sizes = np.maximum(np.abs(values), probabilities @ np.abs(values) / (probabilities.sum() or 1.0))
        return duals, ~(doubts <= ACCURACY * sizes + 2.0 * ROUNDING * np.abs(terms).sum(axis=1) + floor)

    def solve(self, x: Array, number: int, deviations: Array, basis: Basis) -> Array | Infeasible:
        """The optimal dual of the scenario with this number, or its feasibility cut, checked."""
        stage, lp, (shift,) = self.stage, self.lp, self.stage.shift(x, deviations[None])
        self._set_entries(deviations)
        lp.set_limits(stage.row_lower + shift, stage.row_upper + shift, stage.limit_sizes(x, deviations))
        found = lp.solve(seconds_until(self.deadline), basis)
        end_unless_solved(found.verdict, f"the recourse problem of scenario {number}")
        if found.duals is None:  # the bounds cross
            return Infeasible(np.zeros(x.size), -1.0)
        ray = found.verdict is Verdict.INFEASIBLE
        dual = stage.duals(found.duals[None], deviations[None], lp.scaling.columns, ray=ray, clean=True)[0][0]
        if not ray:
            return dual
        terms = dual[1 + stage.n :] * deviations
        offset, normal = stage.cut(np.zeros(x.size), dual, terms)
        normal[np.abs(normal) <= 1e-12 * (np.abs(found.duals) @ stage.T_sizes)] = 0.0
        # The offset can be what is left of large limits. A point within their rounding is feasible.
        sizes = stage.limit_sizes(np.zeros(x.size), deviations)
        return Infeasible(normal, ROUNDING * float(np.abs(found.duals) @ sizes) - offset)

    def _set_entries(self, deviations: Array) -> None:
        """Put in the scenario's q, W and bounds."""
        stage, lp, values = self.stage, self.lp, self.stage.base + deviations
        if stage.in_q.any():
            cost = stage.q.copy()
            cost[stage.columns[stage.in_q]] = values[stage.in_q]
            lp.set_cost(cost)
        if stage.in_W.any():
            lp.set_entries(stage.rows[stage.in_W], stage.columns[stage.in_W], values[stage.in_W])
        if not stage.fixed_bounds:
            lp.set_bounds(*stage.bounds(values))
