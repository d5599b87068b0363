"""Running a method under audit, on one problem or on many."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import hypothesis

import bundlekit as bk
from bundlekit._core.arguments import read_count
from bundlekit._master.quadratic import KERNELS
from bundlekit.components import (
    Accelerated,
    AccurateModel,
    Component,
    EveryStep,
    Feature,
    NoBetterNearby,
    SmallGap,
    Traits,
)
from bundlekit.components.method import check_needs, components_of
from bundlekit.recipes._names import read_method
from bundlekit.testing._invariants import Audited, audit_result, require
from bundlekit.testing.instance import BOUNDED, DOMAINS, SIMPLEX, Instance
from bundlekit.testing.strategies import instances

TOL = 1e-6
#: A method counts as converging if its relative error falls below this within the budget.
CONVERGED = 1e-3
#: A lone component is put into the first of these recipes that it fits.
HOSTS = "inexact_proximal", "doubly_stabilized", "level", "trust_region", "kelley"
#: The form of oracle that a model with each feature is tested on; and the parts of a sum, by default.
FORMS, SEVERAL = {Feature.EIGENVALUES: "eigenvalue", Feature.CONCAVE_PARTS: "difference"}, 3
#: These belong to methods in which the value at the centre can rise.
RISING_HOSTS: dict[type, str] = {EveryStep: "classical_level"} | dict.fromkeys(
    (AccurateModel, Accelerated), "accelerated_proximal"
)


def check(
    subject: Component | bk.Method | str,
    *,
    examples: int = 40,
    max_calls: int = 2000,
    converges: bool = True,
    domains: Sequence[str] | None = None,
    monotone: bool | None = None,
    parts: int | None = None,
    wrap: Callable[[Any], Any] | None = None,
) -> None:
    """Test a component or a method on random convex problems, with `check_run`.

    The problems are the same at each call. A lone component runs with built-in ones that suit it.

    Args:
        subject: A component of any of the six kinds, a `Method`, or a recipe's name.
        examples: The number of problems.
        max_calls: The budget for each.
        converges: Whether the method has to come within 1e-3 of the minimum on that budget.
        domains: The kinds of domain, as for `Instance`. By default all but the simplex, or the bounded ones
            if a component needs that.
        monotone: Whether the value at the centre must never rise. By default it may in a whole method, but
            not with a lone component in a descent method.
        parts: The oracle is a `Sum` of this many. By default that is three if the model has a `partition`,
            and else one. A model for a `Difference` or a `LargestEigenvalue` gets such an oracle.
        wrap: It is given the oracle of each part, and returns the one to use, such as one that adds the
            `Answer(..., data=...)` which your component reads.

    Raises:
        AssertionError: With the statement that fails, and a small `Instance` on which it does.
    """
    method = _host(subject) if isinstance(subject, Component) else read_method(subject)
    bounded = any(Feature.BOUNDED_DOMAIN in component.needs for _, component in components_of(method))

    kinds = (
        (BOUNDED if bounded else DOMAINS)
        if domains is None
        else [domains]
        if isinstance(domains, str)
        else domains
    )
    if not kinds or not set(kinds) <= {*DOMAINS, SIMPLEX}:
        raise ValueError(f"domains must be some of {', '.join([*DOMAINS, SIMPLEX])}, not {domains!r}")
    if monotone is None:
        monotone = isinstance(subject, Component) and type(subject) not in RISING_HOSTS

    form = next((name for feature, name in FORMS.items() if feature in method.model.provides), "maximum")
    if parts is None:
        groups = method.model.partition(Traits(n=1, n_parts=SEVERAL)) if form == "maximum" else None
        parts = 1 if groups is None else len(groups)

    @hypothesis.settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate],  # the problems are small as they are, and a failing run is slow
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(instances(kinds, parts=read_count(parts, "parts"), form=form))
    def on_instance(instance: Instance) -> None:
        result = check_run(method, instance, max_calls=max_calls, monotone=monotone, wrap=wrap)
        error = (result.fun - instance.minimum) / (1.0 + abs(instance.minimum))
        ending = f"it ends as {result.status} after {result.nfev} calls, with a relative error of {error:.3g}"
        require(error <= CONVERGED or not converges, "the method converges", ending)

    on_instance()


def check_run(
    method: bk.Method | str,
    instance: Instance,
    *,
    max_calls: int = 2000,
    monotone: bool = False,
    wrap: Callable[[Any], Any] | None = None,
) -> bk.Result:
    """Run `method` on `instance`, and check what holds for every bundle method with an exact oracle.

    - Each trial point is feasible, and the model and the aggregate cut lie below f. For a difference,
      read f with its subtracted function linearised at the centre.
    - After an update the bundle is at the centre, and the model above the new cut. After a null step it is
      above the aggregate cut too.
    - No bound passes the minimum, and the certificate is valid.
    - If the method is to be `monotone`, the value at the centre never rises.
    - A run that is called `optimal` is within 100·`tol` of the minimum.
    - A second run takes the same steps, so no component keeps run state in itself.

    Raises:
        AssertionError: With the statement that fails.
    """
    KERNELS.wait()  # a change of solver would change the steps
    method, points = read_method(method), instance.feasible_points()
    oracle = instance.stated(wrap) if wrap else instance.stated()

    def run(chosen: bk.Method, calls: int) -> bk.Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bk.ContradictionWarning)  # the audit says more
            keywords = instance.keywords
            return bk.minimize(oracle, instance.x0, method=chosen, tol=TOL, max_calls=calls, **keywords)

    result = run(method.replace(model=Audited(method.model, instance, points)), max_calls)
    audit_result(result, instance, points, TOL, monotone)
    for first, second in zip(result.history, run(method, min(max_calls, 30)).history[:-1], strict=False):
        require(
            repr(first._replace(seconds=0)) == repr(second._replace(seconds=0)),
            "a second run takes the same steps, with all run state in state.memory",
            f"step {first.iteration} differs",
        )
    return result


def _host(component: Component) -> bk.Method:
    kinds: dict[str, Any] = {field.name: field.type for field in attrs.fields(bk.Method)}
    role = next((name for name, kind in kinds.items() if isinstance(component, kind)), None)
    if role is None:
        raise TypeError(f"{type(component).__name__} is a subclass of none of the six kinds of component")
    for name in [RISING_HOSTS[type(component)]] if type(component) in RISING_HOSTS else HOSTS:
        method = (
            read_method(name).replace(stopping=SmallGap() | NoBetterNearby()).replace(**{role: component})
        )
        try:
            check_needs(method, set(), lambda _: True)
        except ValueError:
            continue
        return method
    raise ValueError(f"no built-in recipe fits {type(component).__name__}; pass a whole Method")
