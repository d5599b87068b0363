"""An application's time limit, which all its phases and all its workers share."""

import math
import time
from typing import Any

from bundlekit.run.arguments import read_number

#: Loading the master solver counts against the limit. If it takes longer than this, it was compiled, which
#: happens once and cannot be cut short, and that does not count.
LOADING_SECONDS = 4.0


class Budget:
    """Counts from its creation, by `time.time`, which other machines have too."""

    def __init__(self, time_limit: Any) -> None:
        self.limit = math.inf if time_limit is None else read_number(time_limit, "time_limit", least=0)
        self._began = time.time()
        if self.limit < math.inf:  # a run's own clock would leave this out
            from bundlekit.master.active_set.solver import load_kernels

            load_kernels()
            self._began = time.time() if self.spent > LOADING_SECONDS else self._began

    @property
    def spent(self) -> float:
        return time.time() - self._began

    def deadline(self, share: float = 1.0) -> float:
        """When this share of the limit is spent."""
        return self._began + share * self.limit

    def left(self, share: float = 1.0) -> float:
        return max(self.deadline(share) - time.time(), 0.0)
