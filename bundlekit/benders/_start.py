"""A first point, penalties and units for the master, from the data and from a few blocks."""

import contextlib
import math
import time
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.clock import Clock, OutOfTime
from bundlekit._core.numerics import Array, maxima_by
from bundlekit._highs.checks import GAP
from bundlekit.benders._block_lp import BlockLP
from bundlekit.benders._sample import sample_plans
from bundlekit.benders._structure import Block, Structure

#: A complicating variable's first penalty is this many times its cost. No penalty is above this many times
#: the price that the dearest cost would give its variable.
MARGIN = 2.0
#: For the others it is this many times the prices in the sample. Far more would put walls into the function.
SAMPLE_MARGIN = 5.0
#: A penalty that the blocks do not need is this much higher, since a slack makes their LPs far slower.
NEEDLESS = 1e3
#: A value that is worth less than this share of another's is what rounding has left of zero, and no size.
NOISE = 1e-12


class Start(NamedTuple):
    """`sizes` are what each variable is likely to reach.

    In the `units`, a variable's size is about its penalty. So a proximal step moves each by a like share of
    its size, which megawatts beside tonnes would not do in their own units.
    """

    x: Array
    sizes: Array
    penalties: Array
    units: Array


def choose_start(structure: Structure, seconds: float, threads: int = 1) -> Start:
    master, plan, penalties, x = (
        structure.master,
        structure.plan,
        _penalties(structure),
        _even_shares(structure),
    )
    totals, counts, peaks = np.zeros((3, x.size))
    largest, used, clock = 0.0, 0.0, Clock(seconds)
    for block, point, duals in sample_plans(structure, x, penalties, clock, threads):
        n, links = block.cost.size, block.links
        totals[links] += point[n : n + links.size]
        counts[links] += 1.0
        peaks[links] = np.maximum(peaks[links], np.abs(point[n : n + links.size]))
        prices = np.abs(duals @ block.domain.matrix)[n:] / penalties[links]
        used = max(used, float(prices[~plan[links]].max(initial=0.0)))
        largest = max(largest, float(np.abs(point[:n]).max()))
    x = master.clip(np.where(plan & (counts > 0.0), totals / np.maximum(counts, 1.0), x))
    known = np.maximum(np.abs(x), peaks * plan)
    worth = known * penalties
    sizes = np.maximum(sizes_from(structure, known * (worth > NOISE * worth.max()), largest), known)
    penalties = penalties * np.where(plan, 1.0, min(SAMPLE_MARGIN * used, 1.0) if used > 1e-9 else 1.0)
    bits = 0.5 * np.log2(sizes / penalties)
    whole = master.integer if master.has_integers else np.zeros(x.size, dtype=bool)
    # Integer variables keep their unit, and set that of the others.
    bits -= np.median(bits[whole] if whole.any() else bits)
    if _can_do_without_plan(structure, x, sizes, penalties, clock):
        penalties = penalties * np.where(plan, NEEDLESS, 1.0)
    return Start(x, sizes, penalties, np.exp2(bits.round() * ~whole))


def _can_do_without_plan(
    structure: Structure, x: Array, sizes: Array, penalties: Array, clock: Clock
) -> bool:
    """Whether a large block is feasible with nothing built, as when it can shed load at its own price."""
    nothing = structure.master.clip(np.where(structure.plan, 0.0, x))
    for block in structure.blocks[len(structure.blocks) // 2 :][:1]:
        links, lp = block.links, BlockLP(block, sizes[block.links], GAP)
        with contextlib.suppress(OutOfTime):
            return lp.is_feasible_if_held(nothing[links], penalties[links], time.time() + clock.left)
    return False


def _penalties(structure: Structure) -> Array:
    own, prices = np.abs(structure.cost) * structure.plan, np.zeros(structure.cost.size)
    dearest = max((float(np.abs(block.cost).max()) for block in structure.blocks), default=0.0)
    for block in structure.blocks:
        if (free := own[block.links] == 0.0).any():
            prices[block.links] = np.maximum(prices[block.links], _leverage(block, free))
    prices[prices == 0.0] = 1.0  # no block has this variable
    return MARGIN * np.where(own > 0.0, own, prices * (dearest or own.max(initial=0.0) or 1.0))


def _leverage(block: Block, wanted: Any) -> Array:
    """For each `wanted` copy, its largest entry relative to the block's own largest in the same row."""
    matrix, n = block.domain.matrix, block.cost.size
    places = np.flatnonzero(np.append(np.zeros(n, dtype=bool), wanted).take(matrix.indices))
    sizes, rows = np.abs(matrix.data), matrix.indptr.searchsorted(places, "right") - 1
    spans = matrix.indptr[np.column_stack([rows, rows + 1])].ravel()
    largest = np.maximum.reduceat(np.append(sizes * (matrix.indices < n), 0.0), spans)[::2]
    ratios = sizes[places] / np.where(largest > 0.0, largest, math.inf)
    return maxima_by(matrix.indices[places] - n, ratios, wanted.size)


def _even_shares(structure: Structure) -> Array:
    """Zero, or the nearest bound; and for a share an equal part of its row's limit."""
    master, first = structure.master, structure.columns.size
    x = np.zeros(structure.cost.size)
    for row in structure.rows.searchsorted(structure.shared_rows).tolist():
        columns = master.matrix.indices[master.matrix.indptr[row] : master.matrix.indptr[row + 1]]
        limit = master.row_upper[row] if master.row_upper[row] < math.inf else master.row_lower[row]
        x[columns[columns >= first]] = limit / (columns >= first).sum()
    return master.clip(x)


def sizes_from(structure: Structure, known: Array, fallback: float) -> Array:
    """A variable of unknown size gets one from the master's rows, from its bounds, or from the others."""
    master = structure.master
    sizes, entries = known.copy(), master.entry_sizes.tocoo()
    counts = np.diff(master.matrix.indptr).clip(2)
    planned = sizes[structure.plan & (sizes > 0.0)]
    typical = float(np.median(planned)) if planned.size else fallback or 1.0
    width = np.where(master.upper > master.lower, master.upper - master.lower, math.inf)
    sizes = np.where(structure.plan & (sizes == 0.0), np.minimum(typical, width), sizes)
    shares = (2.0 * (master.entry_sizes @ sizes) / counts)[entries.row] / entries.data
    implied = maxima_by(entries.col, shares, sizes.size)
    return np.where(sizes > 0.0, sizes, np.minimum(np.where(implied > 0.0, implied, typical), width))
