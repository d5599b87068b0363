"""A linear model stated with arrays."""

from typing import Any

import attrs

from bundlekit._core.arguments import (
    nonnegative_unless,
    read_domain,
    read_integrality,
    read_vector,
    split_constraints,
)
from bundlekit._programs.linear import LinearProgram, program_on


def from_arrays(
    c: Any, constraints: Any, *, bounds: Any = None, integrality: Any = None, maximize: bool = False
) -> LinearProgram:
    """The model of minimising c·x, for `solve`. Its variables are named `x[0]`, `x[1]` and so on.

    Args:
        c: The costs.
        constraints: One or a list of `scipy.optimize.LinearConstraint`.
        bounds: As in `minimize`, in place of x ≥ 0.
        integrality: As in `minimize`.
        maximize: The sense of the objective.
    """
    cost, (rows, others) = read_vector(c, "c"), split_constraints(constraints)
    if others or not rows:
        raise TypeError("constraints must be one or a list of scipy.optimize.LinearConstraint")
    domain = read_domain(cost.size, nonnegative_unless(bounds), rows, "c")
    domain = read_integrality(domain, integrality, "c")
    program = program_on(domain, cost, "program", [f"row {i}" for i in range(domain.n_rows)])
    return attrs.evolve(program, maximize=bool(maximize), column_names=[f"x[{j}]" for j in range(cost.size)])
