"""The best of the points evaluated so far, feasible or not."""

import math
from typing import Any

from bundlekit._core.answer import Evaluation


class Incumbent:
    """Ranks evaluations. A point counts as feasible if its violation is at most `tolerance`.

    Attributes:
        best: The feasible point with the lowest `ceiling`; until there is one, the least infeasible.
        lowest: The lowest `ceiling` of a point that is feasible with `margin` to spare. No bound passes it.
        feasible: Whether `best` is.
        upper: Its `ceiling`.
    """

    def __init__(self, first: Evaluation, tolerance: float, margin: float) -> None:
        self.best, self.lowest = first, math.inf
        self._tolerance, self._margin = tolerance, margin
        self._front: list[tuple[float, float]] = []
        self._take(first)
        self.offer(first)

    def save(self) -> dict[str, Any]:
        return {"best": self.best, "lowest": self.lowest, "front": self._front}

    def restore(self, saved: dict[str, Any]) -> None:
        self.best, self.lowest, self._front = saved["best"], saved["lowest"], saved["front"]
        self._take(self.best)

    def admits(self, answer: Evaluation) -> bool:
        return answer.violation <= self._tolerance

    def offer(self, answer: Evaluation) -> None:
        if answer.constraint is None:
            if (ceiling := answer.value + answer.error) < self.lowest:
                self.best, self.lowest, self.upper = answer, ceiling, ceiling
            return
        if answer.error == math.inf:
            return
        self._take(min(self.best, answer, key=lambda one: (max(one.violation, self._tolerance), one.ceiling)))
        if answer.constraint.ceiling + self._margin <= 0.0:
            self.lowest = min(self.lowest, answer.ceiling)
        value, excess = _coordinates(answer)
        if not any(other <= value and more <= excess for other, more in self._front):
            self._front = [pair for pair in self._front if pair[0] < value or pair[1] < excess]
            self._front.append((value, excess))

    def improvement(self, bound: float, answer: Evaluation | None = None) -> float:
        """The improvement function at `answer`, or else its least value over all points so far."""
        if self.best.constraint is None:
            return (answer or self.best).ceiling - bound
        front = [_coordinates(answer)] if answer else self._front
        return min(max(value - bound, excess) for value, excess in front)

    def _take(self, best: Evaluation) -> None:
        self.best, self.feasible, self.upper = best, self.admits(best), best.ceiling


def _coordinates(answer: Evaluation) -> tuple[float, float]:
    """The value, and the violation in units in which one relative tolerance serves both."""
    return answer.ceiling, (1.0 + abs(answer.value)) * answer.violation
