"""The oracle manager: it turns a query into calls, and stops once the answer is known to miss the target.

This is Algorithm 1 of de Oliveira and Eckstein, and Algorithm 3 of de Oliveira and Solodov's survey. An
oracle that is no `Sum` is a sum of one part.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bundlekit._core.answer import Estimates, Evaluation, Query, Refusal
from bundlekit._core.clock import Clock
from bundlekit._core.errors import OracleError
from bundlekit._core.numerics import Array, Indices
from bundlekit._oracles.part import Part
from bundlekit._oracles.pools import InProcess, Pool
from bundlekit._oracles.precision import SINGLE, TELLING_VALUES
from bundlekit._oracles.reading import Halfspace, Reply
from bundlekit._oracles.shares import Request
from bundlekit._oracles.summation import Replies, as_evaluation, by_groups

#: Unless the model fixes the batch, workers get at most this many batches for one evaluation: each costs a
#: round trip, and a wait for the slowest worker.
MAX_PARALLEL_BATCHES = 8


class Manager:
    """Evaluates one oracle for one run.

    Attributes:
        pool: Where the parts are evaluated.
        calls: The queries so far.
        part_calls: The calls to parts so far.
    """

    def __init__(self, parts: list[Part], partition: Indices | None = None) -> None:
        self.pool: Pool = InProcess(parts)
        self.calls = self.part_calls = 0
        self._parts = parts
        self._on_demand = [part.on_demand for part in parts]
        self._demand_weight = sum(abs(part.factor) for part in parts if part.on_demand)
        self._grouped = partition is not None
        self._members = [list(range(len(parts)))]
        if partition is not None:
            ends = np.cumsum(np.bincount(partition))[:-1]
            self._members = [group.tolist() for group in np.split(np.argsort(partition, kind="stable"), ends)]
        self._shapes: dict[Any, Any] = {}
        self._evidence, self._rounding = [0.0] * len(parts), 0.0

    def evaluate(self, query: Query, seconds: float = math.inf) -> Evaluation | Refusal:
        """A sum that takes more than `seconds` is given up, with `OutOfTime`."""
        self.calls += 1
        accuracy = query.accuracy / (self._demand_weight or 1.0)
        if len(self._parts) == 1:
            self.part_calls += 1
            return self._single(query, self._parts[0].ask(query.point, query.target, accuracy, self.calls))
        return self._sum(query, accuracy, seconds)

    def _sum(self, query: Query, accuracy: float, seconds: float) -> Evaluation | Refusal:
        self._clock = Clock(seconds)
        if query.rough_target < math.inf and (rough := self._rough(query)):
            return rough
        estimates = query.estimates
        total = math.fsum(estimates.values) if estimates else -math.inf
        groups: dict[int, Replies] = {}
        early = False
        for batch in self._batches(estimates):
            targets = self._targets(batch, estimates, query.target - total)
            replies = self._ask(query.point, targets, accuracy)
            if isinstance(replies, Refusal):
                return replies
            for group in batch:
                groups[group] = of_group = {part: replies[part] for part in self._members[group]}
                if estimates:
                    value = sum(cuts[0].value for cuts in of_group.values())
                    total += max(value - estimates.values[group], 0.0)
                    early |= any(cuts[0].value > targets[part] for part, cuts in of_group.items())
            if early or total > query.target:
                break
        return self._assemble(query, groups, early or len(groups) < len(self._members))

    def take(self, query: Query, returned: Any) -> Evaluation | Refusal:
        """Check an answer that the caller got from a one-part oracle. A faulty one is not counted."""
        answer = self._single(query, self._parts[0].read(returned, query.point, query.target, self.calls + 1))
        self.calls = self.part_calls = self.calls + 1
        return answer

    def _ask(self, point: Array, targets: dict[int, float], accuracy: float) -> Replies | Refusal:
        """The checked cuts of these parts, unless one of them refuses the point."""
        self.part_calls += len(targets)
        replies = self.pool.ask(Request(point, targets, accuracy, self.calls, self._clock.left))
        if refusal := _refusal([replies[part] for part in targets]):
            return refusal
        return {part: self._checked(part, replies[part]) for part in targets}

    def _rough(self, query: Query) -> Evaluation | Refusal | None:
        cuts = self._ask(query.point, dict.fromkeys(range(len(self._parts)), -math.inf), 0.0)
        if isinstance(cuts, Refusal):
            return cuts
        if math.fsum(reply[0].value for reply in cuts.values()) <= query.rough_target:
            return None
        groups = {
            group: {part: cuts[part] for part in members} for group, members in enumerate(self._members)
        }
        return self._assemble(query, groups, True)

    def _single(self, query: Query, reply: Reply) -> Evaluation | Refusal:
        if isinstance(reply, Halfspace):
            return Refusal(reply.normal[None], np.array([reply.offset]), [reply.data])
        replies = {0: self._checked(0, reply)}
        if self._grouped or self._on_demand[0]:
            return self._assemble(query, {0: replies}, self._on_demand[0] and reply[0].value > query.target)
        answer = as_evaluation(query.point, replies)
        answer.rounding, answer.data = self._rounding, None if reply[0].data is None else {0: reply[0].data}
        return answer

    def _assemble(self, query: Query, groups: dict[int, Replies], early: bool) -> Evaluation:
        point = query.point
        answer = (
            by_groups(point, groups, query.estimates) if self._grouped else as_evaluation(point, groups[0])
        )
        answer.error = math.inf if early else self._error(query, groups) if self._demand_weight else 0.0
        answer.rounding = self._rounding
        data = {}
        for replies in groups.values():
            for part, cuts in replies.items():
                if cuts[0].data is not None:
                    data[part] = cuts[0].data
        answer.data = data or None
        return answer

    def _error(self, query: Query, groups: dict[int, Replies]) -> float:
        """The errors that parts have stated, and the others' share of the accuracy."""
        stated, weight = 0.0, 0.0
        for replies in groups.values():
            for part, cuts in replies.items():
                if cuts[0].error is not None:
                    stated += cuts[0].error
                elif self._on_demand[part]:
                    weight += abs(self._parts[part].factor)
        return stated + query.accuracy * min(weight / self._demand_weight, 1.0)

    def _batches(self, estimates: Estimates | None) -> Iterator[list[int]]:
        count, width = len(self._members), self.pool.width
        if estimates is None:
            return iter([list(range(count))])
        size = estimates.batch or (
            1 if width == 1 else width * math.ceil(count / width / MAX_PARALLEL_BATCHES)
        )
        order = estimates.order.tolist()
        return (order[first : first + size] for first in range(0, count, size))

    def _targets(self, batch: list[int], estimates: Estimates | None, room: float) -> dict[int, float]:
        """For each part, the value past which the sum misses its target whatever the other parts give."""
        targets = {part: math.inf for group in batch for part in self._members[group]}
        if estimates and self._demand_weight:
            for group in batch:
                part, *others = self._members[group]
                if self._on_demand[part] and not others:
                    targets[part] = float(estimates.values[group]) + max(room, 0.0)
        return targets

    def _checked(self, part: int, reply: Reply) -> list[Any]:
        """The reply's cuts, once their precision is noted and the shapes of their primals are checked."""
        assert not isinstance(reply, Halfspace)
        first = reply[0]
        if first.evidence:
            self._evidence[part] = -math.inf if first.evidence < 0 else self._evidence[part] + 1.0
        if first.rounding or self._evidence[part] >= TELLING_VALUES:
            self._rounding = max(self._rounding, first.rounding or SINGLE)
        for cut in reply:
            if cut.solution is not None:
                self._check_shape((part,), cut.solution)
        return reply

    def _check_shape(self, path: tuple[Any, ...], solution: Any) -> None:
        shape = "a dictionary" if isinstance(solution, dict) else f"shape {solution.shape}"
        if (before := self._shapes.setdefault(path, shape)) != shape:
            raise OracleError(
                f"{self._parts[path[0]].name} returned a primal solution with {shape} at call {self.calls}, "
                f"and one with {before} before; they cannot be combined"
            )
        for key, entry in solution.items() if isinstance(solution, dict) else ():
            self._check_shape((*path, key), entry)


def _refusal(replies: list[Reply]) -> Refusal | None:
    if not (cuts := [reply for reply in replies if isinstance(reply, Halfspace)]):
        return None
    rows, places = np.unique([np.append(cut.normal, cut.offset) for cut in cuts], axis=0, return_index=True)
    return Refusal(rows[:, :-1], rows[:, -1], [cuts[place].data for place in places])
