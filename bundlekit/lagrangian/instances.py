"""Set covering and generalized assignment instances as block programs."""

import attrs
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from bundlekit.formats import Assignment, BlockProgram, SetCover
from bundlekit.lagrangian.arrays import from_arrays


def set_cover_program(instance: SetCover) -> BlockProgram:
    program = from_arrays(
        instance.cost, linking=LinearConstraint(instance.matrix, 1.0), integrality=1, bounds=(0, 1)
    )
    return attrs.evolve(program, name=instance.name)


def assignment_program(instance: Assignment) -> BlockProgram:
    """Its variables go agent by agent."""
    agents, jobs = instance.cost.shape
    loads = sparse.block_diag(list(instance.weight[:, None].astype(float)))
    program = from_arrays(
        instance.cost.ravel(),
        constraints=LinearConstraint(loads, ub=instance.capacity),
        linking=LinearConstraint(sparse.kron(np.ones((1, agents)), sparse.eye_array(jobs)), 1.0, 1.0),
        integrality=1,
        bounds=(0, 1),
    )
    return attrs.evolve(program, name=instance.name)
