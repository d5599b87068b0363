"""The default method on large problems: time per iteration as n grows, memory, and a TSP of 3038 cities.

    python recipes/benchmarks/scale.py [DATA] [--largest N]

DATA is the folder of public problem files; without it the TSP is left out. Memory is read on Linux only.
"""

import argparse
import sys
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import bundlekit as bk
from bundlekit import _data

#: The Held–Karp bound of pcb3038, from a run to a tolerance of 1e-6.
HELD_KARP = 136587.4


def sparse_deviations(n: int) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """‖Ax − b‖₁, with 2n rows of three entries each."""
    rng = np.random.default_rng(0)
    places = np.arange(2 * n).repeat(3), rng.integers(n, size=6 * n)
    matrix, right = (
        sparse.csr_array((rng.normal(size=6 * n), places), shape=(2 * n, n)),
        rng.normal(size=2 * n),
    )

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = matrix @ x - right
        return np.abs(residual).sum(), np.sign(residual) @ matrix

    return oracle


def milliseconds(n: int) -> float:
    """Outside the oracle, per iteration, with 50 cuts; the best of three runs of 300 calls."""
    method, oracle = bk.recipes.auto().replace(model=bk.components.Aggregate(50)), sparse_deviations(n)
    runs = (bk.minimize(oracle, np.zeros(n), method=method, max_calls=300) for _ in range(3))
    return min(1e3 * (run.seconds - run.oracle_seconds) / run.nit for run in runs)


def bare_product(n: int) -> float:
    """Milliseconds for NumPy to multiply 50 cuts by a vector, which shows where the cache ends."""
    cuts, vector = np.ones((50, n)), np.ones(n)
    with threadpool_limits(1):
        return 1e3 * min(timeit.repeat(lambda: cuts @ vector, number=5, repeat=5)) / 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "data", type=Path, nargs="?", default=_data.folder(), help="the folder of public problem files"
    )
    parser.add_argument("--largest", type=int, default=100_000)
    given = parser.parse_args()

    bk.minimize(sparse_deviations(given.largest), np.zeros(given.largest), max_calls=500)
    if sys.platform == "linux":
        import resource

        print(f"peak memory, default bundle: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MiB")
    for n in (given.largest // 100, given.largest // 10, given.largest, 10 * given.largest):
        print(f"n = {n}: {milliseconds(n):.2f} ms per iteration, {bare_product(n):.3f} for one product")
    if given.data:
        problem = bk.problems.held_karp(
            bk.formats.read_tsplib(next((given.data / "tsplib").glob("pcb3038.*")))
        )
        run = bk.minimize(problem.oracle, problem.x0, tol=1e-4)
        near = next((each.calls for each in run.history if -each.value >= (1.0 - 1e-4) * HELD_KARP), None)
        print(f"pcb3038: {run.status} at {-run.fun:.1f} after {run.nfev} calls; within 1e-4 after {near}")


if __name__ == "__main__":
    main()
