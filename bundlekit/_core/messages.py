"""Lines for the logger `bundlekit`, and for standard output."""

import inspect
import itertools
import logging
import sys
import traceback

from bundlekit._core.result import Record

logger = logging.getLogger("bundlekit")


def say(line: str, verbose: int) -> None:
    """Log the line, and print it if `verbose`."""
    log(line, None, verbose)
    if verbose:
        print(line, flush=True)


def log(line: str, record: Record | None, printed: int) -> None:
    """A line that is `printed` is not logged to the same screen as well. Importing PyPSA would have it so."""
    handlers = [*logger.handlers, *logging.getLogger().handlers] if printed else []
    if not (handlers and all(map(_shares_the_screen, handlers))):
        logger.info("%s", line, extra={"step": record})


def _shares_the_screen(handler: logging.Handler) -> bool:
    stream = getattr(handler, "stream", None)
    shown = "ipykernel" in sys.modules or all(
        getattr(each, "isatty", bool)() for each in (stream, sys.stdout)
    )
    return stream is sys.stdout or (stream is sys.stderr and shown)


def levels_to_caller() -> int:
    """The `stacklevel` that puts a warning on the first line outside this package."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    ours = itertools.takewhile(
        lambda frame: frame.f_globals.get("__name__", "").startswith("bundlekit."), frames
    )
    return len(list(ours))
