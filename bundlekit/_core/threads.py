"""Keeping BLAS to one thread.

NumPy and SciPy each bring a BLAS whose threads go on spinning after a call. On matrices of a master's size
the two slow each other down several times over, and they take cores from the workers.
"""

import contextlib
import functools
import os
import re
import sys
import threading
from collections.abc import Iterator
from typing import Any

_BLAS = re.compile("blas|blis|mkl|lapack|accelerate", re.IGNORECASE)
_lock = threading.Lock()
# One entry for each caller, in any thread, that wants the limit now. The first holds the limit itself.
_holders: list[Any] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    with _lock:
        _holders.append(None if _holders else _libraries("scipy.linalg" in sys.modules).limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """Those that are loaded."""
    import threadpoolctl

    class ByName(threadpoolctl.ThreadpoolController):  # type: ignore[misc]
        """Resolving the links of the 300 libraries that PyPSA loads would take as long as several steps.

        If threadpoolctl drops this hook, it only looks at them all again.
        """

        def _make_controller_from_path(self, filepath: str) -> None:
            if _BLAS.search(os.path.basename(filepath)):
                super()._make_controller_from_path(filepath)

    return ByName().select(user_api="blas")
