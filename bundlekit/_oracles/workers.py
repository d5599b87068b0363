"""Our own worker processes. Each owns a fixed share of the parts, so a part can keep state between calls."""

import atexit
import contextlib
import gc
import importlib
import os
import pickle
import sys
import uuid
from collections.abc import Sequence
from typing import Any

import loky
import threadpoolctl

from bundlekit._oracles.pools import Askable, Request, Share, SharedOut, answer_held, hold, release

#: How often one task is tried again on a new process after its worker has died.
MAX_RESTARTS = 2
#: A worker outlives its run by this many seconds, which spares the next run its start-up.
IDLE_SECONDS = 300
_THREAD_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
_THREAD_VARIABLES += ["VECLIB_MAXIMUM_THREADS"]

# Executors of one process each that no run is using, by the number of threads that they may start.
_idle: dict[int, list[Any]] = {}
atexit.register(_idle.clear)  # one that outlived loky's own modules would print an error as it goes


def start_early(count: int, *, busy: bool = False) -> None:
    """Start the workers of an application, which load HiGHS while this process gets the run ready.

    If that keeps it `busy` for as long as they load, it keeps a core for itself: the run waits for it first.
    """
    idle, cores = _idle.setdefault(threads := _threads_of(count), []), loky.cpu_count()
    while count <= cores and len(idle) < min(count, cores - busy):
        idle.append(_new_executor(threads))
        idle[-1].submit(_load_highs)


def _load_highs() -> None:
    gc.disable()
    try:
        importlib.import_module("bundlekit._highs")
        gc.freeze()  # modules are no garbage, and searching them would slow the start and the exit
    finally:
        gc.enable()


def _threads_of(count: int) -> int:
    return max(int(loky.cpu_count()) // count, 1)


def _new_executor(threads: int) -> Any:
    environment = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    return loky.ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=environment)


class OnWorkers(SharedOut):
    def __init__(self, parts: Sequence[Askable], count: int) -> None:
        super().__init__(parts, min(count, len(parts)), count)
        self._packed = [share.pack() for share in self._shares]
        self._run, self._threads = uuid.uuid4().hex, _threads_of(self.width)
        self._executors = [self._idle_executor() for _ in self._shares]
        self._loading = [self._load(share) for share in range(self.width)]

    def _submit(self, share: int, request: Request) -> Any:
        try:
            return self._executors[share].submit(answer_held, self._run, share, None, request)
        except loky.BrokenProcessPool:
            return self._restart(share, request)

    def _collect(self, share: int, request: Request) -> dict[int, Any]:
        restarts = 0
        while True:
            try:
                self._loading[share].result()
                if (replies := self._pending[share].result()) is not None:
                    return replies
                self._loading[share] = self._load(share)  # the process had timed out, and lost its parts
                self._pending[share] = self._submit(share, request)
            except loky.BrokenProcessPool as error:
                if (restarts := restarts + 1) > MAX_RESTARTS:
                    raise RuntimeError(f"a worker process died {restarts} times on the same parts") from error
                self._pending[share] = self._restart(share, request)

    def close(self) -> None:
        for share, executor in enumerate(self._executors):
            if share in self._pending or not self._loading[share].done():
                executor.shutdown(wait=False, kill_workers=True)
                continue
            with contextlib.suppress(loky.BrokenProcessPool):
                executor.submit(release, self._run)
                _idle.setdefault(self._threads, []).append(executor)
        self._executors = []

    def _idle_executor(self) -> Any:
        try:
            return _idle.get(self._threads, []).pop()
        except IndexError:
            return _new_executor(self._threads)

    def _load(self, share: int) -> Any:
        arguments = _receive, self._run, share, self._packed[share], self._threads, _Surroundings()
        try:
            return self._executors[share].submit(*arguments)
        except loky.BrokenProcessPool:
            self._executors[share] = _new_executor(self._threads)
            return self._executors[share].submit(*arguments)

    def _restart(self, share: int, request: Request) -> Any:
        self._executors[share] = _new_executor(self._threads)
        self._loading[share] = self._load(share)
        return self._executors[share].submit(answer_held, self._run, share, None, request)


class _Surroundings:
    """The caller's folder and import path, which may have changed since a worker was started."""

    def __init__(self) -> None:
        self._folder, self._path = os.getcwd(), list(sys.path)

    def enter(self) -> None:
        os.chdir(self._folder)
        sys.path[:] = self._path


def _receive(run: str, index: int, packed: bytes, threads: int, surroundings: _Surroundings) -> None:
    surroundings.enter()
    # loky takes a worker that has grown by 300 MB to be leaking, and replaces it. Ours hold their parts' LPs.
    vars(loky.process_executor)["_MAX_MEMORY_LEAK_SIZE"] = sys.maxsize
    hold(run, index, Share(pickle.loads(packed)))
    threadpoolctl.threadpool_limits(threads)  # for libraries that ignore the environment
