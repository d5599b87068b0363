"""Time limits and Ctrl-C inside a step, and memory over many steps."""

import gc
import itertools
import signal
import sys
import time
import types

import highspy
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from bundlekit import components as c
from bundlekit._core import clock
from bundlekit.solvers import _mip
from tests.support.checkpoints import lad

PARTS = bk.Sum([lad(seed) for seed in range(1, 21)])


@pytest.mark.parametrize(
    "keywords",
    [{"method": "kelley"}, {"master": "clarabel"}, {"integrality": 1, "method": "inexact_level"}, {}],
)
def test_master_is_given_up_at_the_limit(monkeypatch, keywords):
    monkeypatch.setattr(clock, "GRACE", 0.0)
    result = bk.minimize(PARTS, np.ones(6), bounds=Bounds(-5, 5), time_limit=0, **keywords)
    assert (result.status, result.nfev, result.nit, result.fun) == ("time_limit", 1, 0, PARTS(np.ones(6))[0])


@pytest.mark.parametrize("where", ["master", "block"])
def test_ctrl_c_inside_highs_is_not_swallowed(monkeypatch, where):
    run, solves = highspy.Highs.run, itertools.count(1)

    def run_with_ctrl_c(highs):
        if len(highs.getLp().integrality_) and next(solves) == 2:
            highs.cbMipInterrupt.subscribe(lambda _: signal.raise_signal(signal.SIGINT))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", run_with_ctrl_c)
    monkeypatch.setattr(_mip, "TABLEAU_ENTRIES", 0)  # or else HiGHS never sees blocks this small
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    try:
        if where == "master":
            result = bk.minimize(PARTS, np.ones(6), bounds=Bounds(-5, 5), integrality=1)
        else:
            cost, weights = np.random.default_rng(0).uniform(1, 9, (2, 3, 20))
            knapsacks = LinearConstraint(block_diag(*weights), ub=30)
            once = LinearConstraint(np.tile(np.eye(20), 3), ub=1)
            binary = {"integrality": 1, "bounds": (0, 1)}
            result = bk.lagrangian.solve(
                bk.lagrangian.from_arrays(-cost.ravel(), constraints=knapsacks, linking=once, **binary)
            )
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, next(solves)) == ("interrupted", 3)


def test_search_for_a_whole_start_is_given_up():
    """A market split problem, on which branch and bound would take days."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50))
    split = LinearConstraint(rows, rows.sum(axis=1) // 2, rows.sum(axis=1) // 2)
    result = bk.minimize(
        pytest.fail, np.zeros(50), bounds=Bounds(0, 1), constraints=split, integrality=1, time_limit=0
    )
    assert (result.status, result.nfev) == ("time_limit", 0)


def test_sum_is_given_up_between_two_parts(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    oracle = bk.Sum([lambda x, seed=seed: calls.append(x) or lad(seed)(x) for seed in range(1, 11)])
    result = bk.minimize(oracle, np.zeros(6), time_limit=24.5)
    assert (result.status, len(calls)) == ("time_limit", 25)
    assert result.fun == oracle(result.x)[0]


def size_without_history(solver):
    """The bytes that can be reached from the run's own objects."""
    seen, waiting, size = {id(solver._setup.monitor.history)}, [solver], 0
    while waiting:
        if id(item := waiting.pop()) not in seen and not isinstance(
            item, type | types.ModuleType | types.FunctionType
        ):
            seen.add(id(item))
            size += sys.getsizeof(item)
            waiting += [*gc.get_referents(item), *([item.base] if isinstance(item, np.ndarray) else [])]
    return size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "calls"),
    [(c.Aggregate(), 100_000), (c.Disaggregate(), 3000), (c.Convexified(c.Aggregate(10)), 3000)],
)
def test_only_the_history_grows(model, calls):
    class Endless(bk.StoppingTest):
        def done(self, state, step):
            return None

    # Far from the minimum, with a small fixed t, steps go on making progress.
    method = bk.recipes.proximal().replace(model=model, rule=c.ConstantRule(t=1e-3), stopping=Endless())
    solver, sizes = bk.Solver(np.full(4, 1e4), method=method, max_calls=calls + 1), []
    for call in itertools.takewhile(lambda _: not solver.done, itertools.count(1)):
        x = solver.ask()
        solver.tell(bk.Answer(abs(x).max(), np.eye(4)[x.argmax()], primal=x))
        if call in (calls // 3, calls):
            sizes.append(size_without_history(solver))
    assert sizes[1] <= 1.1 * sizes[0]
    assert {type(entry) for entry in solver.result.history[-2]} <= {int, float, str}
