"""Parts on our workers, on executors and on a local Dask cluster."""

import multiprocessing
import os
import random
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import bundlekit as bk
from tests.oracles.faults import dask_cluster

ROWS = np.random.default_rng(0).normal(size=(12, 3))


def closures(pause=0.0):
    def part(row):
        def oracle(x):
            time.sleep(pause * random.random())
            return bk.Answer(np.abs(x - row).sum(), np.sign(x - row), primal=np.sign(x - row))

        return oracle

    return bk.Sum([*map(part, ROWS), lambda x: (0.1 * x @ x, 0.2 * x)])


@pytest.fixture(scope="module", params=["workers", "threads", "processes", "dask"])
def parallel(request):
    """The keywords that choose the pool."""
    if request.param == "workers":
        yield {"workers": 2}
        return
    make = {
        "threads": lambda: ThreadPoolExecutor(3),
        "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        "dask": dask_cluster,
    }[request.param]
    with make() as executor:
        yield {"executor": executor}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "proximal", bk.recipes.disaggregate_proximal(batch=4)])
def test_run_does_not_depend_on_the_pool_or_the_order_in_which_parts_finish(parallel, method):
    alone = bk.minimize(closures(), np.full(3, 4.0), method=method, max_calls=10)
    together = bk.minimize(closures(0.002), np.full(3, 4.0), method=method, max_calls=10, **parallel)
    np.testing.assert_array_equal(together.x, alone.x)
    np.testing.assert_array_equal(together.primal[:-1], alone.primal[:-1])
    assert (together.fun, together.part_calls) == (alone.fun, alone.part_calls)


def test_part_is_sent_to_a_worker_once(parallel, tmp_path):
    log = tmp_path / "arrivals"
    log.touch()

    class Part:
        def __init__(self, number):
            self.number = number

        def __call__(self, x):
            return (x - self.number) @ (x - self.number), 2 * (x - self.number)

        def __setstate__(self, state):
            vars(self).update(state)
            with log.open("a") as stream:
                stream.write(f"{self.number}\n")

    oracle = bk.Sum([Part(number) for number in range(6)])
    result = bk.minimize(oracle, np.arange(8.0), method="level", max_calls=15, tol=0, **parallel)
    assert result.nfev == 15
    # An executor picks the worker, so a part may have to be offered to each of its two several times.
    assert len(log.read_text().split()) <= 6 * (1 if "workers" in parallel else 4)


def test_failure_in_a_part_is_named_and_the_run_kept(parallel):
    def failing(x):
        if x.any():
            raise KeyError("no such scenario")
        return 0.0, np.ones(3)

    with pytest.raises(bk.OracleError, match=r"part 13 of the oracle raised KeyError") as caught:
        bk.minimize(bk.Sum([closures(), failing]), np.zeros(3), **parallel)
    assert caught.value.result.fun == pytest.approx(np.abs(ROWS).sum())


def test_workers_do_not_oversubscribe_blas():
    def part(x):
        threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return bk.Answer(0.0, 0 * x, primal=[max(threads, default=1), os.getpid()])

    (threads, first), (_, second) = bk.minimize(bk.Sum([part, part]), [0.0], workers=2).primal
    assert threads <= max(os.cpu_count() // 2, 1)
    assert len({first, second, os.getpid()}) == 3


@pytest.mark.slow
def test_dead_worker_is_replaced_a_bounded_number_of_times(tmp_path):
    def dying(once):
        def part(x):
            if not (once and (tmp_path / "died").exists()):
                (tmp_path / "died").touch()
                os._exit(1)
            return 0.0, 0 * x

        return bk.Sum([closures(), part])

    assert bk.minimize(dying(once=True), np.zeros(3), workers=2).success
    with pytest.raises(bk.OracleError, match="died 3 times"):
        bk.minimize(dying(once=False), np.zeros(3), workers=2)


def test_part_that_cannot_travel_is_refused_with_the_way_out():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*ThreadPoolExecutor"):
        bk.minimize(bk.Sum([lambda x: (lock, x)] * 2), np.zeros(3), workers=2)
