"""Section 5.2 of de Oliveira and Solodov, "A doubly stabilized bundle method": Tables 3 to 6, and Figure 2.

python recipes/papers/doubly_stabilized.py [--tr48 tr48.json] [--figure profiles.png]
"""

import argparse
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table

import bundlekit as bk
from bundlekit import problems

RECIPES = {"LBM": "level", "PBM-1": "proximal", "PBM-2": "proximal_quasi_newton", "DSBM": "doubly_stabilized"}
MAX_CALLS = 1000
#: Table 3: oracle calls, in the order of RECIPES.
PAPER_CALLS = {
    "TR48": (223, 452, 347, 227),
    "MaxQuad": (99, 248, 480, 87),
    "Ury": (69, 87, 153, 57),
    "CPS": (144, 237, 1000, 81),
    "TiltedMax": (74, 19, 58, 111),
    "Check": (46, 123, 68, 54),
    "NK": (60, 85, 47, 63),
    "BadGuy": (340, 1000, 1000, 1000),
}
#: Table 4: final value less the minimum. MaxQuad's are printed to six decimals, all equal to the minimum.
PAPER_ERRORS = {"TR48": (0.174083, 0.000405, 0.000319, 0.000190), "MaxQuad": (5e-7,) * 4}
#: Table 5: serious steps, empty level sets, and level steps of the doubly stabilized method.
PAPER_STEPS = {
    "TR48": ((8, 100, 130, 113), (1, None, None, 1), (None, None, None, 46)),
    "MaxQuad": ((23, 34, 171, 29), (0, None, None, 0), (None, None, None, 56)),
}
#: Table 6: the same over the paper's 83 instances, after the calls.
PAPER_TOTALS = (
    (19979, 17714, 25414, 13252),
    (11129, 6795, 12625, 4573),
    (600, None, None, 174),
    (None, None, None, 6862),
)
STEPS = {
    "Oracle calls": lambda run: run.nfev,
    "Serious steps": lambda run: sum(record.kind == "serious" for record in run.history),
    "Empty level sets": lambda run: sum(record.kind == "empty_level" for record in run.history),
    "Level steps": lambda run: sum(record.mu > 1 for record in run.history if record.kind != "final"),
}
TR48_MINIMUM = -638565.0

#: For each method, its result on each instance.
Runs = dict[str, list[bk.Result]]


def solve(instances: Iterable[problems.Problem], methods: Mapping[str, Any] = RECIPES) -> Runs:
    """Each method runs to its own stopping test."""
    table = bk.compare(methods, instances, max_calls=MAX_CALLS, early_stop=False, verbose=False)
    return {name: list(runs.values()) for name, runs in table.results.items()}


def table_problems(tr48: Path | None) -> dict[str, problems.Problem]:
    available = {"MaxQuad": problems.maxquad(), "BadGuy": problems.badguy()}
    if tr48 is not None:
        available["TR48"] = attrs.evolve(problems.tr48(tr48), minimum=TR48_MINIMUM)
    return available


def calls_to_reach(problem: problems.Problem, recipe: str, error: float) -> float:
    """Calls until the best value is within `error` of the minimum."""
    keywords = {"accuracies": error / (1.0 + abs(problem.minimum)), "tol": 1e-12, "max_calls": MAX_CALLS}
    return bk.compare([recipe], [problem], verbose=False, **keywords).rows[0].calls


def print_tables(available: dict[str, problems.Problem]) -> None:
    calls = Table("", *RECIPES, title="Oracle calls: ours (paper's)", box=None)
    errors = Table("", *RECIPES, title="Final error: ours (paper's)", box=None)
    reached = Table("", *RECIPES, title="Calls to the paper's error", box=None)
    for name, published in PAPER_CALLS.items():
        problem = available.get(name)
        results = [run for (run,) in solve([problem]).values()] if problem else []
        ours = [result.nfev for result in results] or ["-"] * len(RECIPES)
        calls.add_row(name, *(f"{a} ({b})" for a, b in zip(ours, published, strict=True)))
        if problem and name in PAPER_ERRORS:
            rows = list(zip(RECIPES.values(), results, PAPER_ERRORS[name], strict=True))
            errors.add_row(
                name, *(f"{run.fun - problem.minimum:.0e} ({error:.0e})" for _, run, error in rows)
            )
            reached.add_row(name, *(str(calls_to_reach(problem, recipe, error)) for recipe, _, error in rows))
    Console().print(calls, "", errors, "", reached)


def print_steps(title: str, columns: Runs, published: Sequence[Sequence[int | None]]) -> None:
    """Sums over each column's runs, beside the paper's where it has one."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|---|" + "--:|" * len(columns))
    for (label, count), theirs in zip(STEPS.items(), published, strict=True):
        cells = [
            "" if other is None else f"{sum(map(count, runs))} ({other})"
            for runs, other in zip(columns.values(), theirs, strict=True)
        ]
        print(f"| {label} | {' | '.join(cells)} |")


def battery(available: dict[str, problems.Problem]) -> Iterator[problems.Problem]:
    """As in the paper: dimensions up to 50, and random starts in [−1, 1]."""
    rng = np.random.default_rng(0)
    scalable = problems.goffin, problems.mxhilb, problems.l1hilb, problems.maxq, problems.maxl
    scalable += problems.chained_lq, problems.chained_cb3
    for problem in [*(make(n) for make in scalable for n in range(5, 51, 5)), *list(available.values()) * 4]:
        yield attrs.evolve(problem, x0=rng.uniform(-1, 1, problem.x0.size))


def draw_profiles(columns: Runs, path: Path) -> None:
    """A run has solved its instance if its own test says so."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    measures = {"oracle calls": "nfev", "time": "seconds"}
    for axes, (label, field) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        costs = {
            name: [getattr(run, field) if run.success else math.inf for run in own]
            for name, own in columns.items()
        }
        bk.plots.profiles(costs, measure=label, axes=axes)
    figure.savefig(path, dpi=100)
    print("\nTotal calls (failures):")
    for name, column in columns.items():
        print(f"  {name:6}{sum(run.nfev for run in column):6} ({sum(not run.success for run in column)})")
    print(f"The performance profiles are in {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tr48", type=Path, help="TR48's data; without it that row is left out")
    parser.add_argument("--figure", type=Path, default=Path("doubly_stabilized_profiles.png"))
    arguments = parser.parse_args()
    available = table_problems(arguments.tr48)
    print_tables(available)
    for name in PAPER_STEPS.keys() & available.keys():
        print_steps(name, solve([available[name]]), (PAPER_CALLS[name], *PAPER_STEPS[name]))
    runs = solve(instances := list(battery(available)))
    print_steps(f"{len(instances)} instances", runs, PAPER_TOTALS)
    draw_profiles(runs, arguments.figure)


if __name__ == "__main__":
    main()
