"""The step along a change of the multipliers, measured on the rows themselves and with the bounds."""

import math

from bundlekit._core.jit import subroutine
from bundlekit._core.numerics import Array

#: The share of the first-order decrease that a full step must achieve.
SUFFICIENT_DECREASE = 1e-4
#: The search ends once the derivative has fallen to this share of its first value.
FLAT_ENOUGH = 1e-3


@subroutine
def step_length(z: Array, dz: Array, d: Array, lower: Array, upper: Array, slope: float) -> float:
    """1 if the full step lowers ψ enough, else about the θ that minimises ψ(β + θδ).

    `dz` is the change in z along δ, `d` is clip(−z), and `slope` is the derivative of ψ at θ = 0.
    """
    excess = 0.0  # of ψ over its tangent, at θ = 1
    for i in range(z.size):
        wanted = -z[i] - dz[i]
        moved = min(max(wanted, lower[i]), upper[i])
        excess += (moved - d[i]) * (wanted - 0.5 * (moved + d[i]))
    if excess <= -(1.0 - SUFFICIENT_DECREASE) * slope:
        return 1.0
    left, right, theta = 0.0, 1.0, 1.0
    for _ in range(60):  # Newton's method on the piecewise linear derivative, inside a bracket
        derivative, curvature = slope, 0.0
        for i in range(z.size):
            wanted = -z[i] - theta * dz[i]
            derivative += dz[i] * (d[i] - min(max(wanted, lower[i]), upper[i]))
            curvature += dz[i] * dz[i] if lower[i] < wanted < upper[i] else 0.0
        if abs(derivative) <= -FLAT_ENOUGH * slope:
            return theta
        left, right = (theta, right) if derivative < 0.0 else (left, theta)
        theta -= derivative / curvature
        if not left < theta < right:  # after a ray the root can lie many orders of magnitude down
            theta = math.sqrt(left * right) if left > 0.0 else 1e-3 * right
    return left
