"""Matching a method to a problem, before the first oracle call."""

import functools

import attrs
import numpy as np

from bundlekit.components import Feature, Traits
from bundlekit.core.domain import Domain
from bundlekit.method import Method, check_needs


def fit(method: Method, declared: Traits, domain: Domain, convex: bool) -> tuple[Method, Traits]:
    """The method that is to run, and all that it may assume about the problem."""
    if not isinstance(convex, bool | np.bool_):
        raise TypeError(f"convex must be True or False, not {convex!r}")
    if domain.has_integers and not convex:
        raise ValueError("no method here takes integer variables with convex=False; drop one of the two")
    traits = attrs.evolve(declared, convex=bool(convex), integer=domain.has_integers)
    method = method._fitted_to(traits)
    # A convexified model need not lie below f, even if f is convex.
    convex = traits.convex and Feature.NONCONVEXITY not in method.model.provides
    constraint = traits.constraint and attrs.evolve(traits.constraint, convex=convex, integer=traits.integer)
    return method, attrs.evolve(traits, convex=convex, constraint=constraint)


def check_fit(method: Method, traits: Traits, domain: Domain) -> None:
    """Refuse a method that cannot work on this problem."""

    @functools.cache
    def problem_has(feature: Feature) -> bool:
        if feature is Feature.BOUNDED_DOMAIN:
            from bundlekit._highs import is_bounded

            return is_bounded(domain, domain.integer)
        return feature is Feature.LOWER_ORACLE and not traits.cut_error

    if traits.integer and not problem_has(Feature.BOUNDED_DOMAIN):
        raise ValueError("integer variables need a bounded domain; give each of them finite bounds")
    needs = {
        Feature.ORACLE_CONSTRAINTS: traits.constraint is not None,
        Feature.NONCONVEXITY: not traits.convex,
        Feature.BINARY_VARIABLES if domain.is_binary else Feature.INTEGER_VARIABLES: traits.integer,
    }
    check_needs(method, {feature for feature, needed in needs.items() if needed}, problem_has)
