"""`solve`: from the caller's program and keywords to a `Solution`."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.arguments import read_function, read_vector
from bundlekit._core.numerics import Array
from bundlekit._programs.adapters import adapter_for, restoring_networks
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
from bundlekit._programs.block import BlockProgram, numbers_of_blocks, program_of, with_linking_rows
from bundlekit._programs.pieces import split
from bundlekit.decomposition import Block, Branching, Reply, Request, Subproblem
from bundlekit.decomposition._callers_subproblem import Factory
from bundlekit.decomposition._driver import Conclusion, Driver
from bundlekit.decomposition._lagrangian.fixing import solve_with_fixings
from bundlekit.decomposition._lagrangian.lagrangian import Lagrangian
from bundlekit.decomposition._lagrangian.split import Split
from bundlekit.decomposition._settings import Settings
from bundlekit.formats import Assignment, SetCover
from bundlekit.lagrangian.arrays import from_instance
from bundlekit.lagrangian.solution import Solution
from bundlekit.solvers import Backend, Highs

BlockSolver: TypeAlias = Callable[[Block, Array], Any]
Heuristic: TypeAlias = Callable[[BlockProgram, Array, float, float], Any] | Literal["auto"] | None


@restoring_networks
def solve(
    program: Any,
    *,
    linking: Any = None,
    subproblem: Factory | None = None,
    block_solver: BlockSolver | None = None,
    heuristic: Heuristic = "auto",
    start: Any = None,
    solver: Backend | str = "highs",
    gap: float | None = None,
    branch: bool | Branching = False,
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
        program: A program, an assignment or set covering instance, or the path of a file with one; an MPS or
            LP file has a block file beside it. Or a model of Pyomo or linopy, into which the solution is then
            written.
        linking: For such a model, the constraints to relax: its own objects, names or patterns.
        subproblem: A subclass of `decomposition.Subproblem`, or a function that gives one for a `Block`, or
            None for a block that it leaves to us.
        block_solver: For short, a function in its place: `block_solver(block, cost)` minimises cost·x over a
            `Block`, also in a program that is maximised. It returns x; or the pair of a feasible x and a
            proven lower bound; or None to leave this block to us. Identical blocks are solved once.
        heuristic: `heuristic(program, convexified, bound, seconds)` returns a solution, which is checked, or
            None. The default also looks for solutions during the ascent, and improves on them after it. With
            `heuristic=None` none is looked for.
        start: The first multipliers, as an array or by name. By default those of the LP relaxation.
        solver: `"highs"`, `"gurobi"`, `"scip"` or a `solvers.Backend`, for the blocks and the heuristics.
        gap: Stop once the solution is within `gap`·(1 + |objective|) of the bound, as `optimal`.
        branch: Whether to go on by branch and bound until the gap is within `gap`, or else `tol`. A
            `decomposition.Branching` also chooses how. Your `subproblem` or `block_solver` then gets blocks
            whose `lower` and `upper` are those of a node.

    Returns:
        The bound and the solution. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`.
    """
    settings = Settings(
        solver=solver,
        gap=gap,
        branch=branch,
        method=method,
        tol=tol,
        max_calls=max_calls,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
    )
    with Driver(settings) as driver:
        blocks, adapter, row_units = _read_program(program, linking)
        if (start := _read_start(start, blocks.linking_names)) is not None:
            start = start * row_units
        conclusion = relax(blocks, driver, heuristic, start, subproblem, block_solver)
    solution, fields = conclusion.solution, fields_of(conclusion, blocks.linking_names, row_units)
    if adapter:
        if conclusion.error is None:
            adapter.write(solution.status, solution.x, solution.objective, None)
        fields |= {
            "x": adapter.in_callers_units(solution.x),
            "convexified": adapter.in_callers_units(fields["convexified"]),
        }
    return conclusion.deliver(Solution, **fields)


def find_blocks(program: BlockProgram) -> list[Block]:
    """The blocks, in the order of their first variables. A variable that no kept row uses is in none."""
    return split(program.domain, -program.cost if program.maximize else program.cost)


