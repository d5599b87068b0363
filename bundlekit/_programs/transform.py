"""Programs made from others."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._programs.stochastic import Discrete, Entry, Kind, StochasticProgram

#: A right-hand side of this size may stand for no limit.
LARGE_CORE = 1e6
#: For each new entry: what it is, the old entry from which it comes, and the factor between them.
Derivation = list[tuple[Entry, int, float]]


def with_entries(program: StochasticProgram, derived: Derivation) -> StochasticProgram:
    """The program, whose distributions must be discrete, with these random entries in place of its own."""
    sources = np.array([old for _, old, _ in derived], dtype=np.intp)
    scales = np.array([row[2] for row in derived])
    factors = []
    for factor in program.factors:
        assert isinstance(factor, Discrete)
        new = np.flatnonzero(np.isin(sources, factor.entries))
        places = np.zeros(len(program.entries), np.intp)
        places[factor.entries] = np.arange(factor.entries.size)
        factors.append(
            attrs.evolve(factor, entries=new, values=factor.values[:, places[sources[new]]] * scales[new])
        )
    return attrs.evolve(program, entries=tuple(entry for entry, _, _ in derived), factors=tuple(factors))


def scaled(program: StochasticProgram, scale_of: Callable[[Kind], float]) -> StochasticProgram:
    return with_entries(
        program, [(entry, i, scale_of(entry.kind)) for i, entry in enumerate(program.entries)]
    )


def with_costs_times(program: StochasticProgram, factor: float) -> StochasticProgram:
    """The program of minimising `factor` times the objective."""
    changed = scaled(program, lambda kind: factor if kind in (Kind.COST, Kind.CONSTANT) else 1.0)
    costs: dict[str, Any] = {"cost": factor * program.cost, "constant": factor * program.constant}
    quadratic = None if program.quadratic is None or not factor else factor * program.quadratic
    return attrs.evolve(changed, quadratic=quadratic, maximize=False, **costs)


def as_minimization(program: StochasticProgram) -> StochasticProgram:
    return with_costs_times(program, -1.0 if program.maximize else 1.0)


def over(program: StochasticProgram, domain: Domain) -> StochasticProgram:
    """The program with the bounds and limits of this `domain`."""
    limits: dict[str, Any] = {
        name: getattr(domain, name) for name in ("lower", "upper", "row_lower", "row_upper")
    }
    return attrs.evolve(program, **limits)


def random_limits(program: StochasticProgram) -> Any:
    """A mask over the lower bounds, the upper ones and the rows' two sides, of those that chance moves."""
    kinds, rows, columns = np.array(program.entries, dtype=np.intp).reshape(-1, 3).T
    bounds = [
        np.isin(np.arange(program.cost.size), columns[kinds == kind]) for kind in (Kind.LOWER, Kind.UPPER)
    ]
    moved = np.isin(np.arange(program.rhs.size), rows[kinds == Kind.RHS])
    return np.concatenate([*bounds, moved, moved])


def with_small_core(program: StochasticProgram) -> StochasticProgram:
    """The program, such that no random right-hand side is measured from a value that stands for no limit.

    Scenarios are computed as shifts from the core, which would lose the digits of their small values.
    """
    rhs, lower, upper = program.rhs.copy(), program.row_lower.copy(), program.row_upper.copy()
    for factor in program.factors:
        assert isinstance(factor, Discrete)
        for place, index in enumerate(factor.entries.tolist()):
            kind, row, _ = program.entries[index]
            if kind is Kind.RHS and abs(rhs[row]) >= LARGE_CORE:
                smallest = factor.values[np.abs(factor.values[:, place]).argmin(), place]
                lower[row], upper[row] = (side - rhs[row] + smallest for side in (lower[row], upper[row]))
                rhs[row] = smallest
    return attrs.evolve(program, rhs=rhs, row_lower=lower, row_upper=upper)


def recession(program: StochasticProgram) -> StochasticProgram:
    """The program over short directions. If its minimum is negative, a feasible `program` is unbounded."""
    cone, reach = program.domain.recession_cone(), np.where(program.column_stages == 0, 1.0, np.inf)
    linear = scaled(program, lambda kind: float(kind in (Kind.COST, Kind.MATRIX)))
    rows: dict[str, Any] = {
        "rhs": np.zeros_like(program.rhs),
        "row_lower": cone.row_lower,
        "row_upper": cone.row_upper,
    }
    if program.quadratic is not None:  # along a ray Qx has to vanish, so its rows join the first stage
        from scipy import sparse

        flat, zeros = program.quadratic.copy(), np.zeros(program.quadratic.shape[0])
        flat.resize(zeros.size, program.column_stages.size)
        columns = np.argsort(program.column_stages > 0, kind="stable")
        rows = {name: np.append(limits, zeros) for name, limits in rows.items()}
        rows["matrix"] = sparse.vstack([program.matrix, flat[:, np.argsort(columns)]], format="csr")
        rows |= {"row_stages": np.append(program.row_stages, zeros.astype(np.intp)), "quadratic": None}
    box: dict[str, Any] = {"lower": np.maximum(cone.lower, -reach), "upper": np.minimum(cone.upper, reach)}
    return attrs.evolve(linear, constant=0.0, integer=np.zeros_like(program.integer), **rows, **box)
