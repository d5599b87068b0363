"""Adding up the replies of parts: by groups for the model, and in all."""

import math
from collections.abc import Sequence

import numpy as np

from bundlekit._core.answer import Estimates, Evaluation, PartCuts
from bundlekit._core.numerics import Array, Rows, dense
from bundlekit._core.primal import Primal, join
from bundlekit._oracles.reading import Cut

#: Cuts with more nonzeros than this share are stored densely.
DENSE = 0.25

#: The replies of a group's parts, by the parts' indices.
Replies = dict[int, list[Cut]]


def as_evaluation(point: Array, replies: Replies) -> Evaluation:
    """The sum of the replies. Each further layer of free cuts gives a free cut for the sum."""
    if len(replies) == 1:
        ((part, cuts),) = replies.items()
        if len(cuts) == 1 and cuts[0].solution is None:  # the plain oracle's answer, at every step
            return Evaluation(point, cuts[0].value, cuts[0].full_slope(point.size))
        sums = [
            Evaluation(point, cut.value, cut.full_slope(point.size), 0.0, _primal({part: cut}))
            for cut in cuts
        ]
    else:
        layers = _layers(replies)
        rows = dense(_add_slopes(layers, point.size))
        sums = [
            Evaluation(point, _value(layer), row, 0.0, _primal(layer))
            for layer, row in zip(layers, rows, strict=True)
        ]
    sums[0].extra_cuts = sums[1:]
    return sums[0]


def by_groups(point: Array, groups: dict[int, Replies], estimates: Estimates | None) -> Evaluation:
    """The evaluation of a sum of which these groups were evaluated.

    The model's cut stands in for a group that was skipped, or whose own cut is lower at the point: formula
    (13) and line 9 of Algorithm 1 in de Oliveira and Eckstein's paper.
    """
    labelled = [(group, layer) for group in sorted(groups) for layer in _layers(groups[group])]
    labels, layers = np.array([group for group, _ in labelled]), [layer for _, layer in labelled]
    values, rows = np.array([_value(layer) for layer in layers]), _add_slopes(layers, point.size)
    primals = [_primal(layer) for layer in layers]
    used = np.diff(labels, prepend=-1) != 0
    if estimates is None:
        totals, subgradient, behind = values[used], np.zeros(point.size), []
    else:
        used &= values >= estimates.values[labels]
        totals, standing_in = estimates.values.copy(), np.ones(estimates.values.size)
        totals[labels[used]], standing_in[labels[used]] = values[used], 0.0
        subgradient = standing_in @ estimates.subgradients
        behind = [estimates.primals[group] for group in np.flatnonzero(standing_in).tolist()]
    subgradient += used.astype(float) @ rows
    primal = join([*behind, *(primals[j] for j in np.flatnonzero(used).tolist())])
    cuts = PartCuts(labels, values, rows, primals, totals)
    return Evaluation(point, math.fsum(totals), subgradient, 0.0, primal, by_part=cuts)


def _layers(replies: Replies) -> list[dict[int, Cut]]:
    """Layer k has the k-th cut of each part, or its first if it has too few."""
    count = max(map(len, replies.values()))
    return [{part: cuts[k if k < len(cuts) else 0] for part, cuts in replies.items()} for k in range(count)]


def _value(layer: dict[int, Cut]) -> float:
    return math.fsum(cut.value for cut in layer.values())


def _primal(layer: dict[int, Cut]) -> Primal:
    return {part: cut.solution for part, cut in layer.items() if cut.solution is not None} or None


def _add_slopes(layers: Sequence[dict[int, Cut]], n: int) -> Rows:
    """One row for each layer; sparse if the parts' slopes were, and fill little of it."""
    cuts = [(row, cut) for row, layer in enumerate(layers) for cut in layer.values()]
    if sum(cut.slope.size for _, cut in cuts) >= DENSE * n * len(layers):
        total = np.zeros((len(layers), n))
        for row, cut in cuts:
            total[row, slice(None) if cut.columns is None else cut.columns] += cut.slope
        return total
    from scipy import sparse

    rows = np.repeat([row for row, _ in cuts], [cut.slope.size for _, cut in cuts])
    columns = np.concatenate([np.arange(n) if cut.columns is None else cut.columns for _, cut in cuts])
    entries = np.concatenate([cut.slope for _, cut in cuts])
    return sparse.csr_array((entries, (rows, columns)), shape=(len(layers), n))
