"""One method on one problem."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

import bundlekit as bk
from bundlekit._core.numerics import Array
from bundlekit.problems import Problem

#: A method from elsewhere: `rival(problem, oracle)` minimises the `oracle`, which counts its calls.
Rival: TypeAlias = Callable[[Problem, Callable[[Array], Any]], object]


@attrs.define(eq=False)
class Trial:
    """What has happened.

    Attributes:
        progress: The calls, the seconds and the value, each time that the best value has fallen.
        remark: How the run has ended, or why there was none.
    """

    progress: list[tuple[int, float, float]] = attrs.field(factory=list)
    result: bk.Result | None = None
    remark: str = ""
    fits: bool = True
    interrupted: bool = False

    @property
    def best(self) -> float:
        return self.progress[-1][2] if self.progress else math.inf

    def note(self, calls: int, seconds: float, value: float) -> None:
        if value < self.best:
            self.progress.append((calls, seconds, value))

    def cost_of(self, goal: float) -> tuple[float, float]:
        """The calls and the seconds until the value was at most `goal`; infinite if it never was."""
        return next(
            ((calls, seconds) for calls, seconds, value in self.progress if value <= goal), (math.inf,) * 2
        )


def run_method(method: bk.Method, problem: Problem, goal: float, keywords: dict[str, Any]) -> Trial:
    """It stops at the `goal`."""
    trial, watch = Trial(), _Watch(goal)
    try:
        given = {"bounds": problem.bounds, **problem.keywords, **keywords}
        trial.result = bk.minimize(problem.oracle, problem.x0, method=method, callback=watch, **given)
    except Exception as error:
        trial.result, trial.remark = getattr(error, "result", None), str(error)
        trial.fits = watch.first is not None or isinstance(error, bk.OracleError)
    if trial.fits and (result := trial.result):
        trial.remark, trial.interrupted = (
            trial.remark or result.status,
            not trial.remark and result.status == "interrupted",
        )
        if watch.first:
            trial.note(1, *watch.first)
        for record in result.history:
            trial.note(record.calls, record.seconds, record.best_value)
    return trial


def run_rival(rival: Rival, problem: Problem, goal: float, max_calls: int, time_limit: float) -> Trial:
    """Its time counts from its first call, so loading a solver is left out, as it is for our methods."""
    trial, calls, began = Trial(remark="ended"), 0, 0.0
    if problem.keywords.keys() & {"constraints", "integrality"}:
        return Trial(remark="its points cannot be held to the problem's constraints", fits=False)
    lower, upper = np.array(problem.bounds or [(None, None)], dtype=float).T

    def oracle(x: Array) -> Any:
        nonlocal calls, began
        calls, began = calls + 1, began or time.perf_counter()
        value, slope = problem.oracle(x)
        if not ((x < lower) | (x > upper)).any():
            trial.note(calls, time.perf_counter() - began, float(value))
        if trial.best <= goal or calls >= max_calls or time.perf_counter() - began > time_limit:
            trial.remark = (
                "stopped" if trial.best <= goal else "max_calls" if calls >= max_calls else "time_limit"
            )
            raise _Finished
        return value, slope

    try:
        with contextlib.suppress(_Finished):
            rival(problem, oracle)
    except KeyboardInterrupt:
        trial.remark, trial.interrupted = "interrupted", True
    except Exception as error:
        trial.remark, trial.fits = f"{type(error).__name__}: {error}", calls > 0
    return trial


class _Finished(BaseException):
    """No solver's `except Exception` may catch it."""


class _Watch(bk.Observer):
    """`first` has the seconds and the value of the first answer, which is in no record."""

    def __init__(self, goal: float) -> None:
        self._goal = goal
        self.first: tuple[float, float] | None = None

    def start(self, result_so_far: Callable[[], bk.Result]) -> None:
        self._began = time.perf_counter()

    def on_answer(self, answer: Any) -> None:
        if self.first is None:
            self.first = time.perf_counter() - self._began, math.inf if answer.violation else answer.ceiling

    def __call__(self, record: bk.Record) -> bool:
        return record.best_value <= self._goal
