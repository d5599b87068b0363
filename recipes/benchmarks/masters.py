"""Time outside the oracle, per iteration: the tuned master against Clarabel, in one process.

    python recipes/benchmarks/masters.py [DATA] [--problems NAME ...] [--method NAME] [--seconds S]

DATA is the folder of public problem files. Clarabel's run is cut off after S seconds, and the tuned solver's
after as many calls.
"""

import argparse
import statistics
from typing import Any

from public_data import with_data
from rich.console import Console
from rich.table import Table

import bundlekit as bk


def fastest(problem: bk.problems.Problem, repeats: int, **keywords: Any) -> bk.Result:
    """The best of several runs, since other work on the machine only ever adds time."""
    runs = (
        bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, **keywords) for _ in range(repeats)
    )
    return min(runs, key=microseconds)


def microseconds(result: bk.Result) -> float:
    return 1e6 * (result.seconds - result.oracle_seconds) / result.nit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", help="only these rows of the suite")
    parser.add_argument("--method", default="auto", choices=bk.recipes.__all__)
    parser.add_argument("--seconds", type=float, default=3.0)
    parser.add_argument("--repeats", type=int, default=2)
    given = with_data(parser)

    table = Table("problem", "n", "solves", "tuned, µs", "Clarabel, µs", "ratio", box=None)
    ratios, solves, fallbacks = [], 0, 0
    for problem in bk.problems.suite(given.data, given.problems):
        general = fastest(
            problem, given.repeats, method=given.method, master="clarabel", time_limit=given.seconds
        )
        calls = None if general.success else general.nfev
        tuned = fastest(problem, given.repeats, method=given.method, max_calls=calls)
        ratios.append(microseconds(general) / microseconds(tuned))
        solves, fallbacks = solves + tuned.nit, fallbacks + tuned.fallbacks
        numbers = problem.x0.size, tuned.nit, microseconds(tuned), microseconds(general), ratios[-1]
        table.add_row(problem.name, *(f"{number:.0f}" for number in numbers))
    Console().print(table)
    print(f"geometric mean of the ratios: {statistics.geometric_mean(ratios):.1f}")
    print(f"fallbacks: {fallbacks} in {solves} solves")


if __name__ == "__main__":
    main()
