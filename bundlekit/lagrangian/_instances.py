"""The three combinatorial problems whose dual functions have compiled oracles."""

import math
import warnings
from typing import TypeAlias

import attrs
import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._api.application import Settings
from bundlekit._core.numerics import Array, dense
from bundlekit._engine.arguments import Limits
from bundlekit.formats import Assignment, BlockProgram, SetCover, TravellingSalesman
from bundlekit.lagrangian._phases import Phases
from bundlekit.lagrangian.arrays import from_arrays
from bundlekit.lagrangian.heuristic import fix_and_solve

Combinatorial: TypeAlias = TravellingSalesman | SetCover | Assignment


class InstancePhases(Phases):
    """Maximises the instance's own dual function. A tour gets a bound alone."""

    def __init__(self, instance: Combinatorial, settings: Settings) -> None:
        program, self._ceiling = None, math.inf  # no solution costs more than the ceiling
        if isinstance(instance, SetCover):
            self._problem = bk.problems.set_cover_dual(instance, primal=True)
            program = set_cover_program(instance)
            self._ceiling = float(np.maximum(instance.cost, 0).sum())
        elif isinstance(instance, Assignment):
            self._problem = bk.problems.assignment_dual(instance, primal=True)
            program = assignment_program(instance)
            self._ceiling = float((-instance.cost if instance.maximize else instance.cost).max(axis=0).sum())
        else:
            self._problem = bk.problems.held_karp(instance)
            if instance.fixed_edges:
                warnings.warn(
                    "the bound does not use the file's fixed edges; it is valid with them", stacklevel=1
                )
        super().__init__(program, settings, fix_and_solve)

    def _ascend(self, share: float) -> None:
        problem, ceiling = self._problem, self._ceiling + 1e-6 * (1.0 + abs(self._ceiling))

        sign = self._sign

        def dual(prices: Array) -> bk.Answer:
            answer = problem.oracle(sign * prices)
            value, subgradient = answer
            return bk.Answer(-sign * value, -subgradient, getattr(answer, "primal", None))

        self._run = run = self._settings.run(
            bk.maximize if sign > 0.0 else bk.minimize,
            dual,
            problem.x0,
            share=share,
            bounds=problem.bounds,
            callback=lambda record: sign * record.best_value > ceiling,
        )
        if run.status in ("stopped", "unbounded"):
            message = (
                "the bound has passed the highest cost that a solution could have"
                if sign > 0.0
                else "the bound has passed the least profit that a solution could have"
            )
            self._ending = bk.Status.INFEASIBLE, message
        elif run.primal is not None:
            self._convexified = dense(run.primal).ravel()


def set_cover_program(instance: SetCover) -> BlockProgram:
    program = from_arrays(instance.cost, linking=Limits(1.0, A=instance.matrix), integrality=1, bounds=(0, 1))
    return attrs.evolve(program, name=instance.name)


def assignment_program(instance: Assignment) -> BlockProgram:
    """Its variables go agent by agent."""
    agents, jobs = instance.cost.shape
    loads = sparse.block_diag(list(instance.weight[:, None].astype(float)))
    program = from_arrays(
        instance.cost.ravel(),
        constraints=Limits(ub=instance.capacity, A=loads),
        linking=Limits(1.0, 1.0, sparse.kron(np.ones((1, agents)), sparse.eye_array(jobs))),
        integrality=1,
        bounds=(0, 1),
        maximize=instance.maximize,
    )
    return attrs.evolve(program, name=instance.name)
