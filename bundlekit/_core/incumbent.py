"""The best of the points evaluated so far, feasible or not."""

import math
from typing import Any

import numpy as np

from bundlekit._core.answer import Evaluation

#: No violation has to be smaller than this share of the constraint's terms, whatever its unit is.
FINEST = 1e-11


class Incumbent:
    """Ranks evaluations.

    A point counts as feasible if each h is at most `tolerance`, and at most that share of its terms
    Σ|gᵢxᵢ|. Where those vanish, as at the origin, `FINEST` of h's size at the first point is allowed.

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
        self._noise = 0.0 if first.constraint is None else FINEST * size_of(first.constraint)
        self._take(first)
        self.offer(first)

    def save(self) -> dict[str, Any]:
        return {"best": self.best, "lowest": self.lowest, "front": self._front, "noise": self._noise}

    def restore(self, saved: dict[str, Any]) -> None:
        self.best, self.lowest, self._front = saved["best"], saved["lowest"], saved["front"]
        self._noise = saved["noise"]
        self._take(self.best)

    def admits(self, answer: Evaluation) -> bool:
        if (top := answer.constraint) is None or top.ceiling <= 0.0:
            return True
        return all(cut.ceiling <= self._allowed(cut) for cut in (top, *top.extra_cuts))

    def offer(self, answer: Evaluation) -> None:
        if answer.constraint is None:
            if (ceiling := answer.value + answer.error) < self.lowest:
                self.best, self.lowest, self.upper = answer, ceiling, ceiling
            return
        if answer.error == math.inf:
            return
        self._take(
            min(self.best, answer, key=lambda one: (0.0 if self.admits(one) else one.violation, one.ceiling))
        )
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

    def _allowed(self, cut: Evaluation) -> float:
        terms = _terms(cut)
        return max(min(self._tolerance * cut.weight, self._tolerance * terms + self._noise), FINEST * terms)

    def _take(self, best: Evaluation) -> None:
        self.best, self.feasible, self.upper = best, self.admits(best), best.ceiling


def size_of(cut: Evaluation) -> float:
    """The size of the numbers behind a cut, which changes with the unit of h and not with those of x."""
    return abs(cut.value) + _terms(cut)


def _terms(cut: Evaluation) -> float:
    return float(np.abs(cut.subgradient) @ np.abs(cut.point))


def _coordinates(answer: Evaluation) -> tuple[float, float]:
    """The value, and the violation in units in which one relative tolerance serves both."""
    return answer.ceiling, (1.0 + abs(answer.value)) * answer.violation
