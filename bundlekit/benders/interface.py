"""`solve`: from the caller's model and keywords to a `Solution`."""

import os
from collections.abc import Callable
from typing import Any

import attrs

import bundlekit as bk
from bundlekit import decomposition
from bundlekit._core.arguments import read_function
from bundlekit._core.numerics import Array
from bundlekit._programs.adapters import restoring_networks
from bundlekit.benders._models import read_model
from bundlekit.benders._solving import Solving
from bundlekit.benders._splitting import read_wish
from bundlekit.decomposition._callers_subproblem import Factory
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._settings import Settings
from bundlekit.solvers import Backend


@attrs.frozen(eq=False, kw_only=True)
class Solution(decomposition.Solution):
    """The outcome of `solve`. A model of PyPSA, linopy or Pyomo also has it written in.

    Attributes:
        prices: For each row, the objective's change for a unit rise of its limit. They are dual feasible for
            the entire model. None with integer variables, or if the run ended before it had a bound.
        structure: How the model was split, or why it was solved whole, in a sentence.
    """

    prices: Array | None = attrs.field(repr=False)
    structure: str = attrs.field(repr=False)


@restoring_networks
def solve(
    model: Any,
    *,
    complicating: Any = None,
    over: Any = None,
    subproblem: Factory | None = None,
    solver: Backend | str = "highs",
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
    rebuild: bool | None = None,
    extra_functionality: Callable[[Any, Any], object] | None = None,
    snapshots: Any = None,
    multi_investment_periods: bool | None = None,
    transmission_losses: bool | int | dict[str, Any] | None = None,
    linearized_unit_commitment: bool | None = None,
    include_objective_constant: bool | None = None,
    committable_big_m: float | None = None,
    piecewise_options: Any = None,
    model_kwargs: dict[str, Any] | None = None,
    assign_all_duals: bool | None = None,
) -> Solution:
    """Solve a linear model by Benders decomposition, and write the solution into it.

    Without `complicating` and `over`, the model is solved whole where that is likely to be faster, unless you
    pass `subproblem`, `method`, `max_calls`, `callback`, `executor` or `checkpoint`.

    The keywords from `method` to `checkpoint` are `minimize`'s. Those from `extra_functionality` on are for a
    network, as in PyPSA's `optimize()`, except that `multi_investment_periods` is true if it has periods.

    Args:
        model: A `pypsa.Network`, a `linopy.Model`, a Pyomo model, the result of `from_arrays`, or the path of
            an MPS, LP or PyPSA `.nc` file.
        complicating: The variables that tie the rest together: one or a list of the model's own objects,
            names, patterns with `*` and `?`, or indices.
        over: What to cut the model along. For linopy and PyPSA it names a dimension, or lists several; a
            network is cut along its scenarios and snapshots by default. Otherwise it is a function that
            gives a variable's period, from the Pyomo variable or the name, or a list of the periods. A
            variable with the period None is complicating.
        subproblem: A subclass of `decomposition.Subproblem`, or a function that gives one for a `Block`, or
            None for a block that it leaves to us.
        solver: `"highs"`, `"gurobi"`, `"scip"` or a `solvers.Backend`, for the blocks.
        gap: Another name for `tol`, which here is the gap at which to stop.
        rebuild: For a network, True builds a new model as `optimize()` does, and False solves `network.model`
            as it is, as `solve_model()` does. By default the network is solved as it is now, with the
            constraints that you have added to its model.

    Returns:
        The solution and a proven bound. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`, and leaves the model as it was.

    Raises:
        ValueError: If the model is not linear, is too tightly linked along `over`, or has a block with
            integer variables that is tied to the others by any but binary ones.
    """
    settings = Settings(
        solver=solver,
        gap=gap,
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
    read_function(subproblem, "subproblem")
    with Driver(settings) as driver:
        adapter = read_model(
            model,
            rebuild=rebuild,
            extra_functionality=extra_functionality,
            snapshots=snapshots,
            multi_investment_periods=multi_investment_periods,
            transmission_losses=transmission_losses,
            linearized_unit_commitment=linearized_unit_commitment,
            include_objective_constant=include_objective_constant,
            committable_big_m=committable_big_m,
            piecewise_options=piecewise_options,
            model_kwargs=model_kwargs,
            assign_all_duals=assign_all_duals,
        )
        named = complicating is not None or over is not None
        solving = Solving(adapter, read_wish(adapter, complicating, over), named, subproblem, driver)
        conclusion = solving.conclude()
    solution, prices = conclusion.solution, conclusion.prices
    if conclusion.error is None:
        adapter.write(solution.status, solution.x, solution.objective, prices)
    return conclusion.deliver(
        Solution,
        x=adapter.in_callers_units(solution.x),
        prices=None if prices is None else prices / adapter.row_units,
        structure=solving.structure,
        run=solution.run and attrs.evolve(solution.run, cuts=bk.Cuts()),
    )
