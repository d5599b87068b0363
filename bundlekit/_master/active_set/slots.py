"""Between the caller's rows, which may have come, gone and moved, and the workspace's slots."""

import math

from bundlekit._core.jit import kernel, subroutine
from bundlekit._core.numerics import Array, Indices
from bundlekit._master.active_set import cholesky, kkt
from bundlekit._master.active_set.vectors import copy, dot
from bundlekit._master.active_set.workspace import LEVEL, LEVEL_SLOT, VACANT, Workspace

#: Rows, errors, parts, keys, weights (the first multipliers of new rows) and slots.
RowSet = tuple[Array, Array, Indices, Indices, Array, Indices]
#: The centre, the bounds on the step, the metric, the kinks and their weights. The last three may be empty.
Variables = tuple[Array, Array, Array, Array, Array, Array]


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
            row = w.rows[slot]
            for i in range(row.size):
                row[i] = rows[j, i] * w.scale[i]
            w.norm[slot] = math.sqrt(dot(row, row))
            w.peak[slot] = math.nan
            w.beta[slot] = weights[j] * w.mass
        error[slots[j]] = errors[j]


@subroutine
def take_variables(w: Workspace, variables: Variables, t: float) -> bool:
    """Bring what is given for each variable into the metric's units. Returns whether those have changed."""
    center, lower, upper, metric, kink, pull = variables
    scale, changed, size = w.scale, False, 0.0
    for i in range(scale.size):
        if (weight := metric[i] if metric.size else 1.0) != w.metric[i]:
            w.metric[i], scale[i], changed = weight, 1.0 / math.sqrt(weight), True
    for i in range(scale.size):
        w.lower[i], w.upper[i] = lower[i] / scale[i], upper[i] / scale[i]
        size += center[i] * center[i] * w.metric[i]
    for i in range(pull.size):
        w.kink[i], w.pull[i] = kink[i] / scale[i], t * pull[i] * scale[i]
    w.kinked, w.center_size = pull.size > 0, math.sqrt(size)
    return changed


@kernel
def take_in(
    w: Workspace, cuts: RowSet, constraints: RowSet, variables: Variables, t: float, depth: float
) -> None:
    """Make the workspace hold these rows and the level. Under a new metric every row is loaded afresh."""
    w.marked.fill(False)
    changed = take_variables(w, variables, t)
    for rows in (cuts, constraints):
        if changed:
            rows[5].fill(-1)
        else:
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
    w: Workspace, variables: Variables, t: float, ray: bool, out: Array, *outputs: tuple[Indices, Array]
) -> tuple[float, float, float]:
    """Write the step and ĝ into the rows of `out`, and for each pair of slots and weights the multipliers.

    Returns μ, ê, and ‖d‖ in the metric.
    """
    beta, part, total, d = w.beta, w.part, w.total, w.d
    _, lower, upper, _, kink, _ = variables
    error, mu = kkt.aggregate_error(w) / w.mass, 1.0 + beta[LEVEL_SLOT] / t
    to_slope = -1.0 / (t * mu)
    for i in range(d.size):  # a step that ends on a bound or a kink does so exactly
        out[0, i] = lower[i] if d[i] == w.lower[i] else upper[i] if d[i] == w.upper[i] else d[i] * w.scale[i]
        out[1, i] = d[i] / w.scale[i] * to_slope
    for i in range(kink.size):
        out[0, i] = kink[i] if d[i] == w.kink[i] else out[0, i]
    for slots, weights in outputs:
        for j in range(weights.size):
            weights[j] = beta[slots[j]] / (total[part[slots[j]]] if part[slots[j]] >= 0 else w.mass)
    if ray:  # no place to start the next solve from
        copy(w.beta_saved, beta)
        w.mass = w.mass_saved
    return mu, error, math.sqrt(dot(d, d))
