"""How functions are compiled. Importing this module imports numba, so import it late."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache its code on disk."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def subroutine(function: F) -> F:
    """Make a function callable from kernels. It gets no Python wrapper, which shortens compilation."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


@contextlib.contextmanager
def announce_compilation(message: str) -> Iterator[None]:
    """Print `message` on a terminal if the block compiles something, rather than loading it."""
    pending = [message] if sys.stderr is not None and sys.stderr.isatty() else []

    def on_start(self: object, event: object) -> None:
        if pending:
            print(pending.pop(), file=sys.stderr, flush=True)

    listener = type("Announcer", (event.Listener,), {"on_start": on_start, "on_end": lambda *_: None})
    with event.install_listener("numba:compile", listener()):
        yield
