"""The convex methods of de Oliveira and Solodov's survey "Bundle methods for inexact data" (SV).

The survey fixes no numbers. The defaults are those of the DS paper, except that the methods which save on
null steps have a stricter descent test. The recipes share these parameters:

- `descent`: κ, the share of the predicted decrease that makes a step serious.
- `level`: γ, the place of the level between the lower bound and the best value.
- `threshold`: τ. Noise is attenuated while ê < −τ·t‖ĝ‖².
- `error_share`: the error that an on-demand oracle may leave, as a share of the decrease or the gap.
- `min_t`: the least t after a null step.
- `max_cuts`, `groups`, `batch`, `norm`: see `Aggregate`, `Disaggregate` and `Level`.
"""

from collections.abc import Sequence

from bundlekit.components import (
    Aggregate,
    Disaggregate,
    EnlargeStep,
    ExactPenalty,
    GapLevelRule,
    GapReduction,
    ImprovementFunction,
    KiwielRule,
    Level,
    NoAttenuation,
    PredictedDecrease,
    Proximal,
    RefineCenter,
    SmallCertificate,
    SmallGap,
)
from bundlekit.components.method import Method
from bundlekit.recipes.exact import PAPER_TOL


def inexact_level(*, level: float = 0.5, norm: float | None = None, max_cuts: int | None = None) -> Method:
    """The level method for inexact data, constraints and integers, on a bounded domain (SV, Algorithm 1)."""
    return Method(
        model=ImprovementFunction(Aggregate(max_cuts), Aggregate(max_cuts)),
        stabilizer=Level(norm),
        descent=GapReduction(1.0 - level),
        rule=GapLevelRule(level),
        noise=NoAttenuation(),
        stopping=SmallGap(PAPER_TOL),
    )


def on_demand_level(
    *, level: float = 0.5, error_share: float = 0.1, norm: float | None = None, max_cuts: int | None = None
) -> Method:
    """The level method that asks for accuracy only at promising points (SV, Algorithm 1 with Step 3')."""
    method = inexact_level(level=level, norm=norm, max_cuts=max_cuts)
    return method.replace(descent=GapReduction(1.0 - level, error_share))


def inexact_proximal(
    *, descent: float = 0.1, threshold: float = 0.5, min_t: float = 1e-5, max_cuts: int | None = None
) -> Method:
    """The proximal method with noise attenuation (SV, Algorithm 2)."""
    return Method(
        model=Aggregate(max_cuts),
        stabilizer=Proximal(),
        descent=PredictedDecrease(descent),
        rule=KiwielRule(min_t=min_t),
        noise=EnlargeStep(threshold),
        stopping=SmallCertificate(PAPER_TOL),
    )


def partially_inexact_proximal(
    *,
    descent: float = 0.5,
    error_share: float = 0.05,
    threshold: float = 0.5,
    min_t: float = 1e-5,
    max_cuts: int | None = None,
) -> Method:
    """The proximal method that needs accuracy only at serious steps (SV, Section 4.4.1)."""
    return inexact_proximal(min_t=min_t, max_cuts=max_cuts).replace(
        descent=PredictedDecrease(descent, error_share), noise=RefineCenter(EnlargeStep(threshold))
    )


def incremental_proximal(
    *,
    descent: float = 0.5,
    threshold: float = 0.5,
    min_t: float = 1e-5,
    groups: int | Sequence[int] | None = None,
    batch: int | None = None,
    max_cuts: int | None = None,
) -> Method:
    """The proximal method that leaves a sum once it misses the target (SV, Algorithms 2 and 3)."""
    method = inexact_proximal(descent=descent, threshold=threshold, min_t=min_t)
    return method.replace(model=Disaggregate(groups, max_cuts, incremental=True, batch=batch))


def exact_penalty(*, descent: float = 0.1, min_t: float = 1e-5, max_cuts: int | None = None) -> Method:
    """The inexact proximal method on f + ρ·max(h, 0), with ρ = max(ρ, λ + 1) (SV, Section 4.4.3)."""
    method = partially_inexact_proximal(descent=descent, min_t=min_t)
    return method.replace(model=ExactPenalty(Aggregate(max_cuts), Aggregate(max_cuts)))
