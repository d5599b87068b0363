"""Linear masters on HiGHS, with one live LP that restarts from its last basis."""

import math
from typing import Any

import attrs
import highspy
import numpy as np
from scipy import sparse

from bundlekit.core.bundle import Bundle
from bundlekit.core.clock import OutOfTime
from bundlekit.core.domain import Domain
from bundlekit.core.errors import MasterError
from bundlekit.core.numerics import Array, Indices, Sparse
from bundlekit.master.solution import epigraph_entries, on_simplex

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it would only hide whether an LP is unbounded or infeasible
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e30,
}
#: Tight tolerances let a run reach a small `tol`. If HiGHS fails with them, it starts afresh with the next.
_TOLERANCES = (1e-10, 1e-9, 1e-7)
_Status = highspy.HighsModelStatus


@attrs.frozen(eq=False)
class Vertex:
    """A minimiser of the model as a step from the centre, with the multipliers of the cuts and rows."""

    direction: Array
    weights: Array
    row_weights: Array


class LinearSolver:
    """Minimises Σ r_p subject to g_j·d − e_j ≤ r_p, over the steps d of a domain."""

    def __init__(self) -> None:
        self._shape: tuple[int, int] | None = None

    def solve(self, cuts: Bundle, steps: Domain, radius: float, seconds: float = math.inf) -> Vertex | None:
        """The minimiser within `radius` of the centre in the max norm; None if the LP is unbounded."""
        n, n_rows = cuts.center.size, steps.n_rows
        status = None
        for tolerance in _TOLERANCES:
            if self._shape != (cuts.n_parts, n_rows):
                self._highs = new_lp(steps, np.concatenate([np.zeros(n), np.ones(cuts.n_parts)]))
                self._shape, self._ids = (cuts.n_parts, n_rows), np.empty(0, dtype=np.intp)
            places = self._match_cuts(cuts, n_rows)
            lower = np.concatenate([steps.row_lower, np.full(len(cuts), -math.inf)])
            upper = np.concatenate([steps.row_upper, cuts.errors[places]])
            self._highs.changeRowsBounds(lower.size, np.arange(lower.size, dtype=np.int32), lower, upper)
            box = np.maximum(steps.lower, -radius), np.minimum(steps.upper, radius)
            self._highs.changeColsBounds(n, np.arange(n, dtype=np.int32), *box)
            self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            self._forget_all_but_the_basis()
            status = run_within(self._highs, seconds)
            if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):  # d = 0 is always feasible
                return None
            if status == _Status.kOptimal and (vertex := self._read(cuts, steps, places, box)):
                return vertex
            self._shape = None
        raise MasterError(
            f"HiGHS could not solve the linear master ({self._highs.modelStatusToString(status)})"
        )

    def save(self) -> dict[str, Any] | None:
        """The rows and the basis. Each solve sets all limits anew."""
        if self._shape is None:
            return None
        self._highs.ensureColwise()
        lp, basis = self._highs.getLp(), self._highs.getBasis()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        statuses = [np.array([*map(int, own)], np.int8) for own in (basis.col_status, basis.row_status)]
        return {
            "shape": self._shape,
            "ids": self._ids,
            "cost": np.array(lp.col_cost_),
            "rows": sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr(),
            "basis": statuses if basis.valid else None,
        }

    def restore(self, saved: dict[str, Any] | None) -> None:
        if saved is None:
            return
        self._shape, self._ids = saved["shape"], saved["ids"]
        self._highs = new_lp(Domain(np.empty(0), np.empty(0)), saved["cost"])
        add_rows(self._highs, saved["rows"])
        if saved["basis"]:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (
                [*map(highspy.HighsBasisStatus, own)] for own in saved["basis"]
            )
            basis.valid, basis.alien = True, False
            self._highs.setBasis(basis)

    def _forget_all_but_the_basis(self) -> None:
        """HiGHS keeps scales and weights that no checkpoint can reach, and they decide between vertices."""
        basis = self._highs.getBasis()
        self._highs.passModel(self._highs.getLp())
        if basis.valid:
            self._highs.setBasis(basis)

    def _match_cuts(self, cuts: Bundle, n_rows: int) -> Indices:
        """Delete and add rows to mirror the bundle; return the place in the bundle of each cut's row."""
        kept = np.isin(self._ids, cuts.ids)
        if not kept.all():
            gone = (n_rows + np.flatnonzero(~kept)).astype(np.int32)
            self._highs.deleteRows(gone.size, gone)
        new = np.flatnonzero(~np.isin(cuts.ids, self._ids))
        if new.size:
            add_rows(self._highs, cut_rows(cuts, new))
        self._ids = np.concatenate([self._ids[kept], cuts.ids[new]])
        by_id = np.argsort(cuts.ids)
        return by_id[np.searchsorted(cuts.ids, self._ids, sorter=by_id)]

    def _read(self, cuts: Bundle, steps: Domain, places: Indices, box: tuple[Array, Array]) -> Vertex | None:
        solution = self._highs.getSolution()
        duals = -np.array(solution.row_dual)
        row_weights, weights = duals[: steps.n_rows], np.zeros(len(cuts))
        row_weights[np.isinf(np.where(row_weights > 0.0, steps.row_upper, steps.row_lower))] = 0.0
        weights[places] = np.maximum(duals[steps.n_rows :], 0.0)
        if (scaled := on_simplex(cuts, weights)) is None:
            return None
        direction = np.clip(solution.col_value[: cuts.center.size], *box)
        return Vertex(direction, scaled[0], row_weights)


