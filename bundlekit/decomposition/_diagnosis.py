"""Saying why a program has no optimum."""

from collections.abc import Iterable

import numpy as np

from bundlekit._core.clock import Clock
from bundlekit._core.display import listing
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Indices
from bundlekit._core.result import Ending, Status
from bundlekit._programs.program import Program
from bundlekit.decomposition._verifier import UNBOUNDED
from bundlekit.solvers._analysis import conflict

NO_SOLUTION = "the model has no solution"


def by_its_bounds(program: Program) -> Ending | None:
    """If some variable's bounds cross."""
    crossing = program.domain.crossing(program.column_name)
    return Ending(Status.INFEASIBLE, f"{NO_SOLUTION}: {crossing}") if crossing else None


def with_a_ray(feasible: bool | None) -> Ending | None:
    """The ending of a program whose cost falls along a ray; None if it is known to have no solution."""
    if feasible is None:
        return Ending(Status.STALLED, "the model is infeasible or unbounded; time is too short to tell")
    return UNBOUNDED if feasible else None


def rows_in_conflict(
    program: Program, seconds: float, parts: Iterable[tuple[Domain, Indices]] = ()
) -> str | None:
    """A sentence on them. They are first sought in the `parts`, each with the places of its rows."""
    clock = Clock(seconds)
    for part, rows in [*parts, (program.domain, np.arange(program.domain.n_rows))]:
        if part.n_rows and clock.left > 0.0 and (chosen := conflict(part, clock.left)) is not None:
            names = row_names(program, rows[chosen[chosen < rows.size]])
            return f"{NO_SOLUTION}: within the bounds, no point meets {names}"
    return None


def row_names(program: Program, rows: Indices) -> str:
    """The first few, for a message."""
    return listing([program.row_name(row) for row in rows[:5].tolist()], rows.size)
