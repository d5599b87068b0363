"""One function to call: a whole oracle, or one part of a sum."""

import math
from typing import Any

import attrs
import numpy as np

from bundlekit._core.clock import OutOfTime
from bundlekit._core.errors import EndOfRun, OracleError
from bundlekit._core.forms import Inexact, OnDemand
from bundlekit._core.numerics import Array, Indices
from bundlekit._oracles.reading import Cut, Halfspace, Reply, read_reply


@attrs.frozen(eq=False)
class Part:
    """`factor`·function(x[`variables`]), where the factor holds the weight and the sign of a minimisation.

    If the function is declared to be `convex`, a negative factor makes the part concave.
    """

    function: Any
    name: str
    factor: float = 1.0
    variables: Indices | None = None
    convex: bool = False

    @property
    def is_concave(self) -> bool:
        return self.convex and self.factor < 0.0

    @property
    def on_demand(self) -> bool:
        return isinstance(self.function, OnDemand)

    def ask(self, point: Array, target: float, accuracy: float, call: int) -> Reply:
        """The weighted reply, in all the variables. The `target` is weighted too; the `accuracy` is not."""
        return self.read(self.call(point, target, accuracy, call), point, target, call)

    def call(self, point: Array, target: float, accuracy: float, call: int) -> Any:
        """What the function returns, unchecked."""
        function, x = self.function, point.copy() if self.variables is None else point[self.variables]
        try:
            if not isinstance(function, OnDemand):
                return function(x)
            unweighted = target / self.factor if self.factor else math.copysign(math.inf, self.factor)
            return function.f(x, unweighted, accuracy)
        except (EndOfRun, OutOfTime):
            raise
        except Exception as error:
            raise OracleError(f"{self.name} raised {error!r} at call {call}") from error

    def read(self, returned: Any, point: Array, target: float, call: int) -> Reply:
        reply = read_reply(
            returned, point if self.variables is None else point[self.variables], self.name, call
        )
        if isinstance(reply, Halfspace):
            return reply._replace(normal=Cut(0.0, reply.normal, self.variables).full_slope(point.size))
        if reply[0].error is not None and not self.on_demand:
            raise OracleError(f"{self.name} returned an error with its answer; declare it as OnDemand")
        if self.factor == 1.0 and self.variables is None:
            return reply
        cuts = [self._weigh(cut) for cut in reply]
        if self.factor and cuts[0].value <= target and abs(self.factor) != 1.0:
            # Rounding must not hide that the oracle saw its own target missed, and may have stopped early.
            sign = math.copysign(1.0, self.factor)
            if sign * reply[0].value > target / abs(self.factor):
                cuts[0].value = math.nextafter(target, math.inf)
        return cuts

    def _weigh(self, cut: Cut) -> Cut:
        columns = cut.columns
        if self.variables is not None:
            columns = self.variables if columns is None else self.variables[columns]
        error = cut.error and (self.factor and abs(self.factor) * cut.error)
        value, slope = self.factor * cut.value, self.factor * cut.slope
        return Cut(value, slope, columns, cut.solution, error, cut.rounding, cut.evidence, cut.data)


def declared_errors(parts: list[Part]) -> tuple[float, float]:
    """η and η^g of the sum of these parts."""
    inexact = [part for part in parts if isinstance(part.function, Inexact) and part.factor]
    errors = np.array([math.inf if part.function.error is None else part.function.error for part in inexact])
    errors = errors * [abs(part.factor) for part in inexact]
    return float(errors.sum()), float(errors[[not part.function.lower for part in inexact]].sum())
