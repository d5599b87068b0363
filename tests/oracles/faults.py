"""Kill, suspend, retire and add workers at random moments of small runs, which must still end at the optimum.

python -m tests.oracles.faults [--seeds N] [--first SEED]
"""

import argparse
import collections
import contextlib
import logging
import random
import sys
import threading
import time
import warnings

import numpy as np
import psutil

import bundlekit as bk
from tests.stochastic.test_integer_recourse import optimum_of, random_program
from tests.support.backends import Wrapping
from tests.support.block_programs import Case
from tests.support.linked import linked_program

#: Each part or solve takes this many seconds, so that a fault is likely to hit one.
PAUSE = 0.01
#: Dask gives up a task whose worker has died three times.
MOST_FAULTS = 2
TIME_LIMIT = 100


def _slowly(outcome, _):
    time.sleep(PAUSE)
    return outcome


def by_minimize(seed, **keywords):
    rows = np.random.default_rng(seed).normal(size=(9, 3))

    def part(row):
        return lambda x: _slowly((np.abs(x - row).sum(), np.sign(x - row)), None)

    result = bk.minimize(bk.Sum(list(map(part, rows))), np.full(3, 4.0), **keywords)
    return result, result.fun, np.abs(rows - np.median(rows, axis=0)).sum()


def by_benders(seed, **keywords):
    program, periods, optimum = linked_program(seed)
    solution = bk.benders.solve(program, over=periods, solver=Wrapping(_slowly), **keywords)
    return solution, solution.objective, optimum


def by_scenarios(seed, **keywords):
    solution = bk.stochastic.solve(program := random_program(seed), solver=Wrapping(_slowly), **keywords)
    return solution, solution.objective, optimum_of(program)


def by_relaxation(seed, **keywords):
    case = Case(seed)
    solution = bk.lagrangian.solve(case.program(), heuristic=None, solver=Wrapping(_slowly), **keywords)
    return solution, solution.bound, case.dantzig_wolfe()


RUNS = by_minimize, by_benders, by_scenarios, by_relaxation


def our_workers(parent=None):
    """The living worker processes of this process, or of `parent`."""
    workers = []
    for child in (parent or psutil.Process()).children():
        with contextlib.suppress(psutil.Error):
            workers += [child] * ("worker_main" in " ".join(child.cmdline()))
    return workers


class Local:
    faults = "kill", "suspend", "pause"

    def __init__(self):
        self.keywords = {"workers": 2}

    def strike(self, fault, rng):
        _signal(rng.choice(our_workers()), fault)


class Cluster:
    """It leaves a worker that is suspended for good to Dask, which drops it after its `worker-ttl`."""

    faults = "kill", "pause", "retire", "add", "replace all"

    def __init__(self, client):
        self.client, self.keywords = client, {"executor": client}

    def strike(self, fault, rng):
        client, cluster = self.client, self.client.cluster
        if fault == "add":
            cluster.scale(len(cluster.workers) + 1)
        elif fault == "retire" and len(addresses := sorted(client.nthreads())) > 1:
            client.retire_workers([rng.choice(addresses)], close_workers=True)
        elif fault in ("retire", "replace all"):
            cluster.scale(0)
            time.sleep(0.5)
            cluster.scale(2)
        else:
            _signal(
                psutil.Process(rng.choice([nanny.pid for nanny in cluster.workers.values() if nanny.pid])),
                fault,
            )


def _signal(process, fault):
    process.kill() if fault == "kill" else process.suspend()
    if fault == "pause":
        time.sleep(0.3)
        process.resume()


@contextlib.contextmanager
def dask_cluster(workers=2, stealing=True):
    import dask
    import distributed

    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        dask.config.set({"distributed.scheduler.work-stealing": stealing}),
        distributed.LocalCluster(n_workers=workers, silence_logs=logging.CRITICAL, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


class Striking(bk.Observer):
    """Strikes a moment after the start, or after an answer, while the run goes on."""

    def __init__(self, pool, seed):
        self.pool, self.rng, self.threads, self.struck = pool, random.Random(seed), [], []
        self.moments, self.now = [self.rng.randrange(2), *self.rng.sample(range(2, 5), MOST_FAULTS - 1)], 0

    def start(self, _):
        self.on_answer(None)

    def on_answer(self, _):
        if self.now in self.moments:
            delay, fault = self.rng.uniform(0, 3 * PAUSE), self.rng.choice(self.pool.faults)
            self.threads.append(threading.Timer(delay, self._strike, [fault]))
            self.threads[-1].start()
        self.now += 1

    def _strike(self, fault):
        with contextlib.suppress(IndexError, psutil.NoSuchProcess):  # the run is over, or the worker gone
            self.pool.strike(fault, self.rng)
            self.struck.append(fault)


def faulted_run(seed, on_dask):
    """Returns the faults that have struck."""
    before = set(psutil.Process().children(recursive=True))
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "without the complicating variables")
        pool = Cluster(stack.enter_context(dask_cluster())) if on_dask else Local()
        striking, run = Striking(pool, seed), RUNS[seed % len(RUNS)]
        try:
            outcome, value, optimum = run(seed, callback=striking, time_limit=TIME_LIMIT, **pool.keywords)
        finally:
            for thread in striking.threads:
                thread.join()
    assert outcome.success, outcome.message
    assert abs(value - optimum) <= 1e-5 * (1 + abs(optimum)), (value, optimum)
    started = [
        each for each in set(psutil.Process().children(recursive=True)) - before if not _is_pythons(each)
    ]
    left = [each.cmdline() for each in psutil.wait_procs(started, 5)[1]]
    assert not left, left
    return striking.struck


def _is_pythons(process):
    """`multiprocessing` keeps this one, for Dask, until Python exits."""
    with contextlib.suppress(psutil.Error):
        return "resource_tracker" in " ".join(process.cmdline())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=100, help="runs on each kind of pool")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given, tally = parser.parse_args(), collections.Counter()
    for seed in range(given.first, given.first + given.seeds):
        for pool in "local", "Dask":
            try:
                struck = faulted_run(seed, pool == "Dask")
                tally.update([f"{pool}: {each}" for each in struck] + ["right" if struck else "not struck"])
            except Exception as error:
                tally["failed"] += 1
                print(f"{pool} {seed}: {error!r}", flush=True)
    print(*(f"{name}: {count}" for name, count in sorted(tally.items())), sep="\n")
    return tally["failed"] > 0


if __name__ == "__main__":
    sys.exit(main())
