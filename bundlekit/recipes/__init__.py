"""Named methods. A recipe picks six components and holds no logic."""

from bundlekit.recipes.additive import disaggregate_proximal
from bundlekit.recipes.default import auto
from bundlekit.recipes.exact import (
    doubly_stabilized,
    doubly_stabilized_lp,
    kelley,
    level,
    proximal,
    proximal_quasi_newton,
    trust_region,
)
from bundlekit.recipes.inexact import (
    exact_penalty,
    incremental_proximal,
    inexact_level,
    inexact_proximal,
    on_demand_level,
    partially_inexact_proximal,
)
from bundlekit.recipes.integer import branch_and_cut
from bundlekit.recipes.moving_center import accelerated_proximal, centered_level, classical_level
from bundlekit.recipes.nonconvex import nonconvex_doubly_stabilized, nonconvex_level, nonconvex_proximal
from bundlekit.recipes.structured import difference_of_convex, spectral
from bundlekit.recipes.two_oracle import two_oracle_kelley, two_oracle_level

__all__ = [
    "accelerated_proximal",
    "auto",
    "branch_and_cut",
    "centered_level",
    "classical_level",
    "difference_of_convex",
    "disaggregate_proximal",
    "doubly_stabilized",
    "doubly_stabilized_lp",
    "exact_penalty",
    "incremental_proximal",
    "inexact_level",
    "inexact_proximal",
    "kelley",
    "level",
    "nonconvex_doubly_stabilized",
    "nonconvex_level",
    "nonconvex_proximal",
    "on_demand_level",
    "partially_inexact_proximal",
    "proximal",
    "proximal_quasi_newton",
    "spectral",
    "trust_region",
    "two_oracle_kelley",
    "two_oracle_level",
]
