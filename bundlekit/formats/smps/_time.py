"""The time file: the stage of each row and column."""

import itertools

import attrs
import numpy as np

from bundlekit._core.numerics import Indices
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.formats._linear.cards import MAX_WORDS, Card, cards
from bundlekit.formats._linear.model import ModelFile
from bundlekit.formats.text import FormatError, Text, quote


def parse_time(
    text: Text, core: ModelFile, fixed: bool
) -> tuple[StochasticProgram, dict[str, int], list[FormatError]]:
    """The core in stages, the stage of each period's name, and what deserves a warning."""
    notes: list[FormatError] = []

    def without_end() -> None:
        notes.append(text.error(text.n_lines, "the file ends without ENDATA; it is taken to be whole"))

    sections, most = {"TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"}, len(core.rows) + 2 * len(core.columns)
    all_cards = cards(text, sections, fixed=fixed, names=(core.rows, core.columns), without_end=without_end)
    data = list(itertools.islice((card for card in all_cards if not card.is_header), most + 1))
    if len(data) > most:
        raise data[-1].error("the file has more lines than the core's rows and columns call for")
    listed, assigned = (
        [card for card in data if (card.section == "PERIODS") is side] for side in (True, False)
    )
    periods: dict[str, int] = {}
    for card in listed:
        starts = len(card.words) >= 3 and (not assigned or card.words[0] in core.columns)
        if not (starts or assigned):
            card.expect((3,), "a period's first column, its first row and its name")
        if (name := " ".join(card.words[2 * starts :])) in periods:
            raise card.error(f"a second period {quote(name)}")
        periods[name] = len(periods)
    if not (assigned or core.ordered) and listed:
        cause = "the core is in LP format, so its columns are taken in the order in which they first appear"
        notes.append(listed[0].error(cause))
    if len(periods) < 2:
        raise text.error(text.n_lines, f"found {len(periods)} periods, expected at least 2")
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
    return StochasticProgram(**fields, rhs=core.rhs, column_stages=columns, row_stages=rows), periods, notes


def _implicit(listed: list[Card], core: ModelFile) -> tuple[Indices, Indices]:
    """Each period starts at the column and the row that it names."""
    columns, rows = np.zeros(len(core.columns), np.intp), np.zeros(core.rhs.size, np.intp)
    last = -1, 0
    for stage, card in enumerate(listed):
        column, row = card.look_up(0, core.columns, "column"), card.look_up(1, core.row_places, "row")
        if stage and (column <= last[0] or row < last[1]):
            raise card.error("this period starts before the last one; the core file must be in their order")
        columns[column:], rows[row:], last = stage, stage, (column, row if stage else 0)
    return columns, rows


def _explicit(assigned: list[Card], periods: dict[str, int], core: ModelFile) -> tuple[Indices, Indices]:
    stages = {"COLUMNS": np.full(len(core.columns), -1), "ROWS": np.full(core.rhs.size, -1)}
    names = {"COLUMNS": core.columns, "ROWS": core.rows}
    for card in assigned:
        card.expect(tuple(range(2, MAX_WORDS)), "a name and its period")
        index = card.look_up(0, names[card.section], card.section[:-1].lower())
        if (period := " ".join(card.words[1:])) not in periods:
            raise card.error(f"PERIODS does not list {quote(period)}")
        if index >= 0:
            stages[card.section][index] = periods[period]
    for section, listed in stages.items():
        for name in (name for name, index in names[section].items() if index >= 0 and listed[index] < 0):
            raise assigned[-1].error(f"{section} gives no period for {quote(name)}")
    return stages["COLUMNS"], stages["ROWS"]
