"""Whether to split a model for which the caller has named no split."""

import math
import os

from bundlekit._programs.program import Program
from bundlekit.decomposition._benders.methods import MANY_LINKS
from bundlekit.decomposition._benders.split import Split
from bundlekit.decomposition._driver import MANY_ENTRIES, Driver
from bundlekit.decomposition._settings import Settings

#: Each worker makes up for this many `Split.links_per_cut`. It is an estimate from the meshed networks.
LINKS_PER_WORKER = 0.25
#: What an interior-point method takes for each matrix entry of a meshed network, in seconds and in bytes.
SECONDS_PER_ENTRY, BYTES_PER_ENTRY = 4e-4, 3500.0
#: A linear model that was split for speed is solved whole after all if this many calls have not solved it.
#: Beyond `MANY_LINKS`, they grow with the links.
PATIENCE = 120
#: A large model that is solved whole gets this share of a time limit. Stopped, that would give nothing, so
#: the rest is for a split.
WHOLE_SHARE = 0.75


def keyword_for_a_split(settings: Settings, subproblem: object) -> str | None:
    """The first keyword that only a split can honour."""
    given = {
        name: getattr(settings, name)
        for name in ("checkpoint", "executor", "method", "max_calls", "callback")
    }
    return next(
        (name for name, value in (given | {"subproblem": subproblem}).items() if value is not None), None
    )


def need_to_split(program: Program, driver: Driver) -> str | None:
    """Why solving the model whole may not do."""
    entries = program.domain.matrix.nnz if program.domain.n_rows else 0
    if BYTES_PER_ENTRY * entries > _memory():
        return "solving whole may not fit into the memory"
    if entries >= MANY_ENTRIES and SECONDS_PER_ENTRY * entries > driver.budget.left():
        return "solving whole may not end within the time limit, and would then give nothing"
    return None


def why_not_to_split(split: Split, workers: int) -> str | None:
    """Why solving the model whole is likely to be faster."""
    if split.entries < MANY_ENTRIES:
        return "it is small"
    if split.links_per_cut > max(MANY_LINKS, LINKS_PER_WORKER * min(workers, len(split.blocks))):
        links = split.links_per_cut * len(split.blocks)
        return (
            f"each of {len(split.blocks)} blocks would be tied to about {links:.0f} variables of the master"
        )
    return None


def patience_with(split: Split) -> int:
    return round(PATIENCE * max(split.links_per_cut / MANY_LINKS, 1.0))


def _memory() -> float:
    """The machine's, in bytes."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
