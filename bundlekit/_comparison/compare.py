"""`compare`."""

import inspect
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

import bundlekit as bk
from bundlekit._comparison.table import Comparison, Row
from bundlekit._comparison.trial import Rival, Trial, run_method, run_rival
from bundlekit._core.arguments import read_count, read_number, read_time_limit
from bundlekit.problems import Problem
from bundlekit.recipes._names import read_method

#: By default a method's `tol` is this share of the finest accuracy, so that its own test does not stop it
#: short.
TOL_SHARE = 0.01


def compare(
    methods: Iterable[Any] | Mapping[str, Any],
    problems: Iterable[Problem],
    *,
    accuracies: float | Sequence[float] | None = None,
    max_calls: int = 10_000,
    time_limit: float | None = None,
    tol: float | None = None,
    early_stop: bool = True,
    published: Mapping[str, Mapping[str, float]] | None = None,
    verbose: bool = True,
) -> Comparison:
    """Run each method on each problem, and count the calls and the seconds until it reaches each accuracy.

    A value has the accuracy a if it is within a·(1 + |minimum|) of the minimum. For a problem without one,
    that is the best value which any method has found. Ctrl-C returns the runs so far.

    Args:
        methods: A list, or a dictionary that names them. Each is a `Method`, a recipe or its name, or a
            function `f(problem, oracle)` that minimises the oracle in any other way.
        problems: Each is a `problems.Problem`.
        accuracies: One or several; by default each problem's own `accuracy`.
        max_calls: The budget of each run, and `time_limit` that in seconds.
        tol: For the methods' own stopping tests; by default a hundredth of the finest accuracy.
        early_stop: Whether a run ends at the finest accuracy, where the minimum is known. If not, each goes
            on to its own test, and `tol` is by default the method's own.
        published: By the name of a method that is not run: its calls to each problem's own `accuracy`.
        verbose: Whether to show the progress, on standard error.
    """
    contestants, cases = _read_methods(methods), _read_problems(problems)
    wanted = (
        None
        if accuracies is None
        else [read_number(each, "accuracies", least=0) for each in np.ravel(accuracies).tolist()]
    )
    max_calls, seconds = read_count(max_calls, "max_calls"), read_time_limit(time_limit)
    tol = None if tol is None else read_number(tol, "tol", least=0)
    bk.wait_for_compilation()  # a change of solver would change the counts
    rows, results = [], {name: dict[str, bk.Result]() for name in contestants}
    for number, (label, problem) in enumerate(cases.items(), 1):
        levels, trials = wanted or [problem.accuracy], dict[str, Trial]()
        goal = (
            _goal(problem.minimum, min(levels)) if early_stop and problem.minimum is not None else -math.inf
        )
        keywords = {
            "max_calls": max_calls,
            "time_limit": time_limit,
            "tol": TOL_SHARE * min(levels) if tol is None and early_stop else tol,
        }
        for name, method in contestants.items():
            if verbose:
                print(f"problem {number} of {len(cases)}, {label}: {name}", file=sys.stderr, flush=True)
            trial = trials[name] = (
                run_method(method, problem, goal, keywords)
                if isinstance(method, bk.Method)
                else run_rival(method, problem, goal, max_calls, seconds)
            )
            if trial.result and trial.fits:
                results[name][label] = trial.result
            if trial.interrupted:
                break
        rows += _rows(label, problem, levels, trials, published or {})
        if trial.interrupted:
            break
    return Comparison(rows, results)


def _goal(minimum: float, accuracy: float) -> float:
    return minimum + accuracy * (1.0 + abs(minimum))


def _rows(
    label: str,
    problem: Problem,
    levels: list[float],
    trials: dict[str, Trial],
    published: Mapping[str, Mapping[str, float]],
) -> list[Row]:
    minimum = min(trial.best for trial in trials.values()) if problem.minimum is None else problem.minimum
    rows, n = [], np.size(problem.x0)
    for level in levels:
        for name, trial in trials.items():
            cost = trial.cost_of(_goal(minimum, level)) if trial.fits else (math.nan, math.nan)
            rows.append(Row(label, name, level, *cost, trial.best, minimum, n, str(trial.remark)))
        for name, counts in published.items():
            calls = counts.get(label, math.nan) if level == problem.accuracy else math.nan
            remark = "no figure is published" if math.isnan(calls) else "published"
            rows.append(Row(label, name, level, calls, math.nan, math.nan, minimum, n, remark))
    return rows


def _read_methods(given: Any) -> dict[str, bk.Method | Rival]:
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        listed = [given] if isinstance(given, str | bk.Method) else list(given)
        names = [each if isinstance(each, str) else getattr(each, "__name__", "method") for each in listed]
        named = dict(zip(_told_apart(names), listed, strict=True))
    if not named:
        raise ValueError("compare needs at least one method")
    return {str(name): _read_method(method) for name, method in named.items()}


def _read_method(given: Any) -> bk.Method | Rival:
    if not callable(given):
        return read_method(given)
    parameters = inspect.signature(given).parameters.values()
    is_recipe = all(each.default is not each.empty for each in parameters)
    return read_method(given()) if is_recipe else given


def _read_problems(given: Any) -> dict[str, Problem]:
    listed = (
        [given]
        if isinstance(given, Problem)
        else list(given.values() if isinstance(given, Mapping) else given)
    )
    if not listed:
        raise ValueError("compare needs at least one problem")
    for each in listed:
        if not isinstance(each, Problem):
            raise TypeError(
                f"each problem must be a bundlekit.problems.Problem(name, oracle, x0), not {each!r}"
            )
    names = list(map(str, given)) if isinstance(given, Mapping) else [each.name for each in listed]
    return dict(zip(_told_apart(names), listed, strict=True))


def _told_apart(names: list[str]) -> list[str]:
    """Equal names get a number."""
    return [
        f"{name} #{names[:place].count(name) + 1}" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]
