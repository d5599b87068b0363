"""Keeping the Gram matrix and the factor in step with the rows, the free variables and the multipliers."""

import math

from bundlekit._core.jit import lean_subroutine
from bundlekit._master.active_set import cholesky
from bundlekit._master.active_set.line_search import is_free
from bundlekit._master.active_set.vectors import BLOCK, add_multiple, dot, scale
from bundlekit._master.active_set.workspace import VACANT, Workspace

#: A row whose diagonal has shrunk to this share of its peak has lost digits to downdates.
CANCELLATION = 1e-2
#: How far the shift may lag behind the squared size of the active cuts, as a factor either way.
SHIFT_RANGE = 1e2


@lean_subroutine
def switch_variable(w: Workspace, variable: int, sign: float) -> None:
    """Free (+1) or fix (−1) one variable: a rank-one change of the Gram matrix and the factor."""
    top, size, rows, gram, peak, order = w.top, w.size, w.rows, w.gram, w.peak, w.order
    column, members = w.column[:top], w.direction[:size]
    for j in range(top):
        column[j] = rows[j, variable]
    for j in range(top):
        if column[j] != 0.0:
            add_multiple(sign * column[j], column, gram[j])
            if gram[j, j] > peak[j]:
                peak[j] = gram[j, j]
    for i in range(size):
        members[i] = column[order[i]]
    if sign > 0.0:
        cholesky.update(w.factor, members)
    elif not cholesky.downdate(w.factor, members, w.spare[:size]):
        cholesky.clear(w)


@lean_subroutine
def update_free_set(w: Workspace) -> bool:
    """Fix the variables that are at a bound or a kink, and free the others. Returns whether any changed."""
    free, d = w.free, w.d
    changes = 0
    for i in range(d.size):
        changes += is_free(w, i, d[i]) != (free[i] > 0.0)
    if changes == 0:
        return False
    rebuild = 3 * changes > d.size
    if rebuild:
        scale(math.nan, w.peak)
    # A new factor costs about as much as size/6 rank-one changes.
    if rebuild or w.precise or 6 * changes > w.size + 6:
        cholesky.clear(w)
    for sign in (1.0, -1.0):  # freeing first keeps the factor away from singularity
        for i in range(d.size):
            wanted = 1.0 if is_free(w, i, d[i]) else 0.0
            if wanted - free[i] == sign:
                free[i] = wanted
                if not rebuild:
                    switch_variable(w, i, sign)
    return True


@lean_subroutine
def compute_due_rows(w: Workspace) -> None:
    """Compute the Gram rows that are new, or that downdates have spoilt."""
    if mark_due_rows(w):
        for first in range(0, w.z.size, BLOCK):
            add_columns(w, first, min(first + BLOCK, w.z.size))


@lean_subroutine
def mark_due_rows(w: Workspace) -> bool:
    """Returns whether there are any."""
    gram, peak, part, due = w.gram, w.peak, w.part, w.marked
    has_any = False
    for j in range(w.top):
        due[j] = part[j] != VACANT and not gram[j, j] >= CANCELLATION * peak[j]
        has_any |= due[j]
        if due[j] and w.member[j]:
            cholesky.clear(w)
    return has_any


@lean_subroutine
def add_columns(w: Workspace, first: int, last: int) -> None:
    """Add these columns' share to the marked Gram rows. The blocks come in order, from column 0."""
    rows, gram, part, due = w.rows, w.gram, w.part, w.marked
    masked, free = w.masked[: last - first], w.free[first:last]
    for j in range(w.top):
        if not due[j]:
            continue
        row = rows[j, first:last]
        for i in range(masked.size):
            masked[i] = row[i] * free[i]
        for other in range(w.top):
            if part[other] != VACANT and (other >= j or not due[other]):
                before = gram[j, other] if first else 0.0
                gram[j, other] = gram[other, j] = before + dot(masked, rows[other, first:last])
        w.peak[j] = gram[j, j]


@lean_subroutine
def choose_shift(w: Workspace) -> None:
    """Keep the shift near the squared norm of the cuts that carry weight, so neither swamps the other."""
    part, beta, gram = w.part, w.beta, w.gram
    weighted = total = largest = 0.0
    for j in range(w.top):
        if part[j] >= 0:
            largest = max(largest, gram[j, j])
            if beta[j] > 0.0:
                weighted += beta[j] * math.sqrt(gram[j, j])
                total += beta[j]
    wanted = (weighted / total) * (weighted / total)
    if wanted == 0.0:
        wanted = largest if largest > 0.0 else 1.0
    if not wanted / SHIFT_RANGE <= w.shift <= wanted * SHIFT_RANGE:
        w.shift = wanted
        cholesky.clear(w)


@lean_subroutine
def match_working_set(w: Workspace) -> None:
    """Make the rows with weight the working set."""
    beta, order, member = w.beta, w.order, w.member
    for place in range(w.size - 1, -1, -1):
        if beta[order[place]] <= 0.0:
            cholesky.delete(w, place)
    for j in range(w.top):
        if beta[j] > 0.0 and not member[j]:
            cholesky.append(w, j)
