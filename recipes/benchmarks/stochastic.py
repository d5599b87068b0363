"""Two-stage programs: `bundlekit.stochastic` on two workers, against HiGHS on the extensive form.

    python recipes/benchmarks/stochastic.py DATA [--problems NAME ...] [--samples N] [--patience X]

DATA is the folder of public problem files. HiGHS runs its simplex and its interior-point method side by side,
and is stopped when one of them ends, or at X times our time. Its time leaves out building the LP. With
--samples, our time and memory for a tenth of the scenarios are given too.
"""

import argparse
import math
import multiprocessing
import statistics
import time
from pathlib import Path

import numpy as np
import psutil
from extensive_form import run_highs

import bundlekit as bk
from bundlekit._programs.scenarios import sample
from bundlekit.formats import StochasticProgram


def ours(program: StochasticProgram) -> tuple[float, float, float]:
    """The optimum, the seconds, and the most MiB that this process and its workers held at any iteration."""
    process, memory, started = psutil.Process(), [], time.perf_counter()

    def watch(record: bk.Record) -> None:
        memory.append(sum(each.memory_info().rss for each in (process, *process.children())) / 2**20)

    solution = bk.stochastic.solve(program, workers=2, callback=watch)
    assert solution.success, solution.message
    return solution.objective, time.perf_counter() - started, max(memory)


def theirs(program: StochasticProgram, limit: float) -> tuple[float, float]:
    """The optimum, or NaN, and the seconds."""
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    racers = [
        context.Process(target=run_highs, args=(program, name, limit, results)) for name in ("simplex", "ipm")
    ]
    for racer in racers:
        racer.start()
    outcome = results.get()
    for racer in racers:
        racer.kill()
        racer.join()
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public problem files")
    parser.add_argument(
        "--problems", nargs="+", default=["baa99-20_1000", "20term_500", "ssn_500", "storm_500"]
    )
    parser.add_argument(
        "--samples", type=int, help="draw this many scenarios from each problem's distribution"
    )
    parser.add_argument("--patience", type=float, default=10.0)
    given = parser.parse_args()

    ratios = []
    for name in given.problems:
        program, tenth = bk.formats.read(given.data / "smps" / name), ""
        if given.samples:
            _, seconds, memory = ours(sample(program, given.samples // 10, np.random.default_rng(1)))
            program = sample(program, given.samples, np.random.default_rng(0))
            tenth = f" (a tenth: {seconds:.1f} s, {memory:.0f} MiB)"
        objective, seconds, memory = ours(program)
        reference, their_seconds = theirs(program, given.patience * seconds)
        assert not abs(objective - reference) > 2e-6 * (1.0 + abs(reference))
        ratios.append(their_seconds / seconds)
        verdict = f"{'stopped at ' * math.isnan(reference)}{their_seconds:.1f} s, ratio {ratios[-1]:.1f}"
        print(
            f"{name}: {objective:.9g} in {seconds:.1f} s, {memory:.0f} MiB{tenth}; HiGHS {verdict}",
            flush=True,
        )
    print(f"geometric mean of the ratios: {statistics.geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()
