"""Handing the cuts of one run to the next, as free cuts of its first answer."""

import copy
from typing import Any

import attrs
import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import CONTRADICTION, Bundle
from bundlekit._core.numerics import ROUNDING, Array, Indices, dense, norm, stack
from bundlekit._core.primal import join
from bundlekit._core.result import Result, WarmStart
from bundlekit._core.sum_bundle import WHOLE, SumBundle
from bundlekit._core.traits import Traits


def read_warm_start(given: Any, traits: Traits, sign: float) -> WarmStart | None:
    """The cuts of an earlier result; None if it has none that can be trusted."""
    if given is None:
        return None
    if not isinstance(given, Result):
        raise TypeError(f"warm_start must be the Result of an earlier run, not {type(given).__name__}")
    if given.x.size != traits.n:
        raise ValueError(f"warm_start is a result for {given.x.size} variables; x0 has {traits.n} entries")
    if given.maximized != (sign < 0.0):
        raise ValueError("warm_start must come from minimize for minimize, and from maximize for maximize")
    if not traits.convex:
        raise ValueError(
            "warm_start needs a convex problem and model: other cuts hold only where they were made"
        )
    earlier = given.warm_start if given.warm_start and len(given.warm_start.cuts) else None
    if earlier and earlier.traits.cut_error > traits.cut_error:
        raise ValueError(
            "the cuts of warm_start may lie further above f than this oracle is declared to allow"
        )
    return earlier


def enrich(first: Evaluation, earlier: WarmStart, traits: Traits, partition: Indices | None) -> Evaluation:
    """`first`, with the earlier cuts among its free ones."""
    cuts, point = copy.copy(earlier.cuts), first.point
    cuts.known, cuts.center_value = None, cuts.base_value
    values, sizes = _values_at(cuts, point)
    excess = cuts.value(point) - first.ceiling - traits.noise
    if excess > CONTRADICTION * (1.0 + abs(first.value) + cuts.n_parts * float(sizes.max())):
        raise ValueError(
            f"the cuts of warm_start pass {excess:.3g} beyond f at x0; it is for another function"
        )
    primals = cuts.primals if earlier.traits.n_parts == traits.n_parts else [None] * len(cuts)
    parts, rows = cuts.parts, cuts.subgradients
    alike = earlier.traits.n_parts == traits.n_parts and np.array_equal(earlier.partition, partition)  # type: ignore[arg-type]
    if cuts.n_parts > 1 and not (alike and _parts_agree(cuts, first, sizes, traits)):
        assert isinstance(cuts, SumBundle)
        # Of cuts for other parts only sums are of use: the highest at the old centre, and at the new one.
        chosen = [cuts.highest(at)[0] for at in (cuts.center, point)]
        values = np.array([values[own].sum() for own in chosen])
        rows = np.array([rows[own].sum(0) for own in chosen])
        primals, alike = [join(primals[j] for j in own.tolist()) for own in chosen], False
    if (own := first.by_part) is None:
        free = [
            Evaluation(point, float(value), row, 0.0, primal)
            for value, row, primal in zip(values, dense(rows), primals, strict=True)
        ]
        return attrs.evolve(first, extra_cuts=[*first.extra_cuts, *free])
    if not alike:
        parts = np.full(values.size, WHOLE if own.totals.size > 1 else 0)
    more: dict[str, Any] = {"parts": np.append(own.parts, parts), "values": np.append(own.values, values)}
    own = attrs.evolve(
        own, **more, subgradients=stack(own.subgradients, rows), primals=[*own.primals, *primals]
    )
    return attrs.evolve(first, by_part=own)


def _values_at(cuts: Bundle, point: Array) -> tuple[Array, Array]:
    """Each cut's value, rounded down, and the size of the numbers behind it."""
    bases = np.append(getattr(cuts, "part_values", cuts.center_value), cuts.center_value)[cuts.parts]
    offset = point - cuts.center
    sizes = np.abs(bases) + np.abs(cuts.errors) + cuts.norms * norm(offset)
    return bases - cuts.errors + cuts.subgradients @ offset - ROUNDING * sizes, sizes


def _parts_agree(cuts: Bundle, first: Evaluation, sizes: Array, traits: Traits) -> bool:
    """Whether each part's cuts stay below that part, which they need not if the parts were reordered."""
    assert isinstance(cuts, SumBundle)
    assert first.by_part
    places, values = cuts.highest(first.point)
    allowed = first.error + traits.noise + CONTRADICTION * (1.0 + sizes[places])
    return bool((values <= first.by_part.totals + allowed).all())
