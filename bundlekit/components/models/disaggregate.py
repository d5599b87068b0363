"""The model with its own cuts for each part of a sum. Formula numbers are de Oliveira and Eckstein's."""

import math
from collections.abc import Set
from typing import Any

import attrs
import numpy as np

from bundlekit._core.answer import Estimates, Evaluation, Query
from bundlekit._core.numerics import Indices
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._core.traits import Traits
from bundlekit.components.base import Feature, a_flag, at_least_one, at_least_two, one_of
from bundlekit.components.models.aggregate import INTEGER_CUTS, MEMORY_BUDGET, roomy_size
from bundlekit.components.models.base import Model

#: A bundle that sizes itself has room for this many cuts for each part, besides those that n calls for.
CUTS_PER_PART = 10


def _read_groups(groups: Any) -> int | tuple[int, ...] | None:
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.dtype.kind not in "iu" or labels.ndim > 1:
        raise TypeError(f"Disaggregate: groups must be a count, or an integer for each part, not {groups!r}")
    if labels.ndim == 0 and labels < 1:
        raise ValueError(f"Disaggregate: groups must be at least 1, not {groups!r}")
    return tuple(labels.tolist()) if labels.ndim else int(labels)


@attrs.frozen
class Disaggregate(Model):
    """The sum of one cutting-plane model for each part of a `Sum`, or for each group of parts: formula (11).

    An oracle that is no `Sum` counts as one part.

    Attributes:
        groups: None models each part by itself. A number makes that many groups of neighbouring parts. A
            sequence gives each part's group.
        max_cuts: The most cuts to keep in all; None sizes the bundle from the problem. Each part's highest
            cut at the trial point always stays, and cuts without weight go first, as rule (22) asks.
        keep_inactive: Whether cuts without weight stay while there is room: rule (20), or else rule (21).
        compression: What to do when the cuts with weight do not fit. `"parts"` merges them within each
            part, and needs two cuts for each. `"whole"` replaces them by the aggregate cut, as in formula
            (33), and needs one for each and one more.
        incremental: Whether to evaluate the parts in turn, with the model standing in for the rest, and to
            stop once the sum misses its target: Algorithm 1. It needs a lower oracle.
        batch: How many parts, or groups, to evaluate between two looks at the target; None for one, or for
            enough to keep the workers busy.
    """

    groups: int | tuple[int, ...] | None = attrs.field(default=None, converter=_read_groups)
    max_cuts: int | None = attrs.field(default=None, validator=attrs.validators.optional(at_least_two))
    keep_inactive: bool = attrs.field(default=True, validator=a_flag)
    compression: str = attrs.field(default="parts", validator=one_of("parts", "whole"))
    incremental: bool = attrs.field(default=False, validator=a_flag)
    batch: int | None = attrs.field(default=None, validator=attrs.validators.optional(at_least_one))

    @property
    def needs(self) -> Set[Feature]:
        return frozenset({Feature.LOWER_ORACLE} if self.incremental else ())

    def partition(self, traits: Traits) -> Indices:
        count = max(traits.n_parts, 1)
        if not isinstance(self.groups, tuple):
            labels = np.arange(count) * min(self.groups or count, count) // count
        elif len(self.groups) == count:
            labels = np.unique(self.groups, return_inverse=True)[1]
        else:
            raise ValueError(
                f"Disaggregate: groups has {len(self.groups)} entries; the sum has {count} parts"
            )
        n_groups = int(labels.max()) + 1
        least = 2 * n_groups if self.compression == "parts" else n_groups + 1
        if self.max_cuts is not None and self.max_cuts < least:
            raise ValueError(
                f"Disaggregate: max_cuts={self.max_cuts} counts the cuts of all {n_groups} parts together, "
                f"and compression={self.compression!r} needs {least}; raise it, or use fewer groups"
            )
        return labels

    def start(self, state: State, answer: Evaluation) -> None:
        assert answer.by_part
        state.bundle = SumBundle(answer.point, answer.by_part.totals, noise=state.bundle.noise)
        state.bundle.absorb(answer)
        count = state.bundle.n_parts
        state.memory(self).update(
            surprises=np.zeros(count), waiting=np.ones(count), estimates=np.zeros(count)
        )

    def prepare(self, state: State, query: Query) -> Query:
        if not self.incremental or query.target == math.inf:
            return query
        bundle, memory = _bundle(state), state.memory(self)
        places, memory["estimates"] = bundle.highest(query.point)
        # The model is furthest off for the parts that have waited longest, and that were far off before.
        suspicion = memory["waiting"] * (memory["surprises"] + 0.5 * memory["surprises"].mean() + 1e-300)
        order, primals = np.argsort(-suspicion, kind="stable"), [bundle.primals[j] for j in places.tolist()]
        estimates = Estimates(memory["estimates"], bundle.subgradients[places], primals, order, self.batch)
        return attrs.evolve(query, estimates=estimates)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        assert answer.by_part
        bundle, newest = _bundle(state), state.bundle.ids.max()
        if self.incremental:
            self._note_surprises(state, answer)
        if serious:
            bundle.recenter(answer.point, answer.value, answer.by_part.totals)
        bundle.absorb(answer)

        spare = bundle.weights == 0.0
        spare[bundle.highest(answer.point)[0]] = False
        places, capacity = np.flatnonzero(spare), self._capacity(state, bundle)
        unwanted = 0 if self.keep_inactive else int((bundle.ids[places] <= newest).sum())
        by_age = places[np.lexsort((bundle.ids[places], -bundle.idle[places]))]
        bundle.remove(by_age[: max(len(bundle) - capacity, unwanted)])
        if len(bundle) > capacity:
            compress = _merge_within_parts if self.compression == "parts" else _merge_into_whole
            compress(bundle, bundle.highest(answer.point)[0], len(bundle) - capacity)

    def _capacity(self, state: State, bundle: SumBundle) -> int:
        if self.max_cuts:
            return self.max_cuts
        if state.traits.integer:
            return INTEGER_CUTS * bundle.n_parts
        count, alone = bundle.n_parts, roomy_size(bundle.center.size)
        affordable = MEMORY_BUDGET * len(bundle) // max(bundle.subgradients.size, 1)
        return max(min(count * alone, CUTS_PER_PART * count + 2 * alone, affordable), 3 * count)

    def _note_surprises(self, state: State, answer: Evaluation) -> None:
        assert answer.by_part
        memory, seen = state.memory(self), answer.by_part.parts
        rises = np.maximum(answer.by_part.totals - memory["estimates"], 0.0)
        if rises.any():
            shares = rises[seen] / rises[seen].mean() if rises[seen].any() else 0.0
            memory["surprises"][seen] = 0.5 * (memory["surprises"][seen] + shares)
        memory["waiting"] += 1.0
        memory["waiting"][seen] = 1.0


def _bundle(state: State) -> SumBundle:
    assert isinstance(state.bundle, SumBundle)
    return state.bundle


def _merge_within_parts(bundle: SumBundle, highest: Indices, excess: int) -> None:
    """Merge all but the highest cut, in as few parts as will do."""
    others = np.delete(np.arange(len(bundle)), highest)
    parts, counts = np.unique(bundle.parts[others], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    needed = np.searchsorted(np.cumsum(counts[order] - 1), excess) + 1
    bundle.merge(others[np.isin(bundle.parts[others], parts[order[:needed]])])


def _merge_into_whole(bundle: SumBundle, highest: Indices, excess: int) -> None:
    """Add the aggregate cut, which frees every other cut, and drop the lightest."""
    others = np.delete(np.arange(len(bundle)), highest)
    lightest = others[np.argsort(bundle.weights[others], kind="stable")]
    bundle.add_aggregate()
    bundle.remove(lightest[: excess + 1])
