"""No hang, no orphan and no stale code, on our workers and on a local Dask cluster."""

import collections
import contextlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import bundlekit as bk
from bundlekit._oracles import pools
from tests.oracles.faults import RUNS, dask_cluster, faulted_run, our_workers

posix = pytest.mark.skipif(os.name != "posix", reason="it takes signals")

#: After its second step, the parts of this run never answer.
STUCK = """
import signal, sys, time, numpy as np, bundlekit as bk
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # which nohup would leave ignored
class Part:
    calls = 0
    def __call__(self, x):
        self.calls += 1
        if self.calls > 2:
            print("stuck", flush=True)
            sum(range(10**13))  # it holds the interpreter, as a solver may
        return np.abs(x - 9).sum(), np.sign(x - 9)
result = bk.minimize(bk.Sum([Part(), Part()]), np.zeros(3), workers=2, time_limit=float(sys.argv[1]))
print(result.status, result.fun < 54)
"""


@contextlib.contextmanager
def stuck_run(time_limit="inf"):
    """The caller and its workers."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-c", STUCK, time_limit], start_new_session=True, **pipes) as caller:
        try:
            assert caller.stderr.readline().startswith("stuck")
            yield caller, our_workers(caller)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(caller.pid, signal.SIGKILL)


def survivors(processes):
    deadline = time.monotonic() + 5
    while True:
        alive = []
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                alive += [process] * (process.status() != psutil.STATUS_ZOMBIE)
        if not alive or time.monotonic() > deadline:
            return alive
        time.sleep(0.05)


def towards(target):
    return lambda x: (abs(x[0] - target), np.sign(x - target))


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True], ids=["local", "dask"])
@pytest.mark.parametrize("seed", range(len(RUNS)))
def test_faulted_run_ends_at_the_optimum_and_leaves_no_process(seed, on_dask):
    assert faulted_run(seed, on_dask)


@posix
def test_ctrl_c_gives_the_best_point_and_an_exit():
    with stuck_run() as (caller, workers):
        os.killpg(caller.pid, signal.SIGINT)  # as a terminal does
        assert caller.communicate(timeout=20)[0] == "interrupted True\n"
        assert (len(workers), survivors(workers)) == (2, [])


@pytest.mark.slow
@posix
def test_part_that_never_answers_does_not_outlast_the_time_limit():
    with stuck_run("3") as (caller, workers):
        assert caller.communicate(timeout=30)[0] == "time_limit True\n"
        assert survivors(workers) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a part that holds the interpreter goes on")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM", "SIGHUP"])
def test_workers_end_with_a_caller_that_is_killed(name):
    with stuck_run() as (caller, workers):
        workers[0].suspend()
        caller.send_signal(getattr(signal, name))
        assert (len(workers), survivors(workers)) == (2, [])


def test_worker_that_dies_halfway_through_its_reply_is_replaced(tmp_path):
    def half(reply, stream):
        (tmp_path / "died").touch()
        stream.write(pickle.dumps(reply)[: len(reply) // 2])
        stream.flush()
        os._exit(1)

    def part(x):
        if not (tmp_path / "died").exists():
            pickle.dump = half  # in the worker, from its next reply on
        return bk.Answer(*towards(2)(x), data=np.ones(100_000))

    result = bk.minimize(bk.Sum([part, towards(2)]), [0.0], workers=2)
    assert (result.success, result.x[0], (tmp_path / "died").exists()) == (True, pytest.approx(2), True)


@pytest.mark.slow
@posix
def test_forked_child_starts_workers_of_its_own_and_leaves_the_parents_alone():
    code = """
import os, numpy as np, bundlekit as bk
oracle = bk.Sum([lambda x: (abs(x[0]), np.sign(x))] * 2)
with bk.Workers(2) as workers:
    print(bk.minimize(oracle, [7.0], executor=workers).success, flush=True)
    if child := os.fork():
        os.waitpid(child, 0)
        print(bk.minimize(oracle, [7.0], executor=workers).success)
    else:
        try:
            bk.minimize(oracle, [7.0], executor=workers)
        except ValueError as error:
            print("another process" in str(error), bk.minimize(oracle, [7.0], workers=2).success)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
    assert printed.split() == ["True"] * 4


