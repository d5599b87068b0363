"""The checkpoints of `benders`, `stochastic` and `lagrangian` in the formats 1 and 2.

They do not store what was chosen for the program. Their digest covers the program and those choices,
so a file is recognised by making the choices again.
"""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bundlekit._checkpoints.checkpoint import Checkpoint
from bundlekit._checkpoints.stored import DATA, Stored
from bundlekit._core.digest import digest
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, Indices, dense
from bundlekit._programs.block import numbers_of_blocks
from bundlekit._programs.pieces import with_copies
from bundlekit._programs.risk import Risk
from bundlekit._programs.stochastic import StochasticProgram, numbers_of
from bundlekit._programs.transform import as_minimization

#: In format 1 the thresholds of CVaR have a unit of 1, and beside integer variables lie within this limit.
FORMAT_1_BOX = 1e9
#: In format 1, up to so many scenarios had this many groups.
FORMAT_1_SCENARIOS, FORMAT_1_GROUPS = 1000, 15


def is_former(checkpoint: Any) -> bool:
    """Whether a file of format 1 or 2 is yet to be resumed."""
    return (
        isinstance(checkpoint, Checkpoint)
        and checkpoint.stored is not None
        and checkpoint.stored.version <= 2
    )


def _recognises(checkpoint: Checkpoint, numbers: Iterable[Any]) -> bool:
    """Whether the file has the digest of these numbers. If so, it counts as this program's."""
    if (stored := checkpoint.stored) is None:
        return False
    if stored.identity[DATA] == digest(*numbers):
        stored.identity[DATA] = checkpoint.problem
    return stored.identity[DATA] == checkpoint.problem


def note_stochastic_choices(
    checkpoint: Checkpoint, program: StochasticProgram, risk: Risk, dual: bool, automatic: bool
) -> None:
    """Note what the run had: `dual` decomposition or not, the form of its `risk`, and its groups.

    If the decomposition is `automatic`, naming a method used to choose the dual.
    """
    assert checkpoint.stored
    if checkpoint.stored.version == 1 and program.n_scenarios <= FORMAT_1_SCENARIOS:
        checkpoint.notes["groups"] = FORMAT_1_GROUPS
    box = FORMAT_1_BOX if program.integer.any() and program.has_linear_recourse else math.inf
    was_dual = dual or (automatic and not program.has_linear_recourse)
    for form in risk, risk.in_form(1.0, box):
        if (was_dual or program.has_linear_recourse) and _recognises(
            checkpoint, _numbers(program, form, was_dual)
        ):
            checkpoint.notes |= {"the decomposition": was_dual, "thresholds": (form.unit, form.box)}
            return
    if dual or program.has_linear_recourse:  # otherwise the stages of Benders have digests of their own
        raise checkpoint.stored.foreign(DATA)


def _numbers(program: StochasticProgram, risk: Risk, dual: bool) -> list[Any]:
    if dual:
        return numbers_of_blocks(risk.scenario_blocks(program))
    unit = [risk.unit] if risk.limits and risk.unit != 1.0 else []
    return [*numbers_of(risk.objective(as_minimization(program))), risk.limits, *unit]


def count_chunks(periods: Indices) -> int:
    """The number of chunks that a Benders run of format 2 has. A negative period is none."""
    count, variables = np.unique(periods[periods >= 0]).size, int((periods >= 0).sum())
    chunks = round(variables / 3500)
    chunks = min(chunks, count // 168) if count >= 4 * 168 else chunks
    return max(min(chunks, max(100, round(variables / 20_000))), 4)


class BendersStages:
    """In format 2 each stage has a file. Its cuts serve only if today's guesses give its digest again."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._stage = checkpoint, 0

    def open_next(
        self, objective: Any, penalties: Array, elastic: bool, domain: Domain, method: Any
    ) -> Array | None:
        """Have the next run resume its file. If the first cannot be matched, returns a point to start from.

        The point is in the master's own units, with NaN for what is unknown.
        """
        checkpoint, split = self._checkpoint, objective.split
        self._stage += 1
        if self._stage > 1:
            checkpoint.stored = Stored.at(checkpoint.path.with_name(f"{checkpoint.path.name}.{self._stage}"))
        if (stored := checkpoint.stored) is None:
            return None
        numbers = [split.cost, objective.start.units, penalties, np.array([not elastic, objective.constant])]
        if risk := getattr(objective, "risk", None):
            numbers += [np.array(risk), objective.form.first_costs, objective.form.constants]
        numbers += [
            domain,
            *(each for block in split.blocks for each in (with_copies(block), block.cost, block.links)),
        ]
        if _recognises(checkpoint, numbers):
            stored.retire("stopping.slack")  # a test that ended a stage early
            if type(getattr(method, "stopping", None)).__name__ == "SmallGapByLP":
                stored.identity["the method's stopping"] = "SmallGapByLP"  # it went by its base's name
            del stored.identity["the kind of oracle"]  # the search had a coarse oracle
            return None
        checkpoint.start_again()
        point, kept = _best_point(stored, split), stored.path
        if self._stage == 1:
            if point is None:
                raise stored.foreign(DATA)
            kept = stored.path.replace(stored.path.with_name(f"{stored.path.name}.format2"))
        warnings.warn(
            f"the checkpoint {stored.path} is from an earlier release, which did not store its units and "
            "penalties, so its cuts cannot be matched to this program. The run goes on without them, from "
            f"{'its best point' if self._stage == 1 else 'the stage before'}; the file is kept as {kept}",
            stacklevel=2,
        )
        return point if self._stage == 1 else None


def _best_point(stored: Stored, split: Any) -> Array | None:
    """None if the file is not of this master. The slope of the master's cost shows the old units."""
    cost, master = split.cost, split.master
    if stored.version != 2 or stored.identity["the number of variables"] != cost.size:
        return None
    state = stored.run()["state"]
    cuts = state["bundle"]
    units = np.where(master.integer if master.has_integers else False, 1.0, np.full(cost.size, math.nan))
    if cuts.n_parts == len(split.blocks) + 1:
        slope = dense(cuts.subgradients[np.flatnonzero(cuts.parts == cuts.n_parts - 1)[:1]])[0]
        paid = cost != 0.0
        units[paid] = slope[paid] / cost[paid]
        if slope[~paid].any() or (np.frexp(units[paid])[0] != 0.5).any():  # units are powers of two
            return None
    return state["incumbent"]["best"].point * units
