"""Block programs from arrays, as `scipy.optimize.milp` takes them."""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.arguments import (
    nonnegative_unless,
    read_domain,
    read_integrality,
    read_rows,
    read_vector,
)
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Indices
from bundlekit._programs.block import BlockProgram, with_linking_rows
from bundlekit._programs.linear import program_on
from bundlekit.formats import Assignment, SetCover


def from_arrays(
    c: Any,
    *,
    linking: Any,
    constraints: Any = None,
    integrality: Any = None,
    bounds: Any = None,
    maximize: bool = False,
    names: Sequence[str] | None = None,
) -> BlockProgram:
    """The program of minimising c·x, in the arguments of `scipy.optimize.milp`, with the rows to relax.

    Args:
        c: The costs.
        linking: The rows to relax: one or a list of `LinearConstraint`, or a dictionary that names them. Or
            else the indices, or a mask, of such rows among those of `constraints`.
        constraints: One or a list of `LinearConstraint`, dense or sparse, or of tuples (A, lb, ub).
        integrality: 1 for each variable that has to be whole, 0 for the others; one number serves for all.
        bounds: A `Bounds`, or a (low, high) pair for each variable; x ≥ 0 by default.
        maximize: The sense of the objective.
        names: Of the variables.
    """
    cost = read_vector(c, "c")
    n = cost.size
    if isinstance(bounds, tuple) and len(bounds) == 2 and (n != 2 or np.ndim(bounds[0]) == 0):
        bounds = SimpleNamespace(lb=bounds[0], ub=bounds[1])
    box = read_domain(n, nonnegative_unless(bounds), {}, "c")
    rows, row_names = _stacked(read_integrality(box, integrality, "c"), constraints, "constraints")
    if _are_indices(linking):
        chosen = _read_indices(linking, rows.n_rows)
        for row in chosen.tolist():
            row_names[row] = f"constraints[{row}]"
    else:
        first = rows.n_rows
        rows, more_names = _stacked(rows, linking, "linking")
        chosen, row_names = np.arange(first, rows.n_rows), row_names + more_names
    if not chosen.size:
        raise ValueError("linking has no rows, so there is nothing to relax")
    if names is not None and not len(set(names)) == len(names) == n:
        raise ValueError(f"names must hold {n} different names, one for each entry of c")
    names = [] if names is None else list(map(str, names))
    program = program_on(rows, cost, "program", row_names, maximize=bool(maximize), column_names=names)
    return with_linking_rows(program, chosen)


def from_instance(instance: Assignment | SetCover) -> BlockProgram:
    """An assignment's variables go agent by agent."""
    if isinstance(instance, SetCover):
        program = from_arrays(instance.cost, linking=(instance.matrix, 1.0), integrality=1, bounds=(0, 1))
    else:
        agents, jobs = instance.cost.shape
        loads = sparse.block_diag(list(instance.weight[:, None].astype(float)))
        program = from_arrays(
            instance.cost.ravel(),
            constraints=(loads, -math.inf, instance.capacity),
            linking=(sparse.kron(np.ones((1, agents)), sparse.eye_array(jobs)), 1.0, 1.0),
            integrality=1,
            bounds=(0, 1),
            maximize=instance.maximize,
        )
    return attrs.evolve(program, name=instance.name)


def _stacked(box: Domain, given: Any, argument: str) -> tuple[Domain, list[str]]:
    """The domain with these rows after its own, and their names."""
    n, named = box.lower.size, isinstance(given, Mapping)
    if not named:
        several = isinstance(given, list) or (isinstance(given, tuple) and all(map(_is_rows, given)))
        given = dict(enumerate(given if several else [] if given is None else [given]))
    pieces = [(box.matrix if box.n_rows else sparse.csr_array((0, n)), box.row_lower, box.row_upper)]
    names = []
    for key, item in given.items():
        item = _as_rows(*item) if isinstance(item, tuple) else item
        if not hasattr(item, "A"):
            raise TypeError(f"{argument}[{key!r}] must be a LinearConstraint, not {type(item).__name__}")
        pieces.append(read_rows(n, item, f"{argument}[{key!r}]", "c"))
        count = pieces[-1][1].size
        if named:
            names += [str(key)] if count == 1 else [f"{key}[{row}]" for row in range(count)]
        else:
            names += [f"{argument}[{row}]" for row in range(len(names), len(names) + count)]
    matrices, lowers, uppers = zip(*pieces, strict=True)
    matrix = sparse.csr_array(sparse.vstack(matrices, format="csr"))
    rows = attrs.evolve(
        box, matrix=matrix, row_lower=np.concatenate(lowers), row_upper=np.concatenate(uppers)
    )
    return rows, names


def _as_rows(matrix: Any, lower: Any = -math.inf, upper: Any = math.inf, keep_feasible: Any = False) -> Any:
    """From the arguments of a `LinearConstraint`, whose own checks would not name the argument at fault."""
    return SimpleNamespace(A=matrix, lb=lower, ub=upper)


def _is_rows(item: Any) -> bool:
    return isinstance(item, tuple) or hasattr(item, "lb")


def _are_indices(linking: Any) -> bool:
    listed = isinstance(linking, np.ndarray | range | list | tuple)
    return listed and all(isinstance(item, int | np.integer | np.bool_) for item in linking)


def _read_indices(linking: Any, count: int) -> Indices:
    given = np.asarray(linking)
    if given.dtype == bool and given.size != count:
        raise ValueError(f"linking is a mask of {given.size} rows; constraints has {count}")
    chosen = np.flatnonzero(given) if given.dtype == bool else given.astype(np.intp)
    if ((chosen < 0) | (chosen >= count)).any() or np.unique(chosen).size < chosen.size:
        raise ValueError(f"linking must hold different indices of the {count} rows of constraints")
    return chosen
