"""The outcome of one master problem."""

import math

import attrs

from bundlekit._core.numerics import Array


@attrs.define(eq=False)
class Step:
    """A trial point, and what solving for it has proven. Treat it as read-only.

    Every step, empty or not, certifies that for all feasible y

        f(y) ≥ center_value − aggregate_error + aggregate_subgradient · (y − center).

    Attributes:
        center: The centre x̂ from which the step was made.
        center_value: f(x̂).
        point: The trial point x⁺, inside the domain.
        predicted_decrease: v_τ, which is f(x̂) less the model's value at x⁺.
        aggregate_error: ê.
        aggregate_subgradient: ĝ, with the domain's share in it.
        aggregate_norm: ‖ĝ‖.
        weights: The multiplier of each cut, in the bundle's order, scaled to sum to one.
        t: The proximal parameter, or NaN.
        mu: The μ in x⁺ = x̂ − tμĝ, or NaN. With a metric d and another centre z, read x⁺ = z − tμĝ/d.
        depth: The level depth v_ℓ, or NaN.
        bound: A lower bound on the optimum that this solve proves, or −∞.
        empty: Whether the level set is empty, or too far away for floating point to reach. There is no
            trial point then, and `point` is the centre.
        multipliers: The Lagrange multiplier of each cut of `state.constraint.bundle`, which goes with the
            `weights`; None if there are none. The model's `interpret` sets them.
    """

    center: Array
    center_value: float
    point: Array
    predicted_decrease: float
    aggregate_error: float
    aggregate_subgradient: Array
    aggregate_norm: float
    weights: Array
    t: float = math.nan
    mu: float = math.nan
    depth: float = math.nan
    bound: float = -math.inf
    empty: bool = False
    multipliers: Array | None = None

    def error_at(self, point: Array, value: float) -> float:
        """How far the aggregate cut lies below `value` at `point`."""
        rise = float(self.aggregate_subgradient.dot(point - self.center))
        return (value - self.center_value) + self.aggregate_error - rise

    def towards(self, point: Array, predicted_decrease: float) -> "Step":
        """The step with another feasible trial point. What it has proven stays."""
        return attrs.evolve(self, point=point, predicted_decrease=predicted_decrease, mu=1.0, empty=False)

    def is_noisy(self, threshold: float) -> bool:
        """Whether ê < −`threshold`·tμ‖ĝ‖²: the oracle's error has eaten most of the predicted decrease."""
        return self.aggregate_error < -threshold * (self.predicted_decrease - self.aggregate_error)
