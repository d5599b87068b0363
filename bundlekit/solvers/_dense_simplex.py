"""Depth-first branch and bound on a dense tableau, with the dual simplex method for bounded variables.

The variables are x and then the rows' activities Ax, with their bounds in the two rows of `box`. The first n
of `order` are nonbasic. Row i of the tableau gives basic variable i in terms of them, and its last row the
cost.

The tableau only guides the search. Every bound is computed from its multipliers and the program's own data
(Neumaier and Shcherbina 2004), so it holds whatever rounding has done to the tableau.
"""

import math
from typing import TypeAlias

from bundlekit._core.jit import kernel, lean_subroutine
from bundlekit._core.numerics import Array, Indices

#: The starts, the columns and the entries of a CSR matrix.
Rows: TypeAlias = tuple[Indices, Indices, Array]

MAX_DEPTH = 1000
#: A smaller miss counts as none, and a smaller entry is no pivot.
TOLERANCE, LEAST_PIVOT = 1e-10, 1e-8
#: What rounding leaves in a sum, as a share of its terms.
NOISE = 1e-13
#: The tableau takes a missing bound to be this far away.
FAR = 1e7
#: It is set up afresh after this many pivots for each row.
PIVOTS_PER_START = 200
_SOLVED, _GIVEN_UP = -1, -2


@lean_subroutine
def start(rows: Rows, cost: Array, table: Array, order: Indices) -> None:
    """The tableau in which the rows are basic."""
    starts, columns, entries = rows
    m = starts.size - 1
    for j in range(order.size):
        order[j] = j
    for i in range(m):
        for j in range(cost.size):
            table[i, j] = 0.0
        for k in range(starts[i], starts[i + 1]):
            table[i, columns[k]] += entries[k]
    for j in range(cost.size):
        table[m, j] = cost[j]


@lean_subroutine
def place(table: Array, order: Indices, box: Array, values: Array) -> None:
    """Put each nonbasic variable at the bound that its reduced cost calls for. `values` follow `order`."""
    m, n = table.shape[0] - 1, table.shape[1]
    for j in range(n):
        low, high, reduced = box[0, order[j]], box[1, order[j]], table[m, j]
        if abs(reduced) > TOLERANCE:
            values[j] = max(low, min(high, 0.0) - FAR) if reduced > 0.0 else min(high, max(low, 0.0) + FAR)
        elif values[j] != low and values[j] != high:
            values[j] = low if low > -math.inf else high if high < math.inf else 0.0
    for i in range(m + 1):
        total, row = 0.0, table[i]
        for j in range(n):
            total += row[j] * values[j]
        if i < m:
            values[n + i] = total


@lean_subroutine
def pivot(table: Array, i: int, j: int) -> int:
    """Exchange basic variable i and nonbasic variable j. Returns the rows that it has changed."""
    pivot_row, inverse, changed = table[i], 1.0 / table[i, j], 1
    for k in range(pivot_row.size):
        pivot_row[k] *= -inverse
    pivot_row[j] = inverse
    for other in range(table.shape[0]):
        row = table[other]
        factor = row[j]
        if other != i and factor != 0.0:
            row[j], changed = 0.0, changed + 1
            for k in range(pivot_row.size):
                row[k] += factor * pivot_row[k]
    return changed


@lean_subroutine
def entering(table: Array, order: Indices, box: Array, values: Array, i: int, sign: float) -> int:
    """Harris's ratio test, for moving basic variable i in the direction `sign`; −1 if none can."""
    reduced, row, limit, best, chosen = table[-1], table[i], math.inf, 0.0, -1
    for turn in range(2):
        for j in range(row.size):
            pull = sign * row[j]
            if abs(pull) > LEAST_PIVOT and values[j] != box[1 if pull > 0.0 else 0, order[j]]:
                ratio = max(reduced[j] / pull, 0.0)
                if turn == 0:
                    limit = min(limit, ratio + 0.1 * TOLERANCE / abs(pull))
                elif ratio <= limit and abs(pull) > best:
                    best, chosen = abs(pull), j
    return chosen


