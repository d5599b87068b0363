"""A run that is cut off goes on as if it had not been, and a wrong file is refused."""

import collections
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit import components as c
from bundlekit._checkpoints import file
from bundlekit._engine.checkpoint import checkpointer
from tests.support.checkpoints import FIXTURES, FOLDER, lad
from tests.support.oracles import sum_instances
from tests.support.scripts import ROOT

BOX = Bounds(-5, 5)


class Cut(Exception):
    pass


@pytest.fixture(autouse=True)
def _save_every_step(monkeypatch):
    monkeypatch.setattr(checkpointer, "FREE_SECONDS", np.inf)
    monkeypatch.setattr(file.os, "fsync", lambda _: None)


def steps(result):
    history = [record._replace(seconds=0) for record in result.history]
    counts = result.nfev, result.part_calls, result.coarse_calls, result.fallbacks
    return repr((result.status, result.x.tolist(), result.bound, counts, history, result.primal))


def assert_resumes(path, solve, every):
    """Cut the run off after every so many steps, until it ends."""

    def cut(record):
        if record.iteration % every == 0 and record.kind != "final":
            raise Cut

    path.unlink(missing_ok=True)
    whole, cuts = solve(), 0
    while True:
        try:
            assert steps(solve(checkpoint=path, callback=cut)) == steps(whole)
            assert cuts == (whole.nit - 1) // every
            return whole
        except Cut:
            cuts += 1


@pytest.mark.slow
@pytest.mark.parametrize("recipe", bk.recipes.__all__)
@settings(max_examples=4)
@given(instance=sum_instances(["box", "polytope"]), every=st.integers(1, 5))
def test_every_recipe_takes_the_same_steps(tmp_path, recipe, instance, every):
    keywords = instance.keywords | {"method": recipe, "max_calls": 20}
    if recipe.startswith("two_oracle"):
        keywords["coarse"] = lambda x: (instance.f(x) - 0.01, instance.oracle(x)[1])
    solve = lambda **more: bk.minimize(instance.as_sum(), instance.x0, **keywords, **more)  # noqa: E731
    assert_resumes(tmp_path / "run", solve, every)


def _fenced(x):
    return bk.Infeasible(2 * x, x @ x + 1) if x @ x > 1 else lad(1)(x)


def _with_primals(x):
    value, slope = lad(1)(x)
    return bk.Answer(value, slope, {"dense": np.sign(x), ("a", 1): sparse.csr_array([np.sign(slope)])})