def fix_and_solve(program: BlockProgram, convexified: Array, bound: float, seconds: float) -> Array | None:
    """Fix the integer variables on which the convexified solution agrees, and solve for the rest.

    Only variables of the linking rows are fixed. It first tries all of those at their rounded values, which
    is quick. For as long as the solution is more than 1% from `bound`, it then frees more: the blocks in
    which there is disagreement, the zeros, and at last everything.

    Returns:
        The best feasible solution found within `seconds`, or None.
    """
    blocks = Split(program_of(program), program.linking_lower.size, Highs())
    return solve_with_fixings(blocks, convexified, blocks.program.sign * bound, seconds)


def relax(
    blocks: BlockProgram,
    driver: Driver,
    heuristic: Heuristic = "auto",
    start: Any = None,
    subproblem: Factory | None = None,
    block_solver: BlockSolver | None = None,
) -> Conclusion[Lagrangian]:
    """The caller's own functions see every limit that is not infinite."""
    if read_function(subproblem, "subproblem") and block_solver is not None:
        raise ValueError("give either subproblem or block_solver, not both")
    program, start, factory = program_of(blocks), _read_start(start, blocks.linking_names), subproblem
    if block_solver is not None:
        factory = functools.partial(_ByFunction, read_function(block_solver, "block_solver"))

    def callers(convexified: Array, bound: float, seconds: float) -> Any:
        assert callable(heuristic)
        return heuristic(blocks, convexified, program.sign * bound, seconds)

    ours: Any = (
        heuristic if heuristic in ("auto", None) else read_function(heuristic, "heuristic") and callers
    )
    driver.identify(lambda: numbers_of_blocks(blocks))
    return driver.solve(
        program,
        lambda relaxed: Lagrangian(
            relaxed, blocks.linking_lower.size, driver, ours, start, factory, not subproblem
        ),
        fixed_limits=factory is not None or callable(heuristic),
    )


def fields_of(conclusion: Conclusion[Lagrangian], names: list[str], row_units: Any = 1.0) -> dict[str, Any]:
    """Those that `Solution` adds."""
    relaxation = conclusion.decomposition
    multipliers = relaxation.best_bound()[1]
    values = [math.nan] * len(names) if multipliers is None else (multipliers / row_units + 0.0).tolist()
    return {
        "multipliers": dict(zip(names, values, strict=True)),
        "convexified": relaxation.convexified,
        "nodes": relaxation.nodes,
        "seconds": relaxation.driver.budget.spent,
    }


class _ByFunction(Subproblem):
    name = "block_solver"

    def __init__(self, function: BlockSolver, block: Block) -> None:
        super().__init__(block)
        self._function = function

    def solve(self, request: Request) -> Reply | None:
        if (returned := self._function(self.block, request.cost)) is None:
            return None
        if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[0]) == 1:
            return Reply(returned[0], bound=returned[1])
        return Reply(returned)


def _read_program(program: Any, linking: Any) -> tuple[BlockProgram, Adapter | None, Any]:
    """With the adapter of a model, and the units of its linking rows."""
    if isinstance(program, str | os.PathLike):
        program = bk.formats.read(program)
    if isinstance(program, Assignment | SetCover):
        program = from_instance(program)
    if adapter := adapter_for(program):
        if linking is None or not (rows := np.flatnonzero(adapter.select(linking, ROW))).size:
            raise ValueError("name the model's constraints that are to be relaxed, with linking=")
        named = attrs.evolve(
            adapter.program, column_names=list(adapter.names(VARIABLE)), row_names=list(adapter.names(ROW))
        )
        return (
            with_linking_rows(named, rows),
            adapter,
            np.broadcast_to(adapter.row_units, named.row_lower.size)[rows],
        )
    if not isinstance(program, BlockProgram):
        raise TypeError(
            f"program must be a path, a model, or come from read_mps or from_arrays, not {program!r}"
        )
    if linking is not None:
        raise ValueError("this program already has its linking rows; drop linking=")
    return program, None, 1.0


def _read_start(start: Any, names: list[str]) -> Array | None:
    if isinstance(start, Mapping):
        if unknown := start.keys() - set(names):
            raise ValueError(f"start has a multiplier for {unknown.pop()!r}, which is no linking row")
        start = [start.get(name, 0.0) for name in names]
    if start is not None and (start := read_vector(start, "start")).size != len(names):
        raise ValueError(f"start has {start.size} entries; there are {len(names)} linking rows")
    return start
