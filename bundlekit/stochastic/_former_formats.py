"""Checkpoints of the formats 1 and 2, which do not store what was chosen. Their digest shows it."""

import math

import attrs

from bundlekit._engine.checkpoint.identity import digest
from bundlekit._engine.checkpoint.program import ProgramCheckpoint
from bundlekit.stochastic._decomposition import FEW_GROUPS, FEW_SCENARIOS
from bundlekit.stochastic._task import DUAL, Form, Task, needs_splitting, numbers_of

#: In format 1 the thresholds of CVaR have a unit of 1, and beside integer variables lie within this limit.
FORMAT_1_BOX = 1e9


def as_begun(task: Task, checkpoint: ProgramCheckpoint, automatic: bool) -> Task:
    """The task in the form that the run had. If the choice was `automatic`, that may have been the dual."""
    assert checkpoint.stored
    program, (decomposition, unit, _) = task.program, task.form
    if checkpoint.stored.version == 1 and task.groups is None and task.drawn.n_scenarios <= FEW_SCENARIOS:
        task = attrs.evolve(task, groups=FEW_GROUPS)
    box = FORMAT_1_BOX if program.integer.any() and not needs_splitting(program) else math.inf
    decomposition = DUAL if automatic and needs_splitting(program) else decomposition
    for form in Form(decomposition, unit), Form(decomposition, 1.0, box):
        former = attrs.evolve(task, form=form)
        if not former.by_search and checkpoint.recognises(_digest(former)):
            return former
    if task.by_search:  # its stages have digests of their own
        return task
    raise checkpoint.stored.foreign("the data")


def _digest(task: Task) -> str:
    if task.form.decomposition == DUAL:
        from bundlekit.lagrangian._ascent import numbers_of as numbers_of_blocks

        return digest(*numbers_of_blocks(task.split(task.drawn)))
    limits = [(each.level, task.sign * each.limit) for each in task.limits]
    unit = [task.form.unit] if limits and task.form.unit != 1.0 else []
    return digest(*numbers_of(task.prepared(task.drawn)[0]), limits, *unit)
