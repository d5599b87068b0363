"""Sharing out the cores.

NumPy and SciPy each bring a BLAS whose threads go on spinning after a call. On matrices of a master's size
the two slow each other down several times over, and they take cores from the workers.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")]
_VARIABLES += ["VECLIB_MAXIMUM_THREADS"]

_lock = threading.Lock()
# One entry for each caller, in any thread, that wants the limit now. The first holds the limit itself.
_holders: list[Any] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context or a decorator in which BLAS has one thread, since more slow down small matrices."""
    with _lock:
        _holders.append(None if _holders else _blas("scipy.linalg" in sys.modules).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


def environment_for_workers(count: int) -> dict[str, str]:
    """The caller's. Where that sets no number of threads, each worker gets its share of the cores."""
    import loky

    share = max(loky.cpu_count() // count, 1)
    if share > 1 and not _holders:  # a lower limit may have been set through threadpoolctl
        share = min([share, *(each["num_threads"] for each in _blas("scipy.linalg" in sys.modules).info())])
    return dict.fromkeys(_VARIABLES, str(callers_threads() or share)) | dict(os.environ)


def callers_threads() -> int | None:
    """OMP_NUM_THREADS, which most libraries follow unless they have a setting of their own."""
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    return int(given) if given.isdigit() else None


@functools.cache
def _blas(with_scipy: bool) -> Any:
    """The libraries that are loaded."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")
