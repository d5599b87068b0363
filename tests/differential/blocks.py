"""`lagrangian.solve` on random block programs in mixed units, against enumeration."""

import math

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint

from bundlekit import lagrangian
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


def _block(rng, integers):
    """A block, and one of its points."""
    n = int(rng.integers(2, 5))
    integer = np.arange(n) < integers * rng.integers(1, 3)
    inside = np.where(integer, np.append(1, rng.integers(0, 2, n - 1)), rng.uniform(0.5, 3, n))
    matrix = rng.normal(0.5, 3, (rng.integers(1, 3), n))
    low, high = limits_around(rng, matrix @ inside, 0.15 * (not integer.all()))
    upper = np.where(integer, np.append(1, rng.integers(1, 3, n - 1)), rng.choice([6, 6, math.inf], n))
    if integer[0] and not integer[-1] and rng.random() < 0.6:
        matrix = np.vstack([matrix, np.r_[-big_m(rng), np.zeros(n - 2), 1.0]])
        low, high = np.append(low, -math.inf), np.append(high, 0.0)
    cost = np.where(np.isinf(upper), rng.uniform(0.1, 6, n), rng.uniform(-6, 8, n))
    return Program(cost, matrix, low, high, np.zeros(n), upper, integer), inside


def _joined(blocks, linking, low, high):
    cost, _, lows, highs, lower, upper, integer, _ = zip(*blocks, strict=True)
    matrix = np.vstack([linalg.block_diag(*(block.matrix for block in blocks)), linking])
    return Program(
        np.concatenate(cost),
        matrix,
        *map(np.concatenate, ([*lows, low], [*highs, high], lower, upper, integer)),
    )


def _hull(block):
    """The convex hull of a block, by Balas's copy of it for each whole point; and the map back to x."""
    n, copies = block.cost.size, []
    for z in block.whole_points():
        fixed = np.zeros(n)
        fixed[block.integer] = z
        rest = np.diag(~block.integer * 1.0)
        rows, shift = np.vstack([block.matrix @ rest, rest]), np.append(block.matrix @ fixed, fixed)
        low, high = np.append(block.low, block.lower) - shift, np.append(block.high, block.upper) - shift
        sides = np.vstack([np.c_[rows, -high][np.isfinite(high)], np.c_[-rows, low][np.isfinite(low)]])
        copies.append((sides, np.c_[rest, fixed]))
    back, sides = np.hstack([own for _, own in copies]), linalg.block_diag(*(own for own, _ in copies))
    size, count = back.shape[1], len(sides)
    matrix = np.vstack([sides, np.tile(np.eye(n + 1)[n], len(copies))])
    limits = np.r_[[-math.inf] * count, 1], np.r_[np.zeros(count), 1], np.zeros(size), np.full(size, math.inf)
    return Program(block.cost @ back, matrix, *limits, np.zeros(size, bool)), back


def check(seed, relation):
    rng = np.random.default_rng([2, seed])
    integers, sign, m = rng.random() < 0.8, rng.choice([1, 1, 1, -1]), int(rng.integers(1, 4))
    blocks, inside = map(list, zip(*(_block(rng, integers) for _ in range(rng.integers(2, 4))), strict=True))
    inside = np.concatenate(inside)
    linking = rng.normal(0, 3, (m, inside.size)) * (rng.random((m, inside.size)) < 0.7)
    low, high = limits_around(rng, linking @ inside + (rng.random() < 0.15) * rng.normal(0, 15, m))
    if rng.random() < 0.5:
        none, free = np.empty(0), (np.zeros(2 * m), np.full(2 * m, math.inf), np.zeros(2 * m, bool))
        blocks.append(Program(np.full(2 * m, penalty(rng)), np.empty((0, 2 * m)), none, none, *free))
        linking = np.c_[linking, np.eye(m), -np.eye(m)]
    whole = _joined(blocks, linking, low, high)
    units = relation.units(rng, whole.integer, whole.low.size)
    optimum = units.cost * whole.minimum()
    seen = relation.limits(units.restate(whole), units, optimum > -math.inf)
    program = lagrangian.from_arrays(
        sign * seen.cost,
        constraints=LinearConstraint(seen.matrix, seen.low, seen.high),
        linking=range(seen.low.size - m, seen.low.size),
        integrality=seen.integer,
        bounds=Bounds(seen.lower, seen.upper),
        maximize=sign < 0,
    )
    hulls, backs = zip(*map(_hull, blocks), strict=True)
    best_bound = units.cost * _joined(hulls, linking @ linalg.block_diag(*backs), low, high).minimum()

    def solve(**keywords):
        found = lagrangian.solve(program, **keywords)
        objective, bound = sign * found.objective, sign * found.bound
        if found.x is not None:
            seen.require_exactly_feasible(found.x)
            require(
                math.isclose(objective, seen.cost @ found.x, rel_tol=1e-9), "the objective is not that of x"
            )
        elif found.success:
            require("no feasible solution" in found.message, "the message hides that there is no solution")
        if found.status == "converged":
            near = bound >= best_bound - ACCURACY * (1 + abs(best_bound))
            require(near, f"false success: the bound is {bound:.12g}, and the best is {best_bound:.12g}")
        solved = judge(found.status, objective, bound, optimum, units.cost, gap_may_remain=True)
        ending = f"integers {integers}, costs to {whole.cost.max():.0e}: {found.status}, {found.message}"
        return Judged(solved, ending, found.run.nfev if found.run else 0)

    return relation.run(solve)
