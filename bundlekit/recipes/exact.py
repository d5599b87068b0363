"""The methods that de Oliveira and Solodov compare in "A doubly stabilized bundle method" (DS).

Defaults are those of its Section 5. The recipes share these parameters:

- `descent`: m_f, the share of the predicted decrease that makes a step serious.
- `level`: m_ℓ, the factor by which the level depth shrinks.
- `min_t`: τ_min.
- `max_cuts`, `keep_inactive`: see `Aggregate`. The paper keeps at most 100 cuts, all of them active.
"""

from bundlekit.components import (
    Aggregate,
    AnyImprovement,
    ConstantRule,
    DescentLevelRule,
    DoublyStabilized,
    HalveDepth,
    KeepProximalCuts,
    KiwielRule,
    Level,
    LevelMultiplierRule,
    NoAttenuation,
    PredictedDecrease,
    Proximal,
    RadiusRule,
    ReversalQuasiNewtonRule,
    SmallCertificate,
    SmallGap,
    TrustRegion,
    Unstabilized,
)
from bundlekit.components.method import Method

#: The paper's tolerances, unless the caller passes `tol`.
PAPER_TOL = 1e-5
PAPER_TESTS = SmallGap(PAPER_TOL) | SmallCertificate(PAPER_TOL)


def doubly_stabilized(
    *,
    descent: float = 0.1,
    level: float = 0.5,
    min_t: float = 1e-5,
    max_cuts: int | None = 100,
    keep_inactive: bool = False,
    keep_proximal_cuts: bool = True,
    attenuation: float = 1.0,
    literal: bool = False,
    first_t: float | None = None,
    first_depth: float | None = None,
    threshold: float = 0.999,
) -> Method:
    """Proximal and level stabilization at once, for exact or inexact oracles (DS, Algorithm 1).

    `keep_proximal_cuts` is bundle rule (30); without it this is Algorithm 4 of the authors' survey.
    `attenuation=10` is the variant at the end of Section 4, which needs no such rule. `literal` switches off
    our three departures from the listing. `first_t` is τ₁, `first_depth` v₁ and `threshold` m_e.
    """
    model = Aggregate(max_cuts, keep_inactive)
    return Method(
        model=KeepProximalCuts(model, threshold) if keep_proximal_cuts else model,
        stabilizer=DoublyStabilized(ray_bound=not literal),
        descent=PredictedDecrease(descent),
        rule=LevelMultiplierRule(
            level_fraction=level,
            min_t=min_t,
            attenuation=attenuation,
            literal=literal,
            first_t=first_t,
            first_depth=first_depth,
            threshold=threshold,
        ),
        noise=NoAttenuation(),
        stopping=PAPER_TESTS,
    )


def doubly_stabilized_lp(
    *,
    descent: float = 0.1,
    level: float = 0.5,
    min_t: float = 1e-5,
    max_cuts: int | None = 100,
    keep_inactive: bool = False,
) -> Method:
    """The doubly stabilized method with a lower bound from an LP after each call (DS, formula (19))."""
    method = doubly_stabilized(descent=descent, max_cuts=max_cuts, keep_inactive=keep_inactive)
    return method.replace(rule=LevelMultiplierRule(level_fraction=level, min_t=min_t, lp_bound=True))


def proximal(
    *,
    descent: float = 0.1,
    min_t: float = 1e-5,
    max_cuts: int | None = 100,
    keep_inactive: bool = False,
    gap_test: bool = True,
) -> Method:
    """The proximal bundle method with Kiwiel's rule (PBM-1 of DS).

    With `gap_test` it also stops near a bound that the caller gives, which the paper's does not.
    """
    return Method(
        model=Aggregate(max_cuts, keep_inactive),
        stabilizer=Proximal(),
        descent=PredictedDecrease(descent),
        rule=KiwielRule(min_t=min_t),
        noise=NoAttenuation(),
        stopping=PAPER_TESTS if gap_test else SmallCertificate(PAPER_TOL),
    )


def proximal_quasi_newton(
    *,
    descent: float = 0.1,
    min_t: float = 1e-5,
    max_cuts: int | None = 100,
    keep_inactive: bool = False,
    gap_test: bool = True,
) -> Method:
    """The proximal bundle method with the reversal quasi-Newton rule (PBM-2 of DS)."""
    method = proximal(descent=descent, max_cuts=max_cuts, keep_inactive=keep_inactive, gap_test=gap_test)
    return method.replace(rule=ReversalQuasiNewtonRule(min_t=min_t))


def level(
    *,
    descent: float = 0.1,
    level: float = 0.5,
    max_mu: float = 10.0,
    max_cuts: int | None = 100,
    keep_inactive: bool = True,
) -> Method:
    """The descent level method of Brännlund, Kiwiel and Lindberg (LBM of DS).

    It keeps inactive cuts while there is room, since only then does it match the paper's numbers of calls.
    """
    return Method(
        model=Aggregate(max_cuts, keep_inactive),
        stabilizer=Level(),
        descent=PredictedDecrease(descent),
        rule=DescentLevelRule(level_fraction=level, max_mu=max_mu),
        noise=HalveDepth(max_mu),
        stopping=PAPER_TESTS,
    )


def trust_region(*, descent: float = 0.1, max_cuts: int | None = None) -> Method:
    """Cutting planes inside a box around the centre (DS, formula (4)). A linear master needs its old cuts."""
    return Method(
        model=Aggregate(max_cuts),
        stabilizer=TrustRegion(),
        descent=PredictedDecrease(descent),
        rule=RadiusRule(),
        noise=NoAttenuation(),
        stopping=PAPER_TESTS,
    )


def kelley(*, max_cuts: int | None = 10_000) -> Method:
    """Plain cutting planes, on a bounded domain. Its convergence proof keeps every cut."""
    return Method(
        model=Aggregate(max_cuts),
        stabilizer=Unstabilized(),
        descent=AnyImprovement(),
        rule=ConstantRule(),
        noise=NoAttenuation(),
        stopping=SmallGap(PAPER_TOL),
    )
