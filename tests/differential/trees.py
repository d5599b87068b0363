"""Branching on the Lagrangian dual of random block programs, against HiGHS on the entire program.

python -m tests.differential.trees [--seeds N] [--first SEED]
"""

import argparse
import collections
import concurrent.futures
import math
import multiprocessing
import sys
import warnings

import numpy as np
from scipy import linalg
from scipy.optimize import Bounds, LinearConstraint, milp

from bundlekit import decomposition, lagrangian

SEARCHES = [
    True,
    decomposition.Branching(decomposition.MostFractional()),
    decomposition.Branching(order=decomposition.DepthFirst()),
]


def _limits(rng, activity, exact):
    """Rows of every sense that the point with this activity meets."""
    senses = np.array([(0, 0), (np.inf, 1.5), (1.5, np.inf), (1.5, 2.5)])
    below, above = senses[rng.choice(4, activity.size, p=[exact, *[(1 - exact) / 3] * 3])].T
    return activity - below, activity + above


def _block(rng, whole_costs):
    """Its costs, rows and limits, bounds and integrality, and one of its points."""
    n = int(rng.integers(2, 6))
    cost = rng.integers(-9, 10, n) + (0.0 if whole_costs else rng.random(n))
    if rng.random() < 0.3:  # a knapsack
        rows, inside = rng.integers(1, 9, (1, n)) * rng.choice([1, 1, 1, -1], n), rng.integers(0, 2, n)
        return (
            cost,
            rows,
            *_limits(rng, rows @ inside, 0.05),
            np.zeros(n),
            np.ones(n),
            np.ones(n, bool),
            inside,
        )
    integer = np.ones(n, bool) if whole_costs else rng.random(n) < 0.65
    lower, upper = rng.choice([0.0, 0.0, -2.0], n), rng.choice([1.0, 3.0, 6.0], n)
    inside = np.where(integer, rng.integers(lower, upper + 1), rng.uniform(lower, upper).round(1))
    upper[(cost > 0) & (rng.random(n) < 0.15)] = np.inf
    rows = rng.integers(1, 8, (rng.integers(1, 3), n)) * rng.choice([1, 1, -1], n)
    return cost, rows, *_limits(rng, rows @ inside, 0.15), lower, upper, integer, inside


def case(seed):
    """The arguments of `milp`, of which the last constraint is the linking rows."""
    rng = np.random.default_rng([5, seed])
    whole_costs, m, blocks, links = rng.random() < 0.4, int(rng.integers(1, 4)), [], []
    for _ in range(rng.integers(2, 5)):
        if not blocks or rng.random() < 0.8:  # or else the last block has a twin
            block = _block(rng, whole_costs)
            link = rng.integers(-4, 6, (m, block[0].size))
        blocks.append(block)
        links.append(link)
    if rng.random() < 0.4:  # a variable in no block
        none, integer = np.empty(0), np.array([whole_costs or rng.random() < 0.5])
        box = np.zeros(1), rng.choice([2.0, np.inf], 1)
        blocks.append((rng.integers(1, 15, 1), np.empty((0, 1)), none, none, *box, integer, np.zeros(1)))
        links.append(rng.integers(-3, 4, (m, 1)))
    cost, rows, *others = zip(*blocks, strict=True)
    low, high, lower, upper, integer, inside = map(np.concatenate, others)
    linking = np.hstack(links)
    limits = _limits(rng, linking @ inside + (rng.random() < 0.25) * rng.integers(-24, 25, m) / 2, 0.35)
    if rng.random() < 0.3:  # two blocks have copies of one variable
        copies = np.eye(inside.size)[0] - np.eye(inside.size)[cost[0].size]
        linking, limits = np.vstack([linking, copies]), [np.append(side, 0.0) for side in limits]
    constraints = [LinearConstraint(linalg.block_diag(*rows), low, high), LinearConstraint(linking, *limits)]
    return {
        "c": np.concatenate(cost) * 1.0,
        "constraints": constraints,
        "bounds": Bounds(lower, upper),
        "integrality": integer,
    }


def program_of(given, sign=1):
    kept, linking = given["constraints"]
    shared = {name: given[name] for name in ("bounds", "integrality")}
    return lagrangian.from_arrays(
        sign * given["c"], constraints=kept, linking=linking, maximize=sign < 0, **shared
    )


def optimum_of(given):
    reference = milp(**given, options={"mip_rel_gap": 0, "presolve": False})
    assert reference.status in (0, 2)
    return reference.fun if reference.success else math.inf


def check(seed):
    """Returns the status and the nodes. Two in three runs have no heuristic to do the tree's work."""
    given, sign = case(seed), -1 if seed % 4 == 3 else 1
    keywords = {"branch": SEARCHES[seed // 3 % 3], "heuristic": None if seed % 3 else "auto"}
    with warnings.catch_warnings(action="error"):
        solution = lagrangian.solve(program_of(given, sign), time_limit=60, **keywords)
    if (optimum := optimum_of(given)) == math.inf:
        assert (solution.status, solution.x) == ("infeasible", None), solution.message
        return "infeasible", solution.nodes
    assert solution.status == "optimal", solution.message
    x, allowed = solution.x, 1e-5 * (1 + abs(optimum))  # HiGHS gains that much from its tolerances
    assert abs(sign * solution.objective - optimum) <= allowed, (solution.objective, optimum)
    assert sign * solution.bound <= optimum + allowed
    assert (x == x.round())[given["integrality"]].all()
    for rows in (
        *given["constraints"],
        LinearConstraint(np.eye(x.size), given["bounds"].lb, given["bounds"].ub),
    ):
        assert min(each.min() for each in rows.residual(x)) > -1e-6
    return "optimal", solution.nodes


def _outcome(seed):
    try:
        return check(seed)
    except Exception as error:
        print(f"{seed}: {error!r}", flush=True)
        return "wrong", 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with concurrent.futures.ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        statuses, nodes = zip(*pool.map(_outcome, range(given.first, given.first + given.seeds)), strict=True)
    print(
        dict(collections.Counter(statuses)),
        f"{sum(count > 1 for count in nodes)} branched, {sum(nodes)} nodes",
    )
    return "wrong" in statuses


if __name__ == "__main__":
    sys.exit(main())
