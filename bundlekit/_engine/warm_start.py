"""Handing the cuts of one run to the next.

Cuts that the caller vouches for join the first answer as free cuts. Any others stay out of the bundle, and
only choose trial points, so no bound, status or primal can rest on them.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from bundlekit._core import tolerances
from bundlekit._core.answer import Evaluation
from bundlekit._core.cuts import Cuts
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import ROUNDING, Array, Indices, Rows, dense, maxima_by, norm, stack
from bundlekit._core.primal import Primal, join
from bundlekit._core.result import Result
from bundlekit._core.state import State
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import WHOLE, SumBundle
from bundlekit._core.tolerances import CONTRADICTION
from bundlekit._core.traits import Traits
from bundlekit._master.dispatch import MasterDispatch
from bundlekit._oracles.collection import Oracles

#: Unconfirmed cuts steer at most this many steps, each of which takes a second master problem.
STEERED_STEPS = 30
#: They steer while they promise this many times the tolerance. The rest is for the run's own cuts to find.
WORTHWHILE = 100.0
#: The old cuts hold a steered step back, so its t can be this many times the run's own.
BOLDER = 10.0


class _Table(NamedTuple):
    """Cuts at one point. `sizes` are those of the numbers behind each value."""

    parts: Indices
    values: Array
    sizes: Array
    rows: Rows
    primals: list[Primal]


class WarmStart:
    """Reads `warm_start=`, which is None, a `Result`, or `Cuts` that the caller vouches for."""

    def __init__(
        self, given: Any, oracles: Oracles, traits: Traits, partition: Indices | None, sign: float
    ) -> None:
        if not isinstance(given, Result | Cuts | None):
            kinds = "the Result of an earlier run, or its cuts"
            raise TypeError(f"warm_start must be {kinds}, not {type(given).__name__}")
        self._vouched = isinstance(given, Cuts)
        self._cuts = cuts = given.cuts if isinstance(given, Result) else Cuts() if given is None else given
        self._oracles, self._traits = oracles, traits
        if given is not None and not traits.convex:
            reason = "other cuts hold only where they were made"
            raise ValueError(f"warm_start needs a convex problem and model: {reason}")
        if cuts.traits is None or cuts.bundle is None:
            return
        self._same_parts = len(cuts.places) == len(oracles.places)
        self._check(cuts, cuts.traits, sign)
        self._same_groups = self._same_parts and np.array_equal(cuts.partition, partition)  # type: ignore[arg-type]
        # Cuts with the known terms in them and cuts without are of no use to each other.
        if not cuts.restate and bool(cuts.bundle.known) != bool(oracles.known):
            self._cuts = Cuts()

    def enriched(self, first: Evaluation) -> Evaluation:
        """The oracle's first answer, with the cuts that are vouched for among its free ones."""
        if not (self._vouched and self._cuts):
            return first
        answer = first.rest or first
        table = self._restated(first.point) if self._cuts.restate else self._table_at(first.point)
        if not table.values.size:
            return first
        table = self._regrouped(table, answer)
        if (by_part := answer.by_part) is None:
            free = [
                Evaluation(first.point, float(value), row, 0.0, primal)
                for value, row, primal in zip(table.values, dense(table.rows), table.primals, strict=True)
            ]
            answer = attrs.evolve(answer, extra_cuts=[*answer.extra_cuts, *free])
        else:
            by_part = attrs.evolve(
                by_part,
                parts=np.append(by_part.parts, table.parts),
                values=np.append(by_part.values, table.values),
                subgradients=stack(by_part.subgradients, table.rows),
                primals=[*by_part.primals, *table.primals],
            )
            answer = attrs.evolve(answer, by_part=by_part)
        return attrs.evolve(first, rest=answer) if first.rest else answer

    def steered(self, state: State, step: Step, master: MasterDispatch, steps_taken: int) -> Step:
        """The run's own `step`, with the trial point that it would have if the old cuts held."""
        if self._vouched or steps_taken >= STEERED_STEPS or not self._cuts:
            return step
        if state.constraint or state.traits.integer or not 0.0 < state.t < math.inf:
            return step
        bundle, table = state.bundle, self._table_at(state.center)
        if not self._same_groups:
            table = self._summed(table, state.center, bundle.n_parts)
        tops = np.append(getattr(bundle, "part_values", bundle.base_value), bundle.base_value)
        errors = np.maximum(tops[table.parts] - table.values, 0.0)
        both = SumBundle.joined(bundle, table.rows, errors, table.parts, np.zeros(errors.size))
        try:
            guess = master.sibling(state.domain).proximal(both, BOLDER * state.t, metric=state.metric)
        except MasterError:
            return step
        if not guess.predicted_decrease > WORTHWHILE * state.tolerance(tolerances.DEFAULT) * (
            1.0 + abs(state.center_value)
        ):
            return step
        return step.towards(guess.point, guess.predicted_decrease)

    def _check(self, cuts: Cuts, earlier: Traits, sign: float) -> None:
        if earlier.n != self._traits.n and not cuts.restate:
            raise ValueError(
                f"warm_start is for {earlier.n} variables; x0 has {self._traits.n} entries. To carry its "
                "cuts over, pass result.cuts.restated(...)"
            )
        if cuts.maximized != (sign < 0.0):
            raise ValueError(
                "warm_start must come from minimize for minimize, and from maximize for maximize"
            )
        if cuts.restate and not self._same_parts:
            counts = len(cuts.places), len(self._oracles.places)
            raise ValueError("the cuts to restate are for {} parts; the oracle has {}".format(*counts))
        if self._vouched and not cuts.restate and earlier.cut_error > self._traits.cut_error:
            raise ValueError(
                "the cuts of warm_start may lie further above f than this oracle is declared to allow"
            )

    def _table_at(self, point: Array) -> _Table:
        """The cuts as they are, with their values rounded down."""
        cuts, kept = self._cuts.bundle, self._cuts.kept
        assert cuts is not None
        parts, errors, rows = cuts.parts[kept], cuts.errors[kept], cuts.subgradients[kept]
        bases = np.append(getattr(cuts, "part_values", cuts.base_value), cuts.base_value)[parts]
        offset = point - cuts.center
        sizes = np.abs(bases) + np.abs(errors) + cuts.norms[kept] * norm(offset)
        primals = [cuts.primals[index] if self._same_parts else None for index in kept.tolist()]
        return _Table(parts, bases - errors + rows @ offset - ROUNDING * sizes, sizes, rows, primals)

    def _restated(self, point: Array) -> _Table:
        cuts, indices, rebuilt = self._cuts, [], []
        assert cuts.bundle is not None
        assert cuts.restate
        for index, primals in cuts.with_primals():
            if (cut := self._oracles.restated(cuts.restate, primals, point)) is not None:
                indices.append(index)
                rebuilt.append(cut)
        values, rows = (
            np.array([cut.value for cut in rebuilt]),
            np.array([cut.subgradient for cut in rebuilt]),
        )
        sizes = np.abs(values) + np.abs(rows).reshape(-1, point.size) @ np.abs(point)
        return _Table(cuts.bundle.parts[indices], values, sizes, rows, [cut.primal for cut in rebuilt])

    def _regrouped(self, table: _Table, answer: Evaluation) -> _Table:
        """The cuts for the parts of this run's model, once the `answer` has failed to refute them."""
        allowed = table.values - answer.error - self._traits.noise - CONTRADICTION * (1.0 + table.sizes)
        count = answer.by_part.totals.size if answer.by_part else 1
        tops = np.append(answer.by_part.totals if answer.by_part else [], answer.value)
        if self._same_groups and answer.by_part and (allowed <= tops[table.parts]).all():
            return table
        table = self._summed(table, answer.point, count)  # which also serves if the parts were reordered
        excess = table.values - answer.ceiling - self._traits.noise
        if (excess > CONTRADICTION * (1.0 + abs(answer.value) + table.sizes)).any():
            raise ValueError(
                f"the cuts of warm_start pass {excess.max():.3g} beyond f at x0, so they are for another "
                "function; pass the result itself, or restate them"
            )
        return table

    def _summed(self, table: _Table, point: Array, count: int) -> _Table:
        """Cuts for all of f, in a model of `count` parts: sums of the highest, here and at the old centre."""
        old = self._cuts.bundle
        assert old is not None
        label = WHOLE if count > 1 else 0
        if old.n_parts == 1:
            return table._replace(parts=np.full(table.parts.size, label))
        sums = [np.array([index]) for index in np.flatnonzero(table.parts == WHOLE)]
        for at in (point,) if self._cuts.restate else (old.center, point):
            heights = table.values + table.rows @ (at - point)
            tops = maxima_by(table.parts, heights, old.n_parts + 1)
            highest = np.flatnonzero((heights == tops[table.parts]) & (table.parts != WHOLE))
            highest = highest[np.unique(table.parts[highest], return_index=True)[1]]
            if highest.size == old.n_parts:
                sums.append(highest)
        return _Table(
            np.full(len(sums), label),
            np.array([table.values[chosen].sum() for chosen in sums]),
            np.array([table.sizes[chosen].sum() for chosen in sums]),
            np.array([table.rows[chosen].sum(0) for chosen in sums]).reshape(-1, point.size),
            [join(table.primals[index] for index in chosen.tolist()) for chosen in sums],
        )
