"""The first runs, before anything is compiled. Each has a process and a cache of its own."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import bundlekit as bk
from bundlekit._core import compilation
from bundlekit._master import quadratic
from tests.support.power import random_system
from tests.support.scripts import ROOT

SOLVE = """
import json, sys, bundlekit as bk
from bundlekit._master.quadratic import KERNELS
problem = bk.problems.maxquad()
found = bk.minimize(problem.oracle, problem.x0)
print(json.dumps([found.status, found.fun - problem.minimum, KERNELS.ready(), "jax" in sys.modules]))
"""


def start(code, cache, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-W", "error", "-c", code], env=environment, **pipes)


def outcome(process):
    output, errors = process.communicate()
    assert errors == ""
    return json.loads(output)


def compilers(cache):
    found = psutil.process_iter(["cmdline", "environ"])
    return [
        own
        for own in found
        if "--in-background" in (own.info["cmdline"] or ())
        and own.info["environ"].get("NUMBA_CACHE_DIR") == str(cache)
    ]


@pytest.mark.slow
def test_first_runs_answer_at_once_and_one_process_fills_the_cache_for_the_next(tmp_path):
    for status, error, compiled, jax in map(outcome, [start(SOLVE, tmp_path) for _ in range(3)]):
        assert (status, abs(error) < 1e-5, compiled, jax) == ("optimal", True, False, False)
    counts = []
    while count := len(compilers(tmp_path)):
        counts.append(count)
        time.sleep(0.5)
    assert counts[len(counts) // 2] == 1
    assert outcome(start(SOLVE, tmp_path))[::2] == ["optimal", True]
    assert not compilers(tmp_path)


def test_compiler_ends_with_a_caller_that_is_killed(tmp_path):
    with start(f"{SOLVE}sys.stdout.flush(); import time; time.sleep(60)", tmp_path) as caller:
        caller.stdout.readline()
        (compiler,) = compilers(tmp_path)
        caller.kill()
    deadline = time.monotonic() + 30  # compiling takes twice as long
    while compilers(tmp_path) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert compiler not in compilers(tmp_path)


@pytest.mark.slow
def test_everything_solves_with_numba_switched_off(tmp_path):
    (system := tmp_path / "system.json").write_text(json.dumps(random_system(0)))
    code = f"""
import json, bundlekit as bk
from tests.support.block_programs import Case
from tests.support.linked import integer_blocks
problem, (program, periods, _) = bk.problems.maxquad(), integer_blocks(1)
runs = [
    bk.minimize(problem.oracle, problem.x0, checkpoint={str(tmp_path / "run")!r}),
    bk.benders.solve(program, over=periods, solver=bk.solvers.Tableau()),
    bk.lagrangian.solve(Case(0).program()),
    bk.lagrangian.commit_units({str(system)!r}),
]
print(json.dumps([run.success for run in runs]))
"""
    assert outcome(start(code, tmp_path, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(ROOT))) == [True] * 4
    assert not compilers(tmp_path)


@pytest.mark.slow
def test_cached_kernel_is_stale_once_a_file_that_it_draws_on_has_changed(tmp_path):
    copy = shutil.copytree(ROOT / "bundlekit", tmp_path / "bundlekit", ignore=lambda *_: ["__pycache__"])
    header = "from bundlekit._core.jit import kernel, subroutine\n"
    (copy / "outer.py").write_text(f"{header}from bundlekit.inner import f\n@kernel\ndef g(): return f()")
    (copy / "inner.py").write_text(f"{header}from bundlekit.value import A\n@subroutine\ndef f(): return A")
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
from bundlekit.outer import g
print([g(), len(g.stats.cache_hits)])
"""
    for value, expected in (1, [1, 0]), (1, [1, 1]), (22, [22, 0]):
        (copy / "value.py").write_text(f"A = {value}")
        assert outcome(start(code, tmp_path / "cache")) == expected


def test_run_changes_over_when_the_kernels_arrive(monkeypatch):
    asked = iter(range(10**6))
    monkeypatch.setattr(quadratic.KERNELS, "ready", lambda: next(asked) > 10)
    general, solve = [], quadratic.QuadraticMaster.solve_general
    monkeypatch.setattr(
        quadratic.QuadraticMaster, "solve_general", lambda *given: general.append(1) or solve(*given)
    )
    problem = bk.problems.maxquad()
    found = bk.minimize(problem.oracle, problem.x0)
    assert (found.status, found.fun, found.fallbacks) == (
        "optimal",
        pytest.approx(problem.minimum, abs=1e-5),
        0,
    )
    assert len(general) == 10 < found.nit


def test_known_terms_need_no_kernels(monkeypatch):
    monkeypatch.setattr(quadratic.KERNELS, "ready", lambda: False)
    found = bk.minimize(bk.Sum([lambda x: (0.5 * (x - 2) @ (x - 2), x - 2), bk.terms.L1(1.0)]), np.zeros(3))
    assert (found.status, found.fun) == ("optimal", pytest.approx(4.5, rel=1e-5))


def test_without_a_cache_only_a_long_run_compiles(monkeypatch):
    compiled, clock = [], iter(np.arange(0, 1000, 0.25))
    kernels = compilation.Kernels(lambda: compiled.append(True))
    monkeypatch.setattr(kernels, "_load", lambda: False)
    monkeypatch.setattr(compilation, "cache_folder", lambda: None)
    monkeypatch.setattr(compilation, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    answers = [kernels.ready() for _ in range(100)]
    assert not any(answers[:30])
    assert answers[-1]
    assert len(compiled) == 1


def test_run_with_a_checkpoint_waits_for_the_kernels(monkeypatch, tmp_path):
    waited = []
    monkeypatch.setattr(quadratic.KERNELS, "wait", lambda: waited.append(True))
    bk.minimize(lambda x: (x @ x, 2 * x), [1.0], checkpoint=tmp_path / "run")
    assert waited


@pytest.mark.slow
def test_other_solvers_do_not_import_jax(tmp_path):
    code = "import sys; from bundlekit._master import backends; backends.check_name('highs');"
    assert outcome(start(f"{code} print(int('jax' in sys.modules)); import jax", tmp_path)) == 0