def test_workers_see_the_callers_code_and_globals_as_they_are_now(tmp_path, monkeypatch):
    source = (
        "import numpy as np\nSHIFT = 0\ndef f(x):\n    d = x - {} - SHIFT\n    return abs(d[0]), np.sign(d)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (file := tmp_path / "edited_model.py").write_text(source.format(2))
    module = importlib.import_module("edited_model")

    def importing(x):
        import edited_model

        return edited_model.f(x)

    try:
        with bk.Workers(2) as workers:

            def minimiser():
                return bk.minimize(bk.Sum([module.f, importing]), [0.0], executor=workers)

            assert minimiser().x == pytest.approx([2])
            file.write_text(source.format(50))
            importlib.reload(module)
            module.SHIFT = 7
            assert ((result := minimiser()).x[0], result.fun) == pytest.approx((57, 0), abs=1e-5)
    finally:
        del sys.modules["edited_model"]


def test_callers_thread_settings_reach_the_workers(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("MKL_NUM_THREADS", "5")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)

    def part(x):
        names = "OMP", "MKL", "OPENBLAS"
        return bk.Answer(0.0, 0 * x, data=[os.environ[f"{name}_NUM_THREADS"] for name in names])

    assert bk.minimize(bk.Sum([part, part]), [0.0], workers=2).data == [["3", "5", "3"]] * 2


def test_closed_workers_are_refused():
    with bk.Workers(1) as workers:
        pass
    with pytest.raises(ValueError, match="closed"):
        bk.minimize(bk.Sum([towards(1), towards(2)]), [0.0], executor=workers)


@pytest.mark.slow
def test_cluster_may_start_empty_and_its_new_workers_get_parts(monkeypatch):
    def part(target):
        return lambda x: time.sleep(0.02) or bk.Answer(*towards(target)(x), data=os.getpid())

    class Growing(bk.Observer):
        def on_answer(self, answer):
            seen.append(set(answer.data))
            client.cluster.scale(2)
            client.wait_for_workers(2)

    oracle, seen = bk.Sum(list(map(part, range(15)))), []
    with dask_cluster(0) as client:
        assert bk.minimize(oracle, [40.0], executor=client, time_limit=0.3).status == "time_limit"
        with monkeypatch.context() as patch:
            patch.setattr(pools, "LONGEST_VACANCY", 0.2)
            with pytest.raises(bk.OracleError, match="no worker"):
                bk.minimize(oracle, [40.0], executor=client)
        threading.Timer(0.5, client.cluster.scale, [1]).start()
        assert bk.minimize(oracle, [40.0], executor=client, callback=Growing()).x == pytest.approx([7])
    assert (len(seen[0]), len(seen[-1])) == (1, 2)


@pytest.mark.slow
def test_worker_that_is_slow_to_start_gets_an_even_share():
    def part(target):
        return lambda x: bk.Answer(*towards(target)(x), data=os.getpid())

    def stall():
        time.sleep(1.5)

    with dask_cluster(stealing=False) as client:
        busy = client.submit(stall, workers=[min(client.nthreads())])
        result = bk.minimize(bk.Sum(list(map(part, range(16)))), [40.0], executor=client, max_calls=1)
        busy.result()
    assert list(collections.Counter(result.data).values()) == [8, 8]


@pytest.mark.slow
def test_reply_that_takes_long_to_fetch_from_a_cluster_arrives():
    seconds = 3 * pools.POLL

    class Heavy:
        def __reduce__(self):
            time.sleep(seconds)
            return str, ("heavy",)

    oracle = bk.Sum([lambda x: bk.Answer(*towards(2)(x), data=Heavy()), towards(2)])
    with dask_cluster(1) as client:
        result = bk.minimize(oracle, [0.0], executor=client, max_calls=2, time_limit=20)
    assert (result.status, result.data[0]) == ("max_calls", "heavy")
