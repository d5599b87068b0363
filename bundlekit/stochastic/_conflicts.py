"""Why a stochastic program has no solution: the scenarios and the rows in conflict."""

import contextlib
import math
import time

import numpy as np

import bundlekit as bk
from bundlekit._core.clock import OutOfTime
from bundlekit._core.display import listing
from bundlekit._core.domain import Domain
from bundlekit._core.errors import EndOfRun
from bundlekit._highs import MIP, Verdict, conflict
from bundlekit._programs.scenarios import enumerate_range, with_scenarios
from bundlekit._programs.splitting import split_scenarios
from bundlekit._programs.stochastic import Discrete, Entry, Kind, StochasticProgram
from bundlekit._programs.transform import with_costs_times
from bundlekit.stochastic._decomposition import groups_of


def crossed_bounds(program: StochasticProgram) -> str | None:
    """A variable that no value suits, whatever the scenario."""
    random = [entry.column for entry in program.entries if entry.kind in (Kind.LOWER, Kind.UPPER)]
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[random], upper[random] = -math.inf, math.inf
    return Domain(lower, upper, integer=program.integer).crossing(program.column_names.__getitem__)


def explain_two_stages(program: StochasticProgram, seconds: float) -> str | None:
    """Add scenarios that refuse the first stage until those few have no solution; None if that fails."""
    deadline, flat, chosen = time.time() + seconds, with_costs_times(program, 0.0), [0]
    groups = groups_of(flat, 100, deadline)
    with contextlib.suppress(OutOfTime, EndOfRun):
        while len(set(chosen)) == len(chosen):
            values = np.vstack([enumerate_range(flat, number, number + 1)[0] for number in chosen])
            few = split_scenarios(with_scenarios(flat, values, np.full(len(chosen), 1.0 / len(chosen))))
            found = MIP(few.whole).solve(few.cost, deadline - time.time(), target=math.inf)
            if found.verdict is Verdict.INFEASIBLE:
                return explain(program, few, chosen, deadline - time.time())
            for point in found.points[:1]:
                x = point[np.flatnonzero(program.column_stages == 0)]
                refusing = next((group for group in groups if isinstance(group(x), bk.Infeasible)), None)
            chosen.append(refusing.refused if found.points and refusing else chosen[0])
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
    parts = [f"{listing(list(own))} in {where}" for where, own in by_scenario.items()]
    return f"within the bounds on the variables, these rows cannot all be met: {'; '.join(parts[:8])}" + (
        f"; and more in {len(parts) - 8} other scenarios" * (len(parts) > 8)
    )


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
