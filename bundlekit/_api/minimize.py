"""`minimize` and `maximize`."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from bundlekit._checkpoints.checkpoint import Checkpoint
from bundlekit._core.clock import OutOfTime
from bundlekit._core.cuts import Cuts
from bundlekit._core.errors import EndOfRun
from bundlekit._core.numerics import Array
from bundlekit._core.result import Record, Result, Status
from bundlekit._engine.run import Run
from bundlekit._engine.setup import Setup
from bundlekit.components.method import Method


def minimize(
    oracle: Callable[..., Any],
    x0: ArrayLike,
    *,
    method: Method | str = "auto",
    bounds: Any = None,
    constraints: Any = None,
    integrality: ArrayLike | None = None,
    convex: bool = True,
    coarse: Callable[[Array], Any] | None = None,
    lower_bound: float | None = None,
    tol: float | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
    verbose: int = False,
    master: str = "auto",
    master_tol: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
    warm_start: Result | Cuts | None = None,
) -> Result:
    """Minimise a function that is known through an oracle.

    Args:
        oracle: `oracle(x)` returns f(x) and one subgradient, as any array-like or a SciPy sparse array;
            or an `Answer`, or `Infeasible`. It is taken to be exact unless it is declared as `Inexact` or
            `OnDemand`. A `Sum` lets the method see the parts.
        x0: The start. If it is infeasible, its projection onto the domain is used.
        method: A `Method`, or the name of one of `bundlekit.recipes`.
        bounds: A `scipy.optimize.Bounds`, or a (low, high) pair for each variable with None for no bound.
        constraints: One or a list of `scipy.optimize.LinearConstraint`, dense or sparse, and `Constraint`.
            A point counts as feasible for the latter if h is at most `tol`, and at most `tol` of its terms.
        integrality: 1 for each variable that has to be whole, 0 for the others; one number serves for all.
        convex: False if f or a constraint may be nonconvex. The run then seeks a stationary point.
        coarse: A cheap oracle whose cuts lie below f, of unknown accuracy. Only a `TwoOracle` model calls
            it, as `auto` and the `two_oracle` recipes have.
        lower_bound: A value that the minimum is known not to fall below.
        tol: The accuracy, relative to 1 + |f|; 1e-6 by default. A paper's recipe uses it in that paper's
            tests, and defaults to the paper's value.
        max_calls: The budget of oracle calls; by default 10,000, and as many again for every 500 variables.
        time_limit: The budget in seconds. It ends a master problem, and a `Sum` between two parts, but
            never the first oracle call.
        callback: Gets each `Record` of the history as it is made. A true return value stops the run.
            An `Observer` sees more.
        verbose: True prints a log that thins out as the run goes on; 2 prints every step. A terminal
            also gets a line of progress.
        master: `"auto"` for the tuned solver that suits the size, `"interior"` for the one that loads no
            compiled code, or the name of any solver that qpsolvers has, such as `"clarabel"`. Linear masters
            always go to HiGHS.
        master_tol: With `"interior"`, a master is solved only to this share of the decrease that it predicts.
            Bounds stay valid.
        workers: The number of processes that evaluate the parts of a `Sum`.
        executor: In place of `workers`: `Workers`, a `concurrent.futures.Executor` or a Dask client.
        checkpoint: A path to which the run is saved as it goes, and from which it resumes if the file exists.
            Or a `Checkpoint`.
        warm_start: An earlier result, whose cuts help to choose the first trial points and prove nothing.
            Or its `cuts`, which the caller thereby vouches for, and which the run takes as its own.

    Returns:
        The best point found, and what is proven about it. Ctrl-C also returns it, as `interrupted`.

    Raises:
        ValueError: If an argument is wrong, or the method's components cannot work together.
        CheckpointError: If the checkpoint is damaged, or belongs to another problem. It is a `ValueError`.
        TypeError: If an argument has the wrong type.
        OracleError: If the oracle raises, or returns something unusable. Like any exception from a callback
            or a component, it carries the run so far as its attribute `result`.
    """
    return _solve(Setup(oracle, 1.0, locals()))


def maximize(
    oracle: Callable[..., Any],
    x0: ArrayLike,
    *,
    method: Method | str = "auto",
    bounds: Any = None,
    constraints: Any = None,
    integrality: ArrayLike | None = None,
    convex: bool = True,
    coarse: Callable[[Array], Any] | None = None,
    upper_bound: float | None = None,
    tol: float | None = None,
    max_calls: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Record], object] | None = None,
    verbose: int = False,
    master: str = "auto",
    master_tol: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
    warm_start: Result | Cuts | None = None,
) -> Result:
    """Maximise a concave function: `minimize` with every sign mirrored.

    The oracle returns a supergradient. `upper_bound` and `result.bound` lie above the maximum. Gaps, errors
    and predicted improvements stay positive.
    """
    return _solve(Setup(oracle, -1.0, locals()))


def _solve(setup: Setup) -> Result:
    """Answer the run's queries until it ends."""
    run = Run(setup)
    try:
        with run.log.showing_progress():
            while run.query is not None:
                run.tell(setup.oracles.evaluate(run.query, run.seconds_for_query()))
    except (OutOfTime, EndOfRun) as signal:
        return run.end_on(signal)
    except KeyboardInterrupt:
        return run.end(Status.INTERRUPTED, "interrupted from the keyboard")
    except Exception as error:
        run.fail(error)
        raise
    return run.result()
