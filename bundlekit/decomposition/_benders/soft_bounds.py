"""A block's rows that are mere bounds once the master's values x are known, such as output ≤ share·capacity.

They give a variable y the *soft* bounds L(x) and U(x), beside its own. It may pass them at a price π:

    π·(y − U)₊ + π·(L − y)₊  =  π·dist(y, [a, b]) + a constant,    a = min(L, U),  b = max(L, U).

So an LP has y within [a, b], as far as its own bounds allow, and an elastic column for each side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.numerics import Array, Indices, maxima_by, sums_by
from bundlekit._programs.pieces import Block
from bundlekit._programs.propagation import tightened

#: A copy's rows become bounds only if it has this many.
LEAST_ROWS = 20
#: An elastic column costs what more of the copy would, but at most this many times that of its best row.
MOST_PRICE_RATIO = 100.0


class Limits(NamedTuple):
    """The soft bounds at some x, for each variable that has any.

    Attributes:
        soft: L and U.
        sources: The place of the row behind each, or −1.
        box: a and b, within the variable's own bounds.
        crossed: By how much L is above U.
        outside: By how much its own bounds keep it above b; negative if they keep it below a.
    """

    soft: tuple[Array, Array]
    sources: tuple[Indices, Indices]
    box: tuple[Array, Array]
    crossed: Array
    outside: Array

    @property
    def forced(self) -> Array:
        """How far each variable has to pass them."""
        return self.crossed + np.abs(self.outside)


class SoftBounds:
    """`sizes` are the copies' typical ones, and `noise` the share of that which may stand for zero.

    Attributes:
        copies: Whether each copy is one whose rows become bounds.
        rows: Those rows, and `columns` the variables that they bound.
        sides: The places in `columns` of those with a lower soft bound, and of those with an upper one.
    """

    def __init__(self, block: Block, sizes: Array, noise: float) -> None:
        single = np.flatnonzero((np.diff(block.matrix.indptr) == 1) & (np.diff(block.coupling.indptr) > 0))
        coupling = block.coupling[single]
        self.copies = np.bincount(coupling.indices, minlength=sizes.size) >= LEAST_ROWS
        self.rows = rows = single[abs(coupling) @ (1.0 - self.copies) == 0.0]
        self.columns, self._owners = np.unique(
            block.matrix.indices[block.matrix.indptr[rows]], return_inverse=True
        )
        self._entries, self._coupling = block.matrix.data[block.matrix.indptr[rows]], block.coupling[rows]
        self._limits = block.row_lower[rows], block.row_upper[rows]
        self._hard, self._transposed = (
            (block.lower[self.columns], block.upper[self.columns]),
            self._coupling.T,
        )
        self.sides = [np.flatnonzero(np.isfinite(side)) for side in self._soft(np.zeros(sizes.size))[:2]]
        # An elastic column is put down to the copy with the largest term in its row.
        terms = np.abs(self._coupling.data) * sizes[self._coupling.indices]
        places = np.lexsort((terms, np.arange(rows.size).repeat(np.diff(self._coupling.indptr))))
        places = places[self._coupling.indptr[1:] - 1]
        self._leads, self._rates = (
            self._coupling.indices[places],
            -self._entries / self._coupling.data[places],
        )
        self._noise = noise * maxima_by(
            self._owners, sizes[self._leads] / np.abs(self._rates), self.columns.size
        )

    def prices(self, penalties: Array) -> Array:
        """π for each variable, from the copies' `penalties`."""
        rates = np.abs(self._rates)
        rates = np.minimum(
            rates, -MOST_PRICE_RATIO * maxima_by(self._leads, -rates, penalties.size)[self._leads]
        )
        return maxima_by(self._owners, penalties[self._leads] * rates, self.columns.size)

    def at(self, x: Array) -> Limits:
        lower, upper, sources = self._soft(x)
        first, last = np.minimum(lower, upper), np.maximum(lower, upper)
        box = np.clip(first, *self._hard), np.clip(last, *self._hard)
        crossed, outside = np.zeros((2, lower.size))
        if (odd := np.flatnonzero((lower > upper) | (box[0] > last) | (box[1] < first))).size:
            beyond = box[0][odd] - box[0][odd].clip(first[odd], last[odd])
            rounding = tolerances.ROW * (np.abs(box[0][odd]) + self._noise[odd])
            crossed[odd] = np.where((apart := lower[odd] - upper[odd]) > rounding, apart, 0.0)
            outside[odd] = np.where(np.abs(beyond) > rounding, beyond, 0.0)
        return Limits((lower, upper), sources, box, crossed, outside)

    def room(self, limits: Limits) -> tuple[Array, Array]:
        """How far each variable's own bounds let it go below the box, and above it."""
        with np.errstate(invalid="ignore"):
            below, above = limits.box[0] - self._hard[0], self._hard[1] - limits.box[1]
        return np.fmax(below, 0.0), np.fmax(above, 0.0)

    def duals(self, limits: Limits, reduced: Array, prices: Any) -> tuple[Array, Array]:
        """The duals of the `rows` that take up these `reduced` costs, and their share of the cut's slope."""
        (lower, upper), (least, most) = limits.soft, self._hard
        # Where a soft bound ties with the variable's own it takes the dual, which makes the cut higher.
        holds_up = (limits.sources[0] >= 0) & (np.minimum(lower, upper) >= least)
        holds_down = (limits.sources[1] >= 0) & (np.maximum(lower, upper) <= most)
        net = np.clip(reduced, np.where(holds_down, -prices, 0.0), np.where(holds_up, prices, 0.0))
        both: Any = 0.0
        if limits.forced.any():
            net = np.where(limits.outside == 0.0, net, -np.sign(limits.outside) * prices)
            both = (limits.crossed > 0.0) * (prices - np.abs(net))
        pulls = np.concatenate([np.maximum(net, 0.0) + both, np.minimum(net, 0.0) - both])
        duals = sums_by(np.concatenate(limits.sources) + 1, pulls, self.rows.size + 1)[1:] / self._entries
        return duals, -(self._transposed @ duals)

    def complementarity_error(self, limits: Limits, duals: Array, values: Array) -> float:
        """The sum of |dual|·slack over the `rows` whose bounds these `values` are far inside of.

        Such duals are noise, which an LP's bound leaves out. Yet a huge x multiplies it in the cut.
        """
        used = np.flatnonzero(duals)
        pulls, owners = duals[used] * self._entries[used], self._owners[used]
        held = values[owners]
        room = np.where(pulls > 0.0, held - limits.soft[0][owners], limits.soft[1][owners] - held)
        return float(np.abs(pulls) @ np.where(room > np.abs(held), room, 0.0))

    def violations(self, limits: Limits, values: Array) -> tuple[Indices, Array]:
        """For each soft bound that these `values` pass, a copy, and the change in it that would do."""
        (lower, upper), rounding = limits.soft, tolerances.ROW * (np.abs(values) + self._noise)
        beyond = np.concatenate([np.minimum(values - lower, 0.0), np.maximum(values - upper, 0.0)])
        passed = np.abs(beyond) > np.tile(rounding, 2)
        places = np.concatenate(limits.sources)[passed]
        return self._leads[places], self._rates[places] * beyond[passed]

    def _soft(self, x: Array) -> tuple[Array, Array, tuple[Indices, Indices]]:
        shifts, free = self._coupling @ x, np.full(self.columns.size, math.inf)
        ends = (self._limits[0] - shifts) / self._entries, (self._limits[1] - shifts) / self._entries
        return tightened(-free, free, self._owners, ends, self._entries > 0.0)
