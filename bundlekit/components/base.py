"""What the six kinds of component share: a start, declared needs, and checks on their settings."""

import enum
import math
import numbers
from collections.abc import Callable, Set
from typing import Any

import attrs

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import Bundle
from bundlekit._core.state import State


def resolution(value: float) -> float:
    """The smallest change in this value of f that is more than rounding."""
    return Bundle.rounding * (1.0 + abs(value))


def norm(vector: Any) -> float:
    return math.sqrt(vector.dot(vector))


class Feature(enum.Enum):
    """Something that a component can need, and that another component or the problem provides."""

    PROXIMAL_PARAMETER = enum.auto()
    """The rule manages `state.t`."""
    LEVEL_DEPTH = enum.auto()
    """The rule manages `state.depth`."""
    RADIUS = enum.auto()
    """The rule manages `state.radius`."""
    PROXIMAL_TERM = enum.auto()
    """The master problem has the term ‖x − x̂‖²/(2t)."""
    LEVEL_CONSTRAINT = enum.auto()
    """The master problem keeps the model below a level."""
    TRUST_REGION = enum.auto()
    """The master problem keeps the step within a radius."""
    BOUNDED_DOMAIN = enum.auto()
    """The bounds and linear constraints enclose a bounded set; with integer variables, bounded in those."""
    LOWER_ORACLE = enum.auto()
    """Every cut of the oracle lies below f."""
    ORACLE_CONSTRAINTS = enum.auto()
    """The model takes account of constraints known by oracle."""
    NONCONVEXITY = enum.auto()
    """The model copes with a nonconvex function. A run with such a model proves no bound."""
    BINARY_VARIABLES = enum.auto()
    """The stabilizer keeps the variables whole if all are binary."""
    INTEGER_VARIABLES = enum.auto()
    """The stabilizer keeps any integer variables whole."""
    KNOWN_TERMS = enum.auto()
    """If both the model and the stabilizer provide it, `bundlekit.terms` stay exact in the master."""
    CONCAVE_PARTS = enum.auto()
    """The model copes with a `Difference`."""
    EIGENVALUES = enum.auto()
    """The model makes use of the structure of a `LargestEigenvalue`."""


class Component:
    """A strategy object. It holds settings only: whatever changes in a run goes in `state.memory(self)`."""

    __slots__ = ()

    @property
    def needs(self) -> Set[Feature]:
        """What must come from the other components or the problem. A class attribute overrides it."""
        return frozenset()

    @property
    def provides(self) -> Set[Feature]:
        """What this component offers to the others. A class attribute overrides it."""
        return frozenset()

    def start(self, state: State, answer: Evaluation) -> None:
        """Prepare a run, given the oracle's answer at the first centre. The model starts before the rest."""


Validator = Callable[[Any, "attrs.Attribute[Any]", Any], None]


def _validator(kind: type, holds: Callable[[Any], bool], wanted: str) -> Validator:
    def validate(instance: Any, attribute: "attrs.Attribute[Any]", value: Any) -> None:
        problem = f"{type(instance).__name__}: {attribute.name} must be {wanted}, not {value!r}"
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise TypeError(problem)
        if not holds(value):
            raise ValueError(problem)

    return validate


def a_kind_of(kind: type) -> Validator:
    return _validator(kind, lambda value: True, f"a {kind.__name__}")


def optional(validator: Validator) -> Validator:
    return attrs.validators.optional(validator)


def one_of(*names: str) -> Validator:
    return _validator(str, names.__contains__, " or ".join(map(repr, names)))


open_unit_interval = _validator(numbers.Real, lambda value: 0 < value < 1, "strictly between 0 and 1")
positive = _validator(numbers.Real, lambda value: 0 < value < math.inf, "a positive number")
nonnegative = _validator(numbers.Real, lambda value: 0 <= value < math.inf, "a nonnegative number")
finite = _validator(numbers.Real, math.isfinite, "a finite number")
at_least_two = _validator(numbers.Integral, lambda value: value >= 2, "an integer of at least 2")
at_least_one = _validator(numbers.Integral, lambda value: value >= 1, "a positive integer")
factor_from_one = _validator(numbers.Real, lambda value: 1 <= value < math.inf, "a number of at least 1")
factor_above_one = _validator(numbers.Real, lambda value: 1 < value < math.inf, "a number above 1")
share = _validator(numbers.Real, lambda value: 0 <= value < 1, "at least 0 and below 1")
a_norm = _validator(numbers.Real, lambda value: value in (1, 2, math.inf), "1, 2 or math.inf")
a_flag = a_kind_of(bool)
a_function = _validator(object, callable, "a function")
optional_positive = attrs.validators.optional(positive)
