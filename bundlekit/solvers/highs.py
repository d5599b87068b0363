"""HiGHS as a backend."""

import functools
import math
import sys
from typing import Any

import highspy
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Sparse
from bundlekit._core.threads import callers_threads
from bundlekit.solvers._interrupts import interruptible
from bundlekit.solvers.backend import BASIC, Backend, Basis, Options, Outcome, SessionBackend, Verdict

#: Ctrl-C waits for the end of an LP with fewer entries, which spares a call to Python at each pivot.
QUICK_ENTRIES = 100_000
#: From this many entries HiGHS may choose HiPO, which comes with highspy-extras. Below, IPX is as quick.
HIPO_ENTRIES = 100_000

_Status = highspy.HighsModelStatus
_VERDICTS = {
    _Status.kOptimal: Verdict.OPTIMAL,
    _Status.kInfeasible: Verdict.INFEASIBLE,
    _Status.kUnbounded: Verdict.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: Verdict.UNBOUNDED,
    _Status.kObjectiveBound: Verdict.CUTOFF,
    _Status.kObjectiveTarget: Verdict.STOPPED,
    _Status.kSolutionLimit: Verdict.STOPPED,
    _Status.kIterationLimit: Verdict.STOPPED,
    _Status.kTimeLimit: Verdict.TIME_LIMIT,
}
_HEURISTICS = [
    f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
]


class Highs(SessionBackend):
    """HiGHS, the default. The `parameters` are options of HiGHS, and take the place of ours."""

    def __init__(self, **parameters: Any) -> None:
        self.parameters = parameters
        for name, value in parameters.items():
            if _Quiet().setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not take the option {name}={value!r}")

    def session(self) -> Backend:
        return _Session(self.parameters)


class _Quiet(highspy.Highs):  # type: ignore[misc]
    def enableCallbacks(self) -> None:
        """The constructor calls this, and in highspy 1.16.0 that prints a banner."""
        self.silent()
        super().enableCallbacks()


class _HighsBasis(Basis):
    """HiGHS's own object, which is far quicker to hand back than to read."""

    def __init__(self, native: Any) -> None:
        self.native = native

    def statuses(self) -> tuple[Any, Any]:
        return np.fromiter(self.native.col_status, np.int8), np.fromiter(self.native.row_status, np.int8)


class _Session(Backend):
    """One HiGHS object, which is told only what has changed."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._highs, self._parameters = _Quiet(), parameters
        self._domain: Domain | None = None
        self._cost: Array | None = None
        self._options: Options | None = None
        self._settings: dict[str, Any] = {}
        self._refused = self._has_run = False

    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        highs = self._highs
        if options is not self._options or options.algorithm == "interior":
            self._options = options
            self._set(_settings_for(options, domain, self._has_run) | self._parameters)
        self._load(domain, cost)
        if self._refused:
            return Outcome(Verdict.UNVERIFIED)
        if isinstance(start, Basis):
            highs.setBasis(_native(start))
        elif start is not None:
            highs.setSolution(start.size, _places(start.size), start)
        self._set({"time_limit": highs.getRunTime() + max(float(seconds), 0.0)})  # it counts all solves
        verdict = self._run(quick=not domain.has_integers and domain.matrix.nnz < QUICK_ENTRIES)
        return self._search_outcome(verdict) if domain.has_integers else self._lp_outcome(verdict, options)

    def _set(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            if self._settings.get(name) != value:
                self._settings[name] = value
                self._highs.setOptionValue(name, value)  # skipped if this version of HiGHS lacks it

    def _load(self, domain: Domain, cost: Array) -> None:
        highs, old, columns = self._highs, self._domain, _places(cost.size)
        if old is None:
            self._expect(highs.addVars(cost.size, domain.lower, domain.upper))
            if domain.has_integers:
                self._expect(highs.changeColsIntegrality(cost.size, columns, domain.integer.astype(np.uint8)))
        elif old.lower is not domain.lower or old.upper is not domain.upper:
            _change_limits(highs.changeColsBounds, domain.lower, domain.upper)
        if cost is not self._cost:
            self._expect(highs.changeColsCost(cost.size, columns, cost))
        known = 0 if old is None else old.n_rows
        if old is not None and old.matrix is not domain.matrix:
            self._change_entries(old.matrix, domain.matrix)
        if known and old and (old.row_lower is not domain.row_lower or old.row_upper is not domain.row_upper):
            _change_limits(highs.changeRowsBounds, domain.row_lower[:known], domain.row_upper[:known])
        if domain.n_rows > known:
            matrix, first = domain.matrix, domain.matrix.indptr[known]
            entries = (
                np.int32(matrix.indptr[known:-1] - first),
                np.int32(matrix.indices[first:]),
                matrix.data[first:],
            )
            limits = domain.row_lower[known:], domain.row_upper[known:]
            self._expect(highs.addRows(domain.n_rows - known, *limits, matrix.nnz - first, *entries))
        self._domain, self._cost = domain, cost

    def _change_entries(self, old: Sparse, new: Sparse) -> None:
        """The rows that both have keep their entries' places."""
        changed = np.flatnonzero(old.data != new.data[: old.nnz])
        rows = new.indptr.searchsorted(changed, "right") - 1
        for entry in zip(
            rows.tolist(), new.indices[changed].tolist(), new.data[changed].tolist(), strict=True
        ):
            self._highs.changeCoeff(*entry)

    def _expect(self, status: Any) -> None:
        self._refused |= status == highspy.HighsStatus.kError

    def _run(self, *, quick: bool) -> Verdict:
        # HiGHS refuses to run beside a scheduler of another size, and makes one if there is none. So ours
        # lasts for one run, which for an LP's one thread costs microseconds. This also drops a fork's.
        highspy.Highs.resetGlobalScheduler(False)
        try:
            if quick:
                self._highs.run()
            else:
                with interruptible(self._highs):
                    self._highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(True)
        self._has_run = True
        return _VERDICTS.get(self._highs.getModelStatus(), Verdict.UNVERIFIED)

    def _lp_outcome(self, verdict: Verdict, options: Options) -> Outcome:
        highs = self._highs
        solution, native = highs.getSolution(), highs.getBasis()
        basis = _HighsBasis(native) if native.valid else None
        duals = np.array(solution.row_dual, float) if solution.dual_valid else None
        violation = highs.getInfoValue("max_primal_infeasibility")[1] if options.duals_only else -1.0
        if verdict is Verdict.OPTIMAL and violation >= 0.0:
            return Outcome(verdict, (), highs.getObjectiveValue(), duals, None, basis, violation)
        points = [np.array(solution.col_value, float)] if solution.value_valid else []
        if verdict is Verdict.INFEASIBLE:
            _, exists, ray = highs.getDualRay()
            duals = np.array(ray) if exists else None
        return Outcome(verdict, points, duals=duals, basis=basis)

    def _search_outcome(self, verdict: Verdict) -> Outcome:
        highs, info = self._highs, self._highs.getInfo()
        points = []
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            solutions = [highs.getSolution(), *highs.getSavedMipSolutions()[-2::-1]]
            points = [np.array(solution.col_value, float) for solution in solutions]
        begun = info.valid and info.mip_node_count >= 0  # until then, the dual bound is a placeholder
        return Outcome(verdict, points, info.mip_dual_bound if begun else -math.inf)


