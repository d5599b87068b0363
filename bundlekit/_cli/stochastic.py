"""The command `solve`, for stochastic programs."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

from bundlekit import stochastic
from bundlekit._cli.summary import Summary, number, run_keywords, variable_lines
from bundlekit._programs.stochastic import StochasticProgram, count_text
from bundlekit.formats.text import printable


def solve_program(program: StochasticProgram, arguments: argparse.Namespace) -> Summary:
    keywords = {name: getattr(arguments, name) for name in ("samples", "seed", "executor", "branch")}
    solution = stochastic.solve(
        program, decomposition=arguments.decomposition or "auto", **keywords, **run_keywords(arguments)
    )
    feasible = math.isfinite(solution.objective)
    values = dict(zip(solution.names, (solution.x + 0.0).tolist(), strict=True)) if feasible else None
    fields: dict[str, Any] = {
        "bound": None if arguments.samples else number(solution.bound),
        "objective": number(solution.objective),
        "solution": values,
        "scenarios": solution.scenarios,
        "decomposition": solution.decomposition,
        "nodes": solution.nodes,
    }
    if arguments.samples:  # a bound for the sample is none for the file's problem
        estimate = solution.estimate and {
            "mean": number(solution.estimate.mean),
            "confidence_interval": [number(solution.estimate.low), number(solution.estimate.high)],
            "confidence": 0.95,
            "scenarios": solution.estimate.scenarios,
            "kind": "statistical",
        }
        fields |= {"sample_bound": number(solution.bound), "estimate": estimate}
    lines = [*_lines(program, solution, bool(arguments.samples)), *variable_lines(values)]
    return Summary(solution.status, fields | {"message": solution.message}, lines, solution.run)


def _lines(program: StochasticProgram, solution: stochastic.Solution, sampled: bool) -> Iterator[str]:
    drawn = f", sampled from {count_text(program.n_scenarios)}" if sampled else ""
    yield f"{printable(program.name)}, {solution.scenarios:,} scenarios{drawn}: {solution.status}"
    yield printable(solution.message)
    for name, value in (("objective", solution.objective), ("bound", solution.bound)):
        if math.isfinite(value):
            yield f"{name}{' on the sample' * sampled}: {value:.10g}"
    if (estimate := solution.estimate) and math.isinf(estimate.mean):
        yield "out of sample: the solution is infeasible for a fresh scenario; take more samples"
    elif estimate:
        interval = f"95% confidence interval [{estimate.low:.7g}, {estimate.high:.7g}]"
        yield f"out of sample (statistical, {estimate.scenarios:,} draws): {estimate.mean:.7g}, {interval}"
