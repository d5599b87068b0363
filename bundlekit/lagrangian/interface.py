"""`solve`: from the caller's program and keywords to a `Solution`."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.numerics import Array
from bundlekit._engine.arguments import read_function, read_vector
from bundlekit._programs.adapters import adapter_for, restoring_networks
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
from bundlekit._programs.block import BlockProgram, with_linking_rows
from bundlekit.lagrangian._ascent import numbers_of, relax
from bundlekit.lagrangian._block_oracle import BlockSolver
from bundlekit.lagrangian.heuristic import Heuristic, fix_and_solve
from bundlekit.lagrangian.solution import Solution


@restoring_networks
def solve(
    program: Any,
    *,
    linking: Any = None,
    block_solver: BlockSolver | None = None,
    heuristic: Heuristic | None = fix_and_solve,
    start: Any = None,
    gap: float | None = None,
    method: bk.Method | str = "auto",
    tol: float | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[bk.Record], object] | None = None,
    verbose: int = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Solution:
    """Relax the linking rows, find the best multipliers, and look for a feasible solution.

    The keywords from `method` on are `minimize`'s. `time_limit` covers all three phases.

    Args:
        program: A program, or the path of an MPS or LP file that has a block file beside it. Or a model of
            Pyomo or linopy, into which the solution is then written.
        linking: For such a model, the constraints to relax: its own objects, names or patterns.
        block_solver: `block_solver(block, cost)` minimises cost·x over a `Block`, also in a program that is
            maximised. It returns x; or the pair of a feasible x and a proven lower bound; or None to leave
            this block to HiGHS.
        heuristic: `heuristic(program, convexified, bound, seconds)` returns a solution, which is checked, or
            None. The default also looks for solutions during the ascent, and improves on them after it. With
            `heuristic=None` none is looked for.
        start: The first multipliers, as an array or by name. By default those of the LP relaxation.
        gap: Stop once the solution is within `gap`·(1 + |objective|) of the bound, as `optimal`.

    Returns:
        The bound and the solution. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`.
    """
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read_mps(program)
    if adapter := adapter_for(program):
        program = _with_blocks(adapter, linking)
        row_units = np.broadcast_to(adapter.row_units, adapter.program.row_lower.size)[
            adapter.select(linking, ROW)
        ]
    elif not isinstance(program, BlockProgram):
        raise TypeError(
            f"program must be a path, a model, or come from read_mps or from_arrays, not {program!r}"
        )
    elif linking is not None:
        raise ValueError("this program already has its linking rows; drop linking=")
    read_function(block_solver, "block_solver")
    settings, first = Settings.of(locals()), _read_start(start, program.linking_names)
    first = first * row_units if adapter and first is not None else first
    settings = settings.identified_by(lambda: numbers_of(program))
    found = relax(program, settings, read_function(heuristic, "heuristic"), first, block_solver)
    if not adapter:
        return found
    adapter.write(found.status, found.x, found.objective, None)
    x, average = (None if point is None else point * adapter.units for point in (found.x, found.convexified))
    multipliers = dict(
        zip(found.multipliers, (list(found.multipliers.values()) / row_units).tolist(), strict=True)
    )
    return attrs.evolve(found, x=x, convexified=average, multipliers=multipliers)


def _with_blocks(adapter: Adapter, linking: Any) -> BlockProgram:
    if linking is None or not (rows := np.flatnonzero(adapter.select(linking, ROW))).size:
        raise ValueError("name the model's constraints that are to be relaxed, with linking=")
    names: dict[str, Any] = {
        "column_names": list(adapter.names(VARIABLE)),
        "row_names": list(adapter.names(ROW)),
    }
    return with_linking_rows(attrs.evolve(adapter.program, **names), rows)


def _read_start(start: Any, names: list[str]) -> Array | None:
    if isinstance(start, Mapping):
        if unknown := start.keys() - set(names):
            raise ValueError(f"start has a multiplier for {unknown.pop()!r}, which is no linking row")
        start = [start.get(name, 0.0) for name in names]
    if start is not None and (start := read_vector(start, "start")).size != len(names):
        raise ValueError(f"start has {start.size} entries; there are {len(names)} linking rows")
    return start
