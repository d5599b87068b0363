"""Getting compiled kernels without waiting for them.

Whoever finds that they are not in numba's cache starts `bundlekit compile` in the background, and makes do
with a general solver until they are. A lock file lets one process compile for all.
"""

import atexit
import contextlib
import functools
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

#: A process that waits for the kernels looks into the cache this often, in seconds.
POLL = 1.0
#: If nobody else can compile them, it does so itself once it has done without for this many seconds.
PATIENCE = 15.0
#: A process that holds the lock for longer than this is taken to hang.
LONGEST_WAIT = 300.0


class Kernels:
    """Kernels that are loaded together, by a `warm_up` that calls each of them.

    A process that has to do without them for long compiles them itself, but not if they are `dispensable`.
    """

    def __init__(self, warm_up: Callable[[], None], *, dispensable: bool = False) -> None:
        self._warm_up, self._loaded, self._dispensable = warm_up, False, dispensable
        self._next_look, self._last_asked, self._done_without = 0.0, -math.inf, 0.0

    def ready(self) -> bool:
        """Whether they can be called now. If not, they are on their way, unless numba is switched off."""
        if self._loaded:
            return True
        if is_disabled():
            return False
        now = time.monotonic()
        self._done_without += min(now - self._last_asked, POLL)
        self._last_asked = now
        if now >= self._next_look and not self._load():
            self._next_look = time.monotonic() + POLL
            if not _is_being_compiled() and self._done_without > PATIENCE and not self._dispensable:
                self.wait()
        return self._loaded

    def wait(self) -> None:
        """Load them, after compiling them here unless another process is at it."""
        if self._loaded or is_disabled() or self._load():
            return
        if sys.stderr is not None and sys.stderr.isatty():
            print("bundlekit: compiling the solvers, which happens once", file=sys.stderr, flush=True)
        with lock(LONGEST_WAIT):
            self._warm_up()
        self._loaded = True

    def _load(self) -> bool:
        from bundlekit._core import jit

        def refuse() -> None:
            raise jit.NotCached

        with contextlib.suppress(jit.NotCached), jit.before_compiling(refuse):
            self._warm_up()
            self._loaded = True
        return self._loaded


def is_disabled() -> bool:
    from bundlekit._core import jit

    return jit.is_disabled()


@functools.cache
def cache_folder() -> str | None:
    from bundlekit._core import jit

    return jit.cache_folder()


@contextlib.contextmanager
def lock(seconds: float) -> Iterator[bool]:
    """Yields False if another process has held it all this time. The system frees it when its holder dies."""
    with contextlib.ExitStack() as held:
        free = True
        if folder := cache_folder():
            import filelock

            try:
                held.enter_context(_lock_in(folder).acquire(seconds))
            except filelock.Timeout:
                free = False
            except (OSError, NotImplementedError):  # a file system without locks
                pass
        yield free


@functools.cache
def _lock_in(folder: str) -> Any:
    import filelock

    return filelock.FileLock(Path(folder) / "compiling.lock")


_compiler: list[threading.Thread] = []


def _is_being_compiled() -> bool:
    """Whether another process is compiling. The first call starts one if none is."""
    if not cache_folder():
        return False
    if _compiler and _compiler[0].is_alive():
        return True
    with lock(0.0) as free:
        if not free:
            return True
    if _compiler or not sys.executable or getattr(sys, "frozen", False):
        return False
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path[1:]])
    }
    try:
        # It has no terminal and no share in our output, so it neither gets Ctrl-C nor keeps a reader waiting.
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bundlekit", "compile", "--in-background"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )
    except OSError:
        _compiler.append(threading.Thread())
        return False
    _compiler.append(threading.Thread(target=process.wait, daemon=True))
    _compiler[0].start()
    atexit.register(_let_finish, process)
    return True


def _let_finish(process: "subprocess.Popen[bytes]") -> None:
    """A short script would otherwise never get its kernels."""
    assert process.stdin
    with contextlib.suppress(OSError), process.stdin:
        process.stdin.write(b"\n")


def end_if_caller_is_killed() -> None:
    """For the process in the background, whose input then ends without a word."""

    def watch() -> None:
        if not os.read(0, 1):
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
