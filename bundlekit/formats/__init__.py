"""Readers for the files of solvers and of public problem collections, and a writer for SMPS."""

from bundlekit._programs.block import BlockProgram
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats.dec import read_mps
from bundlekit.formats.detect import read
from bundlekit.formats.orlib import Assignment, SetCover, read_assignment, read_set_cover
from bundlekit.formats.pglib import Renewable, Thermal, UnitCommitment, read_pglib
from bundlekit.formats.smps._writer import write_smps
from bundlekit.formats.smps.files import read_smps
from bundlekit.formats.text import FormatError
from bundlekit.formats.tsplib import TravellingSalesman, read_tsplib

__all__ = [
    "Assignment",
    "BlockProgram",
    "FormatError",
    "Renewable",
    "SetCover",
    "StochasticProgram",
    "Thermal",
    "TravellingSalesman",
    "UnitCommitment",
    "read",
    "read_assignment",
    "read_mps",
    "read_pglib",
    "read_set_cover",
    "read_smps",
    "read_tsplib",
    "write_smps",
]
