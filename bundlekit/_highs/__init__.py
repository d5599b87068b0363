"""The one door to HiGHS. Programs go in in the caller's units, and only what has been checked comes out."""

from bundlekit._highs.analysis import conflict, is_bounded, steepest_ray
from bundlekit._highs.lp import LP, Glance
from bundlekit._highs.mip import MIP
from bundlekit._highs.outcome import Outcome, Verdict
from bundlekit._highs.session import Basis, basis_from_codes, codes_of, nonbasic_values

__all__ = [
    "LP",
    "MIP",
    "Basis",
    "Glance",
    "Outcome",
    "Verdict",
    "basis_from_codes",
    "codes_of",
    "conflict",
    "is_bounded",
    "nonbasic_values",
    "steepest_ray",
]
