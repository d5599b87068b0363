"""`check_oracle`: looking for two answers of an oracle that no convex function could give."""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bundlekit._core import arguments
from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.domain import with_infinities, without_free_rows
from bundlekit._core.numerics import Array, norm, row_norms
from bundlekit._core.tolerances import CONTRADICTION
from bundlekit._master.dispatch import MasterDispatch
from bundlekit._oracles.collection import Oracles

#: A smaller excess, as a share of the numbers involved, is put down to rounding in double precision.
ROUNDING_SHARE = 1e-9
#: Steps, relative to the size of the start. Short ones show a wrong slope, and long ones a lack of convexity.
SHORT_STEPS, LONG_STEPS = (1e-2, 1e-4, 1e-6), (1.0, 0.1, 10.0, 0.3, 3.0)
#: The entries of a wrong subgradient that are compared with differences of values, at most.
MAX_ENTRIES = 200


@attrs.frozen(eq=False, repr=False)
class OracleCheck:
    """What `check_oracle` found. It is true if nothing is wrong.

    Attributes:
        fault: `"subgradient"`, `"sign"`, `"convexity"` or `"value"`; None if none was found.
        message: The finding in words, with its figures.
        points: For a fault, x and y such that the cut made at x passes beyond the value at y.
        calls: The calls to the oracle.
    """

    fault: str | None
    message: str
    points: tuple[Array, Array] | None
    calls: int

    def __bool__(self) -> bool:
        return self.fault is None

    def __repr__(self) -> str:
        return self.message


def check_oracle(
    oracle: Callable[..., Any],
    x0: ArrayLike,
    *,
    bounds: Any = None,
    constraints: Any = None,
    maximize: bool = False,
    points: int = 200,
    seed: int = 0,
) -> OracleCheck:
    """Test f(y) ≥ f(x) + g(x)·(y − x) on all pairs of some points around `x0`, and explain a failure.

    A fault is proven by its two points. Finding none is evidence only. Declared errors are allowed for.

    Args:
        oracle: An oracle of any kind.
        x0: Where to look. The points lie up to ten times its size away, or 10 if it is small.
        bounds: As for `minimize`. The oracle sees feasible points only.
        constraints: Linear ones, as for `minimize`.
        maximize: Whether f is meant to be concave.
        points: How many to try. Explaining a fault takes more calls.
        seed: For the points.

    Raises:
        OracleError: If the oracle raises, or returns something unusable.
    """
    start, sign = arguments.read_vector(x0, "x0"), -1.0 if maximize else 1.0
    written = arguments.read_domain(start.size, bounds, arguments.split_constraints(constraints)[0])
    domain = without_free_rows(with_infinities(written))
    oracles = Oracles(oracle, None, {}, start.size, sign)
    if oracles.traits.noise == math.inf:
        raise ValueError("any answer is right for an oracle of unknown error; give Inexact an error to check")
    examiner = _Examiner(oracles, MasterDispatch(domain, "clarabel").project, sign)
    for point in itertools.islice(examiner.tour(start, seed), arguments.read_count(points, "points")):
        examiner.ask(point)
    if len(examiner.answers) < 2:
        raise ValueError("the oracle gave a value at fewer than two points; start inside its domain")
    return examiner.verdict()


