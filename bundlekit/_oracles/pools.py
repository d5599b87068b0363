"""Where parts are evaluated: in this process, or through the caller's executor or Dask client."""

import abc
import collections
import concurrent.futures
import math
import os
import pickle
import threading
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.errors import EndOfRun, OracleError

#: An executor gets this many tasks for each of its workers, so that it can even out their loads.
TASKS_PER_WORKER = 4
#: A worker keeps the parts of this many runs.
RUNS_KEPT = 4
#: After one miss the next task may well reach a worker that has the share. It is sent again after so many.
MISSES = 3


class Askable(Protocol):
    """A part of a sum, or an application's subproblem, whose `point` says more than where to solve it."""

    def ask(self, point: Any, target: float, accuracy: float, call: int) -> Any: ...


class Request(NamedTuple):
    """The parts to evaluate, each with its target."""

    point: Any
    targets: dict[int, float]
    accuracy: float
    call: int
    #: No part is begun after this many seconds.
    seconds: float


class Share:
    """Parts that travel together. They are pickled by value, so closures and lambdas can travel too."""

    def __init__(self, parts: dict[int, Askable]) -> None:
        self.parts = parts

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.pack(),)

    def pack(self) -> bytes:
        import cloudpickle

        try:
            return cloudpickle.dumps(self.parts)
        except Exception as error:
            raise TypeError(
                f"the parts cannot be sent to another process ({error}); create that object inside the part "
                "at its first call, or pass a ThreadPoolExecutor as executor="
            ) from error

    def answer(self, request: Request) -> dict[int, Any]:
        point, targets, accuracy, call, seconds = request
        clock, replies = Clock(seconds), {}
        for index, target in targets.items():
            clock.check()
            replies[index] = self.parts[index].ask(point, target, accuracy, call)
        return replies


def _unpack(packed: bytes) -> Share:
    return Share(pickle.loads(packed))


class Pool(abc.ABC):
    """Answers requests. Replies are keyed by part, so the order in which they arrive cannot matter.

    Attributes:
        width: How many parts it can evaluate at once.
    """

    width = 1

    @abc.abstractmethod
    def ask(self, request: Request) -> dict[int, Any]: ...

    def close(self) -> None:  # noqa: B027
        """Release what the run holds."""


class InProcess(Pool):
    def __init__(self, parts: Sequence[Askable]) -> None:
        self._share = Share(dict(enumerate(parts)))

    def ask(self, request: Request) -> dict[int, Any]:
        return self._share.answer(request)


class Prefetcher(abc.ABC):
    """An application's oracle that has a pool of its own, and wants to see each batch before its parts do."""

    width = 1

    @abc.abstractmethod
    def prefetch(self, request: Request) -> None: ...

    def for_coarse_oracle(self) -> "Prefetcher":
        """The same, with the roughest answers. The coarse oracle's parts match the fine one's."""
        return _Roughly(self)


class _Roughly(Prefetcher):
    def __init__(self, fine: Prefetcher) -> None:
        self._fine = fine

    def prefetch(self, request: Request) -> None:
        self._fine.prefetch(request._replace(targets=dict.fromkeys(request.targets, -math.inf)))


class Prefetching(InProcess):
    def __init__(self, parts: Sequence[Askable], prefetcher: Prefetcher) -> None:
        super().__init__(parts)
        self._prefetcher, self.width = prefetcher, prefetcher.width

    def ask(self, request: Request) -> dict[int, Any]:
        self._prefetcher.prefetch(request)
        return super().ask(request._replace(seconds=math.inf))


