"""Which integer variables of a solution to set free, in the search for a better one."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.numerics import Array
from bundlekit._programs.pieces import pieces_of
from bundlekit.decomposition._lagrangian.split import Split

#: A neighbourhood grows by this factor when it was searched in time, and otherwise shrinks by it.
GROWTH = 1.3
#: A variable has a doubt if the blocks' average is this far from its value.
DOUBT = 1e-3
WINDOW, DOUBTS, BLOCKS = "a window of rows", "the doubtful variables", "some blocks"


@attrs.define
class Kind:
    """`size` is a share of the variables. `gained` and `spent` say how well this kind has done lately."""

    name: str
    size: float
    gained: float = 0.0
    spent: float = 0.0
    position: float = 0.0

    def note(self, gain: float, seconds: float, finished: bool, allowed: float) -> None:
        self.gained, self.spent = 0.7 * self.gained + gain, 0.7 * self.spent + seconds
        quick = finished and not gain and seconds < 0.1 * allowed
        self.size *= GROWTH ** (
            -1 if not finished else 2 if quick else int(seconds < 0.5 * allowed or not gain)
        )


class Neighborhoods:
    """Three kinds, each used as often as it has lately paid.

    - A window has the variables of neighbouring linking rows, which in most models are neighbouring periods.
    - The doubtful variables are those on which the solution and the blocks' average differ most.
    - Some blocks are set free entirely, the doubtful ones more likely.
    """

    def __init__(self, split: Split) -> None:
        self._integer, self._linked = split.kept.integer, np.flatnonzero(split.linked_integers)
        self._blocks, columns = pieces_of(split.kept.matrix)[0], split.linking.matrix.tocsc()
        columns.sort_indices()
        self._by_row = self._linked[np.argsort(columns.indices[columns.indptr[self._linked]], kind="stable")]
        windows = [Kind(WINDOW, 0.25)] if self._linked.size else []
        self._kinds = [*windows, Kind(DOUBTS, 0.1), Kind(BLOCKS, 0.15)]
        self._rng, self._turn = np.random.default_rng(0), 0

    def choose(self, x: Array, average: Array) -> tuple[Kind, Array]:
        """The kind, and `x` with NaN for each free variable."""
        rates = np.array([kind.gained / (kind.spent + 1e-9) for kind in self._kinds])
        chances = rates / (rates.sum() or 1.0) + [0.6 if kind.name == WINDOW else 0.2 for kind in self._kinds]
        first, self._turn = self._turn < rates.size, self._turn + 1
        kind = self._kinds[
            self._turn - 1 if first else self._rng.choice(rates.size, p=chances / chances.sum())
        ]
        doubts = np.minimum(np.abs(x - average), 1.0) * self._integer
        free = {WINDOW: self._window, DOUBTS: self._doubtful, BLOCKS: self._some_blocks}[kind.name](
            kind, doubts
        )
        return kind, np.where(free | ~self._integer | (kind.size >= 1.0), math.nan, x)

    def _window(self, kind: Kind, doubts: Array) -> Any:
        """It moves on by half its width. Integer variables in no linking row go with their block."""
        count, free = self._by_row.size, np.zeros(doubts.size, dtype=bool)
        first = max(min(kind.position, 1.0 - kind.size), 0.0)
        free[self._by_row[int(first * count) : math.ceil((first + kind.size) * count)]] = True
        kind.position = first + 0.5 * kind.size if first + kind.size < 0.999 else 0.0
        others = np.isin(self._blocks, self._blocks[free])
        others[self._linked] = False
        return free | others

    def _doubtful(self, kind: Kind, doubts: Array) -> Any:
        """Those without a doubt come in by their block's doubt, and by chance."""
        near = np.bincount(self._blocks, doubts > DOUBT)[self._blocks] > 0
        scores = (doubts > DOUBT) * (1.0 + doubts) + self._rng.random(doubts.size) * (0.5 + 0.5 * near)
        return scores >= np.quantile(scores[self._integer], max(1.0 - kind.size, 0.0))

    def _some_blocks(self, kind: Kind, doubts: Array) -> Any:
        sums, sizes = np.bincount(self._blocks, doubts), np.bincount(self._blocks, self._integer)
        weights = np.sqrt(sums) + 0.2 * np.sqrt(sums).sum() / np.count_nonzero(sizes) + 1e-9
        order = np.argsort(self._rng.exponential(size=sums.size) / weights)
        taken = np.searchsorted(np.cumsum(sizes[order]), kind.size * sizes.sum()) + 1
        return np.isin(self._blocks, order[:taken])
