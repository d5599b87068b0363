"""The time file: the stage of each row and column."""

import attrs
import numpy as np

from bundlekit._core.numerics import Indices
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats.smps._cards import Card, cards
from bundlekit.formats.smps._core import Core
from bundlekit.formats.text import Text, quote


def parse_time(text: Text, core: Core, fixed: bool) -> tuple[StochasticProgram, dict[str, int]]:
    """The core in stages, and the stage of each period's name."""
    sections = {"TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"}
    data = [card for card in cards(text, sections, fixed=fixed) if not card.is_header]
    listed, assigned = (
        [card for card in data if (card.section == "PERIODS") is side] for side in (True, False)
    )
    periods: dict[str, int] = {}
    for card in listed:
        card.expect((1, 2, 3) if assigned else (3,), "a period's first column, its first row and its name")
        if (name := card.words[-1 if len(card.words) == 3 else 0]) in periods:
            raise card.error(f"a second period {quote(name)}")
        periods[name] = len(periods)
    if len(periods) < 2:
        raise text.error(len(text.lines), f"found {len(periods)} periods, expected at least 2")
    columns, rows = _explicit(assigned, periods, core) if assigned else _implicit(listed, core)
    for card, stage in zip(listed, periods.values(), strict=True):
        if stage not in columns:
            raise card.error("this period has no column")
    entries = core.program.matrix.tocoo()
    if (early := np.flatnonzero(rows[entries.row] < columns[entries.col])).size:
        row, column = entries.row[early[0]], entries.col[early[0]]
        row_name = next(name for name, index in core.rows.items() if index == row)
        cause = f"the row {quote(row_name)} uses the column {quote(core.program.column_names[column])}"
        raise listed[columns[column]].error(f"{cause}, which belongs to this later period")
    fields = attrs.asdict(core.program, recurse=False)
    return StochasticProgram(**fields, rhs=core.rhs, column_stages=columns, row_stages=rows), periods


def _implicit(listed: list[Card], core: Core) -> tuple[Indices, Indices]:
    """Each period starts at the column and the row that it names."""
    columns, rows = np.zeros(len(core.columns), np.intp), np.zeros(core.rhs.size, np.intp)
    last = -1, 0
    for stage, card in enumerate(listed):
        column, row = card.look_up(0, core.columns, "column"), card.look_up(1, core.row_places, "row")
        if stage and (column <= last[0] or row < last[1]):
            raise card.error("this period starts before the last one; the core file must be in their order")
        columns[column:], rows[row:], last = stage, stage, (column, row if stage else 0)
    return columns, rows


def _explicit(assigned: list[Card], periods: dict[str, int], core: Core) -> tuple[Indices, Indices]:
    stages = {"COLUMNS": np.full(len(core.columns), -1), "ROWS": np.full(core.rhs.size, -1)}
    names = {"COLUMNS": core.columns, "ROWS": core.rows}
    for card in assigned:
        card.expect((2,), "a name and its period")
        index = card.look_up(0, names[card.section], card.section[:-1].lower())
        if card.words[1] not in periods:
            raise card.error(f"PERIODS does not list {quote(card.words[1])}")
        if index >= 0:
            stages[card.section][index] = periods[card.words[1]]
    for section, found in stages.items():
        for name in (name for name, index in names[section].items() if index >= 0 and found[index] < 0):
            raise assigned[-1].error(f"{section} gives no period for {quote(name)}")
    return stages["COLUMNS"], stages["ROWS"]
