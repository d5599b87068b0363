"""The command `solve`, for the three combinatorial problems that have compiled oracles."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import bundlekit as bk
from bundlekit.cli.summary import Summary, announce, number, outcome_lines, run_keywords
from bundlekit.core.numerics import Array, dense
from bundlekit.formats import Assignment, BlockProgram, SetCover, TravellingSalesman
from bundlekit.lagrangian import fix_and_solve
from bundlekit.lagrangian.heuristic import allowance
from bundlekit.lagrangian.instances import assignment_program, set_cover_program
from bundlekit.lagrangian.solving import BOUND_SHARE


class Relaxation(NamedTuple):
    problem: bk.problems.Problem
    description: str
    #: No feasible solution costs more, so a larger bound proves that there is none.
    ceiling: float = math.inf
    #: For the heuristic: the instance as an integer program, and its solution in the file's terms.
    program: BlockProgram | None = None
    restate: Callable[[Array], Any] = list


def maximize_dual(
    instance: TravellingSalesman | SetCover | Assignment, arguments: argparse.Namespace
) -> Summary:
    began, relaxation = time.perf_counter(), _relax(instance)
    announce(arguments, instance.name, relaxation.description)
    run = _run(relaxation, run_keywords(arguments))
    fields: dict[str, Any] = {
        "bound": None,
        "objective": None,
        "solution": None,
        "multipliers": run.x.tolist(),
    }
    if run.status in ("stopped", "unbounded"):  # the callback stops a run only when it passes the ceiling
        line = "infeasible: the bound has passed the highest cost that a solution could have"
        return Summary(bk.Status.INFEASIBLE, fields, [line], run)
    status, objective, program = run.status, math.nan, relaxation.program
    if program and run.primal is not None and status != "interrupted":
        limit = math.inf if arguments.time_limit is None else arguments.time_limit
        try:
            x = fix_and_solve(
                program, dense(run.primal).ravel(), run.fun, allowance(limit, time.perf_counter() - began)
            )
        except KeyboardInterrupt:
            status, x = bk.Status.INTERRUPTED, None
        if x is not None:
            objective, fields["solution"] = float(program.cost @ x), relaxation.restate(x)
    bound = min(run.fun, objective)  # rounding can put the bound a hair above an optimal solution
    fields |= {"bound": number(bound), "objective": number(objective)}
    return Summary(status, fields, list(outcome_lines(bound, objective, sought=program is not None)), run)


def _run(relaxation: Relaxation, keywords: dict[str, Any]) -> bk.Result:
    problem, ceiling = relaxation.problem, relaxation.ceiling + 1e-6 * (1.0 + abs(relaxation.ceiling))

    def dual(prices: Array) -> bk.Answer:
        answer = problem.oracle(prices)
        value, subgradient = answer
        return bk.Answer(-value, -subgradient, getattr(answer, "primal", None))

    if relaxation.program and keywords["time_limit"]:
        keywords["time_limit"] *= BOUND_SHARE
    return bk.maximize(
        dual,
        problem.x0,
        bounds=problem.bounds,
        callback=lambda record: record.best_value > ceiling,
        **keywords,
    )


def _relax(instance: TravellingSalesman | SetCover | Assignment) -> Relaxation:
    match instance:
        case TravellingSalesman(distances=distances):
            if instance.fixed_edges:
                warnings.warn(
                    "the bound does not use the file's fixed edges; it is valid with them", stacklevel=1
                )
            return Relaxation(
                bk.problems.held_karp(instance), f"Held-Karp bound for a tour of {len(distances)} cities"
            )
        case SetCover(cost=cost):
            return Relaxation(
                bk.problems.set_cover_dual(instance, primal=True),
                "Lagrangian bound for covering {} rows with {} columns".format(*instance.matrix.shape),
                float(np.maximum(cost, 0).sum()),
                set_cover_program(instance),
                lambda x: (np.flatnonzero(x > 0.5) + 1).tolist(),
            )
        case Assignment(cost=cost):
            return Relaxation(
                bk.problems.assignment_dual(instance, primal=True),
                "Lagrangian bound for assigning {1} jobs to {0} agents".format(*cost.shape),
                float(cost.max(axis=0).sum()),
                assignment_program(instance),
                lambda x: (x.reshape(cost.shape).argmax(axis=0) + 1).tolist(),
            )
