"""An algorithm as a value: six components, and the check that they can work together."""

from collections.abc import Callable, Iterator, Set
from typing import Any

import attrs

from bundlekit._core.display import as_html
from bundlekit.components import (
    Component,
    DescentTest,
    Feature,
    Model,
    NoiseHandler,
    ParameterRule,
    Stabilizer,
    StoppingTest,
)

#: For each feature: how to name it, the field that would provide it (None: the problem), and the way out.
_FEATURES: dict[Feature, tuple[str, str | None, str]] = {
    Feature.PROXIMAL_PARAMETER: ("a proximal parameter t", "rule", "use a rule such as KiwielRule"),
    Feature.LEVEL_DEPTH: (
        "a level depth",
        "rule",
        "use a rule such as DescentLevelRule or LevelMultiplierRule",
    ),
    Feature.RADIUS: ("a radius", "rule", "use a rule such as RadiusRule"),
    Feature.PROXIMAL_TERM: ("a proximal term", "stabilizer", "use Proximal or DoublyStabilized"),
    Feature.LEVEL_CONSTRAINT: ("a level constraint", "stabilizer", "use Level or DoublyStabilized"),
    Feature.TRUST_REGION: ("a trust region", "stabilizer", "use TrustRegion"),
    Feature.BOUNDED_DOMAIN: (
        "a bounded domain",
        None,
        "give finite bounds, or use a method that needs none, such as 'auto' or 'trust_region'",
    ),
    Feature.ORACLE_CONSTRAINTS: (
        "a model of its constraints",
        "model",
        "use 'auto', or wrap the model in ExactPenalty or ImprovementFunction",
    ),
    Feature.CONCAVE_PARTS: (
        "a model for a difference of convex functions",
        "model",
        'use Linearized, or the recipe "difference_of_convex"',
    ),
    Feature.EIGENVALUES: ("a model of a largest eigenvalue", "model", "wrap the model in Spectral"),
    Feature.NONCONVEXITY: ("a model for nonconvex functions", "model", "use 'auto', or Convexified models"),
    Feature.BINARY_VARIABLES: ("an integer master", "stabilizer", "use 'auto' or 'inexact_level'"),
    Feature.INTEGER_VARIABLES: (
        "an integer master",
        "stabilizer",
        "use 'auto' or 'inexact_level', and the norm 2 only if all variables are binary",
    ),
    Feature.KNOWN_TERMS: ("known terms in the master", "model", "wrap the model in ExactTerms"),
    Feature.LOWER_ORACLE: (
        "cuts that lie below f",
        None,
        "declare the oracle with lower=True if they do, or else use a method such as 'inexact_proximal'",
    ),
}


def _kind(base: type) -> Any:
    def validate(instance: object, attribute: "attrs.Attribute[Any]", value: object) -> None:
        if not isinstance(value, base):
            is_class = isinstance(value, type) and issubclass(value, base)
            hint = "; it is a class, so call it" if is_class else ""
            raise TypeError(f"Method: {attribute.name} must be a {base.__name__}, not {value!r}{hint}")

    return validate


@attrs.frozen(repr=False)
class Method:
    """A bundle method. It holds no run state, so it can be reused, compared, pickled and shared by threads.

    Attributes:
        model: Which cuts stand for f, and which are kept.
        stabilizer: The master problem.
        descent: When the centre moves.
        rule: The proximal parameter, the level depth and the radius.
        noise: What to do when the oracle's error shows.
        stopping: When to stop.
    """

    model: Model = attrs.field(validator=_kind(Model))
    stabilizer: Stabilizer = attrs.field(validator=_kind(Stabilizer))
    descent: DescentTest = attrs.field(validator=_kind(DescentTest))
    rule: ParameterRule = attrs.field(validator=_kind(ParameterRule))
    noise: NoiseHandler = attrs.field(validator=_kind(NoiseHandler))
    stopping: StoppingTest = attrs.field(validator=_kind(StoppingTest))

    def replace(self, **fields: Any) -> "Method":
        """A copy with some components exchanged. Whether they fit together is checked when a run starts."""
        return attrs.evolve(self, **fields)

    def __repr__(self) -> str:
        return "Method(\n" + "".join(f"    {role}={part!r},\n" for role, part in components_of(self)) + ")"

    def _repr_html_(self) -> str:
        return as_html("Method", {role: repr(part) for role, part in components_of(self)})


def components_of(method: Method) -> Iterator[tuple[str, Component]]:
    """Each field's name with its component, the model first."""
    return ((field.name, getattr(method, field.name)) for field in attrs.fields(Method))


def check_needs(method: Method, problem_needs: Set[Feature], problem_has: Callable[[Feature], bool]) -> None:
    """Refuse a method if the problem or a component needs what none of them provides."""
    provided = frozenset().union(*(component.provides for _, component in components_of(method)))
    needs = {f"the {role} {type(part).__name__}": part.needs for role, part in components_of(method)}
    for who, features in ({"the problem": problem_needs} | needs).items():
        for feature in sorted(features - provided, key=lambda feature: feature.value):
            what, source, way_out = _FEATURES[feature]
            if source is None and problem_has(feature):
                continue
            lacking = f"the {source} {type(getattr(method, source)).__name__}" if source else "the problem"
            raise ValueError(f"{who} needs {what}, which {lacking} does not provide; {way_out}")
