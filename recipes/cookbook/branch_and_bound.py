import itertools

import numpy as np
from scipy.optimize import Bounds

import bundlekit as bk

# Choose the binary x that makes the largest of the misses |Ax − b| least. Each node relaxes x to a box,
# and starts from its parent's cuts.
rng = np.random.default_rng(0)
A = rng.normal(size=(60, 10))
b = A @ rng.uniform(0, 1, 10) + rng.normal(size=60)


def oracle(x):
    misses = A @ x - b
    worst = np.abs(misses).argmax()
    return abs(misses[worst]), np.sign(misses[worst]) * A[worst]


def search(warm):
    best, calls, nodes = np.inf, 0, [(np.zeros(10), np.ones(10), None)]
    while nodes:
        low, high, parent = nodes.pop()
        start = parent.x if parent else low
        cuts = parent.cuts if parent and warm else None  # f is the same in every node
        node = bk.minimize(oracle, start, bounds=Bounds(low, high), warm_start=cuts)
        best, calls = min(best, oracle(node.x.round())[0]), calls + node.nfev + 1
        if node.bound < best - 1e-4 and (low < high).any():
            split = np.arange(10) == np.where(low < high, np.abs(node.x - 0.5), np.inf).argmin()
            nodes += [(low, high - split, node), (low + split, high, node)]
    return best, calls


(best, warm_calls), (_, cold_calls) = search(warm=True), search(warm=False)
print(f"the minimum is {best:.4f}: {warm_calls} oracle calls with warm starts, {cold_calls} without")

assert best == min(oracle(np.array(x))[0] for x in itertools.product([0.0, 1.0], repeat=10))
assert warm_calls < cold_calls
