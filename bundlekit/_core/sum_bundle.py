"""The store of cuts for a sum, with one cutting-plane model for each part."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bundlekit._core.answer import Evaluation, PartCuts
from bundlekit._core.bundle import Bundle, new_ids
from bundlekit._core.numerics import (
    ROUNDING,
    Array,
    Indices,
    Rows,
    Sparse,
    dense,
    maxima_by,
    row_norms,
    stack,
    sums_by,
)
from bundlekit._core.primal import Primal, combine

#: In `parts`, a cut for the whole sum.
WHOLE = -1


class SumBundle(Bundle):
    """Cuts for the parts of a sum. The model is the sum of each part's highest cut.

    A cut's error is measured from its part's value at the centre. A cut whose part is −1 bounds the whole
    sum from below; `add` makes such cuts. The weights of any one part's cuts, with those of the whole cuts,
    sum to one. `subgradients` is a SciPy CSR array if the first cuts were sparse.

    Attributes:
        part_values: The value of each part at the centre.
    """

    def __init__(self, center: Array, part_values: Array, *, noise: float = 0.0) -> None:
        super().__init__(center, math.fsum(part_values), noise=noise)
        self.part_values, self.n_parts = part_values, part_values.size
        self._reals, self._labels = self._reals[:, :0], self._labels[:, :0]
        self._slopes: Rows = self._slopes[:0]

    def save(self) -> dict[str, Any]:
        return super().save() | {"part_values": self.part_values}

    @property
    def subgradients(self) -> Rows:
        """One row for each cut."""
        return self._slopes

    def _peaks_of_cuts(self) -> Array:
        from scipy import sparse

        entries = sparse.coo_array(self._slopes)
        keys = (self.parts[entries.row] + 1) * self.center.size + entries.col
        keys, group = np.unique(keys, return_inverse=True)
        peaks = maxima_by(group, np.abs(entries.data), keys.size)
        of_parts, (_, variables) = keys >= self.center.size, np.divmod(keys, self.center.size)
        sums = (np.bincount(variables, peaks * chosen, self.center.size) for chosen in (of_parts, ~of_parts))
        return np.maximum(*sums)

    @staticmethod
    def joined(
        cuts: Bundle, subgradients: Rows, errors: Array, parts: Any, weights: Array, ids: Any = -1
    ) -> "SumBundle":
        """A bundle for a master: `cuts`, followed by more, for `parts` that may be new.

        Master solvers remember a cut by its id. So a cut that was joined before, with the same slope, should
        come with the id that it got then. Any other takes −1, and gets a new one.
        """
        parts, ids = (np.broadcast_to(labels, errors.size) for labels in (parts, ids))
        both = SumBundle(cuts.center, np.zeros(max(cuts.n_parts, int(parts.max()) + 1)))
        both.center_value, both.base_value, both.known = cuts.center_value, cuts.base_value, cuts.known
        both.part_values[0] = cuts.base_value
        both.extend(cuts.parts, cuts.subgradients, cuts.errors, cuts.weights, [None] * len(cuts))
        both.extend(parts, subgradients, errors, weights, [None] * errors.size)
        both.ids[:] = np.append(cuts.ids, np.where(ids < 0, both.ids[len(cuts) :], ids))
        return both

    def highest(self, point: Array) -> tuple[Indices, Array]:
        """For each part, the place of its highest cut at `point`, and that cut's value there."""
        heights = self._slopes @ (point - self.center) - self.errors
        tops, places = maxima_by(self.parts, heights, self.n_parts + 1), np.zeros(self.n_parts + 1, np.intp)
        tied = np.flatnonzero(heights == tops[self.parts])
        np.maximum.at(places, self.parts[tied], tied)
        places = places[:-1]
        return places, self.part_values + heights[places]

    def add(self, point: Array, value: float, subgradient: Array, primal: Primal = None) -> None:
        """Add the cut y ↦ `value` + `subgradient` · (y − `point`), for the whole sum."""
        whole = np.array([WHOLE if self.n_parts > 1 else 0])
        self._add_cuts(point, whole, np.array([value]), subgradient[None], [primal])

    def absorb(self, answer: Evaluation) -> None:
        """Add an answer's cuts, part by part if it has them, but no copy of a part's highest cut."""
        cuts = answer.by_part
        if cuts is None:
            super().absorb(answer)
            return
        new = np.flatnonzero(~self._holds(answer.point, cuts)) if len(self) else np.arange(cuts.parts.size)
        primals = [cuts.primals[j] for j in new.tolist()]
        self._add_cuts(answer.point, cuts.parts[new], cuts.values[new], cuts.subgradients[new], primals)

    def recenter(self, point: Array, value: float, part_values: Array | None = None) -> None:
        """Measure the errors at `point`, where f is `value`. Without `part_values`, the model's are used."""
        if part_values is None:
            part_values = self.highest(point)[1]
            part_values += (value - math.fsum(part_values)) / self.n_parts
        rises = np.append(part_values - self.part_values, value - self.base_value)[self.parts]
        self._shift(point, value, rises)
        self.part_values = part_values

    def remove(self, indices: Iterable[int]) -> None:
        """Drop the cuts at these places. Each part must keep a cut."""
        kept = np.delete(np.arange(len(self)), np.fromiter(indices, np.intp))
        if kept.size < len(self):
            self._slopes, self.primals = self._slopes[kept], [self.primals[j] for j in kept.tolist()]
            self._reals = self._reals.take(kept, 1)
            self._labels = self._labels.take(kept, 1)
            self._size = kept.size

    def merge(self, indices: Iterable[int]) -> None:
        """Among these cuts, replace each part's by their average under `weights`."""
        from scipy import sparse

        chosen = np.unique(np.fromiter(indices, np.intp))
        parts, group = np.unique(self.parts[chosen], return_inverse=True)
        weights = self.weights[chosen]
        totals = sums_by(group, weights)
        weights = np.where(totals[group] > 0.0, weights, 1.0)
        shares = weights / np.bincount(group, weights)[group]
        mixer = sparse.csr_array((shares, (group, chosen)), shape=(parts.size, len(self)))
        terms: list[list[tuple[float, Primal]]] = [[] for _ in parts]
        for place, share, j in zip(group.tolist(), shares.tolist(), chosen.tolist(), strict=True):
            terms[place].append((share, self.primals[j]))
        rows, errors = mixer @ self._slopes, mixer @ self.errors
        self.remove(chosen)
        self.extend(parts, rows, errors, totals, [combine(mix) for mix in terms])

    def add_aggregate(self) -> None:
        """Add the aggregate cut for the whole sum, and give it all the weight."""
        subgradient, error, primal = self.aggregate()
        self.weights[:] = 0.0
        whole = np.array([WHOLE if self.n_parts > 1 else 0])
        self.extend(whole, subgradient[None], np.array([error]), np.ones(1), [primal])

    def top(self, heights: Array) -> float:
        tops = maxima_by(self.parts, heights, self.n_parts + 1)
        return max(float(tops[:-1].sum()), float(tops[WHOLE]))

    def mixed(self, mixer: Sparse, parts: Indices) -> "SumBundle":
        # A bundle of these parts, whose cuts are the sums that the rows of `mixer` give.
        mixed = SumBundle(self.center, np.zeros(parts.max() + 1))
        mixed.center_value = self.center_value
        weights = (mixer @ self.weights) / np.maximum(mixer.sum(axis=1), 1.0)
        mixed.extend(parts, mixer @ self._slopes, mixer @ self.errors, weights, [None] * parts.size)
        return mixed

    def _holds(self, point: Array, cuts: PartCuts) -> NDArray[np.bool_]:
        places, values = self.highest(point)
        places, values = places[cuts.parts], values[cuts.parts]
        lengths, errors = self.norms[places], self.errors[places]
        ours = self._slopes[places]
        apart = row_norms(
            (dense(cuts.subgradients) if isinstance(ours, np.ndarray) else cuts.subgradients) - ours
        )
        sizes = np.abs(values) + np.abs(errors) + self._term_sizes(ours, lengths, point - self.center)
        return (apart <= ROUNDING * lengths) & (cuts.values - values <= 4.0 * ROUNDING * sizes)

    def _term_sizes(self, rows: Rows, norms: Array, offset: Array) -> Array:
        return self._roundings(rows, norms, offset) / self.rounding

    def _add_cuts(
        self, point: Array, parts: Indices, values: Array, rows: Rows, primals: Sequence[Primal]
    ) -> None:
        offset = point - self.center
        drops = np.append(self.part_values, self.base_value)[parts] - values
        sizes = np.abs(drops) + self._term_sizes(rows, row_norms(rows), offset)
        errors = drops + rows @ offset + self.rounding * sizes
        self._check(errors, sizes + np.abs(values), rows)
        self.extend(parts, rows, errors, np.zeros(parts.size), primals)

    def extend(
        self, parts: Indices, rows: Rows, errors: Array, weights: Array, primals: Sequence[Primal]
    ) -> None:
        """Add cuts by their parts, slopes, errors at the centre, weights and primals, without any check."""
        self._slopes = stack(self._slopes, rows) if len(self) else rows
        self._reals = np.hstack([self._reals, [errors, weights, row_norms(rows)]])
        self._labels = np.hstack(
            [self._labels, [new_ids(parts.size), parts, np.full(parts.size, self._clock)]]
        )
        self.primals += primals
        self.has_primals |= any(primals)
        self._size += parts.size
        self.n_added += parts.size
