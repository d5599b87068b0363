"""Telling that a penalty is too low, before a run has spent all its calls on the wrong minimum."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from bundlekit._core.numerics import Array
from bundlekit.components import State, Step, StoppingTest

#: A penalty rises by this factor, if slack costs more than this many tolerances.
RISE, MUCH_SLACK = 10.0, 10.0
#: Slack is there to stay if it costs this many times what a step promises, while the cuts limit that step.
LASTING = 3.0
#: The plan's penalties rise, or those of the other variables, if their slack has this share of the cost.
TO_BLAME = 0.1


def is_much(cost: float, value: float, tol: float) -> bool:
    """Whether slack of this `cost` matters in an objective of that `value`."""
    return cost > MUCH_SLACK * max(tol, 1e-6) * (1.0 + abs(value))


def raised(penalties: Array, costs: Array, plan: Any) -> Array:
    """`costs` are those of each variable's slack. If there is none, all penalties rise."""
    blamed = [costs[kind].sum() >= TO_BLAME * costs.sum() for kind in (plan, ~plan)]
    return penalties * np.where(np.where(plan, *blamed), RISE, 1.0)


@attrs.frozen(eq=False)
class LastingSlack(StoppingTest):
    """Ends a stage whose minimum has much slack, or that has no minimum. `costs_at` is as for `raised`."""

    costs_at: Callable[[Array], Array]
    tol: float

    def done(self, state: State, step: Step) -> str | None:
        memory, best = state.memory(self), state.best
        if (
            step.empty
            or state.center is state.start
            or not 2.0 * step.aggregate_error > step.predicted_decrease
        ):
            return None
        if memory.get("value") != best.value:
            memory.update(value=best.value, cost=float(self.costs_at(best.point).sum()))
        if memory["cost"] > LASTING * step.predicted_decrease and is_much(
            memory["cost"], best.value, self.tol
        ):
            return "only with slack, so this stage ends and the penalty rises"
        return None
