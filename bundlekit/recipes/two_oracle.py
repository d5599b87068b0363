"""The methods of Malick, de Oliveira and Zaourar, "... using uncontrolled inexact information" (UI).

Both take the coarse oracle from `coarse=`. Without one they are the basic methods that the paper compares
them with. `module` is the external module: see `TwoOracle`.
"""

from collections.abc import Callable

from bundlekit.components import (
    Aggregate,
    DescentLevelRule,
    HalveDepth,
    KelleyModule,
    Level,
    LevelModule,
    PredictedDecrease,
    SmallGap,
    TwoOracle,
)
from bundlekit.components.method import Method
from bundlekit.recipes.exact import PAPER_TESTS, kelley

KELLEY_TOL = 1e-3
_KELLEY, _LEVEL = KelleyModule(default_tol=KELLEY_TOL), LevelModule()


def two_oracle_kelley(*, module: Callable[..., None] = _KELLEY, max_cuts: int | None = 10_000) -> Method:
    """Kelley's method, with a coarse Kelley run before each fine call (UI, Algorithm 1)."""
    return kelley().replace(model=TwoOracle(Aggregate(max_cuts), module), stopping=SmallGap(KELLEY_TOL))


def two_oracle_level(
    *,
    module: Callable[..., None] = _LEVEL,
    descent: float = 0.1,
    level: float = 0.5,
    max_mu: float = 10.0,
    threshold: float = 0.999,
    max_cuts: int | None = None,
) -> Method:
    """The inexact descent level method, with coarse cuts from any module (UI, Algorithm 2).

    `descent` is κ_f, `level` κ_l, `max_mu` μ_max and `threshold` κ_att.
    """
    return Method(
        model=TwoOracle(Aggregate(max_cuts), module),
        stabilizer=Level(),
        descent=PredictedDecrease(descent),
        rule=DescentLevelRule(level_fraction=level, max_mu=max_mu, threshold=threshold),
        noise=HalveDepth(max_mu, threshold),
        stopping=PAPER_TESTS,
    )
