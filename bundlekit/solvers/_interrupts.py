"""Letting Ctrl-C through a long solve of HiGHS.

Python handles a signal only while it runs, so HiGHS has to call back. But HiGHS swallows an exception that
is raised in a callback. So the exception is held, the solve is asked to stop, and then it is raised.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from bundlekit._core.clock import OutOfTime

#: The signals whose handlers commonly raise.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]
_thread = threading.local()


def stop_on(event: threading.Event) -> None:
    """Have this thread's solves end with `OutOfTime` once the event is set, since no signal reaches them."""
    _thread.stop = event


@contextlib.contextmanager
def interruptible(highs: Any) -> Iterator[None]:
    """Around `highs.run()`."""
    is_main, stop = threading.current_thread() is threading.main_thread(), getattr(_thread, "stop", None)
    if not (is_main or stop):
        yield
        return
    raised: list[BaseException] = []
    handlers = {number: each for number in _SIGNALS if is_main and callable(each := signal.getsignal(number))}

    def hold(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)

    def poll(event: Any) -> None:
        if stop and stop.is_set():
            raised.append(OutOfTime())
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
