"""Bounds and limits that stand for none, such as 1e9 beside demands of 5.

They would set the scale of all that is guessed about a program, and take its numbers' digits. So it is first
solved without them. That relaxes it, and its bounds hold. Limits that turn out to matter are put back.

A limit is named by its place in the lower bounds, the upper bounds and the rows' two sides, in that order.
"""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import attrs
import numpy as np

from bundlekit._api.application import Settings
from bundlekit._core.domain import INFINITE, Domain, with_infinities
from bundlekit._core.numerics import Array, Indices

Outcome = TypeVar("Outcome")

#: A limit is far if it is at least this large, and FAR times what the other numbers suggest for it.
LARGE, FAR = 1e6, 1e3
#: Sizes are passed on through at most this many rows.
DEPTH = 6
#: Of far limits that matter, those within this factor of the nearest are put back first.
SIMILAR = 1e3


class Attempt(NamedTuple, Generic[Outcome]):
    """`binds` says that the program was unbounded, or that its solution passes a limit that was left out."""

    outcome: Outcome
    binds: bool
    calls: int


def solve_without_far_limits(
    domain: Domain,
    settings: Settings,
    attempt: Callable[[Domain, Settings], Attempt[Outcome]],
    fixed: Any = False,
) -> Outcome:
    """Call `attempt` with ever fewer limits left out, until they do not bind.

    `fixed` marks limits that have to stay unless they are infinite. A checkpoint of an earlier format is of
    the program as it was written.
    """
    outward, infinite = _outward(domain), _outward(with_infinities(domain)) == math.inf

    def choose() -> Indices:
        if settings.resumes_former_format:
            return np.empty(0, np.intp)
        far = (_distances(domain, outward) >= FAR) & ~np.asarray(fixed)
        return np.flatnonzero((far | infinite) & (outward < math.inf))

    dropped, first = settings.chosen("dropped", choose), True
    while True:
        found = attempt(without_limits(domain, dropped), settings)
        finite = ~infinite[dropped]
        if not (found.binds and finite.any()):
            return found.outcome
        distances = _distances(domain, outward)[dropped]
        nearest = SIMILAR * distances[finite].min() if first else math.inf
        dropped, first = dropped[~finite | (distances > nearest)], False
        if settings.checkpoint:
            settings.checkpoint.start_again()
            settings.checkpoint.choices["dropped"] = dropped
        settings = attrs.evolve(
            settings, max_calls=settings.max_calls and max(settings.max_calls - found.calls, 1)
        )


def without_limits(domain: Domain, dropped: Indices) -> Domain:
    if not dropped.size:
        return domain
    outward = _outward(domain)
    outward[dropped] = math.inf
    lower, upper, row_lower, row_upper = _sides(domain, outward)
    return attrs.evolve(domain, lower=-lower, upper=upper, row_lower=-row_lower, row_upper=row_upper)


def _outward(domain: Domain) -> Array:
    """Each limit, with the sign that makes it positive if it leaves room around zero."""
    return np.concatenate([-domain.lower, domain.upper, -domain.row_lower, domain.row_upper])


def _sides(domain: Domain, limits: Array) -> list[Array]:
    return np.split(limits, np.cumsum([domain.lower.size, domain.lower.size, domain.n_rows]))


def _distances(domain: Domain, outward: Array) -> Array:
    """For each large limit, its multiple of the size that its variable or row is likely to have."""
    large = (outward >= LARGE) & (outward < INFINITE)
    if not large.any():
        return np.zeros(outward.size)
    ordinary = np.where(outward < LARGE, np.abs(outward), 0.0)
    if not ordinary.any():  # then the smallest of the large ones are meant
        ordinary = np.where(large & (outward <= SIMILAR * outward[large].min()), outward, 0.0)
    lower, upper, row_lower, row_upper = _sides(domain, ordinary)
    sizes, limits = np.maximum(lower, upper), np.maximum(row_lower, row_upper)
    rows = limits
    for _ in range(DEPTH if domain.n_rows else 0):
        rows = limits + domain.entry_sizes @ sizes
        weights = (rows > 0.0) @ domain.entry_sizes
        if not (new := (sizes == 0.0) & (weights > 0.0)).any():
            break
        pattern = domain.entry_sizes.sign()
        sizes = np.where(new, (rows @ pattern) / np.where(new, weights, 1.0), sizes)
    likely = np.concatenate([sizes, sizes, rows, rows])
    likely = np.where(likely > 0.0, likely, np.median(ordinary[ordinary > 0.0]))
    return np.where(large, outward, 0.0) / likely