class SharedOut(Pool):
    """Part i belongs to share i mod the number of shares, so a run of neighbours spreads evenly."""

    def __init__(self, parts: Sequence[Askable], width: int, count: int) -> None:
        count, self.width = min(count, len(parts)), width
        self._shares = [Share({i: parts[i] for i in range(k, len(parts), count)}) for k in range(count)]
        self._pending: dict[int, Any] = {}

    @abc.abstractmethod
    def _submit(self, share: int, request: Request) -> Any:
        """A future for the share's replies."""

    def _collect(self, share: int, request: Request) -> dict[int, Any]:
        return self._pending[share].result()

    def ask(self, request: Request) -> dict[int, Any]:
        targets: dict[int, dict[int, float]] = collections.defaultdict(dict)
        for part, target in request.targets.items():
            targets[part % len(self._shares)][part] = target
        requests = {share: request._replace(targets=own) for share, own in targets.items()}
        replies: dict[int, Any] = {}
        try:
            for share, own in requests.items():
                self._pending[share] = self._submit(share, own)
            for share, own in requests.items():
                replies |= self._collect(share, own)
                del self._pending[share]
        except (EndOfRun, OracleError, OutOfTime):
            raise
        except Exception as error:
            raise OracleError(f"the workers failed at call {request.call}: {error}") from error
        return replies

    def close(self) -> None:
        for future in self._pending.values():
            future.cancel()


# In a worker: the shares that it has been sent, by run.
_held: dict[str, dict[int, Share]] = {}
_held_lock = threading.Lock()


def hold(run: str, index: int, share: Share | None) -> Share | None:
    """Keep the share for later tasks of the run; without one, look for it."""
    with _held_lock:
        _held[run] = shares = _held.pop(run, {})
        if len(_held) > RUNS_KEPT:
            del _held[next(iter(_held))]
        return shares.get(index) if share is None else shares.setdefault(index, share)


def release(run: str) -> None:
    with _held_lock:
        _held.pop(run, None)


def answer_held(run: str, index: int, share: Share | None, request: Request) -> dict[int, Any] | None:
    """The replies, or None if this worker has to be sent the share first."""
    share = hold(run, index, share)
    return None if share is None else share.answer(request)


class OnExecutor(SharedOut):
    """A task goes to any worker, so a share is sent along only after workers have said that they lack it."""

    def __init__(self, parts: Sequence[Askable], executor: concurrent.futures.Executor) -> None:
        width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        super().__init__(parts, width, TASKS_PER_WORKER * width)
        self._executor, self._run = executor, uuid.uuid4().hex
        self._sent: set[int] = set()

    def _submit(self, share: int, request: Request) -> Any:
        cargo = None if share in self._sent else self._shares[share]
        self._sent.add(share)
        return self._executor.submit(answer_held, self._run, share, cargo, request)

    def _collect(self, share: int, request: Request) -> dict[int, Any]:
        misses = 0
        while (replies := self._pending[share].result()) is None:
            if (misses := misses + 1) == MISSES:
                self._sent.discard(share)
            self._pending[share] = self._submit(share, request)
        return replies

    def close(self) -> None:
        super().close()
        release(self._run)


class OnDask(SharedOut):
    """Shares are scattered once, and Dask takes each task to its share."""

    def __init__(self, parts: Sequence[Askable], client: Any) -> None:
        width = max(sum(client.nthreads().values()), 1)
        super().__init__(parts, width, TASKS_PER_WORKER * width)
        self._client = client
        self._scattered = client.scatter(self._shares, hash=False)
        self._owners: dict[str, Any] = {}

    def ask(self, request: Request) -> dict[int, Any]:
        self._owners = self._client.who_has(self._scattered)  # a worker that retires hands its shares on
        return super().ask(request)

    def _submit(self, share: int, request: Request) -> Any:
        # Unless the task is tied to its share's worker, an idle one takes it, and a copy of the share too.
        held = self._scattered[share]
        owners = list(self._owners.get(held.key, ())) or None
        return self._client.submit(Share.answer, held, _Sealed(request), pure=False, workers=owners)

    def close(self) -> None:
        super().close()
        self._scattered = []


class _Sealed:
    """A request that Dask does not search for futures, which would take as long as many a part."""

    def __init__(self, request: Request) -> None:
        self._request = request

    def __iter__(self) -> Any:
        return iter(self._request)
