"""Stabilised Benders decomposition of a linear model from PyPSA, linopy, Pyomo, a file or arrays."""

from bundlekit.benders.arrays import from_arrays
from bundlekit.benders.interface import Solution, solve

__all__ = ["Solution", "from_arrays", "solve"]
