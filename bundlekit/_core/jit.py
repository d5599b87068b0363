"""How functions are compiled. Importing this module imports numba, so import it late."""

import contextlib
import functools
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from (bundlekit\S*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: F, *helpers: Callable[..., Any]) -> F:
    """Compile a function that Python calls, and cache its code on disk. It may call the plain `helpers`."""
    for helper in helpers:
        subroutine(helper)
    # numba looks for changes only in the kernel's own file, but it names the cache after the kernel.
    function.__qualname__ = f"{function.__name__}_{_version_of(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it can write to
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


@functools.cache
def _version_of(module: str) -> str:
    """A digest of the module's source, and of all our modules that it imports, directly or not."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        path = _PACKAGE.parent / (name := waiting.pop()).replace(".", "/")
        for file in path.with_suffix(".py"), path / "__init__.py":
            if name not in sources and file.is_file():
                sources[name] = file.read_bytes()
                for origin, names in _IMPORT.findall(sources[name].decode()):
                    waiting += [origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:12]


def is_disabled() -> bool:
    """Whether `NUMBA_DISABLE_JIT` is set."""
    return bool(vars(numba.config)["DISABLE_JIT"])


def subroutine(function: F) -> F:
    """Make a function callable from kernels. It gets no Python wrapper, which shortens compilation."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def lean_subroutine(function: F) -> F:
    """A `subroutine` that makes no array. It counts no references, which can take most of a short loop."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function))


class NotCached(Exception):
    """A kernel would have to be compiled."""


@contextlib.contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` whenever this thread is about to compile something, rather than load it."""
    thread = threading.get_ident()

    def on_start(self: object, event: object) -> None:
        if threading.get_ident() == thread:
            action()

    listener = type("Watcher", (event.Listener,), {"on_start": on_start, "on_end": lambda *_: None})
    with event.install_listener("numba:compile", listener()):
        yield


def cache_folder() -> str | None:
    """Where the kernels of this folder go; None if numba can write nowhere."""
    return cast(Any, kernel(_nothing)).stats.cache_path


def _nothing() -> None:
    """Never compiled: it only shows where numba would keep it."""
