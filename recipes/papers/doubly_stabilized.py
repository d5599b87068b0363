"""Section 5.2 of de Oliveira and Solodov, "A doubly stabilized bundle method": Tables 3 and 4, and Figure 2.

python recipes/papers/doubly_stabilized.py [--tr48 tr48.json] [--figure profiles.png]
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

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
TR48_MINIMUM = -638565.0


def solve(problem: problems.Problem) -> list[bk.Result]:
    return [
        bk.minimize(problem.oracle, problem.x0, method=name, max_calls=MAX_CALLS) for name in RECIPES.values()
    ]


def table_problems(tr48: Path | None) -> dict[str, problems.Problem]:
    available = {"MaxQuad": problems.maxquad(), "BadGuy": problems.badguy()}
    if tr48 is not None:
        available["TR48"] = attrs.evolve(problems.tr48(tr48), minimum=TR48_MINIMUM)
    return available


def calls_to_reach(problem: problems.Problem, recipe: str, error: float) -> int | None:
    """Calls until the best value is within `error` of the minimum, if the method is not stopped before."""
    history = bk.minimize(problem.oracle, problem.x0, method=recipe, tol=1e-12, max_calls=MAX_CALLS).history
    return next((record.calls for record in history if record.value - problem.minimum <= error), None)


def print_tables(available: dict[str, problems.Problem]) -> None:
    calls = Table("", *RECIPES, title="Oracle calls: ours (paper's)", box=None)
    errors = Table("", *RECIPES, title="Final error: ours (paper's)", box=None)
    reached = Table("", *RECIPES, title="Calls to the paper's error", box=None)
    for name, published in PAPER_CALLS.items():
        problem = available.get(name)
        results = solve(problem) if problem else []
        ours = [result.nfev for result in results] or ["-"] * len(RECIPES)
        calls.add_row(name, *(f"{a} ({b})" for a, b in zip(ours, published, strict=True)))
        if problem and name in PAPER_ERRORS:
            rows = list(zip(RECIPES.values(), results, PAPER_ERRORS[name], strict=True))
            errors.add_row(
                name, *(f"{run.fun - problem.minimum:.0e} ({error:.0e})" for _, run, error in rows)
            )
            reached.add_row(name, *(str(calls_to_reach(problem, recipe, error)) for recipe, _, error in rows))
    Console().print(calls, "", errors, "", reached)


def battery(available: dict[str, problems.Problem]) -> Iterator[problems.Problem]:
    """As in the paper: dimensions up to 50, and random starts in [−1, 1]."""
    rng = np.random.default_rng(0)
    scalable = problems.goffin, problems.mxhilb, problems.l1hilb, problems.maxq, problems.maxl
    scalable += problems.chained_lq, problems.chained_cb3
    for problem in [*(make(n) for make in scalable for n in range(5, 51, 5)), *list(available.values()) * 4]:
        yield attrs.evolve(problem, x0=rng.uniform(-1, 1, problem.x0.size))


def draw_profiles(runs: list[list[bk.Result]], path: Path) -> None:
    """`runs` has a row for each instance, in the order of RECIPES."""
    figure, columns = (
        Figure(figsize=(9, 3.6), layout="constrained"),
        dict(zip(RECIPES, zip(*runs, strict=True), strict=True)),
    )
    measures = {"oracle calls": "nfev", "time": "seconds"}
    for axes, (label, field) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        costs = {
            name: [getattr(run, field) if run.success else math.inf for run in own]
            for name, own in columns.items()
        }
        bk.plots.profiles(costs, measure=label, axes=axes)
    figure.savefig(path, dpi=100)
    print(f"\nTotal calls on {len(runs)} instances (failures):")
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
    draw_profiles(list(map(solve, battery(available))), arguments.figure)


if __name__ == "__main__":
    main()
