"""From the caller's `complicating` and `over` to a structure, or to the reason why there is none."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bundlekit._core.numerics import Indices
from bundlekit._programs.adapters.base import ROW, VARIABLE, Adapter
from bundlekit.benders import _partition
from bundlekit.benders._structure import Structure, split
from bundlekit.benders._totals import Reduced

#: With more variables in the master than this, and than this share of all, the model has not fallen apart.
MANY, LARGE_SHARE = 2000, 0.2
#: A message names at most this many rows.
SHOWN = 5


class Request(NamedTuple):
    """The caller's complicating variables, and each variable's period if `over` is given."""

    complicating: Any
    periods: Indices | None


def read_request(adapter: Adapter, complicating: Any, over: Any) -> Request:
    if over is None and complicating is None and (over := adapter.usual_periods) is None:
        raise ValueError("say how to split the model: name its variables with complicating=, or give over=")
    chosen = adapter.select([] if complicating is None else complicating, VARIABLE)
    if over is None:
        return Request(chosen, None)
    periods = np.where(chosen, _partition.MASTER, adapter.periods(over))
    return Request(periods < 0, periods)


def choose_split(reduced: Reduced, request: Request) -> tuple[Indices, Any]:
    """Each variable's block, and whether it is complicating."""
    chosen, matrix = request.complicating.copy(), reduced.domain.matrix
    if request.periods is None:
        labels = _partition.by_components(matrix, chosen)
    else:
        labels = _partition.by_periods(matrix, request.periods)
    if (labels >= 0).all():  # a master needs a variable
        labels, chosen[0] = _partition.without_first(labels), True
    return labels, chosen


def find_structure(
    adapter: Adapter, reduced: Reduced, periods: Indices | None, labels: Indices, chosen: Any
) -> Structure:
    domain, cost = reduced.domain, reduced.cost
    structure = split(domain, cost, labels, chosen)
    for index, link in structure.not_binary()[:1]:
        names, block = adapter.names(VARIABLE), structure.blocks[index]
        own = names[block.columns[block.domain.integer.argmax()]]
        tie = (
            f"the variable {names[structure.columns[link]]}"
            if link < structure.columns.size
            else "a share of a row"
        )
        raise ValueError(
            f"the variable {own} is an integer, so only binary ones may tie its block to the others, and "
            f"{tie} does; make the first complicating, relax it, or see bundlekit.lagrangian"
        )
    if periods is not None and structure.cost.size - chosen.sum() > max(MANY, LARGE_SHARE * cost.size):
        crossing = np.less(*_partition.row_span(domain.matrix, _partition.chunks_of(periods)))
        rows = listed(adapter, reduced.rows[crossing])
        raise ValueError(f"the model does not fall apart along `over`: these rows hold it together: {rows}")
    if periods is None and len(structure.blocks) == 1 and (block := structure.blocks[0]).rows.size:
        holding = block.rows[_partition.holding_rows(block.domain.matrix[:, : block.cost.size])]
        warnings.warn(
            "without the complicating variables the model is still one block, so decomposing gains little; "
            f"these rows hold it together: {listed(adapter, reduced.rows[holding])}. over= splits such rows",
            stacklevel=7,
        )
    return structure


def listed(adapter: Adapter, rows: Indices) -> str:
    names = adapter.names(ROW)
    return ", ".join(names[i] for i in rows[:SHOWN]) + f" and {rows.size - SHOWN} more" * (rows.size > SHOWN)
