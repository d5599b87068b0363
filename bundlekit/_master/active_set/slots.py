"""Between the caller's rows, which may have come, gone and moved, and the workspace's slots."""

import math

from bundlekit._core.jit import kernel, subroutine
from bundlekit._core.numerics import Array, Indices
from bundlekit._master.active_set import cholesky, kkt
from bundlekit._master.active_set.vectors import copy, dot
from bundlekit._master.active_set.workspace import LEVEL, LEVEL_SLOT, VACANT, Workspace

#: Rows, errors, parts, keys, weights (the first multipliers of new rows) and slots.
RowSet = tuple[Array, Array, Indices, Indices, Array, Indices]


@subroutine
def find(w: Workspace, keys: Indices, slots: Indices) -> None:
    """Mark the slots of the rows that are already here. `slots` holds guesses, then the slots or −1."""
    key, part, marked = w.key, w.part, w.marked
    for j in range(keys.size):
        slot = slots[j]
        if slot <= LEVEL_SLOT or key[slot] != keys[j] or part[slot] == VACANT:
            slot = w.top - 1
            while slot > LEVEL_SLOT and (key[slot] != keys[j] or part[slot] == VACANT):
                slot -= 1
        slots[j] = slot if slot > LEVEL_SLOT else -1
        marked[slot] = True


@subroutine
def vacate_unmarked(w: Workspace) -> None:
    part, marked, beta, order = w.part, w.marked, w.beta, w.order
    for place in range(w.size - 1, -1, -1):
        if not marked[order[place]]:
            cholesky.delete(w, place)
    for slot in range(w.top):
        if not marked[slot]:
            part[slot], beta[slot] = VACANT, 0.0


@subroutine
def load(
    w: Workspace, rows: Array, errors: Array, parts: Indices, keys: Indices, weights: Array, slots: Indices
) -> None:
    """Give each new row a slot, with its weight as a first multiplier, and take every row's error."""
    part, error = w.part, w.error
    slot = LEVEL_SLOT + 1
    for j in range(keys.size):
        if slots[j] < 0:
            while part[slot] != VACANT:
                slot += 1
            slots[j], part[slot], w.key[slot] = slot, parts[j], keys[j]
            w.top = max(w.top, slot + 1)
            copy(rows[j], w.rows[slot])
            w.norm[slot] = math.sqrt(dot(rows[j], rows[j]))
            w.peak[slot] = math.nan
            w.beta[slot] = weights[j] * w.mass
        error[slots[j]] = errors[j]


@kernel
def take_in(w: Workspace, cuts: RowSet, constraints: RowSet, t: float, depth: float) -> None:
    """Make the workspace hold these rows and the level."""
    w.marked.fill(False)
    for rows in (cuts, constraints):
        find(w, rows[3], rows[5])
    w.marked[LEVEL_SLOT] = depth > -math.inf
    vacate_unmarked(w)
    w.part[LEVEL_SLOT] = LEVEL if depth > -math.inf else VACANT
    w.error[LEVEL_SLOT] = -depth
    w.mass = w.mass or t
    for rows in (cuts, constraints):
        load(w, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    copy(w.beta, w.beta_saved)
    w.mass_saved = w.mass


@kernel
def read_out(
    w: Workspace, t: float, ray: bool, step: Array, *outputs: tuple[Indices, Array]
) -> tuple[float, float, float]:
    """Write out the step, and for each pair of slots and weights the multipliers. Returns μ, ê and ‖d‖."""
    beta, part, total = w.beta, w.part, w.total
    error, mu = kkt.aggregate_error(w) / w.mass, 1.0 + beta[LEVEL_SLOT] / t
    copy(w.d, step)
    for slots, weights in outputs:
        for j in range(weights.size):
            weights[j] = beta[slots[j]] / (total[part[slots[j]]] if part[slots[j]] >= 0 else w.mass)
    if ray:  # no place to start the next solve from
        copy(w.beta_saved, beta)
        w.mass = w.mass_saved
    return mu, error, math.sqrt(dot(step, step))
