"""Checking the oracle's cuts against its values at other points than the centre."""

import collections
from typing import Any

import numpy as np

from bundlekit._core.answer import Evaluation
from bundlekit._core.bundle import TERM_ROUNDINGS, WALL
from bundlekit._core.numerics import ROUNDING, row_norms
from bundlekit._core.tolerances import CONTRADICTION

#: Cuts are checked this many at a time, which costs next to nothing for each.
BATCH = 32
#: They are checked against the latest points: at most this many, with at most this many entries.
MAX_POINTS, MAX_ENTRIES = 128, 2**17


class ConsistencyCheck:
    """Remembers recent answers, to find a cut that passes above one of them."""

    def __init__(self, n: int, noise: float) -> None:
        size = max(min(MAX_POINTS, MAX_ENTRIES // n), 2)
        self._seen: collections.deque[Evaluation] = collections.deque(maxlen=size)
        self._noise, self._batch, self._unchecked = noise, min(BATCH, size // 2), 0

    def save(self) -> dict[str, Any]:
        return {"seen": self._seen, "unchecked": self._unchecked}

    def restore(self, saved: dict[str, Any]) -> None:
        self._seen, self._unchecked = saved["seen"], saved["unchecked"]

    def note(self, answer: Evaluation) -> bool:
        """Remember an answer. Returns True if it completes a batch in which there is a contradiction."""
        if self._noise == np.inf:
            return False
        cut = Evaluation(answer.point, answer.value, answer.subgradient, answer.error)
        cut.rounding = answer.rounding
        self._seen.append(cut)  # all else in an answer can be large
        self._unchecked += 1
        return self._unchecked >= self._batch and self.check()

    def check(self) -> bool:
        """Whether a cut that has not been checked yet passes above a value."""
        count, self._unchecked = self._unchecked, 0
        if not count:
            return False
        answers = list(self._seen)
        last, latest = answers[-1], answers[-count:]
        offsets = np.concatenate([seen.point for seen in answers]).reshape(len(answers), -1)
        offsets -= last.point
        values = np.array([seen.value for seen in answers])
        slopes = np.concatenate([seen.subgradient for seen in latest]).reshape(count, -1)
        rises = offsets.dot(slopes.T)
        excess = rises + (values[-count:] - rises[-count:].diagonal())
        excess -= np.array([seen.value + seen.error for seen in answers])[:, None]
        if excess.item(excess.argmax()) <= self._noise + CONTRADICTION:  # whatever the sizes are
            return False
        distances, sizes = row_norms(offsets), np.abs(values)
        sizes = (
            (distances[:, None] + distances[-count:]) * row_norms(slopes) + sizes[:, None] + sizes[-count:]
        )
        rounding = last.rounding or ROUNDING
        excess -= (CONTRADICTION + 4.0 * rounding) * (1.0 + sizes)
        if excess.max() <= self._noise:
            return False
        terms = max(float(np.abs(seen.subgradient) @ np.abs(last.point)) for seen in answers)
        excess -= WALL * (np.abs(slopes) @ np.abs(last.point))
        return bool(excess.max() > self._noise + TERM_ROUNDINGS * rounding * terms)
