"""The command `solve`, for Lagrangian relaxations."""

import argparse
from typing import Any

from bundlekit import lagrangian
from bundlekit._cli.summary import Summary, announce, number, outcome_lines, run_keywords, variable_lines
from bundlekit.decomposition._settings import Settings
from bundlekit.formats import Assignment, BlockProgram, SetCover, UnitCommitment
from bundlekit.formats.text import printable
from bundlekit.lagrangian._instances import Combinatorial, solve_instance


def relax_program(program: BlockProgram, arguments: argparse.Namespace) -> Summary:
    announce(arguments, program.name, f"Lagrangian relaxation of {program.linking_lower.size} linking rows")
    solution = lagrangian.solve(program, **_keywords(arguments))
    values = None
    if solution.x is not None:
        values = dict(zip(program.column_names or (), solution.x.tolist(), strict=True))
    return _summary(solution, {"solution": values}, list(variable_lines(values)))


def relax_instance(instance: Combinatorial, arguments: argparse.Namespace) -> Summary:
    if isinstance(instance, SetCover):
        description = "Lagrangian bound for covering {} rows with {} columns".format(*instance.matrix.shape)
    elif isinstance(instance, Assignment):
        description = "Lagrangian bound for assigning {1} jobs to {0} agents".format(*instance.cost.shape)
    else:
        description = f"Held-Karp bound for a tour of {len(instance.distances)} cities"
    announce(arguments, instance.name, description)
    solution, chosen = solve_instance(instance, Settings(**_keywords(arguments))), None
    if (x := solution.x) is not None:  # each job's agent, or the columns, numbered from 1 as in the file
        is_assignment = isinstance(instance, Assignment)
        chosen = (
            (x.reshape(-1, len(solution.multipliers)).argmax(axis=0) if is_assignment else x.nonzero()[0]) + 1
        ).tolist()
    return _summary(solution, {"solution": chosen, "multipliers": list(solution.multipliers.values())}, [])


def commit_units(system: UnitCommitment, arguments: argparse.Namespace) -> Summary:
    description = f"commitment of {len(system.thermal)} thermal units over {system.demand.size} periods"
    announce(arguments, system.name, description)
    solution = lagrangian.commit_units(system, **_keywords(arguments))
    thermal = {
        name: {
            "on": on.astype(int).tolist(),
            "power": solution.power[name].tolist(),
            "reserve": solution.reserve[name].tolist(),
        }
        for name, on in solution.on.items()
    }
    renewable = {name: {"power": power.tolist()} for name, power in solution.renewable_power.items()}
    fields = {
        "solution": None
        if solution.x is None
        else {"thermal_generators": thermal, "renewable_generators": renewable},
        "prices": list(map(number, solution.prices)),
        "reserve_prices": list(map(number, solution.reserve_prices)),
    }
    lines = [f"{'period':>6} {'demand':>10} {'price':>10} {'of reserve':>10} {'units on':>8}"]
    for period, row in enumerate(zip(system.demand, solution.prices, solution.reserve_prices, strict=True)):
        running = "-" if solution.x is None else str(sum(on[period] for on in solution.on.values()))
        lines.append(f"{period:6} " + "{:10.1f} {:10.4f} {:10.4f}".format(*row) + f" {running:>8}")
    return _summary(solution, fields, [] if solution.status == "infeasible" else lines)


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    return run_keywords(arguments) | {"executor": arguments.executor, "branch": arguments.branch}


def _summary(solution: lagrangian.Solution, fields: dict[str, Any], details: list[str]) -> Summary:
    fields = {"bound": number(solution.bound), "objective": number(solution.objective)} | fields
    fields |= {"message": solution.message, "nodes": solution.nodes}
    fields.setdefault("multipliers", {name: number(value) for name, value in solution.multipliers.items()})
    lines = [
        *details,
        f"{solution.status}: {printable(solution.message)}",
        *outcome_lines(solution.bound, solution.objective),
        *([f"nodes: {solution.nodes}"] if solution.nodes else []),
    ]
    return Summary(solution.status, fields, lines, solution.run)
