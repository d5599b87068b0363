"""Turning a point at which blocks depart from the master's values into one that they can all keep to.

A block that lacks capacity takes more, and more seldom harms another block. So the plan follows the furthest
departure. A store's level or a share cannot, since one block's gain is another's loss: those are enforced.
This is a heuristic. The oracle checks its points like any other.
"""

from collections.abc import Generator
from typing import Any

import attrs
import numpy as np

from bundlekit._core.clock import seconds_until
from bundlekit._core.domain import Domain
from bundlekit._core.errors import MasterError
from bundlekit._core.numerics import Array, Indices, maxima_by
from bundlekit._master.integer import nearest_point
from bundlekit.benders._oracle import BlockOracle

#: The plan goes this share of its value beyond a departure, so that rounding cannot leave a block short.
SPARE = 1e-9
#: The other variables' penalties grow by this factor for as long as they have slack.
STIFFER = 1e3


def mended_points(
    oracle: BlockOracle, master: Domain, plan: Any, point: Array
) -> Generator[Array, None, None]:
    """Points that should need less and less slack, each after one call. All are in the oracle's units."""
    task, (links, slacks) = oracle.task, oracle.slacks_at(point)
    try:
        while slacks.any():
            if (planned := plan[links] * slacks / oracle.units[links]).any():
                master = _beyond(master, point, links, planned)
                if (
                    master.crossing(str)
                    or (nearest := nearest_point(master, point, seconds_until(task.deadline))) is None
                ):
                    return
                point = nearest
            if slacks[~plan[links]].any():
                oracle.task = task._replace(penalties=oracle.task.penalties * np.where(plan, 1.0, STIFFER))
            links, slacks = oracle.slacks_at(point)
            yield point
    except MasterError:
        return
    finally:
        oracle.task = task


def _beyond(master: Domain, point: Array, links: Indices, slacks: Array) -> Domain:
    """The part of the `master` that is as far from `point` as every slack. Opposite ones make it empty."""
    rises, falls = (maxima_by(links, side * slacks, point.size) for side in (1.0, -1.0))
    spare = SPARE * np.abs(point)
    lower = np.where(rises > 0.0, master.clip(point + rises + spare), master.lower)
    upper = np.where(falls > 0.0, master.clip(point - falls - spare), master.upper)
    return attrs.evolve(master, lower=lower, upper=upper).rounded_inwards()
