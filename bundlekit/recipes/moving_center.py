"""Two methods in which the value at the centre can rise."""

from bundlekit.components import (
    Accelerated,
    AccurateModel,
    Aggregate,
    CenteredLevel,
    ConstantRule,
    Disaggregate,
    EveryStep,
    ExactTerms,
    ModelLevel,
    NoAttenuation,
    NoBetterNearby,
    PredictedDecrease,
    SmallGap,
)
from bundlekit.components.method import Method


def classical_level(*, level: float | None = None, max_cuts: int | None = 10_000) -> Method:
    """The level method of Lemaréchal, Nemirovskii and Nesterov (1995), on a bounded domain.

    `level` is λ, by default their 1/(2 + √2). Their proof keeps every cut.
    """
    return Method(
        model=Aggregate(max_cuts),
        stabilizer=ModelLevel() if level is None else ModelLevel(level),
        descent=EveryStep(),
        rule=ConstantRule(),
        noise=NoAttenuation(),
        stopping=SmallGap(),
    )


def centered_level(*, level: float = 0.5, max_cuts: int | None = None) -> Method:
    """A level method that steps to the analytic centre of the level set, on a bounded domain.

    It has a bound from the first call, and needs no scaling of the variables. Each part of a sum has its own
    cuts. A step takes an LP and an interior-point solve, so it is for oracles that take longer than those.
    """
    return Method(
        model=Disaggregate(max_cuts=max_cuts),
        stabilizer=CenteredLevel(level),
        descent=PredictedDecrease(1e-9),
        rule=ConstantRule(),
        noise=NoAttenuation(),
        stopping=SmallGap(),
    )


def accelerated_proximal(
    *, t: float | None = None, restart: bool = True, max_cuts: int | None = None
) -> Method:
    """Güler's accelerated proximal point method (1992), with null steps to find each proximal point.

    `t` stays constant; by default the first step has length 1. For `restart`, see `Accelerated`.
    """
    return Method(
        model=ExactTerms(Aggregate(max_cuts)),
        stabilizer=Accelerated(restart),
        descent=AccurateModel(),
        rule=ConstantRule(t),
        noise=NoAttenuation(),
        stopping=SmallGap() | NoBetterNearby(),
    )
