"""From a run's objects to JSON and bytes, and back. Only the schema's classes can come out of a file.

None, booleans, integers, finite floats and strings stand for themselves. Anything else is a list of a tag,
a serial number and the contents; `["same", serial]` repeats an object, since the loop compares some by
identity.
"""

import collections
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bundlekit._checkpoints import schema

_SEQUENCES: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_SPARSE = [f"{layout}_{style}" for layout in ("csr", "csc", "coo") for style in ("array", "matrix")]
_GENERATORS = "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"


class Encoder:
    """Call it on a value to get its tree.

    Attributes:
        data: The arrays' bytes, in order.
    """

    def __init__(self) -> None:
        self.data: list[Any] = []
        self._size = 0
        self._seen: dict[int, tuple[int, object]] = {}  # holding an object keeps its id from being reused

    def __call__(self, value: Any) -> Any:
        if type(value) in (type(None), bool, int, str) or (type(value) is float and math.isfinite(value)):
            return value
        if id(value) in self._seen:
            return ["same", self._seen[id(value)][0]]
        tag, *contents = self._contents(value)
        self._seen[id(value)] = len(self._seen), value
        return [tag, len(self._seen) - 1, *contents]

    def _contents(self, value: Any) -> list[Any]:
        kind, name = type(value), type(value).__name__
        if kind in (float, complex):
            return [name, repr(value)]
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
            return ["array" if kind is np.ndarray else "scalar", *self._array(np.asarray(value))]
        if kind is _SEQUENCES.get(name):
            return [name, *map(self, value)]
        if kind is dict:
            return [name, *([self(key), self(entry)] for key, entry in value.items())]
        if kind is collections.deque:
            return [name, value.maxlen, *map(self, value)]
        for tag, (stored, keys) in schema.RECORDS.items():
            if kind is stored:
                return [tag, {key: self(entry) for key, entry in schema.fields_of(value, keys).items()}]
        if kind is np.random.Generator:
            return [name, self(value.bit_generator.state)]
        if hasattr(value, "tocsr"):
            matrix = value if name in _SPARSE else value.tocsr()
            parts = (
                (matrix.data, matrix.coords)
                if matrix.format == "coo"
                else (matrix.data, matrix.indices, matrix.indptr)
            )
            return [type(matrix).__name__, self(parts), list(map(int, matrix.shape))]
        raise TypeError(f"a value of type {name}")

    def _array(self, array: Any) -> list[Any]:
        order: Any = "F" if np.isfortran(array) else "C"  # products round differently in the two
        self.data.append(array.ravel(order).view(np.uint8))
        self._size += array.nbytes
        return [array.dtype.str, array.shape, order, self._size - array.nbytes]


class Decoder:
    """Call it on a tree to get its value."""

    def __init__(self, data: memoryview, instance: Callable[..., Any] = schema.instance) -> None:
        self._data, self._instance = data, instance
        self._made: dict[int, Any] = {}

    def __call__(self, tree: Any) -> Any:
        if not isinstance(tree, list):
            return tree
        tag, serial, *contents = tree
        if tag != "same":
            self._made[serial] = self._make(tag, contents)
        return self._made[serial]

    def _make(self, tag: str, contents: list[Any]) -> Any:
        if tag in ("float", "complex"):
            return (float if tag == "float" else complex)(contents[0])
        if tag in ("array", "scalar"):
            kind, shape, order, offset = contents
            array = (
                np.frombuffer(self._data, kind, math.prod(shape), offset).copy().reshape(shape, order=order)
            )
            return array if tag == "array" else array[()]
        if tag in _SEQUENCES:
            return _SEQUENCES[tag](map(self, contents))
        if tag == "dict":
            return {self(key): self(entry) for key, entry in contents}
        if tag == "deque":
            return collections.deque(map(self, contents[1:]), contents[0])
        if tag == "Generator":
            return _generator(self(contents[0]))
        if tag in _SPARSE:
            from scipy import sparse

            return getattr(sparse, tag)(self(contents[0]), shape=tuple(contents[1]))
        return self._instance(tag, {field: self(entry) for field, entry in contents[0].items()})


def _generator(state: dict[str, Any]) -> np.random.Generator:
    bits = {name: getattr(np.random, name) for name in _GENERATORS}[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)
