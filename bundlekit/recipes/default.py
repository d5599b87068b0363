"""The method that runs when the caller names none."""

from typing import Any

import attrs

from bundlekit.components import (
    Aggregate,
    BalancedRule,
    Convexified,
    Critical,
    DiagonalMetric,
    Disaggregate,
    DoublyStabilized,
    ExactPenalty,
    ExactTerms,
    ImprovementFunction,
    KiwielRule,
    Linearized,
    Model,
    NoAttenuation,
    NoBetterNearby,
    PredictedDecrease,
    ProximalModule,
    RefineCenter,
    SmallGap,
    Stationary,
    StoppingTest,
    ToleranceLevelRule,
    Traits,
    TwoOracle,
)
from bundlekit.components.method import Method, components_of
from bundlekit.recipes.inexact import on_demand_level
from bundlekit.recipes.nonconvex import nonconvex_proximal
from bundlekit.recipes.structured import spectral

#: Up to this many variables, a master with a model for each part costs less than the calls that it saves.
#: With more, the parts are modelled in FEW_GROUPS groups; with fewer, in at most MANY_GROUPS.
FEW_VARIABLES, FEW_GROUPS, MANY_GROUPS = 300, 4, 1000
#: Each group makes an integer master larger.
INTEGER_GROUPS = 20
#: More cuts without weight save no calls, and every master reads them.
INACTIVE_CUTS = 300


def auto() -> Method:
    """The default: proximal steps on a large bundle, with a level at the tolerance that proves the gap.

    When a run starts it adapts to the problem, but keeps any component that `replace` has put in.
    """
    return Auto(**dict(components_of(_choose(Traits(n=1)))))  # type: ignore[arg-type]


def _choose(traits: Traits) -> Method:
    if traits.integer:
        return _for_integers(traits)
    if traits.concave_parts:
        return _for_convex(traits).replace(
            model=Linearized(Disaggregate(_groups(traits))), stopping=Critical(relax=True)
        )
    if traits.eigenvalue and traits.convex and not (traits.constraint or traits.has_coarse):
        return spectral().replace(stopping=_convex_stopping())
    method = _for_convex(traits) if traits.convex else _for_nonconvex()
    if traits.constraint is None:
        return method
    constraint_model = Aggregate() if traits.convex else method.model
    return method.replace(
        model=ExactPenalty(method.model, constraint_model, factor=2.0, offset=0.0, releases=20)
    )


def _for_integers(traits: Traits) -> Method:
    model = Disaggregate(INTEGER_GROUPS) if traits.n_parts > 1 else Aggregate()
    return on_demand_level().replace(model=ImprovementFunction(model), stopping=SmallGap())


def _for_nonconvex() -> Method:
    return nonconvex_proximal().replace(
        model=Convexified(Aggregate(), safeguard=1.0, factor=2.0, relative=True),
        rule=KiwielRule(min_t=1e-5, scaling=DiagonalMetric()),
        stopping=Stationary(),
    )


def _for_convex(traits: Traits) -> Method:
    on_demand = traits.on_demand or (traits.constraint and traits.constraint.on_demand)
    return Method(
        model=ExactTerms(_model(traits)) if traits.has_terms else _model(traits),
        stabilizer=DoublyStabilized(),
        descent=PredictedDecrease(0.05, error_share=0.02 if on_demand else 0.0),
        rule=ToleranceLevelRule(BalancedRule(), scaling=DiagonalMetric()),
        noise=RefineCenter() if on_demand else NoAttenuation(),
        stopping=_convex_stopping(),
    )


def _convex_stopping() -> StoppingTest:
    return SmallGap() | NoBetterNearby(relax=True, probe=True)


def _model(traits: Traits) -> Model:
    if traits.has_coarse:
        return TwoOracle(Aggregate(), ProximalModule())
    if traits.n_parts > 1:
        return Disaggregate(_groups(traits))
    return Aggregate(max_inactive=INACTIVE_CUTS)


def _groups(traits: Traits) -> int:
    return MANY_GROUPS if traits.n <= FEW_VARIABLES else FEW_GROUPS


@attrs.frozen(repr=False)
class Auto(Method):
    """The method that adapts to the problem. Until then its fields are those for a plain exact oracle."""

    replaced: tuple[str, ...] = ()

    def replace(self, **fields: Any) -> Method:
        return attrs.evolve(self, **fields, replaced=tuple(sorted({*self.replaced, *fields})))

    def fitted_to(self, traits: Traits) -> Method:
        return _choose(traits).replace(**{role: getattr(self, role) for role in self.replaced})

    def __repr__(self) -> str:
        lines = [
            f"    {role}={part!r},\n" if role in self.replaced else f"    # {role}, by default: {part!r}\n"
            for role, part in components_of(self)
        ]
        return f"auto().replace(\n{''.join(lines)})"
