"""The speed of two workers against one process, on a sum whose parts keep a processor busy.

    python recipes/benchmarks/workers.py [--milliseconds 20] [--parts 40]

The times are those of whole runs: with workers that the run starts, and with `Workers` that are up already.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import bundlekit as bk


def slow_part(row: np.ndarray, seconds: float) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        end = time.thread_time() + seconds
        while time.thread_time() < end:
            pass
        residual = row[:-1] @ x - row[-1]
        return abs(residual), np.sign(residual) * row[:-1]

    return oracle


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--milliseconds", type=float, default=20.0)
    parser.add_argument("--parts", type=int, default=40)
    given = parser.parse_args()
    rows = np.random.default_rng(0).normal(size=(given.parts, 11))
    oracle = bk.Sum([slow_part(row, given.milliseconds / 1000) for row in rows])

    def seconds(**pool: Any) -> float:
        started = time.perf_counter()
        assert bk.minimize(oracle, np.zeros(10), method="proximal", max_calls=15, **pool).nfev == 15
        return time.perf_counter() - started

    bk.minimize(oracle, np.zeros(10), max_calls=1)  # loads the master solver
    with bk.Workers(2) as workers:
        alone = seconds()
        print(f"speed with two workers, started afresh: {alone / seconds(workers=2):.2f}")
        print(f"speed with two workers, kept in Workers: {alone / seconds(executor=workers):.2f}")


if __name__ == "__main__":
    main()
