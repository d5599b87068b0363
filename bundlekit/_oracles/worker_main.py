"""What a worker process runs: it takes tasks from its standard input, and replies on its standard output."""

import contextlib
import ctypes
import importlib
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from typing import Any

#: Whatever comes before this line, such as a banner of Python's start-up, is no reply.
GREETING = b"bundlekit worker\n"

_held: list[Any] = []


def serve() -> None:
    _end_with(caller=int(sys.argv[1]))
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a part prints must not get among the replies
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        replies.write(b"\n" + GREETING)
        replies.flush()
        while True:
            pickle.dump(_reply_to(pickle.load(tasks)), replies)
            sys.stdout.flush()
            replies.flush()
    os._exit(0)


def preload(path: list[str], modules: list[str]) -> None:
    sys.path[:] = path
    for name in modules:
        importlib.import_module(name)


def hold(share: Any, folder: str, path: list[str]) -> None:
    """Keep a run's parts, and go where the caller is. They may take over what the last run's have built."""
    _held.insert(0, share)
    try:
        sys.path[:] = path
        os.chdir(folder)
        share.unpack()
    finally:
        del _held[1:]


def answer(request: Any) -> Any:
    return _held[0].answer(request)


def _reply_to(message: bytes) -> bytes:
    import cloudpickle

    try:
        function, arguments = pickle.loads(message)
        return cloudpickle.dumps(function(*arguments))
    except Exception as error:
        error.add_note("In the worker:\n" + "".join(traceback.format_exception(error.__cause__ or error)))
        try:
            return cloudpickle.dumps(error)
        except Exception:
            return pickle.dumps(RuntimeError(repr(error)))


def _end_with(caller: int) -> None:
    """On Linux the kernel sees to it, even while a part holds the interpreter or the process is suspended."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(1.0)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
