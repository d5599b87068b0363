"""The one door to HiGHS. Programs go in in the caller's units, and only what has been checked comes out."""

from bundlekit._highs.analysis import conflict, is_bounded, steepest_ray
from bundlekit._highs.lp import LP, Glance
from bundlekit._highs.mip import FROM_GOOD_START, MIP
from bundlekit._highs.outcome import Outcome, Verdict, end_unless_solved
from bundlekit._highs.session import (
    AT_LOWER,
    BASIC,
    Basis,
    basis_from_codes,
    codes_of,
    nonbasic_values,
)

__all__ = [
    "AT_LOWER",
    "BASIC",
    "FROM_GOOD_START",
    "LP",
    "MIP",
    "Basis",
    "Glance",
    "Outcome",
    "Verdict",
    "basis_from_codes",
    "codes_of",
    "conflict",
    "end_unless_solved",
    "is_bounded",
    "nonbasic_values",
    "steepest_ray",
]
