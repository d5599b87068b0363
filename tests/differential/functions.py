"""`minimize` on random convex functions in mixed units: plain, and with one or two features."""

import math

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from tests.differential.reference import (
    ACCURACY,
    Program,
    big_m,
    judge,
    limits_around,
    penalty,
    require,
)
from tests.differential.relations import Judged

NOT_FOUND = "no feasible solution was found"
FEATURES = "rows integers constraint refusals sum on_demand coarse maximize quadratic warm_start".split()  # noqa: SIM905


class Function:
    """Σ_p max_k (slopes[p, k]·u + offsets[p, k]) + ½ curvature·u² + weight·max(wall·u − edge, 0)."""

    def __init__(self, rng, inside, quadratic):
        n = inside.size
        slopes = rng.normal(size=(3, n, n)) * (rng.random((3, n, n)) < 0.7) + 0.3 * np.eye(n)
        self.slopes = np.concatenate([slopes, -rng.uniform(0.5, 2, (3, n, 1)) * slopes], axis=1)
        self.offsets = rng.normal(size=(3, 2 * n)) - self.slopes @ (inside + rng.normal(size=n))
        self.curvature = quadratic * rng.uniform(0, 2, n)
        self.wall = rng.normal(size=n) * np.append(1, rng.random(n - 1) < 0.6)
        self.edge = self.wall @ inside + rng.uniform(0.05, 0.5)
        self.weight = penalty(rng) if rng.random() < 0.5 else 0.0

    def part(self, p, u):
        if p == 3:
            over = self.wall @ u - self.edge
            value = 0.5 * self.curvature @ u**2 + self.weight * max(over, 0.0)
            return value, self.curvature * u + self.weight * (over > 0) * self.wall
        heights = self.slopes[p] @ u + self.offsets[p]
        return heights.max(), self.slopes[p, heights.argmax()]

    def minimum(self, domain):
        """Where the wall has a multiplier below its weight, it is a row; that spares the solver the 1e9."""
        n, pieces = self.wall.size, self.offsets.size
        epigraph = np.c_[
            self.slopes.reshape(-1, n), -linalg.block_diag(*np.ones((3, 2 * n, 1))), np.zeros(pieces)
        ]
        matrix = np.vstack([np.pad(domain.matrix, ((0, 0), (0, 4))), epigraph, np.r_[self.wall, 0, 0, 0, -1]])

        def at_weight(weight):
            return Program(
                np.r_[np.zeros(n), 1, 1, 1, weight],
                matrix,
                np.r_[domain.low, [-math.inf] * (pieces + 1)],
                np.r_[domain.high, -self.offsets.ravel(), self.edge],
                np.r_[domain.lower, [-math.inf] * 3, 0],
                np.r_[domain.upper, [math.inf] * 4],
                np.r_[domain.integer, [False] * 4],
                np.r_[self.curvature, np.zeros(4)],
            ).minimum()

        if self.weight > 1e4 and math.isclose(value := at_weight(1e3), at_weight(1e4), abs_tol=1e-8):
            return value
        return at_weight(self.weight)


def _domain(rng, features):
    """A point, and a domain that holds it. Its last three rows are for the oracles to reveal."""
    n = int(rng.integers(2, 7))
    integer = np.arange(n) < ("integers" in features) * rng.integers(1, min(n, 3) + 1)
    inside = np.where(integer, rng.integers(0, 2, n), rng.uniform(0.5, 4, n))
    lower = np.where(integer | (rng.random(n) < 0.6), 0.0, -math.inf)
    upper = np.where(integer, rng.choice([1, 3], n), np.where(rng.random(n) < 0.4, 5.0, math.inf))
    count = ("rows" in features) * int(rng.integers(1, n))
    matrix = rng.normal(size=(count + 3, n)) * (rng.random((count + 3, n)) < 0.7)
    matrix[:, -1] += 0.5
    low, high = limits_around(rng, matrix @ inside)
    if integer[0] and not integer[-1] and rng.random() < 0.6:
        inside[0], lower[-1] = 1.0, 0.0
        matrix = np.vstack([np.r_[-big_m(rng), np.zeros(n - 2), 1.0], matrix])
        low, high = limits_around(rng, matrix @ inside)
        low[0], high[0] = -math.inf, 0.0
    if "refusals" not in features:
        low[-2:], high[-2:] = -math.inf, math.inf
    low[-3], high[-3] = -math.inf, matrix[-3] @ inside + 0.3 if "constraint" in features else math.inf
    return inside, Program(np.zeros(n), matrix, low, high, lower, upper, integer)


