"""The default method in other units and from afar, its honesty at every tolerance, and unseen problems.

    python recipes/benchmarks/robustness.py [DATA] [--problems NAME ...] [--seconds S]

DATA is the folder of public problem files.
"""

import argparse
import math
import statistics
from functools import partial

import attrs
import numpy as np
from held_out import held_out
from public_data import with_data

import bundlekit as bk
from bundlekit.problems import Problem


def rescaled(problem: Problem, f_factor: float, x_factor: float | np.ndarray) -> Problem:
    """The same problem in other units. Bounds are all at zero."""

    def oracle(y: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = problem.oracle(y / x_factor)
        return f_factor * value, f_factor / x_factor * slope

    return attrs.evolve(problem, oracle=oracle, x0=x_factor * problem.x0, minimum=f_factor * problem.minimum)


def mixed(problem: Problem, digits: float, seed: int) -> Problem:
    """Each variable gets a unit of its own, between 10^−digits and 10^digits."""
    return rescaled(
        problem, 1.0, 10.0 ** np.random.default_rng(seed).uniform(-digits, digits, problem.x0.size)
    )


def moved(problem: Problem, distance: float, seed: int | None = None) -> Problem:
    """Each entry of the start rises by `distance`, times a random factor if there is a seed.

    Functions with exponentials of differences get no such factor, since they would overflow.
    """
    equally = seed is None or "cb3" in problem.name
    shift = 1.0 if equally else np.abs(np.random.default_rng(seed).normal(size=problem.x0.size))
    return attrs.evolve(problem, x0=problem.x0 + distance * shift)


VARIANTS = {
    "f × 1e4": lambda problem: rescaled(problem, 1e4, 1.0),
    "x × 1e3": lambda problem: rescaled(problem, 1.0, 1e3),
    "x × 1e-3": lambda problem: rescaled(problem, 1.0, 1e-3),
    **{f"units of 1e±2, seed {seed}": partial(mixed, digits=2, seed=seed) for seed in range(3)},
    "units of 1e±4": partial(mixed, digits=4, seed=3),
    "start + 1000": partial(moved, distance=1000.0),
    "start + about 1000": partial(moved, distance=1000.0, seed=0),
}


def calls_of_auto(problems: list[Problem]) -> np.ndarray:
    return bk.compare(["auto"], problems, tol=1e-6, verbose=False).costs()["auto"]


def own_stop(problem: Problem, tol: float, seconds: float) -> tuple[bk.Result, float]:
    """A run to the method's own test, and if it succeeds its true error in units of tol·(1 + |minimum|)."""
    result = bk.minimize(problem.oracle, problem.x0, bounds=problem.bounds, tol=tol, time_limit=seconds)
    return result, result.success * (result.fun - problem.minimum) / (tol * (1.0 + abs(problem.minimum)))


def report_variants(problems: list[Problem], calls: np.ndarray, seconds: float) -> None:
    for name, change in VARIANTS.items():
        changed = list(map(change, problems))
        ratios = calls_of_auto(changed) / calls
        solved = [ratio for ratio in ratios if ratio < math.inf]
        worst = max(own_stop(problem, 1e-3, seconds)[1] for problem in changed)
        figures = f"{len(solved)} of {len(problems)} solved, calls × {statistics.geometric_mean(solved):.2f}"
        print(
            f"{name}: {figures}, at most {max(solved):.2f}; largest error at tol 1e-3 {worst:.2f}", flush=True
        )


def report_honesty(problems: list[Problem], calls: np.ndarray, seconds: float) -> None:
    ended, errors = zip(*(own_stop(mixed(problem, 2, 0), 1e-6, seconds) for problem in problems), strict=True)
    print(f"mixed units: {sum(run.success for run in ended)} succeed, largest error {max(errors):.2f}")
    for tol in (1e-3, 1e-4, 1e-6, 1e-8):
        results, errors = zip(*(own_stop(problem, tol, seconds) for problem in problems), strict=True)
        ended = sum(result.success for result in results)
        print(
            f"tol {tol:.0e}: {ended} of {len(problems)} succeed, largest error {max(errors):.2f}", flush=True
        )
        delays = [
            result.nfev / reach if result.success else math.inf
            for problem, result, reach in zip(problems, results, calls, strict=True)
            if problem.accuracy == tol == 1e-6
        ]
        if delays:
            print(
                f"  calls to stop ÷ to reach: median {statistics.median(delays):.2f}, most {max(delays):.2f}"
            )


def report_held_out(seconds: float) -> None:
    problems, methods = list(held_out()), ["auto", "inexact_proximal", "doubly_stabilized", "level"]
    print(bk.compare(methods, problems, time_limit=seconds, verbose=False))
    print(
        f"largest error at auto's own stop: {max(own_stop(each, 1e-6, seconds)[1] for each in problems):.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", help="only these rows of the suite")
    parser.add_argument("--seconds", type=float, default=10.0, help="for each run to the method's own test")
    arguments = with_data(parser)
    problems = bk.problems.suite(arguments.data, arguments.problems)
    calls = calls_of_auto(problems)
    report_held_out(arguments.seconds)
    report_variants(problems, calls, arguments.seconds)
    report_honesty(problems, calls, arguments.seconds)


if __name__ == "__main__":
    main()
