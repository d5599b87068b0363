"""Telling whether a checkpoint belongs to the problem and the method at hand."""

import inspect
import math
import numbers
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from bundlekit._checkpoints.stored import DATA
from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.digest import digest
from bundlekit._core.numerics import Array, norm
from bundlekit._core.state import State
from bundlekit._core.tolerances import CONTRADICTION
from bundlekit._core.traits import Traits
from bundlekit._engine.setup import Setup
from bundlekit.components import Component
from bundlekit.components.method import Method, components_of

#: A second look at the oracle is taken this far from the first, relative to 1 + ‖x‖.
SIDESTEP = 0.1


def describe(setup: Setup, data: str | None) -> dict[str, Any]:
    """What has to be the same, under the words that an error uses. `data` is a `Checkpoint`'s problem."""
    declared = [
        (each.value_error, each.cut_error, each.on_demand, each.n_parts, each.has_coarse, each.convex)
        for each in filter(None, (setup.traits, setup.traits.constraint))
    ]
    facts = {
        "the number of variables": setup.start.size,
        DATA: data,
        "the choice between minimize and maximize": setup.sign,
        "the domain": digest(setup.written_domain),
        "the kind of oracle": digest(declared),
    }
    known = setup.oracles.known
    facts["the known terms"] = None if known is None else digest(*attrs.astuple(known, recurse=False))
    if data is None:
        facts |= {"x0": digest(setup.start), "the bound given for the optimum": digest(setup.written_bound)}
    for place, value in places(setup.method):
        if isinstance(value, Component):
            facts[f"the method's {place}"] = type(value).__name__
        elif data is None and not place.startswith("stopping"):  # like `tol`, its settings may change
            if value is None or isinstance(value, str):
                facts[f"the method's {place}"] = value
            elif isinstance(value, numbers.Real | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
                facts[f"the method's {place}"] = digest(value)
    return facts


def places(method: Method) -> Iterator[tuple[str, Any]]:
    """The components and all that they hold, each with a name such as `rule.inner.first_t`."""
    for role, component in components_of(method):
        yield from _walk(role, component, ())


def _walk(place: str, value: Any, above: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    if id(value) in above:
        return
    yield place, value
    held: dict[Any, Any] = {}
    if isinstance(value, Component) or attrs.has(type(value)):
        for name, entry in inspect.getmembers_static(value):
            if not name.startswith(("__", "_abc")):
                held[name] = getattr(value, name, None) if inspect.ismemberdescriptor(entry) else entry
    elif isinstance(value, Mapping | list | tuple):
        held = dict(value if isinstance(value, Mapping) else enumerate(value))
    for name, entry in held.items():
        yield from _walk(f"{place}.{name}", entry, (*above, id(value)))


def same_oracles(
    state: State, project: Callable[[Array], Array | None]
) -> Generator[Query, Evaluation | None, bool]:
    """Ask at the best point again, and compare the answer with the one on record.

    Different functions often agree at a start such as zero. So if the slopes differ, as they may at a kink,
    ask once more where the recorded cut would pass above the new one.
    """
    known = state.best
    answer = yield _query(known.point, known)
    if answer is None or not all(_agree(*pair) for pair in _pairs(state, known, answer)):
        return False
    apart = known.subgradient - answer.subgradient
    if not state.traits.convex or norm(apart) <= CONTRADICTION * norm(known.subgradient):
        return True
    point = project(known.point + apart * (SIDESTEP * (1.0 + norm(known.point)) / norm(apart)))
    aside = None if point is None else (yield _query(point, known))
    return aside is None or _stays_below(known, aside, state.traits)


def _query(point: Array, known: Evaluation) -> Query:
    accuracies = [
        answer.error if answer and answer.error < math.inf else 0.0 for answer in (known, known.constraint)
    ]
    return Query(point, accuracy=accuracies[0], constraint_accuracy=accuracies[1])


def _pairs(
    state: State, first: Evaluation, second: Evaluation
) -> Iterator[tuple[Evaluation, Evaluation, Traits]]:
    yield first, second, state.traits
    if first.constraint and second.constraint and state.traits.constraint:
        yield first.constraint, second.constraint, state.traits.constraint


def _agree(first: Evaluation, second: Evaluation, traits: Traits) -> bool:
    return _stays_below(first, second, traits) and _stays_below(second, first, traits)


def _stays_below(cut: Evaluation, answer: Evaluation, traits: Traits) -> bool:
    offset = answer.point - cut.point
    size = 1.0 + abs(cut.value) + norm(cut.subgradient) * norm(offset)
    return cut.value + float(cut.subgradient @ offset) <= answer.ceiling + traits.noise + CONTRADICTION * size