class _Examiner:
    """Calls the oracle and compares its answers, in the signs of a minimisation."""

    def __init__(self, oracles: Oracles, project: Callable[[Array], Array | None], sign: float) -> None:
        self._oracles, self._project, self._sign = oracles, project, sign
        self.answers: list[Evaluation] = []

    def ask(self, point: Array) -> Evaluation | None:
        if (inside := self._project(point)) is None:
            raise ValueError("no point meets the bounds and the linear constraints")
        if isinstance(answer := self._oracles.evaluate(Query(inside), math.inf), Evaluation):
            self.answers.append(answer)
            return answer
        return None

    def tour(self, start: Array, seed: int) -> Iterator[Array]:
        """The start twice, then points far apart, each with close neighbours on both sides."""
        rng, sizes = np.random.default_rng(seed), np.maximum(np.abs(start), 1.0)
        yield from (start, start)
        for turn in itertools.count():
            base = self.answers[-1] if self.answers else Evaluation(start, 0.0, start)
            along_slope = base.subgradient * (norm(sizes) / (norm(base.subgradient) or 1.0))
            for direction in (along_slope, sizes * rng.normal(size=start.size)):
                step = SHORT_STEPS[turn % len(SHORT_STEPS)] * direction
                yield from (base.point + step, base.point - step)
            yield start + LONG_STEPS[turn % len(LONG_STEPS)] * sizes * rng.normal(size=start.size)

    def verdict(self) -> OracleCheck:
        excess = self._excess()
        if not (excess > 1.0).any():
            message = f"no fault: the cuts and the values at {len(self.answers)} points agree"
            return OracleCheck(None, message, None, self._oracles.calls)
        at_x, at_y = (self.answers[place] for place in np.unravel_index(excess.argmax(), excess.shape))
        shape, other = ("convex", "concave")[:: int(self._sign)]
        if excess[0, 1] > 1.0 or excess[1, 0] > 1.0:
            at_x, at_y = sorted(self.answers[:2], key=lambda answer: -answer.value)
            fault, cause = "value", "two calls at one point disagree; declare the noise with Inexact"
        elif not (self._excess(slope=-1.0) > 1.0).any():
            fault, cause = "sign", "the subgradient has the wrong sign: with the other, all points agree"
        elif not (self._excess(slope=-1.0, value=-1.0) > 1.0).any():
            way_out = "minimize" if self._sign < 0.0 else "maximize"
            fault = "convexity"
            cause = f"f is {other}, not {shape}; negate both value and slope, or {way_out} it"
        elif self._bends_down(at_x.point, at_y.point):
            fault, cause = "convexity", f"f is not {shape} between x and y; see convex=False"
        else:
            fault, cause = "subgradient", f"the subgradient at x is wrong{self._worst_entry(at_x)}"
        points = at_x.point.copy(), at_y.point.copy()
        return OracleCheck(fault, f"{cause}\n{self._proof(at_x, at_y)}", points, self._oracles.calls)

    def _allowance(self, sizes: Any) -> Any:
        """What the declared errors and rounding excuse in numbers of these sizes."""
        return self._oracles.traits.noise + self._rounding * sizes + sys.float_info.min

    @functools.cached_property
    def _rounding(self) -> float:
        """More if the values or the slopes have all the digits of single precision, and no others."""
        for numbers in (
            np.array([getattr(answer, name) for answer in self.answers]) for name in ("value", "subgradient")
        ):
            fractions = np.frexp(numbers)[0]
            if not (fractions * 2.0**24 % 1.0).any() and (fractions * 2.0**16 % 1.0).any():
                return CONTRADICTION
        return ROUNDING_SHARE

    def _excess(self, slope: float = 1.0, value: float = 1.0) -> Array:
        """How far cut i passes above value j, in units of what may be excused, with these factors applied."""
        points = np.array([answer.point for answer in self.answers])
        slopes = slope * np.array([answer.subgradient for answer in self.answers])
        values = value * np.array([answer.value for answer in self.answers])
        rises = slopes @ (points - points[0]).T
        heights = rises + (values - rises.diagonal())[:, None]
        lengths = row_norms(points) + norm(points[0])
        sizes = np.abs(values) + np.abs(values)[:, None]
        sizes += row_norms(slopes)[:, None] * (lengths + lengths[:, None])
        return (heights - values - [answer.error for answer in self.answers]) / self._allowance(sizes)

    def _bends_down(self, x: Array, y: Array) -> bool:
        """Whether values alone show that f is not convex on the segment, which they sample densely near x."""
        shares = np.concatenate([[0.0], np.geomspace(1e-3, 0.1, 5), np.linspace(0.2, 1.0, 9)])
        answers = [self.ask(x + share * (y - x)) for share in shares]
        values = np.array([answer.value if answer else math.nan for answer in answers])
        for first, middle, last in itertools.combinations(range(shares.size), 3):
            chord = np.interp(shares[middle], shares[[first, last]], values[[first, last]])
            if values[middle] - chord > self._allowance(np.nansum(np.abs(values))):
                return True
        return False

    def _worst_entry(self, answer: Evaluation) -> str:
        """Each entry of a subgradient lies between the difference quotients to the left and to the right."""
        worst, text, x = 0.0, "", answer.point
        for i in range(x.size if x.size <= MAX_ENTRIES else 0):
            for side in (1.0, -1.0):
                moved = x.copy()
                moved[i] += side * SHORT_STEPS[1] * max(abs(x[i]), 1.0)
                if (near := self.ask(moved)) is None or (near.point != moved).any():
                    continue
                rise, step = near.value - answer.value, moved[i] - x[i]
                excess = (
                    answer.subgradient[i] * step - rise - self._allowance(abs(near.value) + abs(answer.value))
                )
                if excess / abs(step) > worst:
                    worst = excess / abs(step)
                    slopes = self._sign * np.array([answer.subgradient[i], rise / step]) + 0.0
                    text = f": entry {i} is {slopes[0]:.6g}, but the values have a slope of {slopes[1]:.6g}"
        return text

    def _proof(self, at_x: Evaluation, at_y: Evaluation) -> str:
        height = at_x.value + float(at_x.subgradient @ (at_y.point - at_x.point))
        x, y = (np.array2string(answer.point, threshold=12, max_line_width=200) for answer in (at_x, at_y))
        side = "above" if self._sign > 0.0 else "below"
        return (
            f"  x = {x}\n  y = {y}\n  f(x) + g(x)·(y − x) = {self._sign * height:.12g} is {side} "
            f"f(y) = {self._sign * at_y.value:.12g}, by {height - at_y.value:.3g}"
        )
