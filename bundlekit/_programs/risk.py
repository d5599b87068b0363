"""Conditional value at risk, as Rockafellar and Uryasev's min over η of η + E[cost − η]⁺/(1 − α).

The threshold η is one more first-stage variable, and the excess one more in the second stage. Both are
measured in a unit of cost that suits the program.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from bundlekit._programs.block import BlockProgram
from bundlekit._programs.splitting import split_scenarios
from bundlekit._programs.stochastic import Entry, Kind, StochasticProgram
from bundlekit._programs.transform import Derivation, as_minimization, with_costs_times, with_entries


@attrs.frozen
class Risk:
    """What CVaR adds to a program that is minimised. The thresholds follow the program's own variables.

    Attributes:
        mix: The level and the weight of CVaR in the objective, if it is there.
        limits: The level and the limit of each constraint on CVaR.
        unit: That of the thresholds, and `box` the most that they can be.
    """

    mix: tuple[float, float] | None
    limits: list[tuple[float, float]]
    unit: float
    box: float = math.inf

    def in_form(self, unit: float, box: float) -> "Risk":
        return attrs.evolve(self, unit=unit, box=box)

    def objective(self, program: StochasticProgram) -> StochasticProgram:
        wider = self._with_thresholds(program)
        return _risk_averse(wider, *self.mix, wider.cost.size - 1, self.unit) if self.mix else wider

    def constraints(self, program: StochasticProgram) -> list[StochasticProgram]:
        """Programs whose mean cost has to be at most zero. They are scaled to make a tolerance relative."""
        wider, tails = self._with_thresholds(program), []
        for threshold, (level, limit) in enumerate(self.limits, program.cost.size):
            tail = attrs.evolve(_risk_averse(wider, level, 1.0, threshold, self.unit), constant=-limit)
            tails.append(with_costs_times(tail, 1.0 / (1.0 + abs(limit))))
        return tails

    def scenario_blocks(self, program: StochasticProgram) -> BlockProgram:
        """For dual decomposition. Both programs are in the caller's sense."""
        stated = with_costs_times(self.objective(as_minimization(program)), -1.0 if program.maximize else 1.0)
        return split_scenarios(attrs.evolve(stated, maximize=program.maximize))

    def _with_thresholds(self, program: StochasticProgram) -> StochasticProgram:
        count = len(self.limits) + (self.mix is not None)
        return _with_columns(program, 0, [0.0] * count, -self.box, self.box) if count else program


def _with_columns(
    program: StochasticProgram, stage: int, costs: list[float], low: float, high: float
) -> StochasticProgram:
    """The program with more continuous variables, which are in no row."""
    count = len(costs)
    return attrs.evolve(
        program,
        cost=np.append(program.cost, costs),
        matrix=sparse.hstack([program.matrix, sparse.csr_array((program.rhs.size, count))], format="csr"),
        lower=np.append(program.lower, [low] * count),
        upper=np.append(program.upper, [high] * count),
        integer=np.append(program.integer, [False] * count).astype(bool),
        column_names=[*program.column_names, *[""] * count],
        column_stages=np.append(program.column_stages, [stage] * count).astype(np.intp),
    )


def threshold_unit(program: StochasticProgram) -> float:
    """The unit in which a threshold weighs as much in the objective as a typical first-stage variable."""
    for costs in (program.cost[program.column_stages == 0], program.cost):
        if costs.any():
            return 2.0 ** round(float(np.quantile(np.log2(np.abs(costs[costs != 0.0])), 0.5, method="lower")))
    return 1.0


def _risk_averse(
    program: StochasticProgram, level: float, weight: float, threshold: int, unit: float
) -> StochasticProgram:
    """The program whose mean cost is this one's mean-CVaR, once the variable `threshold` is at its best.

    A quadratic cost is certain, so it adds to the mean and to CVaR alike, and stays as it is.
    """
    wider = _with_columns(program, 1, [0.0], 0.0, math.inf)
    row, cost = wider.cost.copy(), (1.0 - weight) * wider.cost  # cost·z − η − excess ≤ −constant
    row[[threshold, -1]] = -unit
    cost[[threshold, -1]] = unit * weight, unit * weight / (1.0 - level)
    derived: Derivation = []
    for index, entry in enumerate(program.entries):
        in_objective = entry.kind in (Kind.COST, Kind.CONSTANT)
        derived.append((entry, index, 1.0 - weight if in_objective else 1.0))
        if entry.kind is Kind.COST:
            derived.append((Entry(Kind.MATRIX, program.rhs.size, entry.column), index, 1.0))
        elif entry.kind is Kind.CONSTANT:
            derived.append((Entry(Kind.RHS, program.rhs.size), index, -1.0))
    return attrs.evolve(
        with_entries(wider, derived),
        cost=cost,
        constant=(1.0 - weight) * program.constant,
        matrix=sparse.vstack([wider.matrix, sparse.csr_array(row[None])], format="csr"),
        rhs=np.append(program.rhs, -program.constant),
        row_lower=np.append(program.row_lower, -math.inf),
        row_upper=np.append(program.row_upper, -program.constant),
        row_stages=np.append(program.row_stages, 1),
        row_names=program.row_names and [*program.row_names, "the tail of the costs"],
    )
