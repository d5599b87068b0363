"""The working set and its Cholesky factor R, with RᵀR = K = gram + shift·EEᵀ.

The shift makes K definite when the members are affinely independent, and does not change the solution,
because Eᵀβ is fixed. A dependent or duplicate row needs no special case: it gets a tiny pivot, so the next
direction is a long one along the dependence, and the ratio test drops a member.
"""

import math

from bundlekit._core.jit import lean_subroutine
from bundlekit._core.numerics import Array
from bundlekit._master.active_set.vectors import add_multiple, dot, rotate, scale, zero
from bundlekit._master.active_set.workspace import CONSTRAINT, LEVEL, Workspace

#: The least squared pivot, relative to the diagonal of K: just above the rounding in K itself.
PIVOT_FLOOR = 1e-14
#: A downdate that overshoots by more than this shows that the factor has drifted.
DOWNDATE_OVERSHOOT = 1e-8


@lean_subroutine
def pivot_floor(w: Workspace) -> float:
    return PIVOT_FLOOR * PIVOT_FLOOR if w.precise else PIVOT_FLOOR


@lean_subroutine
def overlap(first: int, second: int, n_parts: int) -> float:
    """E_i·E_j for rows of these two kinds."""
    if first == CONSTRAINT or second == CONSTRAINT:
        return 0.0
    if first == LEVEL:
        return float(n_parts) if second == LEVEL else -1.0
    return -1.0 if second == LEVEL else 1.0 if first == second else 0.0


@lean_subroutine
def diagonal(w: Workspace, slot: int) -> float:
    """K_jj."""
    return w.gram[slot, slot] + w.shift * overlap(w.part[slot], w.part[slot], w.r.size)


@lean_subroutine
def solve_transposed(factor: Array, x: Array) -> None:
    """x = R⁻ᵀx."""
    size = x.size
    for i in range(size):
        if x[i] != 0.0:
            x[i] /= factor[i, i]
            add_multiple(-x[i], factor[i, i + 1 : size], x[i + 1 :])


@lean_subroutine
def solve(factor: Array, x: Array) -> None:
    """x = R⁻¹x."""
    size = x.size
    for i in range(size - 1, -1, -1):
        x[i] = (x[i] - dot(factor[i, i + 1 : size], x[i + 1 :])) / factor[i, i]


@lean_subroutine
def column_from_gram(w: Workspace, slot: int, column: Array) -> float:
    """Fill in a new member's column of R; return its squared pivot."""
    order, gram, part = w.order, w.gram[slot], w.part
    for i in range(column.size):
        column[i] = gram[order[i]] + w.shift * overlap(part[slot], part[order[i]], w.r.size)
    solve_transposed(w.factor, column)
    return diagonal(w, slot) - dot(column, column)


@lean_subroutine
def column_from_rows(w: Workspace, slot: int, column: Array) -> float:
    """A new column of R by Gram–Schmidt, twice over, which keeps twice the digits."""
    basis, row, free = w.orthogonal, w.rows[slot], w.free
    vector = basis[column.size]
    for i in range(row.size):
        vector[i] = row[i] * free[i]
    for p in range(w.r.size):
        vector[row.size + p] = math.sqrt(w.shift) * overlap(w.part[slot], p, w.r.size)
    zero(column)
    for _ in range(2):
        for i in range(column.size):
            share = dot(basis[i], vector)
            add_multiple(-share, basis[i], vector)
            column[i] += share
    square = dot(vector, vector)
    scale(1.0 / math.sqrt(square) if square > pivot_floor(w) * diagonal(w, slot) else 0.0, vector)
    return square


@lean_subroutine
def append(w: Workspace, slot: int) -> None:
    """Add a row to the working set."""
    size, factor = w.size, w.factor
    column = w.spare[:size]
    square = column_from_rows(w, slot, column) if w.precise else column_from_gram(w, slot, column)
    for i in range(size):
        factor[i, size] = column[i]
    # A constraint whose variables are all fixed has no diagonal; its whole norm sets the scale then.
    floor = pivot_floor(w) * (diagonal(w, slot) or w.norm[slot] * w.norm[slot])
    factor[size, size] = math.sqrt(max(square, floor))
    w.order[size] = slot
    w.member[slot] = True
    w.size = size + 1


@lean_subroutine
def delete(w: Workspace, place: int) -> None:
    """Take the member at `place` out of the working set."""
    size, factor, order = w.size - 1, w.factor, w.order
    w.member[order[place]] = False
    for i in range(size + 1):
        row = factor[i, max(place, i - 1) : size + 1]
        for j in range(row.size - 1):
            row[j] = row[j + 1]
    for i in range(place, size):
        order[i] = order[i + 1]
        length = math.hypot(factor[i, i], factor[i + 1, i])
        cosine, sine = factor[i, i] / length, factor[i + 1, i] / length
        rotate(cosine, sine, factor[i, i:size], factor[i + 1, i:size])
        if w.precise:
            rotate(cosine, sine, w.orthogonal[i], w.orthogonal[i + 1])
    w.size = size


@lean_subroutine
def clear(w: Workspace) -> None:
    """Empty the working set, so that it is factored afresh."""
    w.member.fill(False)
    w.size = 0


@lean_subroutine
def update(factor: Array, x: Array) -> None:
    """RᵀR += xxᵀ; x is overwritten."""
    size = x.size
    for i in range(size):
        if x[i] != 0.0:
            length = math.hypot(factor[i, i], x[i])
            rotate(factor[i, i] / length, x[i] / length, factor[i, i:size], x[i:])


@lean_subroutine
def downdate(factor: Array, x: Array, spare: Array) -> bool:
    """RᵀR −= xxᵀ, by orthogonal rotations; x is overwritten. False, with R unchanged, if it cannot be."""
    size = x.size
    solve_transposed(factor, x)
    rest = 1.0 - dot(x, x)
    if not rest > -DOWNDATE_OVERSHOOT:
        return False
    last = math.sqrt(max(rest, PIVOT_FLOOR))
    zero(spare)
    for i in range(size - 1, -1, -1):
        length = math.hypot(last, x[i])
        rotate(last / length, x[i] / length, spare[i:], factor[i, i:size])
        last = length
    return True
