"""Letting Ctrl-C through a long solve of HiGHS.

Python handles a signal only while it runs, so HiGHS has to call back. But HiGHS swallows an exception that
is raised in a callback. So the exception is held, the solve is asked to stop, and then it is raised.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

#: The signals whose handlers commonly raise.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


@contextlib.contextmanager
def interruptible(highs: Any) -> Iterator[None]:
    """Around `highs.run()`."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []
    handlers = {number: own for number in _SIGNALS if callable(own := signal.getsignal(number))}

    def hold(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)

    def poll(event: Any) -> None:
        if raised:
            event.interrupt()

    try:
        with contextlib.ExitStack() as undo:
            for number, handler in handlers.items():
                undo.callback(signal.signal, number, handler)
                signal.signal(number, hold)
            for source in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
                source.subscribe(poll)
                undo.callback(source.unsubscribe, poll)
            yield
    finally:
        if raised:
            raise raised[0] from None
