"""The one LP in which a worker solves all its scenarios."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bundlekit._highs import LP, Verdict
from bundlekit.core.clock import OutOfTime, seconds_until
from bundlekit.core.domain import Domain
from bundlekit.core.errors import EndOfRun
from bundlekit.core.numerics import ROUNDING, Array
from bundlekit.core.result import Status
from bundlekit.oracles.forms import Infeasible
from bundlekit.stochastic.second_stage import SecondStage

#: A scenario is solved again unless all that is doubtful about its value is within this share of it.
ACCURACY = 1e-9
#: Other strategies for the edge weights are dear to restart.
_OPTIONS = {"simplex_dual_edge_weight_strategy": 1}


class Scenario(NamedTuple):
    """One LP: its rows' limits move by `shift`. It starts from `basis`, or else from the last one."""

    number: int
    shift: Array
    deviations: Array
    basis: Any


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

    def glance(self, scenario: Scenario) -> tuple[Array, float, float] | None:
        """HiGHS's duals, value and doubt, which `doubtful` has yet to check; None if it finds no optimum."""
        return self._load(scenario, None).glance(seconds_until(self.deadline), scenario.basis)

    def doubtful(self, x: Array, glances: list[Any], deviations: Array) -> tuple[Array, Any]:
        """The dual of each glance, and whether it fails to prove that glance's value."""
        stage, lp, (prices, values, doubts) = self.stage, self.lp, map(np.array, zip(*glances, strict=True))
        duals, infeasibilities = stage.duals(prices * lp.dual_units, deviations, lp.scaling.columns)
        terms = duals * np.column_stack(
            [np.tile(np.append(1.0, x), (len(duals), 1)), stage.moves(x, deviations)]
        )
        terms[:, 1 + stage.n :] *= ~stage.in_first_stage_cost
        doubts += np.abs(terms.sum(axis=1) - values) + infeasibilities
        floor = 1e-3 * ACCURACY * lp.checks.least_cost / lp.cost_factor
        return duals, ~(
            doubts <= ACCURACY * np.abs(values) + 2.0 * ROUNDING * np.abs(terms).sum(axis=1) + floor
        )

    def solve(self, x: Array, scenario: Scenario) -> Array | Infeasible:
        """The scenario's optimal dual or its feasibility cut, checked."""
        stage, deviations = self.stage, scenario.deviations
        lp = self._load(scenario, stage.limit_sizes(x, deviations))
        found = lp.solve(seconds_until(self.deadline), scenario.basis)
        if found.verdict is Verdict.TIME_LIMIT:
            raise OutOfTime
        if found.verdict is Verdict.UNBOUNDED:
            raise EndOfRun(
                Status.UNBOUNDED, f"the recourse problem of scenario {scenario.number} is unbounded"
            )
        if found.verdict is Verdict.UNVERIFIED:
            cause = "no answer of HiGHS passes the checks; its numbers may be too far apart"
            raise EndOfRun(Status.STALLED, f"scenario {scenario.number} cannot be verified: {cause}")
        if found.duals is None:  # the bounds cross
            return Infeasible(np.zeros(x.size), -1.0)
        ray = found.verdict is Verdict.INFEASIBLE
        dual = stage.duals(found.duals[None], deviations[None], lp.scaling.columns, ray=ray, clean=True)[0][0]
        if not ray:
            return dual
        terms = dual[1 + stage.n :] * deviations
        offset, normal = stage.cut(np.zeros(x.size), dual, terms)
        normal[np.abs(normal) <= 1e-12 * (np.abs(found.duals) @ stage.T_sizes)] = 0.0
        return Infeasible(normal, -offset)

    def _load(self, scenario: Scenario, sizes: Array | None) -> LP:
        stage, lp = self.stage, self.lp
        if not (stage.fixed_recourse and stage.fixed_bounds):
            values, cost = stage.base + scenario.deviations, stage.q.copy()
            if stage.in_q.any():
                cost[stage.columns[stage.in_q]] = values[stage.in_q]
                lp.set_cost(cost)
            if stage.in_W.any():
                lp.set_entries(stage.rows[stage.in_W], stage.columns[stage.in_W], values[stage.in_W])
            if not stage.fixed_bounds:
                lp.set_bounds(*stage.bounds(values))
        lp.set_limits(stage.row_lower + scenario.shift, stage.row_upper + scenario.shift, sizes)
        return lp
