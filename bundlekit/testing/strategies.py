"""Hypothesis strategies for problems and for methods."""

import functools
from collections.abc import Sequence
from typing import Any

from hypothesis import strategies as st

import bundlekit as bk
from bundlekit import components as c
from bundlekit.testing.instance import DOMAINS, Instance

models = st.builds(c.Aggregate, max_cuts=st.sampled_from([2, 3, 5, None]), keep_inactive=st.booleans())
descents = st.builds(c.PredictedDecrease, st.floats(0.01, 0.9)) | st.just(c.AnyImprovement())
proximal_rules = st.sampled_from(
    [c.BalancedRule(), c.KiwielRule(), c.ReversalQuasiNewtonRule(), c.ConstantRule(t=0.3)]
)
double_rules = st.builds(
    c.LevelMultiplierRule,
    level_fraction=st.floats(0.2, 0.8),
    first_t=st.sampled_from([None, 0.01, 10.0]),
    lp_bound=st.booleans(),
) | st.builds(c.ToleranceLevelRule, proximal_rules, default_tol=st.sampled_from([1e-2, 1e-6]))
level_noise = st.sampled_from([c.NoAttenuation(), c.HalveDepth()])


def _methods(stabilizer: bk.Stabilizer, rules: Any, noise: Any = None, descent: Any = descents) -> Any:
    return st.builds(
        bk.Method,
        model=models,
        stabilizer=st.just(stabilizer),
        descent=descent,
        rule=rules,
        noise=st.just(c.NoAttenuation()) if noise is None else noise,
        stopping=st.just(c.SmallGap() | c.NoBetterNearby()),
    )


proximal_methods = _methods(c.Proximal(), proximal_rules)
level_methods = _methods(c.Level(), st.just(c.DescentLevelRule()), level_noise)
double_methods = _methods(c.DoublyStabilized(), double_rules, level_noise)
quadratic_methods = proximal_methods | level_methods | double_methods
any_domain_methods = quadratic_methods | _methods(
    c.TrustRegion(), st.sampled_from([c.RadiusRule(), c.ConstantRule()])
)
bounded_domain_methods = _methods(c.Unstabilized(), st.just(c.ConstantRule())) | _methods(
    c.Level(), st.just(c.DescentLevelRule()), descent=st.just(c.GapReduction())
)


def methods(*, bounded: bool = False) -> st.SearchStrategy[bk.Method]:
    """Valid combinations of built-in components. With `bounded`, also those that need a bounded domain."""
    return any_domain_methods | bounded_domain_methods if bounded else any_domain_methods


def instances(
    domains: Sequence[str] = DOMAINS, quadratic: bool | None = None, *, parts: int = 1, form: str = "maximum"
) -> st.SearchStrategy[Instance]:
    """Problems of up to seven variables on these kinds of domain; polyhedral, `quadratic`, or either.

    `parts` and `form` are as for `Instance`.
    """
    return st.builds(
        functools.partial(Instance, parts=parts, form=form),
        seed=st.integers(0, 2**32 - 1),
        n=st.integers(1, 7),
        quadratic=st.booleans() if quadratic is None else st.just(quadratic),
        domain_kind=st.sampled_from(domains),
    )
