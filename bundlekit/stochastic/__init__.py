"""Stochastic linear and integer programs, from SMPS files or from arrays."""

from bundlekit.stochastic.arrays import from_arrays
from bundlekit.stochastic.interface import solve
from bundlekit.stochastic.risk import CVaRLimit, MeanCVaR
from bundlekit.stochastic.solution import Estimate, Solution

__all__ = ["CVaRLimit", "Estimate", "MeanCVaR", "Solution", "from_arrays", "solve"]
