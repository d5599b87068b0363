import functools
import itertools

import numpy as np
from scipy.optimize import Bounds, linprog

import bundlekit as bk

# Order 14 items for the most gain. u has a 1 for each pair i < j in which i comes first, and the rows
# A u <= b rule out cycles of three.
pairs = {pair: index for index, pair in enumerate(itertools.combinations(range(14), 2))}
gain, eye = np.random.default_rng(1).normal(size=len(pairs)), np.eye(len(pairs))
triples = itertools.combinations(range(14), 3)
cycles = np.array([eye[pairs[i, j]] + eye[pairs[j, k]] - eye[pairs[i, k]] for i, j, k in triples])
A, b = np.vstack([cycles, -cycles]), np.repeat([1.0, 0.0], len(cycles))


def answer(rows, u, y):  # the cut that the solution u gives while these rows are relaxed
    slack = b[rows] - A[rows] @ u
    return bk.Answer(gain @ u + y @ slack, slack, primal=u)


def dual(rows, y):
    return answer(rows, 1.0 * (gain > y @ A[rows]), y)


def relax_and_cut(restate):
    prices, average, result = np.zeros(b.size), 1.0 * (gain > 0), None
    for _ in range(50):
        if (misses := A @ average - b).max() <= 1e-6 and result.success:
            break
        worst = np.argsort(-misses)[:20]
        rows = np.union1d(np.flatnonzero(prices), worst[misses[worst] > 0])
        cuts = result.cuts.restated(functools.partial(answer, rows)) if result and restate else None
        oracle = functools.partial(dual, rows)
        result = bk.minimize(oracle, prices[rows], bounds=Bounds(0), max_calls=10, warm_start=cuts)
        prices[rows], average = result.x, result.primal
    return result


warm, cold, exact = (
    relax_and_cut(restate=True),
    relax_and_cut(restate=False),
    linprog(-gain, A, b, bounds=(0, 1)),
)
print(f"the LP over all {b.size} rows gives {-exact.fun:.4f}; after up to 50 rounds of 10 calls the bound is")
print(f"{warm.fun:.4f} with restated cuts, on {warm.x.size} rows, and {cold.fun:.4f} without")

assert -exact.fun - 1e-9 <= warm.fun < cold.fun
