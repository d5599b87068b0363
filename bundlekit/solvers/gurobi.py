"""Gurobi as a backend."""

import math
import os
import threading
from typing import Any

import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit.solvers._choice import require
from bundlekit.solvers.backend import Backend, Basis, Options, Outcome, SessionBackend, Verdict

_VERDICTS = {
    "OPTIMAL": Verdict.OPTIMAL,
    "INFEASIBLE": Verdict.INFEASIBLE,
    "UNBOUNDED": Verdict.UNBOUNDED,
    "INF_OR_UNBD": Verdict.UNBOUNDED,
    "CUTOFF": Verdict.CUTOFF,
    "USER_OBJ_LIMIT": Verdict.STOPPED,
    "NODE_LIMIT": Verdict.STOPPED,
    "ITERATION_LIMIT": Verdict.STOPPED,
    "TIME_LIMIT": Verdict.TIME_LIMIT,
}
_METHODS = {"primal": 0, "dual": 1, "interior": 2}

_thread = threading.local()


class Gurobi(SessionBackend):
    """Gurobi, from the extra `gurobi`. Without a licence of your own it takes up to 2000 variables and rows.

    The `parameters` are Gurobi's, and take the place of ours.
    """

    def __init__(self, **parameters: Any) -> None:
        require("gurobi")
        self.parameters = parameters

    def session(self) -> Backend:
        return _Session(self.parameters)


class _Session(Backend):
    """One model, which keeps its own basis. A row with two different limits is two constraints."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._gurobi, self._parameters = require("gurobi"), parameters
        self._matrix: Any = None
        self._twice = np.empty(0, dtype=bool)

    def solve(
        self,
        domain: Domain,
        cost: Array,
        options: Options,
        seconds: float = math.inf,
        start: Basis | Array | None = None,
    ) -> Outcome:
        try:
            self._load(domain, cost)
            if isinstance(start, np.ndarray):
                self._x.Start = start
            for name, value in (
                _settings_for(options, domain.has_integers, seconds) | self._parameters
            ).items():
                self._model.setParam(name, value)
            self._model.optimize()
        except self._gurobi.GurobiError as error:
            size = f"{cost.size:,} variables and {domain.n_rows:,} rows"
            raise RuntimeError(f"Gurobi cannot solve a program of {size}: {error}") from None
        statuses = self._gurobi.GRB
        if self._model.Status == statuses.INTERRUPTED:
            raise KeyboardInterrupt
        verdicts = {getattr(statuses, name): verdict for name, verdict in _VERDICTS.items()}
        verdict = verdicts.get(self._model.Status, Verdict.UNVERIFIED)
        return self._search_outcome(verdict) if domain.has_integers else self._lp_outcome(verdict)

    def _load(self, domain: Domain, cost: Array) -> None:
        lower, upper = domain.row_lower, domain.row_upper
        ranged = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
        if domain.matrix is not self._matrix or (ranged & ~self._twice).any():
            self._build(domain, ranged)
        self._x.LB, self._x.UB, self._x.Obj = domain.lower, domain.upper, cost
        if domain.n_rows:
            senses = np.where(lower == upper, "=", np.where(np.isfinite(lower), ">", "<"))
            self._model.setAttr("Sense", self._rows.tolist(), senses.tolist() + ["<"] * self._twice.sum())
            second = np.where(ranged, upper, math.inf)[self._twice]
            self._rows.RHS = np.append(np.where(senses == "<", upper, lower), second)

    def _build(self, domain: Domain, ranged: Any) -> None:
        if getattr(_thread, "process", None) != os.getpid():  # no two threads may share an environment
            _thread.environment, _thread.process = self._gurobi.Env(params={"OutputFlag": 0}), os.getpid()
        self._model = self._gurobi.Model(env=_thread.environment)
        kinds = np.where(domain.integer, "I", "C") if domain.has_integers else "C"
        self._x = self._model.addMVar(domain.lower.size, vtype=kinds)
        self._matrix, self._twice = domain.matrix, ranged
        self._origins = np.append(np.arange(domain.n_rows), np.flatnonzero(ranged))
        if domain.n_rows:
            self._rows = self._model.addMConstr(
                domain.matrix[self._origins], self._x, "<", np.zeros(self._origins.size)
            )
        self._model.update()

    def _lp_outcome(self, verdict: Verdict) -> Outcome:
        point = self._read(self._x, "X")
        duals: Any = np.zeros(0)
        if self._origins.size:
            sign, name = (-1.0, "FarkasDual") if verdict is Verdict.INFEASIBLE else (1.0, "Pi")
            by_constraint = self._read(self._rows, name)
            duals = (
                by_constraint if by_constraint is None else sign * np.bincount(self._origins, by_constraint)
            )
        return Outcome(verdict, [] if point is None else [point], duals=duals)

    def _search_outcome(self, verdict: Verdict) -> Outcome:
        points = []
        for number in range(self._model.SolCount):
            self._model.setParam("SolutionNumber", number)
            points.append(self._x.Xn)
        bound = self._read(self._model, "ObjBoundC")
        return Outcome(verdict, points, -math.inf if bound is None or abs(bound) >= 1e100 else bound)

    def _read(self, holder: Any, name: str) -> Any:
        """None if this solve has not given it."""
        try:
            return holder.getAttr(name)
        except (self._gurobi.GurobiError, AttributeError):
            return None


def _settings_for(options: Options, integer: bool, seconds: float) -> dict[str, Any]:
    settings = {
        "TimeLimit": max(seconds, 0.0),
        "Threads": options.threads,
        "Presolve": -1 if options.presolve else 0,
        "ScaleFlag": -1 if options.scale else 0,
        "FeasibilityTol": options.tolerance,
        "OptimalityTol": options.tolerance,
    }
    if integer:
        return settings | {
            "IntFeasTol": options.tolerance,
            "DualReductions": 0,  # with them, an infeasible program cannot be told from an unbounded one
            "MIPGapAbs": options.abs_gap,
            "MIPGap": options.rel_gap,
            "BestObjStop": options.target,
            "NodeLimit": options.max_nodes or math.inf,
        }
    return settings | {
        "InfUnbdInfo": 1,
        "Method": _METHODS[options.algorithm],
        "IterationLimit": options.max_iterations or math.inf,
        "Cutoff": options.ceiling,
    }
