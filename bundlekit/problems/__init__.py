"""Test problems: convex and nonconvex functions, and Lagrangian duals of what `bundlekit.formats` reads."""

from bundlekit.problems._suite import CONIC_BUNDLE_CALLS, suite
from bundlekit.problems.classical import (
    badguy,
    chained_cb3,
    chained_lq,
    goffin,
    l1hilb,
    maxl,
    maxq,
    maxquad,
    mxhilb,
    tr48,
)
from bundlekit.problems.lagrangian import assignment_dual, held_karp, set_cover_dual
from bundlekit.problems.nonconvex import (
    active_faces,
    brown_2,
    chained_crescent_1,
    chained_crescent_2,
    chained_mifflin_2,
    crescent,
    ferrier,
    mifflin_2,
    nonsmooth_rosenbrock,
)
from bundlekit.problems.problem import Problem

__all__ = [
    "CONIC_BUNDLE_CALLS",
    "Problem",
    "active_faces",
    "assignment_dual",
    "badguy",
    "brown_2",
    "chained_cb3",
    "chained_crescent_1",
    "chained_crescent_2",
    "chained_lq",
    "chained_mifflin_2",
    "crescent",
    "ferrier",
    "goffin",
    "held_karp",
    "l1hilb",
    "maxl",
    "maxq",
    "maxquad",
    "mifflin_2",
    "mxhilb",
    "nonsmooth_rosenbrock",
    "set_cover_dual",
    "suite",
    "tr48",
]
