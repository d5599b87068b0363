"""The one LP in which a worker solves all its scenarios."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.forms import Infeasible
from bundlekit._core.numerics import ROUNDING, Array
from bundlekit.decomposition._block_part import end_if_unsolved
from bundlekit.decomposition._scenarios.second_stage import SecondStage
from bundlekit.solvers._lp import LP, Unchecked
from bundlekit.solvers.backend import Backend, Basis, Verdict


class LiveLP:
    """Each thread of each process builds its LP at its first solve."""

    def __init__(self, stage: SecondStage, solver: Backend) -> None:
        self.stage, self._solver, self._local = stage, solver, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return LiveLP, (self.stage, self._solver)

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
        domain = Domain(*stage.bounds(values), matrix, -sizes, sizes)
        self._local.lp = LP(domain, stage.q, solver=self._solver, restarts=True)

    def solve_unchecked(
        self, x: Array, deviations: Array, bases: list[Basis | None], deadline: float
    ) -> Iterator[Unchecked | None]:
        """These scenarios' duals and objectives in turn, which `check` verifies later in a batch."""
        stage, lp, fixed = self.stage, self.lp, self.stage.fixed_recourse and self.stage.fixed_bounds
        shifts = stage.shift(x, deviations)
        limits = stage.row_lower + shifts, stage.row_upper + shifts
        for lower, upper, scenario, basis in zip(*limits, deviations, bases, strict=True):
            if not fixed:
                self._set_entries(scenario)
            lp.set_limits(lower, upper)
            yield lp.solve_unchecked(seconds_until(deadline), basis)

    def check(
        self, x: Array, answers: list[Unchecked], deviations: Array, probabilities: Array
    ) -> tuple[Array, Any]:
        """The dual of each answer, and whether it fails to prove that answer's value.

        It may be in doubt by a share of itself, or of the mean size of those that are checked with it.
        """
        stage, lp = self.stage, self.lp
        prices, values, doubts = map(np.array, zip(*(answer[:3] for answer in answers), strict=True))
        duals, infeasibilities = stage.duals(prices, deviations, lp.scaling.columns)
        terms = duals * np.column_stack(
            [np.tile(np.append(1.0, x), (len(duals), 1)), stage.moves(x, deviations)]
        )
        terms[:, 1 + stage.n :] *= ~stage.in_first_stage_cost
        doubts += np.abs(terms.sum(axis=1) - values) + infeasibilities
        floor = 1e-3 * tolerances.DUALITY_GAP * lp.checks.small_cost / lp.cost_factor
        sizes = np.maximum(np.abs(values), probabilities @ np.abs(values) / (probabilities.sum() or 1.0))
        return duals, ~(
            doubts <= tolerances.DUALITY_GAP * sizes + 2.0 * ROUNDING * np.abs(terms).sum(axis=1) + floor
        )

    def solve(
        self, x: Array, number: int, deviations: Array, basis: Basis | None, deadline: float
    ) -> Array | Infeasible:
        """The scenario's optimal dual, or its feasibility cut with the scenario's number as data."""
        stage, lp, (shift,) = self.stage, self.lp, self.stage.shift(x, deviations[None])
        self._set_entries(deviations)
        lp.set_limits(stage.row_lower + shift, stage.row_upper + shift, stage.limit_sizes(x, deviations))
        outcome = lp.solve(seconds_until(deadline), basis)
        end_if_unsolved(outcome.verdict, f"the recourse problem of scenario {number}")
        if outcome.duals is None:  # the bounds cross
            return Infeasible(np.zeros(x.size), -1.0, data=number)
        ray = outcome.verdict is Verdict.INFEASIBLE
        dual = stage.duals(outcome.duals[None], deviations[None], lp.scaling.columns, ray=ray, clean=True)[0][
            0
        ]
        if not ray:
            return dual
        terms = dual[1 + stage.n :] * deviations
        offset, normal = stage.cut(np.zeros(x.size), dual, terms)
        normal[np.abs(normal) <= tolerances.NEGLIGIBLE * (np.abs(outcome.duals) @ stage.T_sizes)] = 0.0
        # The offset can be what is left of large limits. A point within their rounding is feasible.
        sizes = stage.limit_sizes(np.zeros(x.size), deviations)
        return Infeasible(normal, ROUNDING * float(np.abs(outcome.duals) @ sizes) - offset, data=number)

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
