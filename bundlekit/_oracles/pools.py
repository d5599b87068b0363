"""Where parts are evaluated: in this process, or through the caller's executor or Dask client."""

import abc
import collections
import concurrent.futures
import contextlib
import os
import threading
import time
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

from bundlekit._core.clock import GRACE, Clock, OutOfTime
from bundlekit._core.errors import EndOfRun, OracleError
from bundlekit._oracles.part import Part
from bundlekit._oracles.reading import Reply
from bundlekit._oracles.shares import Request, Share

#: A wait looks at the clock and at the workers this often, in seconds.
POLL = 0.1
#: The first evaluation is not held to the time limit, but is given up this many seconds after it.
OVERTIME = 60.0
#: A cluster that has had no worker for this many seconds is given up, even without a time limit.
LONGEST_VACANCY = 3600.0
#: A cluster gets this many tasks for each of its threads, so that it can even out their loads.
TASKS_PER_THREAD = 4
#: The parts are dealt out again once a cluster has grown by this factor. Until then, Dask moves tasks.
GROWTH = 1.3
#: Before a deal, a cluster's workers get this many seconds to import the library. Dask would take their
#: shares away in the meantime, and does not bring them back while calls are short.
WARM_UP = 5.0
#: An executor does not tell its size. It gets at least this many tasks, if there are as many parts.
EXECUTOR_TASKS = 64
#: An executor's worker keeps the parts of this many runs.
RUNS_KEPT = 4
#: After one miss the next task may well reach a worker that has the share. It is sent again after so many.
MISSES = 3


class Pool(abc.ABC):
    """Answers requests. Replies are keyed by part, so the order in which they arrive cannot matter.

    Attributes:
        width: How many parts it can evaluate at once.
    """

    width = 1

    @abc.abstractmethod
    def ask(self, request: Request) -> dict[int, Reply]: ...

    def close(self) -> None:  # noqa: B027
        """Release what the run holds."""


class InProcess(Pool):
    def __init__(self, parts: Sequence[Part]) -> None:
        self._share = Share(dict(enumerate(parts)))

    def ask(self, request: Request) -> dict[int, Reply]:
        return self._share.answer(request)


class SharedOut(Pool):
    """Part i belongs to share i mod the number of shares, so a run of neighbours spreads evenly."""

    def __init__(self, parts: Sequence[Part], clock: Clock) -> None:
        self._parts, self._clock = parts, clock
        self._shares: list[Share] = []
        self._pending: dict[int, Any] = {}

    def ask(self, request: Request) -> dict[int, Reply]:
        targets: dict[int, dict[int, float]] = collections.defaultdict(dict)
        for part, target in request.targets.items():
            targets[part % len(self._shares)][part] = target
        requests = {share: request._replace(targets=of_share) for share, of_share in targets.items()}
        patience = Clock(min(request.seconds + GRACE, max(self._clock.left, 0.0) + OVERTIME))
        replies: dict[int, Reply] = {}
        try:
            for share, part_of_request in requests.items():
                self._pending[share] = self._submit(share, part_of_request)
            while self._pending:
                share = next(iter(self._pending))
                if (answer := self._collect(share, requests[share])) is None:
                    patience.check()
                    self._look_after_workers()
                else:
                    replies |= answer
                    del self._pending[share]
        except (EndOfRun, OracleError, OutOfTime):
            raise
        except (Exception, concurrent.futures.CancelledError) as error:
            raise OracleError(f"the workers failed at call {request.call}: {error or repr(error)}") from error
        return replies

    def close(self) -> None:
        for future in self._pending.values():
            future.cancel()

    def _deal(self, count: int) -> None:
        parts, count = self._parts, min(count, len(self._parts))
        self._shares = [Share({i: parts[i] for i in range(k, len(parts), count)}) for k in range(count)]

    @abc.abstractmethod
    def _submit(self, share: int, request: Request) -> Any:
        """A future for the share's replies."""

    def _collect(self, share: int, request: Request) -> dict[int, Reply] | None:
        """The replies, or None if they have not come after a short wait."""
        try:
            return self._pending[share].result(POLL)
        except TimeoutError:
            return None

    def _look_after_workers(self) -> None:
        """Called while a wait lasts."""


# In an executor's worker: the shares that it has been sent, by run.
_held: dict[str, dict[int, Share]] = {}
_held_lock = threading.Lock()


