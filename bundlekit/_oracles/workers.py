"""Our own worker processes. Each owns a fixed share of the parts, so a part can keep state between calls.

The pools of `concurrent.futures` and loky can hang for good when a process dies halfway through a reply, and
leave their processes behind when the caller is killed. So each worker here has pipes and a thread of its own.
"""

import concurrent.futures
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from bundlekit._core.arguments import read_count
from bundlekit._core.clock import Clock
from bundlekit._core.threads import environment_for_workers
from bundlekit._oracles import worker_main
from bundlekit._oracles.part import Part
from bundlekit._oracles.pools import POLL, SharedOut
from bundlekit._oracles.reading import Reply
from bundlekit._oracles.shares import Request

#: How often one task is tried again on a new process after its worker has died.
MAX_RESTARTS = 2
#: A worker that the system has suspended counts as lost after this many seconds of waiting for it.
LONGEST_PAUSE = 2.0
#: Ctrl-C reaches the workers too, and is for the caller to handle.
_PROGRAM = f"import signal; signal.signal(2, signal.SIG_IGN); import {worker_main.__name__} as w; w.serve()"


class Workers:
    """Worker processes that start at once and serve several runs, for `executor=`. Use it in a `with` block.

    With `workers=`, a run starts its own and ends them. These spare each run that wait. They serve one run at
    a time.

    Args:
        count: The number of processes.
        preload: The names of modules that they import meanwhile.
    """

    def __init__(self, count: int, *, preload: Sequence[str] = ()) -> None:
        self.count, self._preload = read_count(count, "workers"), list(preload)
        self._environment, self._owner = environment_for_workers(self.count), os.getpid()
        self._processes = [self._start() for _ in range(self.count)]
        self._in_use = threading.Lock()
        self._close = weakref.finalize(self, _end_all, self._processes, self._owner)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the processes."""
        self._close()

    def _start(self) -> "_Process":
        process = _Process(self._environment)
        process.submit(worker_main.preload, list(sys.path), self._preload)
        return process

    def _pool(self, parts: Sequence[Part], clock: Clock) -> "OnWorkers":
        if not self._close.alive or os.getpid() != self._owner:
            raise ValueError("these Workers are closed, or belong to another process; create new ones")
        return OnWorkers(parts, clock, self._processes, self._start, self._in_use)


def pool_on(workers: Workers, parts: Sequence[Part], clock: Clock) -> "OnWorkers":
    return workers._pool(parts, clock)  # noqa: SLF001


class WorkerLost(Exception):
    """The process has ended before its reply was complete."""


class _Process:
    """Runs tasks in turn. Only its own thread ever blocks on its pipes."""

    def __init__(self, environment: dict[str, str]) -> None:
        self._tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._popen: concurrent.futures.Future[subprocess.Popen[bytes]] = concurrent.futures.Future()
        self._thread = threading.Thread(target=self._serve, args=[environment], daemon=True)
        self._thread.start()
        self._paused = 0.0

    def submit(self, function: Callable[..., Any], *arguments: Any) -> concurrent.futures.Future[Any]:
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        self._tasks.put((future, pickle.dumps((function, arguments))))
        return future

    def end(self) -> None:
        self._tasks.put(None)
        with contextlib.suppress(OSError, TimeoutError):
            self._popen.result(LONGEST_PAUSE).kill()

    def join(self) -> None:
        self._thread.join(5.0 * POLL)

    def end_if_suspended(self) -> None:
        """To be called once for each `POLL` of waiting."""
        if self._popen.done() and hasattr(os, "waitid"):
            with contextlib.suppress(OSError):
                popen = self._popen.result()
                suspended = os.waitid(os.P_PID, popen.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT)
                self._paused = self._paused + POLL if suspended else 0.0
                if self._paused >= LONGEST_PAUSE:
                    popen.kill()

    def _serve(self, environment: dict[str, str]) -> None:
        """Linux ends the process when this thread ends, so the thread has to start it."""
        folders = [str(Path(__file__).parents[2]), *filter(None, [environment.get("PYTHONPATH")])]
        environment = environment | {"PYTHONPATH": os.pathsep.join(folders)}
        command, pipe = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid())], subprocess.PIPE
        try:
            popen = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
        except OSError as error:
            self._popen.set_exception(error)
            for future, _ in iter(self._tasks.get, None):
                future.set_exception(error)
            return
        self._popen.set_result(popen)
        with contextlib.suppress(OSError), popen:
            assert popen.stdin
            assert popen.stdout
            while popen.stdout.readline() not in (worker_main.GREETING, b""):
                pass
            for future, message in iter(self._tasks.get, None):
                try:
                    pickle.dump(message, popen.stdin)
                    popen.stdin.flush()
                    reply = pickle.load(popen.stdout)
                except (OSError, EOFError, pickle.UnpicklingError):
                    popen.kill()
                    future.set_exception(WorkerLost(f"its exit status was {popen.wait()}"))
                else:
                    future.set_result(reply)


def _end_all(processes: list[_Process], owner: int) -> None:
    if os.getpid() == owner:
        for process in processes:
            process.end()
        for process in processes:
            process.join()


class OnWorkers(SharedOut):
    """One run's use of the `processes`. It puts a new one, from `start`, in the place of one that is lost."""

    def __init__(
        self,
        parts: Sequence[Part],
        clock: Clock,
        processes: list[_Process],
        start: Callable[[], _Process],
        in_use: threading.Lock,
    ) -> None:
        super().__init__(parts, clock)
        self._deal(len(processes))
        self.width, self._processes, self._start, self._in_use = len(self._shares), processes, start, in_use
        for share in self._shares:
            share.pack()
        if not in_use.acquire(blocking=False):
            raise ValueError(
                "these Workers are serving another run; give each run that goes on meanwhile its own"
            )
        self._losses = [0] * self.width
        for index in range(self.width):
            self._send(index)

    def close(self) -> None:
        """A process that is still at work is replaced, since nothing else would stop it."""
        for index in range(len(self._shares)):
            if index in self._pending and not self._pending[index].done():
                self._replace(index)
        if self._shares:
            self._shares = []
            self._in_use.release()

    def _send(self, share: int) -> None:
        self._processes[share].submit(worker_main.hold, self._shares[share], os.getcwd(), list(sys.path))

    def _replace(self, share: int) -> None:
        self._processes[share].end()
        self._processes[share] = self._start()

    def _submit(self, share: int, request: Request) -> Any:
        return self._processes[share].submit(worker_main.answer, request)

    def _collect(self, share: int, request: Request) -> dict[int, Reply] | None:
        try:
            message = self._pending[share].result(POLL)
        except TimeoutError:
            return None
        except WorkerLost as error:
            self._losses[share] += 1
            if self._losses[share] > MAX_RESTARTS:
                times = self._losses[share]
                raise RuntimeError(
                    f"a worker process died {times} times on the same parts; {error}"
                ) from None
            self._replace(share)
            self._send(share)
            self._pending[share] = self._submit(share, request)
            return None
        self._losses[share], reply = 0, pickle.loads(message)
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def _look_after_workers(self) -> None:
        for process in self._processes:
            process.end_if_suspended()
