"""One thermal unit's best schedule, by dynamic programming over its runs (Frangioni and Gentile 2006).

A *run* is a stretch of periods in which the unit is on. Its cost up to some period is a convex, piecewise
linear function of the output above the minimum in that period. A function is held as a `Curve`: its corners'
places in one row, and their values in the next. Reserve that earns money is as large as the limits allow, so
its worth is a function of this period's output and of the last one's.

The costs and the schedule are tables with a column for each period, and the rows of `_unit_model`: on, start,
stop, the discounts, the stretches of the cost curve, and reserve.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from bundlekit._core.jit import kernel, lean_subroutine
from bundlekit._core.numerics import Array, Indices

Curve: TypeAlias = Array
ON, START, STOP, DISCOUNTS = range(4)
#: In place of a period in which the unit has stopped or started: it was so before the first.
EARLIER = -1
#: An output may pass a limit by this share of the span, so that rounding rules out no schedule.
LEEWAY = 1e-9


class Limits(NamedTuple):
    """Outputs are those above the minimum. `first` and `last` hold in a run's first and last period."""

    span: float
    first: float
    last: float
    ramp_up: float
    ramp_down: float
    before: float
    was_on: bool
    up_time: int
    down_time: int


class Unit(NamedTuple):
    """`knots` are the ends of the stretches, from zero. `lower` and `upper` are tables like the costs."""

    limits: Limits
    knots: Array
    lags: Indices
    lower: Array
    upper: Array


@kernel
def best_schedule(unit: Unit, cost: Array, schedule: Array) -> bool:
    """Fill in `schedule`, which holds zeros. Returns False if there is none."""
    limits, periods = unit.limits, cost.shape[1]
    curves = np.empty((3, 2, (unit.knots.size + 3) * (periods + 1)))
    # By the period after a run: the least cost up to there, and the run's start. By a start: the stop before.
    stopped, begun, idle_since = (
        np.empty(periods + 1),
        np.empty(periods + 1, np.intp),
        np.empty(periods, np.intp),
    )
    runs, outputs = np.empty(periods + 1), np.empty(periods + 1)
    stopped.fill(math.inf)
    if limits.was_on and limits.before <= limits.ramp_down + LEEWAY * limits.span:
        stopped[0], begun[0] = 0.0, EARLIER
    for start in range(EARLIER if limits.was_on else 0, periods):
        entry = 0.0
        if start != EARLIER:
            entry, idle_since[start] = _best_pause(unit, cost, stopped, start)
        if entry < math.inf:
            _follow_run(unit, cost, start, periods, curves, runs, outputs)
            for stop in range(max(start, 0) + 1, periods + 1):
                long_enough = start == EARLIER or stop == periods or stop - start >= limits.up_time
                if long_enough and entry + runs[stop] < stopped[stop]:
                    stopped[stop], begun[stop] = entry + runs[stop], start
    total, stop = _best_pause(unit, cost, stopped, periods)
    while total < math.inf and stop != EARLIER:
        start = begun[stop]
        if stop > 0:
            _follow_run(unit, cost, start, stop, curves, runs, outputs)
        _write_run(unit, cost, start, stop, outputs, schedule)
        stop = EARLIER if start == EARLIER else idle_since[start]
        if start != EARLIER and _best_discount(unit, cost, stop, start) >= 0:
            schedule[_best_discount(unit, cost, stop, start), start] = 1.0
    return total < math.inf


@lean_subroutine
def _best_pause(unit: Unit, cost: Array, stopped: Array, start: int) -> tuple[float, int]:
    """The least cost up to this start, or to the end of the horizon; and the stop before it."""
    least, chosen, starts = math.inf, EARLIER, start < cost.shape[1]
    for stop in range(start, EARLIER - 1, -1):
        if 0 <= stop < start and unit.lower[ON, stop] > 0.0:
            break
        if stop == EARLIER:
            value = math.inf if unit.limits.was_on else 0.0
        elif starts and start - stop < unit.limits.down_time:
            continue
        else:
            value = stopped[stop] + (cost[STOP, stop] if stop < cost.shape[1] else 0.0)
        if starts and value < math.inf:
            row = _best_discount(unit, cost, stop, start)
            value += cost[START, start] + (cost[row, start] if row >= 0 else 0.0)
        if value < least:
            least, chosen = value, stop
    return least, chosen


@lean_subroutine
def _best_discount(unit: Unit, cost: Array, stop: int, start: int) -> int:
    """Its row, or −1. They fall with the time off, so no stop but the last one matters."""
    for k in range(unit.lags.size - 1):
        row, beyond = DISCOUNTS + k, unit.lags[k + 1]
        earned = start + 1 < beyond or (stop != EARLIER and unit.lags[k] <= start - stop < beyond)
        if earned and unit.upper[row, start] > 0.0 and cost[row, start] < 0.0:
            return row
    return -1