@lean_subroutine
def dual_simplex(
    table: Array, order: Indices, box: Array, values: Array, cutoff: float
) -> tuple[int, int, int]:
    """Pivot until the point is feasible or costs `cutoff`.

    Returns _SOLVED, _GIVEN_UP or the row that cannot be met; the pivots; and the rows changed.
    """
    m, n, changed = table.shape[0] - 1, table.shape[1], 0
    for count in range(50 + 10 * m + n):
        worst, i, objective = 0.0, -1, 0.0
        for k in range(m):
            value, variable = values[n + k], order[n + k]
            miss = max(box[0, variable] - value, value - box[1, variable])
            if miss > worst and miss > TOLERANCE * (1.0 + abs(value)):
                worst, i = miss, k
        for j in range(n):
            objective += table[m, j] * values[j]
        if i < 0 or objective >= cutoff:
            return _SOLVED, count, changed
        rising = values[n + i] < box[0, order[n + i]]
        j = entering(table, order, box, values, i, 1.0 if rising else -1.0)
        if j < 0:
            return i, count, changed
        goal = box[0 if rising else 1, order[n + i]]
        move = (goal - values[n + i]) / table[i, j]
        for k in range(m):
            values[n + k] += move * table[k, j]
        values[j], values[n + i] = goal, values[j] + move
        order[j], order[n + i] = order[n + i], order[j]
        changed += pivot(table, i, j) + 8
    return _GIVEN_UP, 0, changed


@lean_subroutine
def proven(rows: Rows, cost: Array, weight: float, box: Array, sums: Array, terms: Array) -> float:
    """A bound on `weight`·cost·x from the multipliers in sums[n:]. The reduced costs go in sums[:n]."""
    (starts, columns, entries), n, bound, size = rows, cost.size, 0.0, 0.0
    for j in range(n):
        sums[j] = weight * cost[j]
        terms[j] = abs(sums[j])
    for i in range(starts.size - 1):
        price = sums[n + i]
        limit = box[0 if price > 0.0 else 1, n + i]
        if price != 0.0 and abs(limit) < math.inf:
            bound, size = bound + price * limit, size + abs(price * limit)
            for k in range(starts[i], starts[i + 1]):
                sums[columns[k]] -= price * entries[k]
                terms[columns[k]] += abs(price * entries[k])
    for j in range(n):
        limit = box[0 if sums[j] > 0.0 else 1, j]
        if abs(limit) == math.inf and abs(sums[j]) <= 10.0 * NOISE * terms[j]:
            sums[j] = 0.0
        elif sums[j] != 0.0:
            bound, size = bound + sums[j] * limit, size + terms[j] * abs(limit)
    return bound - NOISE * size


@lean_subroutine
def multipliers(table: Array, order: Indices, i: int, sign: float, sums: Array) -> None:
    """The rows' multipliers behind row i of the tableau, times `sign`."""
    n = table.shape[1]
    for k in range(n, sums.size):
        sums[k] = 0.0
    for j in range(n):
        if order[j] >= n and abs(table[i, j]) > NOISE:
            sums[order[j]] = sign * table[i, j]
    if n + i < order.size and order[n + i] >= n:
        sums[order[n + i]] = -sign


@lean_subroutine
def choose(point: Array, integers: Indices, pseudocosts: Array) -> int:
    """The place in `integers` to branch on, by pseudocosts; −1 if the point is integral."""
    best, chosen, total, count = 0.0, -1, 0.0, 1e-9
    for k in range(integers.size):
        total, count = (
            total + pseudocosts[0, k] + pseudocosts[1, k],
            count + pseudocosts[2, k] + pseudocosts[3, k],
        )
    usual = total / count + 1e-9  # it counts as one more branch on each variable
    for k in range(integers.size):
        share = point[integers[k]] - math.floor(point[integers[k]])
        if TOLERANCE < share < 1.0 - TOLERANCE:
            score = share * (pseudocosts[0, k] + usual) / (pseudocosts[2, k] + 1.0)
            score *= (1.0 - share) * (pseudocosts[1, k] + usual) / (pseudocosts[3, k] + 1.0)
            if score > best:
                best, chosen = score, k
    return chosen


