"""The method of de Oliveira and Eckstein, "A bundle method for exploiting additive structure" (AS)."""

from collections.abc import Sequence

from bundlekit.components import (
    Disaggregate,
    EnlargeStep,
    KiwielRule,
    PredictedDecrease,
    Proximal,
    RefineCenter,
    SmallPhi,
)
from bundlekit.components.method import Method
from bundlekit.recipes.exact import PAPER_TOL


def disaggregate_proximal(
    *,
    descent: float = 0.5,
    error_share: float = 0.05,
    threshold: float = 0.5,
    factor: float = 10.0,
    min_t: float = 1e-5,
    groups: int | Sequence[int] | None = None,
    incremental: bool = True,
    batch: int | None = None,
    max_cuts: int | None = None,
    keep_inactive: bool = True,
    compression: str = "whole",
) -> Method:
    """A model for each part of a sum, and no more parts evaluated than needed (AS, Algorithms 1 and 2).

    `descent` is κ, `threshold` β and `factor` c. On-demand parts may together leave `error_share` of the
    predicted decrease as their error, and the centre is evaluated again when its own gets in the way
    (Remark 2). The parameters from `groups` on are those of `Disaggregate`.
    """
    return Method(
        model=Disaggregate(groups, max_cuts, keep_inactive, compression, incremental, batch),
        stabilizer=Proximal(),
        descent=PredictedDecrease(descent, error_share),
        rule=KiwielRule(min_t=min_t),
        noise=RefineCenter(EnlargeStep(threshold, factor)),
        stopping=SmallPhi(PAPER_TOL),
    )
