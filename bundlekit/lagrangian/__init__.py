"""Lagrangian relaxation of integer programs: state the program and its linking rows, and get a bound."""

from bundlekit.decomposition import Block
from bundlekit.lagrangian.arrays import from_arrays
from bundlekit.lagrangian.commitment import Commitment, commit_units
from bundlekit.lagrangian.interface import find_blocks, fix_and_solve, solve
from bundlekit.lagrangian.solution import Solution

__all__ = [
    "Block",
    "Commitment",
    "Solution",
    "commit_units",
    "find_blocks",
    "fix_and_solve",
    "from_arrays",
    "solve",
]
