"""Random sums of a polyhedral oracle and known terms, in mixed units, with CVXPY's statement of the same."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from bundlekit.testing.instance import random_domain

KINDS = (
    "linear",
    "ridge",
    "diagonal",
    "matrix",
    "singular",
    "l1",
    "shifted_l1",
    "l1_matrix",
    "linf",
    "linf_matrix",
)


class Composite:
    """The library sees `scale`·F(x/`units`), where F is the function that CVXPY gets."""

    def __init__(self, seed, kinds, domain_kind="free", parts=1, spread=0.0):
        self.rng = rng = np.random.default_rng(seed)
        self.n = n = int(rng.integers(2, 8))
        self.units, self.scale = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, 4 * spread)
        y = self.y = cp.Variable(n)
        self.oracles, expressions = map(list, zip(*(self._deviations() for _ in range(parts)), strict=True))
        self.terms, more = map(list, zip(*map(self._term, kinds), strict=True))
        self.expression = sum(expressions + more)
        bounds, rows, _ = random_domain(rng, rng.normal(size=n), domain_kind)
        self.keywords = {"bounds": Bounds(bounds.lb * self.units, bounds.ub * self.units), "constraints": []}
        limited = [(y, bounds.lb, bounds.ub)]
        if rows is not None:
            self.keywords["constraints"].append(LinearConstraint(rows.A / self.units, rows.lb, rows.ub))
            limited.append((rows.A @ y, rows.lb, rows.ub))
        self.constraints = [
            sign * own[np.isfinite(limit)] <= sign * limit[np.isfinite(limit)]
            for own, low, high in limited
            for sign, limit in ((-1, low), (1, high))
            if np.isfinite(limit).any()
        ]

    @property
    def sum(self):
        return bk.Sum([*self.terms[:1], *self.oracles, *self.terms[1:]])

    def minimum(self, *more):
        problem = cp.Problem(cp.Minimize(self.expression), [*self.constraints, *more])
        tight = {} if more else dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
        return self.scale * problem.solve("CLARABEL", **tight)

    def _deviations(self):
        matrix, data = self.rng.normal(size=(3 * self.n, self.n)), self.rng.normal(size=3 * self.n)
        rows, right = self.scale * matrix / self.units, self.scale * data
        return lambda x: (np.abs(rows @ x - right).sum(), np.sign(rows @ x - right) @ rows), cp.norm1(
            matrix @ self.y - data
        )

    def _term(self, kind):
        rng, n, y, units, scale, t = self.rng, self.n, self.y, self.units, self.scale, bk.terms
        w, b, M = (
            rng.uniform(0.0, 3.0, n) * (rng.random(n) < 0.8),
            rng.normal(size=n),
            rng.normal(size=(n, n)),
        )
        B = M[: n // 2] if kind == "singular" else M
        return {
            "linear": (t.Linear(0.1 * scale * b / units), 0.1 * b @ y),
            "ridge": (t.Quadratic(scale * 2.0), cp.sum_squares(cp.multiply(units, y))),
            "diagonal": (
                t.Quadratic(scale * w / units**2, 0.1 * scale * b / units),
                w @ y**2 / 2 + 0.1 * b @ y,
            ),
            "matrix": (matrix := t.Quadratic(scale * (B / units).T @ (B / units)), cp.sum_squares(B @ y) / 2),
            "singular": (matrix, cp.sum_squares(B @ y) / 2),
            "l1": (t.L1(scale * w / units), w @ cp.abs(y)),
            "shifted_l1": (t.L1(scale * w / units, offset=b * units), w @ cp.abs(y - b)),
            "l1_matrix": (t.L1(scale * w, sparse.csr_array(M / units), b), w @ cp.abs(M @ y - b)),
            "linf": (t.LInf(scale, offset=b), cp.norm_inf(cp.multiply(units, y) - b)),
            "linf_matrix": (t.LInf(2 * scale, M / units, b), 2 * cp.norm_inf(M @ y - b)),
        }[kind]
