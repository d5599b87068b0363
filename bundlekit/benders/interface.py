"""`solve`: from the caller's model and keywords to a `Solution`."""

import os
from collections.abc import Callable
from typing import Any

import attrs

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._programs.adapters import restoring_networks
from bundlekit.benders._models import NETWORK_KEYWORDS, read_model
from bundlekit.benders._outcome import Decomposition
from bundlekit.benders._splitting import read_request
from bundlekit.benders.solution import Solution
from bundlekit.decomposition._far_limits import solve_without_far_limits
from bundlekit.decomposition._verifier import delivered


@restoring_networks
def solve(
    model: Any,
    *,
    complicating: Any = None,
    over: Any = None,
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
        gap: The same as `tol`, which here is the gap at which to stop.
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
    given = locals()
    settings = Settings.of(given).until_gap()
    settings.start_workers(busy=True)
    adapter = read_model(model, **{name: given[name] for name in NETWORK_KEYWORDS if given[name] is not None})
    program, request = adapter.program, read_request(adapter, complicating, over)
    data = program.domain, program.cost, program.constant, program.maximize, *request
    solution, error = solve_without_far_limits(
        program.domain,
        settings.identified_by(lambda: data),
        lambda domain, settings: Decomposition(adapter, domain, request, settings).attempt(),
    )
    if error is None:
        adapter.write(solution.status, solution.x, solution.objective, solution.prices)
    x = None if solution.x is None else solution.x * adapter.units
    prices = None if solution.prices is None else solution.prices / adapter.row_units
    return delivered(attrs.evolve(solution, x=x, prices=prices), error)
