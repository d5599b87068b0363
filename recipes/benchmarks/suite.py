"""The default, three other recipes, and what a Python user would otherwise take, on the suite of 29 problems.

    python recipes/benchmarks/suite.py [DATA] [--problems NAME ...] [--recipes NAME ...] [--output FOLDER]

DATA is the folder of public problem files. It writes two tables and the performance profiles. nsopy takes
part if it is installed.
"""

import argparse
import math
import statistics
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from public_data import with_data
from rivals import RIVALS

import bundlekit as bk
from bundlekit.problems import CONIC_BUNDLE_CALLS, Problem

#: The others get twice the time that `auto` took, and at least this many seconds.
LEAST_SECONDS = 3.0
PEER = "ConicBundle, tuned"


def run_all(problems: list[Problem], recipes: list[str]) -> bk.Comparison:
    """`auto` keeps its usual `tol`. That of the others is so small that their own tests do not stop them."""
    ours = bk.compare(["auto"], problems, tol=1e-6, published={PEER: CONIC_BUNDLE_CALLS})
    rows, others = list(ours.rows), {name: name for name in recipes} | RIVALS
    with warnings.catch_warnings(action="ignore"):  # some step so far that f overflows
        for problem, seconds in zip(problems, ours.costs("seconds")["auto"], strict=True):
            rows += bk.compare(others, [problem], tol=1e-9, time_limit=max(2.0 * seconds, LEAST_SECONDS)).rows
    return bk.Comparison(rows, ours.results)


def markdown(header: list[str], rows: list[list[object]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def by_problem(problems: list[Problem], table: bk.Comparison) -> str:
    calls, rows = table.costs(), []
    for problem, ours, theirs in zip(problems, calls["auto"], calls[PEER], strict=True):
        run = table.results["auto"][problem.name]
        outside = 1e3 * (run.seconds - run.oracle_seconds)
        rows.append(
            [
                problem.name,
                problem.x0.size,
                f"{ours:.0f}",
                f"{theirs:.0f}",
                f"{ours / theirs:.2f}",
                f"{outside:.0f}",
            ]
        )
    rows.append(
        ["geometric mean", "", "", "", f"{statistics.geometric_mean(calls['auto'] / calls[PEER]):.2f}", ""]
    )
    return markdown(
        ["Problem", "n", "`auto`, calls", "ConicBundle, calls", "Ratio", "`auto`, ms outside the oracle"],
        rows,
    )


def by_method(table: bk.Comparison) -> str:
    calls, seconds, rows = table.costs(), table.costs("seconds"), []
    for name in (name for name in calls if name != PEER):
        solved = calls[name] < math.inf
        means = [
            f"{statistics.geometric_mean((costs[name] / costs['auto'])[solved]):.1f}" if solved.any() else "-"
            for costs in (calls, seconds)
        ]
        rows.append([name, solved.sum(), *means, np.sum(calls[name] < calls["auto"])])
    rows.sort(key=lambda row: -row[1])
    return markdown(
        ["Method", "Solved", "Calls ÷ `auto`", "Time ÷ `auto`", "Fewer calls than `auto` on"], rows
    )


def draw_profiles(table: bk.Comparison, path: Path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    # With the peer last, the colours agree.
    in_order = bk.Comparison(sorted(table.rows, key=lambda row: row.method == PEER), {})
    for by, axes in zip(("calls", "seconds"), figure.subplots(1, 2), strict=True):
        in_order.performance_profiles(by, most=64, axes=axes)
        axes.get_legend().remove()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", help="only these rows of the suite")
    parser.add_argument("--recipes", nargs="*", default=["doubly_stabilized", "inexact_proximal", "level"])
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs" / "figures")
    arguments = with_data(parser)
    problems = bk.problems.suite(arguments.data, arguments.problems)
    table = run_all(problems, arguments.recipes)
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, text in {"by_problem": by_problem(problems, table), "by_method": by_method(table)}.items():
        (arguments.output / f"suite_{name}.txt").write_text(text, encoding="utf-8")
        print(f"\n{text}")
    draw_profiles(table, arguments.output / "suite_profiles.png")


if __name__ == "__main__":
    main()
