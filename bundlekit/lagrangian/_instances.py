"""The three combinatorial problems whose dual functions have compiled oracles."""

import math
import warnings
from typing import TypeAlias

import attrs
import numpy as np
from scipy import sparse

import bundlekit as bk
from bundlekit._core import tolerances
from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, dense
from bundlekit._core.result import Ending
from bundlekit._programs.block import program_of
from bundlekit._programs.program import Program
from bundlekit.decomposition._driver import Driver
from bundlekit.decomposition._lagrangian.lagrangian import Lagrangian, ending_of_ascent
from bundlekit.decomposition._settings import Settings
from bundlekit.decomposition._verifier import Claim
from bundlekit.formats import Assignment, SetCover, TravellingSalesman
from bundlekit.lagrangian.arrays import from_instance
from bundlekit.lagrangian.interface import fields_of, relax
from bundlekit.lagrangian.solution import Solution

Combinatorial: TypeAlias = TravellingSalesman | SetCover | Assignment


def solve_instance(instance: Combinatorial, settings: Settings) -> Solution:
    """Without branching, one compiled oracle has all blocks. A tour's program has no variables."""
    if settings.branch:
        if isinstance(instance, TravellingSalesman):
            raise ValueError("a tour gets only the Held-Karp bound, so there is nothing to branch on")
        with Driver(settings) as driver:
            branched = relax(blocks := from_instance(instance), driver)
        return branched.deliver(Solution, **fields_of(branched, blocks.linking_names))
    with Driver(settings) as driver:
        if isinstance(instance, SetCover):
            problem, program = (
                bk.problems.set_cover_dual(instance, primal=True),
                program_of(from_instance(instance)),
            )
            ceiling = float(np.maximum(instance.cost, 0).sum())
        elif isinstance(instance, Assignment):
            problem, program = (
                bk.problems.assignment_dual(instance, primal=True),
                program_of(from_instance(instance)),
            )
            ceiling = float((program.sign * instance.cost).max(axis=0).sum())
        else:
            if instance.fixed_edges:
                warnings.warn(
                    "the bound does not use the file's fixed edges; it is valid with them", stacklevel=1
                )
            problem, ceiling, none = bk.problems.held_karp(instance), math.inf, np.empty(0)
            program = Program(Domain(none, none, sparse.csr_array((0, 0))), none)
        conclusion = driver.solve(
            program, lambda relaxed: _CompiledDual(relaxed, driver, problem, ceiling), fixed_limits=True
        )
    return conclusion.deliver(Solution, **fields_of(conclusion, [f"row {i}" for i in range(problem.x0.size)]))


class _CompiledDual(Lagrangian):
    """The dual function is that of the `problem`, negated. No solution costs more than the `ceiling`."""

    def __init__(
        self, program: Program, driver: Driver, problem: bk.problems.Problem, ceiling: float
    ) -> None:
        self._problem, self._has_variables = problem, bool(program.cost.size)
        self._ceiling = ceiling + tolerances.DEFAULT * (1.0 + abs(ceiling))
        n_linking = problem.x0.size if self._has_variables else 0
        super().__init__(program, n_linking, driver, "auto" if self._has_variables else None)

    def ascend(self, share: float) -> Ending:
        problem, sign = self._problem, self.program.sign

        def dual(multipliers: Array) -> bk.Answer:
            value, subgradient = answer = problem.oracle(sign * multipliers)
            return bk.Answer(-sign * value, -subgradient, getattr(answer, "primal", None))

        method = self.driver.settings.method or "auto"
        run = self.run_on(
            dual, problem.x0, _Ceiling(sign, self._ceiling), share, method=method, bounds=problem.bounds
        )
        if run.status in ("stopped", "unbounded"):
            extreme = "highest cost" if sign > 0.0 else "least profit"
            return Ending(
                bk.Status.INFEASIBLE, f"the bound has passed the {extreme} that a solution could have"
            )
        if run.primal is not None and self._has_variables:
            self.convexified = dense(run.primal).ravel()
        return ending_of_ascent(run)

    def claim(self, ending: Ending) -> Claim:
        return (
            super().claim(ending)
            if self._has_variables
            else Claim(ending, None, self.dual_bound, seeks_x=False)
        )


@attrs.frozen
class _Ceiling(bk.Observer):
    sign: float
    ceiling: float

    def __call__(self, record: bk.Record) -> bool:
        return self.sign * record.best_value > self.ceiling
