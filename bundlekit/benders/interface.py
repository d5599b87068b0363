"""`solve`: from the caller's model and keywords to a `Solution`."""

import os
from collections.abc import Callable
from typing import Any

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit.benders._models import read_model
from bundlekit.benders._outcome import Decomposition
from bundlekit.benders._splitting import read_request
from bundlekit.benders.solution import Solution
from bundlekit.decomposition._far_limits import solve_without_far_limits
from bundlekit.decomposition._verifier import delivered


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
) -> Solution:
    """Solve a linear model by Benders decomposition, and write the solution into it.

    The keywords from `method` on are `minimize`'s.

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

    Returns:
        The solution and a proven bound. Ctrl-C returns what there is, as `interrupted`; any other exception
        carries it as its attribute `solution`.

    Raises:
        ValueError: If the model is not linear, is too tightly linked along `over`, or has a block with
            integer variables that is tied to the others by any but binary ones.
    """
    settings = Settings.of(locals()).until_gap()
    settings.start_workers(busy=True)
    adapter = read_model(model)
    program, request = adapter.program, read_request(adapter, complicating, over)
    data = program.domain, program.cost, program.constant, program.maximize, *request
    solution, error = solve_without_far_limits(
        program.domain,
        settings.identified_by(lambda: data),
        lambda domain, settings: Decomposition(adapter, domain, request, settings).attempt(),
    )
    adapter.write(solution.status, solution.x, solution.objective, solution.prices)
    return delivered(solution, error)
