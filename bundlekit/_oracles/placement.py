"""Choosing where parts are evaluated."""

import concurrent.futures
import contextlib
from collections.abc import Sequence
from typing import Any

from bundlekit._core.clock import Clock
from bundlekit._core.threads import one_blas_thread
from bundlekit._oracles.part import Part
from bundlekit._oracles.pools import InProcess, OnDask, OnExecutor, Pool
from bundlekit._oracles.workers import Workers, pool_on


def open_pool(
    parts: Sequence[Part], workers: int, executor: Any, clock: Clock, at_end: contextlib.ExitStack
) -> Pool:
    """The `clock` is the run's. What has to be undone when the run ends is left to `at_end`."""
    if executor is not None and workers > 1:
        raise ValueError("give either workers or executor, not both")
    if workers > 1 and len(parts) > 1:
        executor = at_end.enter_context(Workers(min(workers, len(parts))))
    pool: Pool
    if executor is None:
        pool = InProcess(parts)
    elif isinstance(executor, Workers):
        pool = pool_on(executor, parts, clock)
    elif hasattr(executor, "submit") and hasattr(executor, "nthreads"):
        pool = OnDask(parts, clock, executor)
    elif isinstance(executor, concurrent.futures.Executor):
        pool = OnExecutor(parts, clock, executor)
    else:
        kinds = "Workers, a concurrent.futures.Executor or a Dask client"
        raise TypeError(f"executor must be {kinds}, not {executor!r}")
    at_end.callback(pool.close)
    if isinstance(executor, Workers):  # the master's spinning threads would take cores from them
        at_end.enter_context(one_blas_thread())
    return pool