def _answer_held(run: str, index: int, share: Share | None, request: Request) -> dict[int, Reply]:
    """The replies, of which there are none if this worker has to be sent the share first."""
    with _held_lock:
        _held[run] = shares = _held.pop(run, {})
        if len(_held) > RUNS_KEPT:
            del _held[next(iter(_held))]
        share = shares.get(index) if share is None else shares.setdefault(index, share)
    return {} if share is None else share.answer(request)


class OnExecutor(SharedOut):
    """A task goes to any worker, so a share is sent along only after workers have said that they lack it."""

    def __init__(self, parts: Sequence[Part], clock: Clock, executor: concurrent.futures.Executor) -> None:
        super().__init__(parts, clock)
        self.width = os.cpu_count() or 1
        self._deal(max(TASKS_PER_THREAD * self.width, EXECUTOR_TASKS))
        self._executor, self._run = executor, uuid.uuid4().hex
        self._misses = [MISSES] * len(self._shares)

    def close(self) -> None:
        super().close()
        with _held_lock:
            _held.pop(self._run, None)

    def _submit(self, share: int, request: Request) -> Any:
        cargo = None
        if self._misses[share] >= MISSES:
            cargo, self._misses[share] = self._shares[share], 0
        return self._executor.submit(_answer_held, self._run, share, cargo, request)

    def _collect(self, share: int, request: Request) -> dict[int, Reply] | None:
        if (replies := super()._collect(share, request)) == {}:
            self._misses[share] += 1
            self._pending[share] = self._submit(share, request)
        elif replies:
            self._misses[share] = 0
        return replies or None


class OnDask(SharedOut):
    """Each share is the result of a task. So Dask places it, moves it, and makes it again if it is lost."""

    def __init__(self, parts: Sequence[Part], clock: Clock, client: Any) -> None:
        super().__init__(parts, clock)
        self._client, self._staffed_at = client, time.monotonic()
        self._futures: list[Any] = []
        self._deal_for(self._threads())

    def ask(self, request: Request) -> dict[int, Reply]:
        if (threads := self._threads()) >= GROWTH * self.width:
            self._deal_for(threads)
        return super().ask(request)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the client may have been closed
            super().close()
        self._futures = []

    def _deal_for(self, threads: int) -> None:
        self.width = max(threads, 1)
        self._deal(TASKS_PER_THREAD * self.width)
        packed = [share.pack() for share in self._shares]
        self._warm_up()
        # Dask spreads tasks of different groups evenly, but gives those of one group to whoever is quickest.
        # Naming the workers is no way: if all of them are lost, the tasks wait for them for ever.
        keys = [(f"share-{uuid.uuid4().hex}", 0) for _ in packed]
        with warnings.catch_warnings():  # Dask would have us scatter, which it cannot repeat after a loss
            warnings.filterwarnings("ignore", "Sending large graph")
            self._futures = self._client.map(Share, [None] * len(packed), packed, key=keys)

    def _warm_up(self) -> None:
        imports = [self._run(_imported, workers=[worker]) for worker in self._client.nthreads()]
        for late in concurrent.futures.wait(imports, min(WARM_UP, self._clock.allowance)).not_done:
            late.cancel()

    def _submit(self, share: int, request: Request) -> Any:
        return self._run(Share.answer, self._futures[share], _Sealed(request))

    def _run(self, *task: Any, **options: Any) -> concurrent.futures.Future[Any]:
        """A future that can be polled. Dask's own drops the transfer of its result at each timeout."""
        import asyncio

        future = self._client.submit(*task, pure=False, **options)
        return asyncio.run_coroutine_threadsafe(_result_of(future), self._client.loop.asyncio_loop)

    def _threads(self) -> int:
        if threads := sum(self._client.nthreads().values()):
            self._staffed_at = time.monotonic()
        return threads

    def _look_after_workers(self) -> None:
        if not self._threads():
            self._clock.check()
            if time.monotonic() - self._staffed_at > LONGEST_VACANCY:
                raise RuntimeError(f"the cluster has had no worker for {LONGEST_VACANCY:g} s")


async def _result_of(future: Any) -> Any:
    return await future


def _imported() -> None:
    """A task that does nothing, but makes its worker import the library."""


class _Sealed:
    """A request that Dask does not search for futures, which would take as long as many a part."""

    def __init__(self, request: Request) -> None:
        self._request = request

    def __iter__(self) -> Any:
        return iter(self._request)