BALL = bk.Constraint(lambda x: (x @ x - 0.5, 2 * x))
STEADY = bk.recipes.branch_and_cut().replace(stabilizer=bk.components.ProximalTree())
KINDS = {
    "refusals": (_fenced, {}),
    "primals": (_with_primals, {"method": bk.recipes.proximal(max_cuts=4)}),
    "constraint": (lad(1), {"constraints": BALL}),
    "level constraint": (lad(1), {"constraints": BALL, "method": "inexact_level"}),
    "integers": (lad(1), {"integrality": [1, 1, 0, 0, 0, 0], "max_calls": 8}),
    "tree": (lad(1), {"integrality": 1, "method": "branch_and_cut", "bounds": [(-3, 3)] * 6}),
    "proximal tree": (lad(1), {"integrality": [1, 1, 0, 0, 0, 0], "method": STEADY, "bounds": [(-3, 3)] * 6}),
    "nonconvex": (lad(1), {"convex": False, "constraints": BALL}),
    "clarabel": (lad(1), {"master": "clarabel"}),
    "on demand": (bk.OnDemand(lambda x, _, error: (lad(1)(x)[0] - error, lad(1)(x)[1])), {}),
    "many parts": (bk.Sum([lad(seed) for seed in range(20)]), {}),
    "degenerate LP": (
        lambda x: (abs(x - 1).max(), np.sign(x - 1) * np.eye(6)[abs(x - 1).argmax()]),
        {"method": "kelley"},
    ),
    "to rounding": (bk.problems.mxhilb(6).oracle, {"tol": 0, "max_calls": 100}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_problem_takes_the_same_steps(tmp_path, kind):
    oracle, keywords = KINDS[kind]
    keywords = {"bounds": BOX, "max_calls": 30} | keywords
    whole = assert_resumes(
        tmp_path / "run", lambda **more: bk.minimize(oracle, np.full(6, 2.0), **keywords, **more), 3
    )
    assert whole.nit > 3


class Jittered(bk.ParameterRule):
    """Not an attrs class, and with a part that is a class attribute."""

    inner = c.KiwielRule()
    provides = inner.provides

    def start(self, state, answer):
        self.inner.start(state, answer)
        recent = collections.deque([np.float32(1)], 3)
        state.memory(self).update(rng=np.random.default_rng(0), recent=recent, sums={1: np.zeros((6, 2)).T})

    def update(self, state, step, answer, serious):
        self.inner.update(state, step, answer, serious)
        memory = state.memory(self)
        memory["recent"].append(memory["rng"].uniform(0.9, 1.1))
        memory["sums"][1] += answer.subgradient
        state.t *= float(np.prod(memory["recent"])) + 1e-3 * np.tanh(memory["sums"][1].sum())


def test_custom_component_takes_the_same_steps(tmp_path):
    def solve(**more):
        return bk.minimize(lad(1), np.zeros(6), method=bk.recipes.proximal().replace(rule=Jittered()), **more)

    assert assert_resumes(tmp_path / "run", solve, 4).nit > 12


def test_memory_that_cannot_be_saved_is_named(tmp_path):
    @attrs.frozen
    class Hoarder(c.KiwielRule):
        def start(self, state, answer):
            super().start(state, answer)
            state.memory(self)["plan"] = [print]

    with pytest.raises(TypeError, match="the method's rule keeps as 'plan'") as caught:
        bk.minimize(
            lad(1),
            np.zeros(6),
            method=bk.recipes.proximal().replace(rule=Hoarder()),
            checkpoint=tmp_path / "run",
        )
    assert caught.value.result.nfev == 1


@pytest.mark.parametrize("budget", [{"max_calls": 7}, {"callback": lambda record: record.calls == 7}])
def test_budget_saves_its_last_step_even_if_saving_is_dear(tmp_path, monkeypatch, budget):
    monkeypatch.setattr(checkpointer, "FREE_SECONDS", -np.inf)
    bk.minimize(lad(1), np.zeros(6), checkpoint=tmp_path / "run", **budget)
    seen = []
    resumed = bk.minimize(lambda x: seen.append(x) or lad(1)(x), np.zeros(6), checkpoint=tmp_path / "run")
    assert steps(resumed) == steps(bk.minimize(lad(1), np.zeros(6)))
    assert len(seen) == 1 + resumed.nfev - 7


def test_finished_run_stays_so_unless_tol_changes(tmp_path):
    problem, keywords = bk.problems.maxquad(), {"checkpoint": tmp_path / "run"}
    rough = bk.minimize(problem.oracle, problem.x0, tol=1e-2, **keywords)
    assert steps(bk.minimize(problem.oracle, problem.x0, tol=1e-2, **keywords)) == steps(rough)
    fine = bk.minimize(problem.oracle, problem.x0, tol=1e-8, **keywords)
    assert repr(fine.history[: rough.nit - 1]) == repr(rough.history[:-1])
    assert fine.success
    assert fine.fun - problem.minimum < 1e-7 < rough.fun - problem.minimum
    assert [record.kind for record in fine.history].count("final") == 1


def test_solver_resumes_too(tmp_path):
    for budget in (5, None):
        solver = bk.Solver(np.zeros(6), checkpoint=tmp_path / "run", max_calls=budget)
        while (x := solver.ask()) is not None:
            solver.tell(lad(1)(x))
    assert steps(solver.result) == steps(bk.minimize(lad(1), np.zeros(6)))


@pytest.mark.slow
def test_killed_process_resumes(tmp_path):
    path, problem = tmp_path / "run", bk.problems.maxquad()
    script = (
        "import sys, time, bundlekit as bk; p = bk.problems.maxquad()\n"
        "bk.minimize(lambda x: time.sleep(0.05) or p.oracle(x), p.x0, checkpoint=sys.argv[1])"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], cwd=ROOT) as child:
        while not path.exists() and child.poll() is None:
            time.sleep(0.02)
        time.sleep(0.3)
        child.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    assert path.exists()
    assert steps(bk.minimize(problem.oracle, problem.x0, checkpoint=path)) == steps(
        bk.minimize(problem.oracle, problem.x0)
    )


def test_failed_write_keeps_the_last_file_and_the_run(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    bk.minimize(lad(1), np.zeros(6), checkpoint=tmp_path / "run", max_calls=4)
    before = (tmp_path / "run").read_bytes()
    monkeypatch.setattr(file.os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert bk.minimize(lad(1), np.zeros(6), checkpoint=tmp_path / "run").success
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"run": before}


def assert_refused(path, cause, oracle=lad(1), x0=(0,) * 6, solve=bk.minimize, **keywords):  # noqa: B008
    before = path.read_bytes()
    with pytest.raises(bk.CheckpointError, match=cause):
        solve(oracle, x0, checkpoint=path, **keywords)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("the function", {"oracle": lad(2)}),
        ("the function", {"oracle": lambda x: bk.Infeasible(np.ones(6), -100)}),
        ("number of variables", {"x0": np.zeros(5)}),
        ("x0", {"x0": np.ones(6)}),
        ("the domain", {"bounds": BOX}),
        ("maximize", {"solve": bk.maximize}),
        ("kind of oracle", {"oracle": bk.Inexact(lad(1), 0.1)}),
        ("bound given", {"lower_bound": 0}),
        ("method's", {"method": "proximal"}),
        ("descent.fraction", {"method": bk.recipes.auto().replace(descent=c.PredictedDecrease(0.3))}),
    ],
)
def test_checkpoint_of_another_problem_is_refused(tmp_path, cause, change):
    bk.minimize(lad(1), np.zeros(6), checkpoint=tmp_path / "run", max_calls=6)
    assert_refused(tmp_path / "run", cause, **change)


