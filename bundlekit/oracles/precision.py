"""Noticing that an oracle computes in less than double precision."""

import math
from typing import Any

import numpy as np

from bundlekit.core.numerics import Array

#: A computed value is taken to be off by up to this many times the machine epsilon of its type.
EPSILONS = 2.0
SINGLE = EPSILONS * 2.0**-23
#: Digits alone give single precision away after this many telling values, and no other.
TELLING_VALUES = 3


def rounding_of(value: Any, slope: Any) -> float:
    """The relative error that the types of an answer imply; zero for double precision and whole numbers.

    A slope of low precision beside a double value counts only if it has digits to lose.
    """
    rounding = 0.0 if isinstance(value, float) else _by_type(value)
    if rounding or (type(slope) is np.ndarray and slope.itemsize == 8) or not (rounding := _by_type(slope)):
        return rounding
    entries = np.asarray(slope.data if hasattr(slope, "tocoo") else slope, dtype=float)
    return rounding if (np.frexp(entries)[0] * (2.0**-6 / rounding) % 1.0).any() else 0.0


class Digits:
    """Watches one oracle for values of single precision that were converted to double before we saw them."""

    def __init__(self) -> None:
        self.possible, self._telling = True, set[float]()

    def rounding(self, value: float, slope: Array, point: Array) -> float:
        """A value is telling if it fills 24 bits and no more, although its terms have many more."""
        self.possible = _fits(value, 24)
        wanted = self.possible and len(self._telling) < TELLING_VALUES
        if wanted and not _fits(value, 16) and not _fits(float(slope @ point), 36):
            self._telling.add(value)
        return SINGLE if self.possible and len(self._telling) >= TELLING_VALUES else 0.0


def _fits(value: float, bits: int) -> bool:
    return not math.frexp(value)[0] * 2.0**bits % 1.0


def _by_type(given: Any) -> float:
    if isinstance(given, list | tuple):
        return _by_type(given[0]) if given else 0.0
    name = str(getattr(given, "dtype", "")).rpartition(".")[2]  # PyTorch's names begin with its own
    return {"float32": SINGLE, "float16": EPSILONS * 2.0**-10, "bfloat16": EPSILONS * 2.0**-7}.get(name, 0.0)
