"""From the caller's `complicating` and `over` to a split, or to the reason why there is none."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bundlekit._checkpoints.migrations import programs as former
from bundlekit._core.messages import levels_to_caller
from bundlekit._core.numerics import Indices
from bundlekit._programs.adapters.base import VARIABLE, Adapter
from bundlekit._programs.program import Program
from bundlekit.benders import _partition
from bundlekit.decomposition._benders.split import MASTER, Split, row_span, split
from bundlekit.decomposition._diagnosis import row_names
from bundlekit.decomposition._driver import Driver

#: With more variables in the master than this, and than this share of all, the model has not fallen apart.
MANY, LARGE_SHARE = 2000, 0.2


class CannotSplit(ValueError):
    """The model does not suit Benders decomposition, for this `cause`. The message adds a way out."""

    def __init__(self, cause: str, way_out: str = "") -> None:
        super().__init__(f"{cause}; {way_out}" if way_out else cause)
        self.cause = cause


class Wish(NamedTuple):
    """The caller's complicating variables, and each variable's period if `over` is given."""

    complicating: Any
    periods: Indices | None


def read_wish(adapter: Adapter, complicating: Any, over: Any) -> Wish | None:
    """None if the caller names no split, and the model suggests none."""
    if over is None and complicating is None and (over := adapter.usual_periods) is None:
        return None
    chosen = adapter.select([] if complicating is None else complicating, VARIABLE)
    if over is None:
        return Wish(chosen, None)
    periods = np.where(chosen, MASTER, adapter.periods(over))
    return Wish(periods < 0, periods)


def choose_labels(program: Program, wish: Wish, driver: Driver) -> tuple[Indices, Any]:
    """Each variable's block, and whether it is complicating."""
    complicating, matrix = wish.complicating.copy(), program.domain.matrix
    if wish.periods is None:
        labels = _partition.by_components(matrix, complicating)
    elif former.is_former(driver.checkpoint):
        labels = _partition.by_periods(matrix, wish.periods, former.count_chunks(wish.periods))
    else:
        count = _partition.count_chunks(matrix, wish.periods, driver.threads)
        labels = _partition.by_periods(matrix, wish.periods, count)
    if (labels >= 0).all():  # a master needs a variable
        labels, complicating[0] = _partition.without_first(labels), True
    return labels, complicating


def checked_split(program: Program, wish: Wish, labels: Indices, complicating: Any) -> Split:
    chosen = split(program, labels, complicating)
    _refuse_other_than_binary_links(program, chosen)
    crossing_variables = chosen.cost.size - complicating.sum()
    if wish.periods is not None and crossing_variables > max(MANY, LARGE_SHARE * program.cost.size):
        crossing = np.less(
            *row_span(program.domain.matrix, _partition.chunks_of(wish.periods, max(len(chosen.blocks), 2)))
        )
        rows = row_names(program, np.flatnonzero(crossing))
        raise CannotSplit(f"the model does not fall apart along `over`: these rows hold it together: {rows}")
    if wish.periods is None and len(chosen.blocks) == 1 and (block := chosen.blocks[0]).rows.size:
        rows = row_names(program, block.rows[_partition.holding_rows(block.matrix)])
        warnings.warn(
            "without the complicating variables the model is still one block, so decomposing gains little; "
            f"these rows hold it together: {rows}. over= splits such rows",
            stacklevel=levels_to_caller(),
        )
    return chosen


def _refuse_other_than_binary_links(program: Program, chosen: Split) -> None:
    master = chosen.master
    binary = (
        (master.lower >= 0.0) & (master.upper <= 1.0) & (master.integer if master.has_integers else False)
    )
    for block in chosen.blocks:
        if block.has_integers and (others := block.links[~binary[block.links]]).size:
            name, is_share = (
                program.column_name(block.columns[block.integer.argmax()]),
                chosen.shares[others[0]],
            )
            tie = (
                "a share of a row"
                if is_share
                else f"the variable {program.column_name(chosen.columns[others[0]])}"
            )
            raise CannotSplit(
                f"the variable {name} is an integer, so only binary ones may tie its block to the rest, and "
                f"{tie} does",
                "make the first complicating, relax it, or see bundlekit.lagrangian",
            )