def test_function_that_agrees_only_at_the_start_is_refused(tmp_path):
    bk.minimize(lambda x: (x.sum(), np.ones(6)), np.zeros(6), checkpoint=tmp_path / "run", max_calls=1)
    assert_refused(tmp_path / "run", "the function", lambda x: (-x.sum(), -np.ones(6)))


def test_another_subgradient_at_a_kink_is_no_other_function(tmp_path):
    for at_zero, budget in ((1.0, 1), (-1.0, None)):
        oracle = lambda x, s=at_zero: (abs(x).sum(), np.where(x, np.sign(x), s))  # noqa: E731
        result = bk.minimize(oracle, np.zeros(2), checkpoint=tmp_path / "run", max_calls=budget)
    assert (result.status, result.fun) == ("optimal", 0.0)


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.booleans())
def test_damaged_checkpoint_is_refused(tmp_path, share, mask, truncated):
    content = bytearray((FOLDER / "default.checkpoint").read_bytes())
    place = int(share**3 * len(content))
    content[place] ^= mask
    (tmp_path / "run").write_bytes(content[:place] if truncated else content)
    assert_refused(tmp_path / "run", "damaged|later release")


def test_unusable_path_is_named_before_any_call(tmp_path):
    for path, cause in ((tmp_path / "absent" / "run", "cannot be written"), (tmp_path, "cannot be read")):
        with pytest.raises(bk.CheckpointError, match=cause):
            bk.minimize(pytest.fail, [0.0], checkpoint=path)
    with pytest.raises(TypeError, match="must be a path"):
        bk.minimize(pytest.fail, [0.0], checkpoint=True)


@pytest.mark.parametrize("name", FIXTURES)
def test_format_1_opens_whole(tmp_path, name):
    path = Path(shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path))
    assert path.read_bytes().startswith(b"bundlekit checkpoint 1 ")
    seen = []
    result, fresh = FIXTURES[name](checkpoint=path, callback=seen.append), FIXTURES[name]()
    assert seen[0].iteration > 5
    assert [record.iteration for record in result.history] == list(range(1, result.nit + 1))
    assert result.success
    assert result.fun == pytest.approx(fresh.fun, rel=1e-4)
