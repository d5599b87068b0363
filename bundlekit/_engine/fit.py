"""Matching a method to a problem, before the first oracle call."""

import functools

import attrs
import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Indices
from bundlekit._oracles.collection import Oracles
from bundlekit.components import Feature, Model, Traits
from bundlekit.components.method import Method, check_needs
from bundlekit.recipes.default import Auto


def fit(method: Method, oracles: Oracles, domain: Domain, convex: bool) -> tuple[Method, Traits]:
    """The method that is to run, and all that it may assume about the problem."""
    if not isinstance(convex, bool | np.bool_):
        raise TypeError(f"convex must be True or False, not {convex!r}")
    concave = oracles.traits.concave_parts
    if domain.has_integers and (concave or not convex):
        cause = "a Difference" if concave else "convex=False"
        raise ValueError(f"no method here takes integer variables with {cause}; drop one of the two")
    if convex:
        oracles.refuse_concave_terms()
    # Unless its other parts are known to be convex, a difference is just a function that is not.
    is_difference = (convex or oracles.is_difference) and not (
        oracles.traits.constraint or oracles.traits.has_coarse
    )
    convex, concave = convex and not concave, concave if is_difference else ()

    def fitted(declared: Traits) -> tuple[Method, Traits]:
        traits = attrs.evolve(
            declared, convex=bool(convex), integer=domain.has_integers, concave_parts=concave
        )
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
            from bundlekit.solvers._analysis import is_bounded

            return traits.integer or is_bounded(domain)  # the methods for integers search outwards
        return feature is Feature.LOWER_ORACLE and not traits.cut_error

    linearized = traits.concave_parts and Feature.NONCONVEXITY not in method.model.provides
    needs = {
        Feature.ORACLE_CONSTRAINTS: traits.constraint is not None,
        Feature.CONCAVE_PARTS if linearized else Feature.NONCONVEXITY: not traits.convex,
        Feature.BINARY_VARIABLES if domain.is_binary else Feature.INTEGER_VARIABLES: traits.integer,
    }
    check_needs(method, {feature for feature, needed in needs.items() if needed}, problem_has)


def read_partition(model: Model, traits: Traits) -> Indices | None:
    if (given := model.partition(traits)) is None:
        return None
    labels, count = np.asarray(given), max(traits.n_parts, 1)
    whole = labels.shape == (count,) and labels.dtype.kind in "iu"
    if not whole or labels.min() or not np.bincount(labels).all():
        raise ValueError(
            f"{type(model).__name__}.partition must give a group for each of the {count} parts, numbered "
            "from 0 with none left out"
        )
    return labels.astype(np.intp)