def _refusing(oracle, normals, offsets):
    def guarded(x, *rest):
        excess = (normals @ x - offsets) / (abs(normals) @ abs(x) + abs(offsets) + 1e-300)
        worst = excess.argmax()
        return bk.Infeasible(normals[worst], offsets[worst]) if excess[worst] > 1e-9 else oracle(x, *rest)

    return guarded


def check(seed, relation):
    rng = np.random.default_rng([0, seed])
    features = set(rng.choice(FEATURES, rng.integers(3), replace=False))
    if {"integers", "coarse"} <= features:
        features.remove("coarse")
    inside, domain = _domain(rng, features)
    function = Function(rng, inside, "quadratic" in features)
    units = relation.units(rng, domain.integer, domain.low.size)
    seen, sign = units.restate(domain), -1 if "maximize" in features else 1

    def oracle_of(parts, lowered=0.0):
        def oracle(x, target=None, accuracy=lowered):
            values, slopes = zip(*(function.part(p, x / units.variable) for p in parts), strict=True)
            return sign * (units.cost * sum(values) - accuracy), sign * units.cost * sum(
                slopes
            ) / units.variable

        return oracle

    oracles = [oracle_of([p]) for p in range(4)] if "sum" in features else [oracle_of(range(4))]
    if "refusals" in features:
        normals, offsets = np.r_[seen.matrix[-2:], -seen.matrix[-2:]], np.r_[seen.high[-2:], -seen.low[-2:]]
        oracles[0] = _refusing(oracles[0], normals[np.isfinite(offsets)], offsets[np.isfinite(offsets)])
    if "on_demand" in features:
        oracles[0] = bk.OnDemand(oracles[0])
    stated = relation.limits(
        seen._replace(matrix=seen.matrix[:-3], low=seen.low[:-3], high=seen.high[:-3]), units
    )
    constraints = [LinearConstraint(stated.matrix, stated.low, stated.high)] * bool(stated.low.size)
    if "constraint" in features:
        constraints.append(bk.Constraint(lambda x: (seen.matrix[-3] @ x - seen.high[-3], seen.matrix[-3])))
    keywords = {
        "bounds": Bounds(stated.lower, stated.upper),
        "integrality": seen.integer,
        "constraints": constraints,
    }
    if "coarse" in features:
        keywords["coarse"] = oracle_of(range(4), 0.1 * units.cost)
    oracle, optimize = (
        bk.Sum(oracles) if "sum" in features else oracles[0],
        bk.minimize if sign > 0 else bk.maximize,
    )
    start = units.variable * rng.uniform(0, 5, inside.size) * rng.integers(2)
    optimum = units.cost * function.minimum(domain)
    if "warm_start" in features:
        keywords["warm_start"] = optimize(oracle, start, max_calls=5, **keywords).cuts

    def changed(rng):
        """A run on the function with another slope, in the same parts."""
        tilt = sign * units.cost * rng.normal(0, 0.3, inside.size) / units.variable
        last = oracle_of([3] if "sum" in features else range(4))

        def tilted(x):
            return last(x)[0] + tilt @ (x - start), last(x)[1] + tilt

        other = bk.Sum([*oracles[:3], tilted]) if "sum" in features else tilted
        return optimize(other, start, max_calls=30, **keywords | {"coarse": None, "warm_start": None})

    def solve(after_change=None, **more):
        more |= {"warm_start": changed(after_change)} if after_change else {}
        result, value = optimize(oracle, start, **keywords | more), math.nan
        if math.isfinite(result.fun) and NOT_FOUND not in result.message and result.status != "infeasible":
            x = result.x / units.variable
            slack = 1.001e-6 * (abs(domain.matrix[-3]) @ abs(x)) * (np.arange(-domain.low.size, 0) == -3)
            domain._replace(high=domain.high + slack).require_feasible(x)
            value = sign * oracle_of(range(4))(result.x)[0]
            error = abs(sign * result.fun - value) - result.fun_error
            require(error <= ACCURACY * (1 + abs(value)), f"fun is {result.fun}, and f(x) is {value}")
            value = max(value, optimum) if result.violation > 0 else value
        bound = sign * result.bound
        # A sum's rounding can put the value just below the bound.
        value = bound if bound - 1e-12 * (units.cost + abs(bound)) <= value < bound else value
        solved = judge(result.status, value, bound, optimum, units.cost)
        ending = f"{sorted(map(str, features))} {result.status} after {result.nfev}: {result.message}"
        return Judged(solved, ending, result.nfev)

    return relation.run(solve)
