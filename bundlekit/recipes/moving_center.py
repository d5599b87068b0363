"""Two methods in which the value at the centre can rise."""

from bundlekit.components import (
    Accelerated,
    AccurateModel,
    Aggregate,
    ConstantRule,
    EveryStep,
    ExactTerms,
    ModelLevel,
    NoAttenuation,
    NoBetterNearby,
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
