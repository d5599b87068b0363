"""A run's time, and its limit."""

import math
import time

#: A solve that begins near the limit or after it still gets this many seconds, so that the last answer of
#: the oracle usually counts towards the bound.
GRACE = 0.5


class OutOfTime(Exception):
    """A solve or a sum was given up at the time limit."""


class Clock:
    """Counts from `start`.

    Attributes:
        earlier: The seconds that the run had taken when it was resumed. The limit does not cover them.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit, self.earlier = limit, 0.0
        self.start()

    def start(self) -> None:
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return self.earlier + time.perf_counter() - self._started

    @property
    def left(self) -> float:
        return self._started + self.limit - time.perf_counter()

    @property
    def allowance(self) -> float:
        """The seconds that a solve which begins now may take."""
        return max(self.left, GRACE)

    def check(self) -> None:
        if self.left < 0.0:
            raise OutOfTime


def seconds_until(deadline: float) -> float:
    """The time left until a `deadline` by `time.time`; `OutOfTime` if there is none."""
    if (left := deadline - time.time()) <= 0.0:
        raise OutOfTime
    return left
