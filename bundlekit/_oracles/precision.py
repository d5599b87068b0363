"""Noticing that an oracle computes in less than double precision."""

import math
from typing import Any

import numpy as np

from bundlekit._core.numerics import Array

#: A computed value is taken to be off by up to this many times the machine epsilon of its type.
EPSILONS = 2.0
SINGLE = EPSILONS * 2.0**-23
#: Digits alone give single precision away after this many telling values, and no other.
TELLING_VALUES = 3


def rounding_of(value: Any, slope: Any) -> float:
    """The relative error that the types of an answer imply; zero for double precision and whole numbers.

    A slope of low precision beside a double value counts only if it has digits to lose.
    """
    if isinstance(value, float) and type(slope) is np.ndarray and slope.itemsize == 8:
        return 0.0
    if (rounding := _by_type(value)) or not (rounding := _by_type(slope)):
        return rounding
    entries = np.asarray(slope.data if hasattr(slope, "tocoo") else slope, dtype=float)
    return rounding if (np.frexp(entries)[0] * (2.0**-6 / rounding) % 1.0).any() else 0.0


def evidence_of(value: float, slope: Array, point: Array) -> int:
    """What an answer's digits say about single precision that was converted to double before we saw it.

    It is −1 if the value has more than 24 bits; 1 if it fills them, although its terms have many more or its
    slope just as many; and otherwise 0.
    """
    if (fraction := math.frexp(value)[0]) * 2.0**24 % 1.0:
        return -1
    if not fraction * 2.0**16 % 1.0:
        return 0
    fractions = np.frexp(slope[slope != slope.round()])[0]
    single_slope = not (fractions * 2.0**24 % 1.0).any() and (fractions * 2.0**16 % 1.0).any()
    return int(single_slope or math.frexp(float(slope @ point))[0] * 2.0**36 % 1.0 > 0.0)


def _by_type(given: Any) -> float:
    if isinstance(given, list | tuple):
        return _by_type(given[0]) if given else 0.0
    name = str(getattr(given, "dtype", "")).rpartition(".")[2]  # PyTorch's names begin with its own
    return {"float32": SINGLE, "float16": EPSILONS * 2.0**-10, "bfloat16": EPSILONS * 2.0**-7}.get(name, 0.0)
