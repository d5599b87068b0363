"""Moving a point that a solver has left just outside a domain into it, judging each row by its own terms."""

import math

import numpy as np
from scipy import sparse

from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array
from bundlekit.solvers._lp import LP


def admitted(domain: Domain, point: Array) -> Array | None:
    """The caller's point, rounded and repaired; None if it is further outside than solvers leave one."""
    if point.shape != domain.lower.shape or not np.isfinite(point).all():
        return None
    rounded = (
        domain.clip(np.where(domain.integer, point.round(), point) if domain.has_integers else point) + 0.0
    )
    reach = np.abs(point) + min(float(np.abs(point).max()), 1.0)
    leeway = tolerances.REPAIRABLE * (np.where(domain.integer, 1.0, reach) if domain.has_integers else reach)
    if (np.abs(rounded - point) > leeway).any():
        return None
    if domain.is_feasible(rounded):
        return rounded
    misses, terms = domain.row_misses(rounded)
    # Whole numbers are exact, so a big-M entry earns its row no slack.
    uncertain = (reach - np.abs(point)) * (~domain.integer if domain.has_integers else 1.0)
    too_far = (misses > tolerances.REPAIRABLE * (terms + domain.entry_sizes @ uncertain)).any()
    return None if too_far else repaired(domain, rounded)


def repaired(domain: Domain, point: Array, seconds: float = math.inf) -> Array | None:
    """`point`, with the least change of its continuous variables that meets the rows; None if none does."""
    changes, terms = _changes(domain, point)
    lp = LP(changes, np.zeros(2 * point.size))
    lp.set_cost(1.0 / lp.scaling.columns)
    lp.set_limits(changes.row_lower, changes.row_upper, terms)
    moved = (_moved(domain, point, change) for change in lp.solve(seconds).points)
    return next((each for each in (*moved, point) if domain.is_feasible(each)), None)


def cleared(domain: Domain, point: Array, margins: Array) -> Array | None:
    """A point nearby that stays below each row's upper limit by its margin, as far as there is room.

    Rows that together make an equation leave no room, and do not keep the others from having theirs.
    """
    (changes, terms), rows, n = _changes(domain, point), np.flatnonzero(margins), point.size
    shares = sparse.csr_array((margins[rows], (rows, np.arange(rows.size))), (margins.size, rows.size))
    matrix = sparse.hstack([changes.matrix, shares], format="csr")
    box = np.zeros(2 * n + rows.size), np.append(changes.upper, np.ones(rows.size))
    lp = LP(
        Domain(*box, matrix, changes.row_lower, changes.row_upper),
        box[0],
        np.append(np.full(2 * n, math.nan), box[1][2 * n :]),
    )
    # A variable's cost is how far it moves the rows, in margins. A whole margin is worth a long way.
    reach = domain.entry_sizes[rows].T @ (1.0 / margins[rows])
    reach = np.where(reach > 0.0, reach, reach[reach > 0.0].min(initial=1.0))
    lp.set_cost(np.concatenate([reach, reach, np.full(rows.size, -1e4)]))
    lp.set_limits(changes.row_lower, changes.row_upper, terms)
    moved = (_moved(domain, point, change) for change in lp.solve().points)
    return next((each for each in moved if domain.is_feasible(each)), None)


def _changes(domain: Domain, point: Array) -> tuple[Domain, Array]:
    """The rises and falls of the continuous variables that lead into the domain, and the rows' terms."""
    activity, room = domain.matrix @ point, np.append(domain.upper - point, point - domain.lower)
    if domain.has_integers:
        room[np.tile(domain.integer, 2)] = 0.0
    matrix = sparse.hstack([domain.matrix, -domain.matrix], format="csr")
    limits = domain.row_lower - activity, domain.row_upper - activity
    return Domain(np.zeros(room.size), room, matrix, *limits), domain.entry_sizes @ np.abs(point)


def _moved(domain: Domain, point: Array, change: Array) -> Array:
    moved = point + (change[: point.size] - change[point.size : 2 * point.size])
    return domain.clip(np.where(np.abs(moved) <= tolerances.NEGLIGIBLE * np.abs(point), 0.0, moved))
