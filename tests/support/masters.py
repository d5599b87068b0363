"""Random master problems, and a plain statement of them for Clarabel that shares no code with the package."""

import math

import attrs
import clarabel
import numpy as np
from hypothesis import strategies as st
from scipy import sparse

from bundlekit._core.domain import Domain
from bundlekit.components import Bundle, Evaluation, PartCuts, SumBundle
from bundlekit.testing.instance import DOMAINS, random_domain

FLAWS = ["duplicate", "dependent", "zero", "scaled", "integer", "tight"]


@attrs.frozen
class MasterCase:
    seed: int
    n: int
    n_cuts: int
    domain_kind: str
    flaws: frozenset
    n_parts: int = 1

    def build(self):
        """The bundle, centred at a feasible point where f is zero, and the domain."""
        rng = np.random.default_rng(self.seed)
        center = rng.normal(size=self.n)
        bounds, rows, _ = random_domain(rng, center, self.domain_kind)
        domain = Domain(bounds.lb, bounds.ub)
        if rows is not None:
            domain = Domain(bounds.lb, bounds.ub, sparse.csr_array(rows.A), rows.lb, rows.ub)
        if self.n_parts > 1:
            return self.sum_bundle(rng, center), domain
        cuts = Bundle(center, 0.0)
        for slope, error in zip(*self.cuts(rng), strict=True):
            cuts.add(center, -error, slope)
        return cuts, domain

    def sum_bundle(self, rng, center):
        slopes, errors = map(np.concatenate, zip(*(self.cuts(rng) for _ in range(self.n_parts)), strict=True))
        parts, order = np.arange(errors.size) // self.n_cuts, rng.permutation(errors.size)
        if "sparse" in self.flaws:
            slopes = sparse.csr_array(slopes * (rng.random((self.n_parts, self.n)) < 0.4)[parts])
        cuts, totals = SumBundle(center, np.zeros(self.n_parts)), np.zeros(self.n_parts)
        by_part = PartCuts(parts[order], -errors[order], slopes[order], [None] * errors.size, totals)
        cuts.absorb(Evaluation(center, 0.0, np.zeros(self.n), by_part=by_part))
        for _ in range(3 if "whole" in self.flaws else 0):
            cuts.add(center, -rng.exponential(), rng.normal(size=self.n))
        return cuts

    def cuts(self, rng):
        slopes, errors = rng.normal(size=(self.n_cuts, self.n)), rng.exponential(size=self.n_cuts)
        if "integer" in self.flaws:
            slopes, errors = slopes.round(), errors.round()
        if "tight" in self.flaws:
            errors[rng.random(self.n_cuts) < 0.7] = 0.0
        if "scaled" in self.flaws:
            scales = 10.0 ** rng.uniform(-3, 3, size=self.n_cuts)
            slopes, errors = slopes * scales[:, None], errors * scales
        for _ in range(self.n_cuts // 2):
            i, j, k = rng.integers(self.n_cuts, size=3)
            if "duplicate" in self.flaws and rng.random() < 0.5:
                slopes[i], errors[i] = slopes[j], errors[j] + rng.choice([0.0, 1e-12, 0.1])
            elif "dependent" in self.flaws:
                share = rng.random()
                slopes[i] = share * slopes[j] + (1 - share) * slopes[k]
                errors[i] = share * errors[j] + (1 - share) * errors[k]
        if "zero" in self.flaws:
            slopes[rng.integers(self.n_cuts)] = 0.0
        return slopes, errors


master_cases = st.builds(
    MasterCase,
    seed=st.integers(0, 2**32 - 1),
    n=st.integers(1, 12),
    n_cuts=st.integers(1, 30),
    domain_kind=st.sampled_from(DOMAINS),
    flaws=st.frozensets(st.sampled_from(FLAWS)),
)
sum_master_cases = st.builds(
    MasterCase,
    seed=st.integers(0, 2**32 - 1),
    n=st.integers(1, 10),
    n_cuts=st.integers(1, 6),
    domain_kind=st.sampled_from(DOMAINS),
    flaws=st.frozensets(st.sampled_from([*FLAWS, "sparse", "whole"])),
    n_parts=st.sampled_from([2, 5, 20, 40]),
)


def epigraph_columns(cuts):
    return -np.vstack([np.eye(cuts.n_parts), np.ones(cuts.n_parts)])[cuts.parts]


def clarabel_master(cuts, domain, t, depth=-math.inf, model_weight=1.0):
    """The step that minimises model_weight·model + ‖d‖²/(2t) below the level; None if Clarabel fails."""
    n, n_parts, center = cuts.center.size, cuts.n_parts, cuts.center
    matrix = np.vstack([np.eye(n), domain.matrix.toarray()]) if domain.n_rows else np.eye(n)
    lower = np.concatenate([domain.lower, domain.row_lower]) - matrix @ center
    upper = np.concatenate([domain.upper, domain.row_upper]) - matrix @ center
    matrix = np.hstack([matrix, np.zeros((len(matrix), n_parts))])
    equal = lower == upper
    slopes = sparse.csr_array(cuts.subgradients).toarray()
    epigraph = np.hstack([slopes, epigraph_columns(cuts)])
    level = np.concatenate([np.zeros(n), np.ones(n_parts)])
    rows = np.vstack([matrix[equal], matrix[~equal], -matrix[~equal], epigraph, level])
    limits = np.concatenate([upper[equal], upper[~equal], -lower[~equal], cuts.errors, [-depth]])
    rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
    sizes = np.linalg.norm(rows, axis=1)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(len(rows) - equal.sum()))]
    curvature = sparse.csc_matrix(np.diag((1 - level) / t))
    for units in np.minimum(sizes, 1.0), sizes:  # a steep cut at unit norm would be met less accurately
        scaled = sparse.csc_matrix(rows / units[:, None]), limits / units
        found = clarabel.DefaultSolver(curvature, model_weight * level, *scaled, cones, settings).solve()
        if str(found.status) == "Solved":
            return np.array(found.x[:n])
    return None


def model_minimum(cuts, domain):
    """The least value of the model on the domain, by HiGHS; −∞ if there is none."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    n, n_parts = cuts.center.size, cuts.n_parts
    slopes, free = sparse.csr_array(cuts.subgradients).toarray(), np.full(n_parts, np.inf)
    epigraph = np.hstack([slopes, epigraph_columns(cuts)])
    constraints = [LinearConstraint(epigraph, ub=cuts.errors + slopes @ cuts.center)]
    if domain.n_rows:
        padded = np.hstack([domain.matrix.toarray(), np.zeros((domain.n_rows, n_parts))])
        constraints.append(LinearConstraint(padded, domain.row_lower, domain.row_upper))
    bounds = Bounds(np.concatenate([domain.lower, -free]), np.concatenate([domain.upper, free]))
    found = milp(np.concatenate([np.zeros(n), np.ones(n_parts)]), constraints=constraints, bounds=bounds)
    return cuts.center_value + found.fun if found.status == 0 else -math.inf
