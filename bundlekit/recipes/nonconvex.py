"""The nonconvex method of de Oliveira and Solodov's survey (SV), and two experiments of ours."""

from bundlekit.components import (
    Aggregate,
    Convexified,
    DescentLevelRule,
    DoublyStabilized,
    HalveDepth,
    KiwielRule,
    Level,
    LevelMultiplierRule,
    NoAttenuation,
    PredictedDecrease,
    Proximal,
    SmallPredictedDecrease,
    Stationary,
)
from bundlekit.components.method import Method


def nonconvex_proximal(*, descent: float = 0.1, safeguard: float = 2.0, min_t: float = 1e-5) -> Method:
    """The proximal method on a locally convexified model, for exact or noisy oracles (SV, Algorithm 5).

    `descent` is κ and `safeguard` γ. It stops when the predicted decrease is small.
    """
    return Method(
        model=Convexified(Aggregate(keep_inactive=False), safeguard),
        stabilizer=Proximal(),
        descent=PredictedDecrease(descent),
        rule=KiwielRule(min_t=min_t),
        noise=NoAttenuation(),
        stopping=SmallPredictedDecrease(),
    )


def nonconvex_doubly_stabilized(
    *, descent: float = 0.1, level: float = 0.5, safeguard: float = 2.0, min_t: float = 1e-5
) -> Method:
    """Experimental, with no claim of convergence: the doubly stabilized method on a convexified model."""
    return nonconvex_proximal(descent=descent, safeguard=safeguard).replace(
        stabilizer=DoublyStabilized(),
        stopping=Stationary(),
        rule=LevelMultiplierRule(level_fraction=level, min_t=min_t),
    )


def nonconvex_level(*, descent: float = 0.1, level: float = 0.5, safeguard: float = 2.0) -> Method:
    """Experimental, with no claim of convergence: the descent level method on a convexified model."""
    return nonconvex_proximal(descent=descent, safeguard=safeguard).replace(
        stabilizer=Level(),
        rule=DescentLevelRule(level_fraction=level),
        noise=HalveDepth(),
        stopping=Stationary(),
    )
