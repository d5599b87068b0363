"""A callback that sees more than records."""

from collections.abc import Callable

from bundlekit._core.answer import Evaluation
from bundlekit._core.forms import Infeasible
from bundlekit._core.result import Record, Result


class Observer:
    """For `callback=`. Subclass it to look at the run between its steps, and override what you need."""

    def start(self, result_so_far: Callable[[], Result]) -> None:
        """Called before the first oracle call. The function gives the run so far whenever you call it."""

    def on_answer(self, answer: Evaluation) -> None:
        """Called with each answer of the oracle, as the components get it, and so with its `data`."""

    def on_infeasible(self, cut: Infeasible) -> None:
        """Called with each feasibility cut of the oracle, stated in all the variables."""

    def __call__(self, record: Record) -> object:
        """Called after each step, as any callback is. A true return value stops the run."""
        return False
