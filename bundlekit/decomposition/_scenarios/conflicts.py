"""Why a stochastic program has no solution: the scenarios and the rows in conflict."""

import contextlib
import math
import time

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.clock import OutOfTime
from bundlekit._core.display import listing
from bundlekit._core.domain import Domain
from bundlekit._programs.scenarios import enumerate_range, with_scenarios
from bundlekit._programs.splitting import split_scenarios
from bundlekit._programs.stochastic import Discrete, Entry, Kind, StochasticProgram
from bundlekit._programs.transform import with_costs_times
from bundlekit.decomposition._scenarios.objective import ExpectedCost
from bundlekit.solvers._analysis import conflict
from bundlekit.solvers._mip import MIP
from bundlekit.solvers.backend import Backend, Verdict


def crossed_bounds(program: StochasticProgram) -> str | None:
    """A variable that no value suits, whatever the scenario."""
    random = [entry.column for entry in program.entries if entry.kind in (Kind.LOWER, Kind.UPPER)]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[random], upper[random] = -math.inf, math.inf
    return Domain(lower, upper, integer=program.integer).crossing(program.column_names.__getitem__)


def explain_two_stages(program: StochasticProgram, solver: Backend, seconds: float) -> str | None:
    """Add scenarios that have no recourse until those few leave no first stage; None if that fails."""
    deadline, flat, chosen = time.time() + seconds, with_costs_times(program, 0.0), [0]
    parts = ExpectedCost(flat, solver).groups(100, deadline)
    with contextlib.suppress(OutOfTime, bk.EndOfRun):
        while len(set(chosen)) == len(chosen):
            values = np.vstack([enumerate_range(flat, number, number + 1)[0] for number in chosen])
            few = split_scenarios(with_scenarios(flat, values, np.full(len(chosen), 1.0 / len(chosen))))
            outcome = MIP(few.whole, solver=solver).solve(few.cost, deadline - time.time(), target=math.inf)
            if outcome.verdict is Verdict.INFEASIBLE:
                return explain(program, few, chosen, deadline - time.time())
            if not outcome.points:
                break
            x = outcome.points[0][np.flatnonzero(program.column_stages == 0)]
            replies = (part.subproblem.solve(attrs.evolve(part.request, x=x)) for part in parts)
            chosen.append(
                next((reply.data for reply in replies if isinstance(reply, bk.Infeasible)), chosen[0])
            )
    return None


def explain(
    program: StochasticProgram, split: bk.formats.BlockProgram, numbers: range | list[int], seconds: float
) -> str | None:
    """The conflict in `split`, which has a copy of `program` for each of these scenarios."""
    m = program.rhs.size
    n, names = program.cost.size, program.column_names
    if crossing := split.domain.crossing(
        lambda j: f"{names[j % n]} in {_scenario(program, numbers[j // n])}"
    ):
        return crossing
    if (rows := conflict(split.whole, seconds)) is None:
        return None
    by_scenario: dict[str, dict[str, None]] = {}
    for row in rows[rows < m * len(numbers)].tolist():
        number, row = numbers[row // m], row % m
        where = _scenario(program, number) if program.row_stages[row] else "the first stage"
        by_scenario.setdefault(where, {})[_row(program, row, number)] = None
    parts = [f"{listing(list(listed))} in {where}" for where, listed in by_scenario.items()]
    shown = parts if len(parts) <= 8 else [*parts[:8], f"and more in {len(parts) - 8} other scenarios"]
    return f"within the bounds on the variables, these rows cannot all be met: {'; '.join(shown)}"


def _scenario(program: StochasticProgram, number: int) -> str:
    (factor, *others) = program.factors or (None,)
    named = isinstance(factor, Discrete) and not others and factor.names
    return f"scenario {named[number] if named else number}"


def _row(program: StochasticProgram, row: int, number: int) -> str:
    """Its name, and its right-hand side if that is random, by which a scenario is easiest to recognise."""
    name, entry = program.row_names[row] if program.row_names else f"row {row}", Entry(Kind.RHS, row)
    if entry not in program.entries:
        return name
    value = enumerate_range(program, number, number + 1)[0][0, program.entries.index(entry)]
    return f"{name} (right-hand side {value:.10g})"