@kernel
def search(
    rows: Rows,
    cost: Array,
    box: Array,
    integers: Indices,
    limits: Array,
    space: tuple[Array, Array, Indices, Array, Array],
    points: Array,
) -> tuple[int, float, bool]:
    """Returns how many solutions it has put into `points`, in turn; a bound; and whether it has finished.

    `limits` are the cost to beat, an absolute and a relative gap, a cost that is good enough, and the most
    work. A node on the stack has the lower and the upper bounds of the `integers`; the variable, side
    and distance of its branch; and its bound. `pseudocosts` has the sums and the counts of the gains
    of branches down and up.
    """
    table, vectors, order, stack, pseudocosts = space
    values, point, sums, terms = vectors[0], vectors[1], vectors[2], vectors[3]
    m, n, count = table.shape[0] - 1, cost.size, integers.size
    best, closed, solutions, waiting, work, age = limits[0], math.inf, 0, 0, 0.0, 1 << 30
    inherited, branched, side, distance = -math.inf, -1, 0, 1.0
    for j in range(values.size):
        values[j] = math.nan
    while True:
        if age > PIVOTS_PER_START * m:
            start(rows, cost, table, order)
            age = 0
        gap = max(limits[1], limits[2] * abs(best)) + 10.0 * TOLERANCE * abs(best) if best < math.inf else 0.0
        place(table, order, box, values)
        ending, pivots, changed = dual_simplex(table, order, box, values, best - 0.5 * gap)
        fresh, age = age == 0, age + pivots + 1
        if fresh and ending == _SOLVED:  # values that have come from `FAR` away have lost their last digits
            place(table, order, box, values)
            ending = dual_simplex(table, order, box, values, best - 0.5 * gap)[0]
        work += n * (changed + m) + 4 * rows[2].size + 20 * (n + count)
        bound, chosen, settled = inherited, -1, False
        if ending >= 0:
            multipliers(
                table, order, ending, -1.0 if values[n + ending] < box[0, order[n + ending]] else 1.0, sums
            )
            settled = proven(rows, cost, 0.0, box, sums, terms) > 0.0
            bound = math.inf if settled else bound
        elif ending == _SOLVED:
            multipliers(table, order, m, 1.0, sums)
            node_bound = proven(rows, cost, 1.0, box, sums, terms)
            if branched >= 0 and node_bound > inherited > -math.inf:
                pseudocosts[side, branched] += (node_bound - inherited) / distance
            if branched >= 0:
                pseudocosts[2 + side, branched] += 1.0
            bound, value, inside = max(node_bound, inherited), 0.0, True
            for k in range(order.size):
                variable = order[k]
                point[variable] = min(max(values[k], box[0, variable]), box[1, variable])
                inside &= abs(point[variable] - values[k]) <= TOLERANCE * (1.0 + abs(values[k]))
            settled = bound >= best - gap
            if inside and not settled:
                chosen = choose(point, integers, pseudocosts)
                for j in range(n):
                    value += cost[j] * point[j]
                if chosen < 0 and value - bound <= gap + 10.0 * TOLERANCE * (1.0 + abs(value)):
                    settled = True
                    if value < best:
                        for j in range(n):
                            points[solutions % points.shape[0], j] = point[j]
                        best, solutions = value, solutions + 1
                for k in range(count if chosen >= 0 else 0):  # fixing by reduced costs
                    j = integers[k]
                    if node_bound + abs(sums[j]) >= best and box[0, j] < box[1, j] and node_bound > -math.inf:
                        box[1 if sums[j] > 0.0 else 0, j] = box[0 if sums[j] > 0.0 else 1, j]
                        closed = min(closed, node_bound + abs(sums[j]))
        if chosen >= 0 and box[0, integers[chosen]] == box[1, integers[chosen]]:
            inherited, branched = bound, -1
            continue
        if not (settled or chosen >= 0 or fresh):  # the tableau may have drifted
            age, branched = 1 << 30, -1
            continue
        stopping = work > limits[4] or (best <= limits[3] and solutions > 0) or not (settled or chosen >= 0)
        if stopping or waiting == stack.shape[0]:
            for k in range(waiting):
                bound = min(bound, stack[k, -1])
            return solutions, min(closed, bound), settled and waiting == 0
        if settled:
            closed, branched = min(closed, bound), -1
            while waiting > 0 and stack[waiting - 1, -1] >= best - gap:
                closed, waiting = min(closed, stack[waiting - 1, -1]), waiting - 1
            if waiting == 0:
                return solutions, closed, True
            waiting -= 1
            for k in range(count):
                box[0, integers[k]], box[1, integers[k]] = stack[waiting, k], stack[waiting, count + k]
            branched, side = int(stack[waiting, -4]), int(stack[waiting, -3])
            distance, inherited = stack[waiting, -2], stack[waiting, -1]
            continue
        for k in range(count):
            stack[waiting, k], stack[waiting, count + k] = box[0, integers[k]], box[1, integers[k]]
        j = integers[chosen]
        below = math.floor(point[j])
        side = 1 if point[j] - below >= 0.3 else 0
        if side:
            box[0, j], stack[waiting, count + chosen], distance = below + 1.0, below, below + 1.0 - point[j]
        else:
            box[1, j], stack[waiting, chosen], distance = below, below + 1.0, point[j] - below
        stack[waiting, -4], stack[waiting, -3], stack[waiting, -2] = chosen, 1 - side, 1.0 - distance
        stack[waiting, -1], inherited, branched, waiting = bound, bound, chosen, waiting + 1
