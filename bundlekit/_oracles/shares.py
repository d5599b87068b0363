"""Parts that travel together to another process."""

import contextlib
import dis
import functools
import io
import pickle
import site
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

from bundlekit._core.clock import Clock
from bundlekit._core.numerics import Array
from bundlekit._oracles.part import Part
from bundlekit._oracles.reading import Reply

_registry_lock = threading.Lock()


class Request(NamedTuple):
    """The parts to evaluate, each with its target. No part is begun after so many `seconds`."""

    point: Array
    targets: dict[int, float]
    accuracy: float
    call: int
    seconds: float


class Share:
    """Some parts, by their places in the sum. A copy starts from the parts as they were first packed.

    So a part may build a solver that cannot be pickled, and still move on to another worker.
    """

    def __init__(self, parts: dict[int, Part] | None, packed: bytes | None = None) -> None:
        self._parts, self._packed = parts, packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Share, (None, self.pack())

    def pack(self) -> bytes:
        self._packed = self._packed or _by_value(self._parts)
        return self._packed

    def unpack(self) -> dict[int, Part]:
        self._parts = self._parts or _unpacked(self.pack())
        return self._parts

    def answer(self, request: Request) -> dict[int, Reply]:
        point, targets, accuracy, call, seconds = request
        parts, clock, replies = self.unpack(), Clock(seconds), {}
        for index, target in targets.items():
            clock.check()
            replies[index] = parts[index].ask(point, target, accuracy, call)
        return replies


def _by_value(parts: Any) -> bytes:
    """With the caller's code and its globals as they are now, since a new import would lose both."""
    import cloudpickle

    modules, imported = _callers_modules(), {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, types.FunctionType) and value.__module__ in (*modules, "__main__"):
                imported.update({name: modules[name] for name in _imports(value.__code__) if name in modules})
            return super().reducer_override(value)

    stream = io.BytesIO()
    pickler = Pickler(stream)
    try:
        with _registered(modules):
            pickler.dump(parts)
            sent: dict[str, Any] = {}
            while sent.keys() != imported.keys():
                pickler.dump(sent := dict(imported))
            pickler.dump(None)
    except Exception as error:
        raise TypeError(
            f"the parts cannot be sent to another process ({error}); create that object inside the part "
            "at its first call, or pass a ThreadPoolExecutor as executor="
        ) from error
    return stream.getvalue()


def _unpacked(packed: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    parts = unpickler.load()
    for modules in iter(unpickler.load, None):  # those that a function imports when it is called
        sys.modules.update(modules)
    return parts


def _imports(code: types.CodeType) -> Iterator[str]:
    package = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            package = instruction.argval
            yield from (package, package.partition(".")[0])
        elif instruction.opname == "IMPORT_FROM":
            yield f"{package}.{instruction.argval}"
        elif isinstance(instruction.argval, types.CodeType):
            yield from _imports(instruction.argval)


@contextlib.contextmanager
def _registered(modules: dict[str, types.ModuleType]) -> Iterator[None]:
    import cloudpickle

    with _registry_lock, contextlib.ExitStack() as undo:
        for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(modules[name])
            undo.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        yield


def _callers_modules() -> dict[str, types.ModuleType]:
    """The loaded ones that are not installed. A package with compiled code counts as installed."""
    files = {
        name: path
        for name, module in list(sys.modules.items())
        if type(module) is types.ModuleType and module.__name__ == name
        if isinstance(path := vars(module).get("__file__"), str) and not path.startswith(_library_folders())
    }
    libraries = {"bundlekit", "__main__"} | {
        name.partition(".")[0] for name, path in files.items() if not path.endswith(".py")
    }
    return {name: sys.modules[name] for name in files if name.partition(".")[0] not in libraries}


@functools.cache
def _library_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