def run_within(highs: Any, seconds: float) -> Any:
    """Solve, and return the status. HiGHS's limit is on the total time of all its solves."""
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    highs.run()
    if (status := highs.getModelStatus()) == _Status.kTimeLimit:
        raise OutOfTime
    return status


def cut_rows(cuts: Bundle, places: Indices) -> Sparse:
    """The rows g_j·d − r of these cuts."""
    pairs = epigraph_entries(cuts.parts[places], cuts.n_parts)
    epigraph = sparse.csr_array((-np.ones(pairs[0].size), pairs), shape=(places.size, cuts.n_parts))
    return sparse.hstack([sparse.csr_array(cuts.subgradients[places]), epigraph], "csr")


def feasible_point(domain: Domain) -> Array | None:
    """Some point of the domain, or None if it is empty."""
    highs = new_lp(domain, np.zeros(domain.lower.size))
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.run()
    status = highs.getModelStatus()
    if status == _Status.kOptimal:
        return domain.clip(np.array(highs.getSolution().col_value))
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return None
    raise MasterError(f"HiGHS found no point of the domain ({highs.modelStatusToString(status)})")


def is_bounded(domain: Domain) -> bool:
    """Whether the domain holds no ray."""
    has_lower, has_upper = np.isfinite(domain.lower), np.isfinite(domain.upper)
    if (has_lower & has_upper).all():
        return True
    free = ~has_lower & ~has_upper
    if domain.n_rows < max(free.sum(), 1):
        return False
    matrix = sparse.diags_array(1.0 / np.sqrt(domain.matrix.power(2).sum(axis=1))) @ domain.matrix
    if free.any() and np.linalg.matrix_rank(matrix[:, free].toarray()) < free.sum():
        return False
    # With no line in it, the cone of rays is {0} unless some ray moves off a one-sided bound or row.
    sides = np.isfinite(domain.row_upper).astype(float) - np.isfinite(domain.row_lower)
    cost = has_upper.astype(float) - has_lower + sides @ matrix
    highs = new_lp(attrs.evolve(domain._cone(), matrix=sparse.csr_array(matrix)), cost)
    highs.run()
    return bool(highs.getModelStatus() == _Status.kOptimal)


def new_lp(domain: Domain, cost: Array) -> highspy.Highs:
    """An LP over the domain; columns past the domain's are free."""
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    extra = np.full(cost.size - domain.lower.size, math.inf)
    highs.addVars(cost.size, np.concatenate([domain.lower, -extra]), np.concatenate([domain.upper, extra]))
    highs.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), cost)
    if domain.n_rows:
        add_rows(highs, domain.matrix, domain.row_lower, domain.row_upper)
    return highs


def add_rows(
    highs: highspy.Highs, matrix: Sparse, lower: Array | None = None, upper: Array | None = None
) -> None:
    count = matrix.shape[0]
    lower = np.full(count, -math.inf) if lower is None else lower
    upper = np.zeros(count) if upper is None else upper
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    if (
        highs.addRows(count, lower, upper, matrix.nnz, starts, columns, matrix.data)
        == highspy.HighsStatus.kError
    ):
        raise MasterError(f"HiGHS refused a row with an entry of size {np.abs(matrix.data).max():.3g}")
