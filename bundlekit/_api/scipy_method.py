"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bundlekit._api.minimize import minimize
from bundlekit._core.forms import Answer, Constraint
from bundlekit._core.numerics import Array, dense
from bundlekit._core.result import Record, Status

_BUDGETS = "maxiter", "maxfev", "maxfun", "max_calls"
#: A function counts as affine if it is to this share of its terms.
AFFINE = 1e-8


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Pass this as `method=` to `scipy.optimize.minimize`, with `jac=True` or a function for a subgradient.

    `options` are the keywords of `minimize`, with the lower of `maxiter` and `maxfev` for `max_calls`, and
    `disp` for `verbose`. Constraints may be in any of SciPy's forms. An equation has to be affine, and so has
    an inequality without `jac`. The callback gets the centre after each step, in either of SciPy's forms.

    Returns:
        An `OptimizeResult` whose `status` is 0 for a success. It also has `bound` and `gap`, and the whole
            `Result` as `run`.
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if not callable(jac):
        raise ValueError(
            "a bundle method needs subgradients, and differences mislead at a kink; pass jac=True and return "
            "(value, subgradient), or pass a function as jac"
        )
    budgets = [options.pop(name) for name in _BUDGETS if name in options]
    options["max_calls"] = min((budget for budget in budgets if budget is not None), default=None)
    if "disp" in options:
        options["verbose"] = options.pop("disp")
    for name in options.keys() - inspect.signature(minimize).parameters.keys():
        warnings.warn(f"Unknown solver options: {name}", OptimizeWarning, stacklevel=3)
        del options[name]
    start = np.array(x0, dtype=float).reshape(-1)
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 2 and not any(map(np.ndim, bounds)):
        bounds = [bounds]
    # One pair serves for all variables.
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1:
        bounds = list(bounds) * start.size
    listed = constraints if isinstance(constraints, list | tuple) else [constraints] if constraints else []
    translated = [_Translation(each, start, place) for place, each in enumerate(listed)]
    center: dict[str, Any] = {}
    last: dict[str, Any] = {}
    unconfirmed: list[Array] = []

    def oracle(x: Array) -> tuple[Any, Any]:
        unconfirmed.append(x.copy())
        last.update(x=x.copy(), fun=fun(x.copy(), *args))
        center.update(center or last)
        return last["fun"], jac(x, *args)

    def watch(record: Record) -> bool:
        for each, x in itertools.product(translated, unconfirmed):
            each.confirm(x)
        unconfirmed.clear()
        if callback is None:
            return False
        center.update(last if record.kind == "serious" else {})
        progress = OptimizeResult(x=center["x"].copy(), fun=center["fun"], nit=record.iteration)
        return record.kind != "final" and _stops(callback, progress)

    stated = [constraint for each in translated for constraint in each.constraints]
    run = minimize(oracle, start, bounds=bounds, constraints=stated, callback=watch, **options)
    names = "x", "fun", "success", "message", "nfev", "nit", "bound", "gap"
    fields = {name: getattr(run, name) for name in names}
    code = 0 if run.success else list(Status).index(run.status)
    return OptimizeResult(fields, status=code, njev=run.nfev, run=run)


def _stops(callback: Any, progress: Any) -> bool:
    try:
        modern = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        modern = False
    try:
        callback(intermediate_result=progress) if modern else callback(progress.x)
    except StopIteration:
        return True
    return False


class _Translation:
    """One of SciPy's constraints, lower ≤ c(x) ≤ upper, as `constraints` that `minimize` takes."""

    def __init__(self, given: Any, start: Array, place: int) -> None:
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        self._name, self._affine, self.constraints = f"constraints[{place}]", np.empty(0, np.intp), [given]
        if isinstance(given, dict):
            given = _from_dictionary(given, self._name)
        if not isinstance(given, NonlinearConstraint):
            return
        self._given = given
        self._start = start
        self._at_start = np.ravel(given.fun(start.copy())).astype(float)
        self._lower, self._upper = (
            np.broadcast_to(side, self._at_start.shape) for side in (given.lb, given.ub)
        )
        limited = np.isfinite(self._lower) | np.isfinite(self._upper)
        affine = (self._lower == self._upper) | (not callable(given.jac))
        self._affine, self._curved = np.flatnonzero(affine), np.flatnonzero(limited & ~affine)
        self.constraints = [Constraint(self._worst)] if self._curved.size else []
        if self._affine.size:
            self._rows = self._slopes(start)[self._affine]
            shift = self._rows @ start - self._at_start[self._affine]
            limits = self._lower[self._affine] + shift, self._upper[self._affine] + shift
            self.constraints.append(LinearConstraint(self._rows, *limits))
            self.confirm(start + np.cos(np.arange(start.size)))

    def confirm(self, x: Array) -> None:
        """Refuse rows that were taken to be affine, if they turn out not to be at x."""
        if self._affine.size:
            base, offset = self._at_start[self._affine], x - self._start
            miss = np.ravel(self._given.fun(x.copy()))[self._affine] - base - self._rows @ offset
            if not (
                np.abs(miss) <= AFFINE * (1.0 + np.abs(base) + np.abs(self._rows) @ np.abs(offset))
            ).all():
                raise ValueError(f"{self._name} is not affine, so it has to be an inequality with a jac")

    def _slopes(self, x: Array) -> Array:
        if not callable(self._given.jac):
            return np.transpose(
                [np.ravel(self._given.fun(x + unit)) - self._at_start for unit in np.eye(x.size)]
            )
        slopes = self._given.jac(x.copy())
        return np.reshape(dense(slopes) if hasattr(slopes, "toarray") else slopes, (-1, x.size)).astype(float)

    def _worst(self, x: Array) -> Answer:
        values, rows = np.ravel(self._given.fun(x.copy())), self._curved
        excess = np.concatenate([(values - self._upper)[rows], (self._lower - values)[rows]])
        side, row = divmod(int(excess.argmax()), rows.size)
        return Answer(excess.max(), (1 - 2 * side) * self._slopes(x)[rows[row]])


def _from_dictionary(given: dict[str, Any], name: str) -> Any:
    from scipy.optimize import NonlinearConstraint

    if (kind := str(given.get("type")).lower()) not in ("eq", "ineq") or not callable(given.get("fun")):
        raise ValueError(f"{name} needs a 'type' of 'eq' or 'ineq', and a function as 'fun'")
    args, jac = given.get("args", ()), given.get("jac")
    slopes = (lambda x: jac(x, *args)) if callable(jac) else "2-point"
    return NonlinearConstraint(
        lambda x: given["fun"](x, *args), 0.0, math.inf if kind == "ineq" else 0.0, slopes
    )