def _settings_for(options: Options, domain: Domain, has_run: bool) -> dict[str, Any]:
    settings: dict[str, Any] = {"presolve": "on" if options.presolve else "off"}
    if domain.has_integers:
        if not options.heuristics:
            settings |= dict.fromkeys([*_HEURISTICS, "mip_find_analytic_centre"], False)
        return settings | {
            "threads": callers_threads() or 0,
            "small_matrix_value": tolerances.SMALLEST_ENTRY,
            "mip_feasibility_tolerance": options.tolerance,
            "mip_abs_gap": options.abs_gap,
            "mip_rel_gap": options.rel_gap,
            "mip_max_nodes": options.max_nodes or highspy.kHighsIInf,
            "mip_improving_solution_save": not options.heuristics,
            "objective_target": min(options.target, sys.float_info.max),
        }
    if options.algorithm == "primal":
        settings["simplex_strategy"] = highspy.simplex_constants.kSimplexStrategyPrimal.value
    if options.restarts:  # Devex, since exact edge weights are expensive to set up again
        settings["simplex_dual_edge_weight_strategy"] = 1
    if not options.scale:
        settings["simplex_scale_strategy"] = 0
    interior = "ipm" if domain.matrix.nnz >= HIPO_ENTRIES else "ipx"
    return settings | {
        # Asked for its interior-point method again on a model that has a basis, HiGHS can corrupt the heap.
        "solver": interior if options.algorithm == "interior" and not has_run else "simplex",
        "threads": options.threads,
        "small_matrix_value": 1e-12,  # the least that HiGHS allows
        "primal_feasibility_tolerance": options.tolerance,
        "dual_feasibility_tolerance": options.tolerance,
        "simplex_iteration_limit": options.max_iterations or highspy.kHighsIInf,
        "ipm_iteration_limit": 500,
        "objective_bound": options.ceiling,
    }


@functools.lru_cache(maxsize=16)
def _places(count: int) -> Any:
    return np.arange(count, dtype=np.int32)


def _change_limits(change: Any, lower: Array, upper: Array) -> None:
    """HiGHS takes limits from 1e20 for infinite, and refuses them on the wrong side."""
    if change(lower.size, _places(lower.size), lower, upper) == highspy.HighsStatus.kError:
        change(lower.size, _places(lower.size), np.minimum(lower, 1e19), np.maximum(upper, -1e19))


def _native(basis: Basis) -> Any:
    if isinstance(basis, _HighsBasis):
        return basis.native
    (columns, rows), native = basis.statuses(), highspy.HighsBasis()
    kinds = [*map(highspy.HighsBasisStatus, range(5))]
    native.col_status = [kinds[status] for status in columns.tolist()]
    native.row_status = [kinds[status] for status in rows.tolist()]
    native.valid, native.alien = True, bool((columns == BASIC).sum() != (rows != BASIC).sum())
    return native
