"""Matching a method to a problem, before the first oracle call."""

import difflib
import functools

import attrs
import numpy as np

from bundlekit import recipes
from bundlekit._core.domain import Domain
from bundlekit._oracles.collection import Oracles
from bundlekit.components import Feature, Traits
from bundlekit.components.method import Method, check_needs
from bundlekit.recipes.default import Auto


def fit(method: Method, oracles: Oracles, domain: Domain, convex: bool) -> tuple[Method, Traits]:
    """The method that is to run, and all that it may assume about the problem."""
    if not isinstance(convex, bool | np.bool_):
        raise TypeError(f"convex must be True or False, not {convex!r}")
    if domain.has_integers and not convex:
        raise ValueError("no method here takes integer variables with convex=False; drop one of the two")
    if convex:
        oracles.refuse_concave_terms()

    def fitted(declared: Traits) -> tuple[Method, Traits]:
        traits = attrs.evolve(declared, convex=bool(convex), integer=domain.has_integers)
        return method.fitted_to(traits) if isinstance(method, Auto) else method, traits

    chosen, traits = fitted(oracles.without_terms())
    possible = traits.has_terms and traits.convex and not traits.integer and not traits.has_coarse
    if possible and Feature.KNOWN_TERMS in chosen.model.provides & chosen.stabilizer.provides:
        oracles.set_terms_aside()
    else:
        chosen, traits = fitted(attrs.evolve(oracles.traits, has_terms=False))
    # A convexified model need not lie below f, even if f is convex.
    convex = traits.convex and Feature.NONCONVEXITY not in chosen.model.provides
    constraint = traits.constraint and attrs.evolve(traits.constraint, convex=convex, integer=traits.integer)
    return chosen, attrs.evolve(traits, convex=convex, constraint=constraint)


def check_fit(method: Method, traits: Traits, domain: Domain) -> None:
    """Refuse a method that cannot work on this problem."""

    @functools.cache
    def problem_has(feature: Feature) -> bool:
        if feature is Feature.BOUNDED_DOMAIN:
            from bundlekit._highs import is_bounded

            return traits.integer or is_bounded(domain)  # the methods for integers search outwards
        return feature is Feature.LOWER_ORACLE and not traits.cut_error

    needs = {
        Feature.ORACLE_CONSTRAINTS: traits.constraint is not None,
        Feature.NONCONVEXITY: not traits.convex,
        Feature.BINARY_VARIABLES if domain.is_binary else Feature.INTEGER_VARIABLES: traits.integer,
    }
    check_needs(method, {feature for feature, needed in needs.items() if needed}, problem_has)


def read_method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        hint = "; call the recipe to get one" if callable(method) else ""
        raise TypeError(f"method must be a Method or a recipe's name, not {method!r}{hint}")
    if method not in recipes.__all__:
        close = difflib.get_close_matches(method, recipes.__all__, 1)
        hint = f" (did you mean {close[0]!r}?)" if close else ""
        raise ValueError(f"there is no recipe {method!r}{hint}; choose from {', '.join(recipes.__all__)}")
    return getattr(recipes, method)()
