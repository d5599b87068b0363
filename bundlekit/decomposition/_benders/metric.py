"""Correcting the master's units as the run shows how large each variable is, and what it is worth.

The sample blocks cannot know either for what spans them. A seasonal store comes out fifty times too small
there, and the penalty on its level, which stands for its price, fifty times too high.
"""

import attrs
import numpy as np

from bundlekit._core.bundle import Bundle
from bundlekit._core.numerics import Array
from bundlekit.components import ConstantRule, Evaluation, State, Step
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._benders.start import MARGIN, Start, sizes_from

#: Whatever the sample has made of it, a variable may come to cost this share of the mean of all.
LEAST_WORTH = 0.1
#: A price counts as at least this share of the first penalty.
LEAST_PRICE = 1e-4


class Weights:
    """Gives each variable the weight price / size, which the `start`'s units have made about 1."""

    def __init__(self, split: Split, start: Start) -> None:
        self._split, self._start = split, start
        self._cost = np.abs(split.cost) * split.complicating
        self._shares = split.shares

    def __call__(self, center: Array, cuts: Bundle | None) -> Array:
        """At this `center`, with the prices of the `cuts` that have weight. Both are in those units."""
        units, paid = self._start.units, self._cost > 0.0
        weights = self._prices(cuts) / self._sizes(np.abs(center * units)) * units**2
        return weights / np.exp(np.log(weights[paid] if paid.any() else weights).mean())

    def _sizes(self, x: Array) -> Array:
        split, start, paid = self._split, self._start, self._cost > 0.0
        if not paid.any():
            return np.maximum(start.sizes, x)
        known = np.where(split.complicating, np.maximum(start.sizes, x), self._shares * start.sizes)
        cost, width = self._cost[paid], (split.master.upper - split.master.lower)[paid]
        known[paid] = np.maximum(known[paid], np.minimum(LEAST_WORTH * (cost * x[paid]).mean() / cost, width))
        return np.maximum(sizes_from(split, known, 1.0), x)

    def _prices(self, cuts: Bundle | None) -> Array:
        start = self._start
        prices = np.where(self._cost > 0.0, MARGIN * self._cost, start.penalties)
        if cuts is not None and cuts.weights.any():
            seen = cuts.weights @ abs(cuts.subgradients) / (start.units * start.penalties)
            for kind in filter(np.any, (self._shares, ~self._split.complicating & ~self._shares)):
                # Energy is worth nothing in some hours, and yet a level there must not swing freely.
                prices[kind] *= np.maximum(seen[kind], np.median(seen[kind])).clip(LEAST_PRICE, 1.0)
        return prices


@attrs.frozen(eq=False)
class Reweighted(ConstantRule):
    """Keeps t, and renews the metric at each serious step. `earlier` are the cuts of a warm start."""

    weights: Weights = attrs.field(kw_only=True)
    earlier: Bundle | None = attrs.field(kw_only=True)

    def start(self, state: State, answer: Evaluation) -> None:
        state.metric = self.weights(state.center, self.earlier)
        super().start(state, answer)

    def update(self, state: State, step: Step, answer: Evaluation, serious: bool) -> None:
        if serious:
            state.metric = self.weights(state.center, state.bundle)
