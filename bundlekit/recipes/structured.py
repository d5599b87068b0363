"""Methods whose model makes use of the function's structure."""

from bundlekit.components import (
    Aggregate,
    BalancedRule,
    Critical,
    DoublyStabilized,
    EnlargeStep,
    ExactTerms,
    Linearized,
    NoAttenuation,
    NoBetterNearby,
    PredictedDecrease,
    Proximal,
    SmallGap,
    Spectral,
    ToleranceLevelRule,
)
from bundlekit.components.method import Method


def spectral(*, size: int = 20) -> Method:
    """The spectral bundle method, for a `LargestEigenvalue` (Helmberg and Rendl 2000).

    `size` is the number of directions that its subspace keeps.
    """
    return Method(
        model=ExactTerms(Spectral(Aggregate(max_inactive=50), size)),
        stabilizer=DoublyStabilized(),
        descent=PredictedDecrease(0.05),
        rule=ToleranceLevelRule(BalancedRule()),
        noise=NoAttenuation(),
        stopping=SmallGap() | NoBetterNearby(),
    )


def difference_of_convex(*, descent: float = 0.1) -> Method:
    """The proximal method for a `Difference` (de Oliveira 2019), with noise attenuation for inexact parts."""
    return Method(
        model=Linearized(),
        stabilizer=Proximal(),
        descent=PredictedDecrease(descent),
        rule=BalancedRule(),
        noise=EnlargeStep(),
        stopping=Critical(),
    )