@lean_subroutine
def _follow_run(
    unit: Unit, cost: Array, start: int, end: int, curves: Array, runs: Array, outputs: Array
) -> None:
    """Set `runs[stop]` to the cost of the run from `start`, for each stop up to `end`.

    For the run that stops at `end`, `outputs[t]` is the best output before period t, if t had no ramp.
    """
    limits, count, side = unit.limits, 1, 0
    curves[0, 0, 0], curves[0, 1, 0] = limits.before if start == EARLIER else 0.0, 0.0
    for period in range(max(start, 0), end):
        runs[period + 1] = math.inf
        if count == 0 or unit.upper[ON, period] < 1.0:
            count = 0
            continue
        known, following, stops = curves[side], curves[1 - side], period + 1 < cost.shape[1]
        room, top = _room(unit, start, period, stops), limits.ramp_down if stops else limits.span
        size, outputs[period] = _advance(unit, cost, period, room, top, known, count, curves[2], following)
        for i in range(size):
            if following[1, i] < runs[period + 1]:
                runs[period + 1], outputs[period + 1] = following[1, i], following[0, i]
        if period + 1 < end:
            room = _room(unit, start, period, False)
            count, outputs[period] = _advance(
                unit, cost, period, room, limits.span, known, count, curves[2], following
            )
            side = 1 - side


@lean_subroutine
def _room(unit: Unit, start: int, period: int, stops: bool) -> float:
    """The most that output and reserve can be together."""
    limits = unit.limits
    return min(limits.first if period == start else limits.span, limits.last if stops else limits.span)


@lean_subroutine
def _advance(
    unit: Unit,
    cost: Array,
    period: int,
    room: float,
    top: float,
    known: Curve,
    count: int,
    spare: Curve,
    following: Curve,
) -> tuple[int, float]:
    """From the `count` corners of the last period to those of this one, whose output is at most `top`.

    Returns their number, and the best output in the last period.
    """
    up, down, price = unit.limits.ramp_up, unit.limits.ramp_down, min(cost[-1, period], 0.0)
    size, best = _with_reserve(known, count, price, room, up, spare)
    wanted = spare[0, best]
    for i in range(size, best, -1):  # the best output is within reach of a whole interval
        spare[0, i], spare[1, i] = spare[0, i - 1] + up, spare[1, i - 1]
    for i in range(best + 1):
        spare[0, i] -= down
    knots, first = unit.knots, DISCOUNTS + unit.lags.size - 1
    place, high = max(spare[0, 0], 0.0), min(spare[0, size], room, top, knots[-1])
    if place <= high + LEEWAY * unit.limits.span:
        high = max(place, high)
    filled, i, j, count = cost[ON, period], 0, 0, 0
    while place <= high:
        while i < size and spare[0, i + 1] <= place:
            i += 1
        while j + 1 < knots.size and knots[j + 1] <= place:
            filled, j = filled + cost[first + j, period] * (knots[j + 1] - knots[j]), j + 1
        cost_here = filled + (cost[first + j, period] * (place - knots[j]) if j + 1 < knots.size else 0.0)
        earlier = _between(spare, i, place) if i < size else spare[1, i]
        following[0, count], following[1, count], count = (
            place,
            earlier + cost_here - price * place,
            count + 1,
        )
        if place == high:
            break
        place = min(spare[0, i + 1], knots[j + 1], high)
    return count, wanted


@lean_subroutine
def _with_reserve(
    known: Curve, count: int, price: float, room: float, up: float, out: Curve
) -> tuple[int, int]:
    """Add `price`·min(`room`, output + `up`). Returns the number of corners, and the lowest one."""
    size, best, kink = 0, 0, room - up
    for i in range(count):
        if price < 0.0 and i > 0 and known[0, i - 1] < kink < known[0, i]:
            out[0, size], out[1, size], size = kink, _between(known, i - 1, kink), size + 1
        out[0, size], out[1, size], size = known[0, i], known[1, i], size + 1
    for i in range(size):
        out[1, i] += price * min(room, out[0, i] + up)
        best = i if out[1, i] < out[1, best] else best
    return size, best


@lean_subroutine
def _between(curve: Curve, corner: int, place: float) -> float:
    """The value at a place between this corner and the next."""
    share = (place - curve[0, corner]) / (curve[0, corner + 1] - curve[0, corner])
    return curve[1, corner] + share * (curve[1, corner + 1] - curve[1, corner])


@lean_subroutine
def _write_run(unit: Unit, cost: Array, start: int, stop: int, outputs: Array, schedule: Array) -> None:
    """Go back through the run, each period's output as near its best as the next one's ramps allow."""
    limits, knots, first = unit.limits, unit.knots, DISCOUNTS + unit.lags.size - 1
    if start != EARLIER:
        schedule[START, start] = 1.0
    if stop < cost.shape[1]:
        schedule[STOP, stop] = 1.0
    output = outputs[stop]
    for period in range(stop - 1, max(start, 0) - 1, -1):
        previous, room = outputs[period], _room(unit, start, period, period + 1 == stop < cost.shape[1])
        output = min(output, room)
        if period > max(start, 0):
            previous = min(max(previous, output - limits.ramp_up), output + limits.ramp_down)
        schedule[ON, period] = 1.0
        for j in range(knots.size - 1):
            schedule[first + j, period] = min(max(output - knots[j], 0.0), unit.upper[first + j, period])
        if cost[-1, period] < 0.0:
            schedule[-1, period] = max(min(room, previous + limits.ramp_up) - output, 0.0)
        output = previous
