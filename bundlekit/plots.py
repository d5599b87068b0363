"""Pictures of runs. They need Matplotlib, which the extra `plot` installs.

Each function draws on the `axes` that it is given, or else on a new figure, and returns the figure. Show it
as the last line of a notebook's cell, or call its `savefig`.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import bundlekit as bk
from bundlekit._core.numerics import Array, resolution

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError('plots need Matplotlib: run `pip install matplotlib`, or install ".[plot]"') from error

__all__ = ["compare", "convergence", "data_profiles", "model", "profiles"]

#: For each kind of step: its name, its marker and its colour.
_KINDS = {
    "serious": ("serious step", "o", "C0"),
    "null": ("null step", ".", "0.6"),
    "noise": ("noise", "x", "C3"),
    "empty_level": ("empty level set", "^", "C2"),
}


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        import io

        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def convergence(result: bk.Result, *, axes: Axes | None = None) -> Figure:
    """Each value by its kind of step, the best so far, and the bound, as distances from the final value."""
    axes, history = _axes(axes), _columns(result)
    sign = _sign(result)
    values = np.where(np.isnan(history["value"]), history["center_value"], history["value"])
    for kind, (label, marker, color) in _KINDS.items():
        if (of_kind := history["kind"] == kind).any():
            axes.plot(
                history["calls"][of_kind],
                sign * (values[of_kind] - result.fun),
                marker,
                color=color,
                label=label,
                ms=4,
            )
    axes.step(
        history["calls"], sign * (history["best_value"] - result.fun), "k", where="post", label="best value"
    )
    if np.isfinite(history["bound"]).any():
        below = sign * (history["bound"] - result.fun)
        axes.step(history["calls"], below, "C1.-", where="post", label="bound", markevery=[-1])
    axes.set_yscale(
        "symlog", linthresh=10.0 ** math.floor(math.log10(1e-7 * (1.0 + np.nan_to_num(abs(result.fun)))))
    )
    axes.set(
        xlabel="oracle calls",
        ylabel="worse than the final value by",
        title=f"{result.status}: {result.fun:.10g}",
    )
    return _finish(axes)


def compare(
    results: Mapping[str, bk.Result],
    *,
    by: str = "calls",
    optimum: float | None = None,
    axes: Axes | None = None,
) -> Figure:
    """The error of each run's best value, against `"calls"` or `"seconds"`.

    Without `optimum`, errors are measured from the best value of all the runs.
    """
    if by not in ("calls", "seconds") or not results:
        raise ValueError("compare needs at least one result, and by='calls' or by='seconds'")
    axes, sign = _axes(axes), _sign(next(iter(results.values())))
    if optimum is None:
        optimum = sign * min(sign * result.fun for result in results.values())
    for name, result in results.items():
        history = _columns(result)
        errors = np.maximum(sign * (history["best_value"] - optimum), resolution(optimum))
        axes.step(history[by], errors, where="post", label=_plain(name))
    axes.set(xlabel="oracle calls" if by == "calls" else by, ylabel="error of the best value", yscale="log")
    return _finish(axes)


def profiles(
    costs: Mapping[str, ArrayLike], *, measure: str = "cost", most: float = 8.0, axes: Axes | None = None
) -> Figure:
    """Dolan and Moré's performance profiles: the share of problems solved within a factor of the best.

    Args:
        costs: For each method, its cost on each problem; infinite or NaN where it failed.
        measure: What the costs are, for the label.
        most: The largest factor shown.
    """
    table, factors = _table(costs), np.geomspace(1.0, most, 400)
    axes = _draw_shares(_axes(axes), costs, table, table.min(axis=0), factors)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=f"{measure}, as a multiple of the best", xlim=(1.0, most))
    return _finish(axes)


def data_profiles(calls: Mapping[str, ArrayLike], sizes: ArrayLike, *, axes: Axes | None = None) -> Figure:
    """Moré and Wild's data profiles: the share of problems solved within a budget of k·(n + 1) calls.

    Args:
        calls: For each method, its calls on each problem; infinite or NaN where it failed.
        sizes: Each problem's number of variables n.
    """
    table, units = _table(calls), np.asarray(sizes) + 1.0
    solved = (table / units)[np.isfinite(table)]
    budgets = np.geomspace(0.5 * solved.min(initial=1.0), 1.5 * solved.max(initial=1.0), 400)
    axes = _draw_shares(_axes(axes), calls, table, units, budgets)
    axes.set(xlabel="oracle calls ÷ (n + 1)", xscale="log")
    return _finish(axes)


def _table(costs: Mapping[str, ArrayLike]) -> Array:
    if len({np.shape(each) for each in costs.values()}) != 1:
        raise ValueError("profiles needs at least one method, and each method's cost on the same problems")
    return np.nan_to_num(np.array(list(costs.values()), dtype=float), nan=math.inf, posinf=math.inf)


def _draw_shares(axes: Axes, names: Iterable[str], table: Array, units: Array, multiples: Array) -> Axes:
    """For each method, the share of the problems that it solves within each multiple of their `units`."""
    for place, (name, each) in enumerate(zip(names, table, strict=True)):
        within = (each[:, None] <= units[:, None] * multiples) & np.isfinite(each)[:, None]
        style = ("-", "--", ":")[place // 10 % 3]  # there are ten colours
        axes.step(multiples, within.mean(axis=0), style, where="post", label=_plain(name))
    axes.set(ylabel=f"share of {units.size} problems solved", ylim=(0.0, 1.02))
    return axes


def model(
    oracle: Callable[[Array], Any],
    x0: ArrayLike,
    window: Sequence[tuple[float, float]],
    *,
    axes: Axes | None = None,
    **keywords: Any,
) -> Figure:
    """Run a method in one or two dimensions, and draw f, the highest of its cuts, and the trial points.

    Args:
        oracle: An exact oracle. It is also called on a grid.
        x0: The start.
        window: For each variable, the (low, high) to show.
        **keywords: Those of `Solver`. With `max_calls=5`, say, the model is still visibly apart from f.
    """
    if np.size(x0) not in (1, 2) or np.shape(window) != (np.size(x0), 2):
        raise ValueError("model needs one or two variables, and a (low, high) pair in window for each")
    solver, cuts = bk.Solver(x0, **keywords), []
    while (x := solver.ask()) is not None:
        solver.tell(answer := oracle(x.copy()))
        value, slope = answer
        cuts.append([*x, float(np.squeeze(value)), *np.ravel(slope)])
    points, values, slopes = np.split(np.array(cuts), [np.size(x0), np.size(x0) + 1], axis=1)
    mesh = np.meshgrid(*(np.linspace(*limits, 400 if len(window) == 1 else 80) for limits in window))
    grid = np.column_stack([axis.ravel() for axis in mesh])
    truth = np.reshape([next(iter(oracle(point.copy()))) for point in grid], mesh[0].shape)
    heights = grid @ slopes.T + values.T - (points * slopes).sum(axis=1)
    highest = (np.min if keywords.get("maximize") else np.max)(heights, axis=1).reshape(truth.shape)
    axes = _axes(axes)
    if len(window) == 1:
        axes.plot(grid, heights, color="0.85", lw=0.8)
        axes.plot(grid, truth, "k", label="f")
        axes.plot(grid, highest, "C1--", label="model")
        points, margin = np.hstack([points, values]), 0.15 * (float(np.ptp(truth)) or 1.0)
        axes.set(xlabel="x", ylim=(truth.min() - 2.0 * margin, truth.max() + margin))
    else:
        levels = np.unique(np.quantile(truth, np.linspace(0.1, 1.0, 8) ** 2))
        for surface, color, style, label in ((truth, "k", "-", "f"), (highest, "C1", "--", "model")):
            axes.contour(*mesh, surface, levels, colors=color, linestyles=style, linewidths=0.8)
            axes.plot([], [], color + style, label=label)
        axes.set(xlabel="x[0]", ylabel="x[1]", ylim=window[1])
    centers = [0, *(record.calls - 1 for record in solver.result.history if record.kind == "serious")]
    axes.plot(*points.T, ".", color="0.5", label="trial points")
    axes.plot(*points[centers].T, "C0o" if len(window) == 1 else "C0o-", label="centres", ms=5)
    axes.set_xlim(*window[0])
    return _finish(axes)


def _axes(axes: Axes | None) -> Axes:
    return axes or _Figure(figsize=(6.4, 4.0), layout="constrained").subplots()


def _finish(axes: Axes) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    return axes.figure  # type: ignore[return-value]


def _columns(result: bk.Result) -> dict[str, Any]:
    return {
        name: np.array([getattr(record, name) for record in result.history]) for name in bk.Record._fields
    }


def _sign(result: bk.Result) -> float:
    """−1 if the run was one of `maximize`."""
    return -1.0 if result.maximized else 1.0


def _plain(name: str) -> str:
    return str(name).replace("$", r"\$")
