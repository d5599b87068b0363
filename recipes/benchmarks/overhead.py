"""The default's time outside the oracle for each call, on the suite's problems with up to 100 variables.

python recipes/benchmarks/overhead.py [DATA] [--repeats N]
"""

import argparse
import statistics

import numpy as np
from public_data import with_data

import bundlekit as bk


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=10, help="the best time of these counts")
    given = with_data(parser)
    problems = [problem for problem in bk.problems.suite(given.data) if problem.x0.size <= 100]
    repeats = {str(number): "auto" for number in range(given.repeats)}
    results = bk.compare(repeats, problems, tol=1e-6, verbose=False).results.values()
    times = [
        [1e6 * (run.seconds - run.oracle_seconds) / run.nfev for run in runs.values()] for runs in results
    ]
    print(f"µs for each call, geometric mean: {statistics.geometric_mean(np.min(times, axis=0)):.0f}")


if __name__ == "__main__":
    main()
