"""Quadratic masters by a general solver: the reference for the tuned solvers, and their fallback."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bundlekit._core.bundle import Bundle
from bundlekit._core.clock import Clock
from bundlekit._core.domain import Domain
from bundlekit._core.epigraph import epigraph_entries
from bundlekit._core.numerics import Array, Sparse, norm, resolution, row_norms
from bundlekit._master import backends
from bundlekit._master.multipliers import (
    ACCURATE,
    USABLE,
    PrimalDual,
    assess,
    on_simplex,
    rough_scales,
)

#: A general solver's tolerances are absolute, so a solve that was badly scaled is repeated with better units.
ATTEMPTS = 3
#: A limit further away than this, in units of the expected step, is moved in; it would only cost accuracy.
FAR = 1e6


class GeneralSolver:
    """Solves the primal master problem, built afresh and sparse each time."""

    def __init__(self, name: str) -> None:
        backends.check_name(name)
        self._name = name
        self._decrease = math.inf
        if name != "clarabel" and (fault := self._fault()):
            raise ValueError(
                f"master={name!r} cannot solve our master problems, whose Hessian is singular and whose "
                f"multipliers are needed ({fault}); choose another, such as 'clarabel'"
            )
        self._decrease = math.inf

    def _fault(self) -> str | None:
        """What goes wrong on the master of |x| from x = 1."""
        cuts, whole_line = Bundle(np.ones(1), 1.0), Domain(np.array([-math.inf]), np.array([math.inf]))
        for slope in (1.0, -1.0):
            cuts.add(np.zeros(1), 0.0, np.array([slope]))
        try:
            solution = self.solve(cuts, whole_line, 2.0, -math.inf)
        except Exception as error:
            return f"it raises {type(error).__name__}"
        return None if solution and solution.residual <= USABLE else "it finds no solution of a small one"

    def save(self) -> float:
        return self._decrease

    def restore(self, saved: float) -> None:
        self._decrease = saved

    def solve(
        self,
        cuts: Bundle,
        steps: Domain,
        t: float,
        depth: float,
        seconds: float = math.inf,
        curvature: Sparse = None,
    ) -> PrimalDual | None:
        """The best of a few attempts; None if the solver found nothing, as on an empty level set.

        With a `curvature` Q, the model has the term ½dᵀQd, which rules out a level.
        """
        clock = Clock(seconds)
        # With one part, each cut alone bounds the predicted decrease from above, and the mass tμ from below.
        squares = np.maximum(cuts.norms**2, 1e-200)
        alone = np.abs(cuts.errors) + t * squares
        if cuts.n_parts == 1:
            decrease = float(alone.min())
            mass = max(t, float(((depth - cuts.errors) / squares)[cuts.norms > 0.0].max(initial=t)))
        else:
            decrease, mass = rough_scales(cuts, t, depth)
        decrease, best = min(self._decrease, decrease), None
        if outside := _distance(steps):
            decrease = max(decrease, outside * float(np.median(cuts.norms)))
            mass = max(mass, outside**2 / (decrease or 1.0))
        spare_units = [cuts.n_parts * float(np.median(alone))]
        for _ in range(ATTEMPTS):
            decrease = max(decrease, depth, resolution(cuts.center_value))
            solution = self._solve_scaled(cuts, steps, t, depth, decrease, mass, clock.left, curvature)
            if solution is None:
                clock.check()
                if best is not None or not spare_units:
                    break
                decrease = spare_units.pop()
                continue
            if best is None or solution.residual < best.residual:
                best = solution
            mass = t * solution.mu
            self._decrease = decrease = abs(solution.aggregate_error) + mass * solution.aggregate_norm**2
            if solution.residual <= ACCURATE:
                break
        return best

    def _solve_scaled(
        self,
        cuts: Bundle,
        steps: Domain,
        t: float,
        depth: float,
        decrease: float,
        mass: float,
        seconds: float,
        curvature: Sparse,
    ) -> PrimalDual | None:
        """Solve with values in units of `decrease`, and steps in units of √(`mass`·`decrease`)."""
        n, n_cuts, length = cuts.center.size, len(cuts), math.sqrt(mass * decrease)
        cut_sizes = np.maximum(np.maximum(cuts.norms * length, decrease), cuts.errors / FAR)
        problem, row_map = _build(cuts, steps, t / mass, depth, length, decrease, cut_sizes)
        if curvature is not None:
            padded = sparse.block_diag([t * curvature, sparse.csc_matrix((cuts.n_parts,) * 2)])
            problem["P"] = sparse.csc_matrix(problem["P"] + padded)
        np.minimum(problem["h"], FAR, out=problem["h"])
        if (answer := backends.solve(self._name, problem, seconds)) is None:
            return None

        # An interior-point solver leaves no multiplier at zero; one below its slack is meant to be.
        slack = problem["h"] - problem["G"] @ answer.x
        duals = np.where(answer.z > np.maximum(slack, 0.0), answer.z, 0.0)
        if on_simplex(cuts, duals[:n_cuts]) is None:
            duals = np.maximum(answer.z, 0.0)
        if (scaled := on_simplex(cuts, duals[:n_cuts] * length**2 / cut_sizes)) is None:
            return None
        weights, mass = scaled
        mu = max(mass / t, 1.0) if depth > -math.inf and duals[n_cuts] > 0.0 else 1.0
        row_weights = np.empty(0)
        if steps.n_rows:
            row_weights = row_map @ np.append(duals, answer.y)
            row_weights *= length / mass
        direction = steps.clip(answer.x[:n] * length)
        return assess(cuts, steps, t, depth, mu, direction, weights, row_weights, curvature)


def _distance(steps: Domain) -> float:
    """About how far d = 0 is from the domain, as it is for an infeasible centre."""
    misses = np.maximum(steps.row_lower, -steps.row_upper) / row_norms(steps.matrix) if steps.n_rows else 0.0
    return max(norm(steps.clip(np.zeros(steps.lower.size))), float(np.max(misses)))


def _build(
    cuts: Bundle, steps: Domain, weight: float, depth: float, length: float, decrease: float, cut_sizes: Array
) -> tuple[dict[str, Any], Any]:
    """The scaled problem in (d, r), and the matrix that takes its duals to the domain's rows.

    The inequalities are the cuts, the level, the variables' bounds and the rows, in that order.
    """
    n, n_cuts, n_parts = cuts.center.size, len(cuts), cuts.n_parts
    slopes, (cut, part) = sparse.coo_array(cuts.subgradients), epigraph_entries(cuts.parts, n_parts)
    entries = [
        (slopes.data * (length / cut_sizes[slopes.row]), slopes.row, slopes.col),
        (-decrease / cut_sizes[cut], cut, n + part),
    ]
    limits = [cuts.errors / cut_sizes]
    count = n_cuts
    if depth > -math.inf:
        entries.append((np.ones(n_parts), np.full(n_parts, count), n + np.arange(n_parts)))
        limits.append(np.array([-depth / decrease]))
        count += 1
    for sign, bounds in ((1.0, steps.upper), (-1.0, steps.lower)):
        finite = np.flatnonzero(np.isfinite(bounds))
        entries.append((np.full(finite.size, sign), count + np.arange(finite.size), finite))
        limits.append(sign * bounds[finite] / length)
        count += finite.size
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    diagonal = np.arange(n + n_parts + 1).clip(max=n)
    problem = {
        "P": sparse.csc_matrix((np.ones(n), np.arange(n), diagonal), shape=(n + n_parts, n + n_parts)),
        "q": np.concatenate([np.zeros(n), np.full(n_parts, weight)]),
        "G": sparse.csc_matrix((values, (rows, columns)), shape=(count, n + n_parts)),
        "h": np.concatenate(limits),
    }
    return problem, _add_rows(problem, steps, length) if steps.n_rows else None


def _add_rows(problem: dict[str, Any], steps: Domain, length: float) -> Any:
    """Add the domain's rows, at unit norm, to `problem`; return the map from its duals to theirs."""
    sizes = np.sqrt(steps.matrix.power(2).sum(axis=1))
    scaling = sparse.diags_array(1.0 / sizes).tocsr()
    equal = steps.row_lower == steps.row_upper
    above, below = np.isfinite(steps.row_upper) & ~equal, np.isfinite(steps.row_lower) & ~equal
    picker = sparse.vstack([scaling[above], -scaling[below], scaling[equal]], format="csr")
    upper, lower = steps.row_upper / (sizes * length), steps.row_lower / (sizes * length)
    picked = picker @ steps.matrix
    picked.resize((picked.shape[0], problem["q"].size))
    split, before = int(above.sum() + below.sum()), problem["h"].size
    problem["G"] = sparse.csc_matrix(sparse.vstack([problem["G"], picked[:split]]))
    problem["h"] = np.concatenate([problem["h"], upper[above], -lower[below]])
    if equal.any():
        problem["A"], problem["b"] = sparse.csc_matrix(picked[split:]), upper[equal]
    return sparse.hstack([sparse.csr_array((steps.n_rows, before)), picker.T], format="csr")
