"""Conditional value at risk, as Rockafellar and Uryasev's min over η of η + E[cost − η]⁺/(1 − α).

The threshold η is one more first-stage variable, and the excess one more in the second stage. Both are
measured in a unit of cost that suits the program.
"""

import math

import attrs
import numpy as np
from scipy import sparse

from bundlekit._programs.stochastic import Entry, Kind, StochasticProgram
from bundlekit._programs.transform import Derivation, with_entries
from bundlekit.components.base import finite, open_unit_interval


@attrs.frozen
class MeanCVaR:
    """The objective (1 − `weight`)·mean + `weight`·CVaR, where CVaR is the mean of the worst outcomes.

    Attributes:
        level: α. The worst 1 − α of the probability counts.
        weight: Between 0 and 1.
    """

    level: float = attrs.field(default=0.95, validator=open_unit_interval)
    weight: float = attrs.field(
        default=0.5, validator=[finite, attrs.validators.ge(0), attrs.validators.le(1)]
    )


@attrs.frozen
class CVaRLimit:
    """The constraint that the mean of the worst 1 − `level` of the outcomes is no worse than `limit`."""

    level: float = attrs.field(validator=open_unit_interval)
    limit: float = attrs.field(validator=finite)


def with_columns(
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


def risk_averse(program: StochasticProgram, risk: MeanCVaR, threshold: int, unit: float) -> StochasticProgram:
    """The program whose mean cost is this one's mean-CVaR, once the variable `threshold` is at its best.

    A quadratic cost is certain, so it adds to the mean and to CVaR alike, and stays as it is.
    """
    wider = with_columns(program, 1, [0.0], 0.0, math.inf)
    row, cost = wider.cost.copy(), (1.0 - risk.weight) * wider.cost  # cost·z − η − excess ≤ −constant
    row[[threshold, -1]] = -unit
    cost[[threshold, -1]] = unit * risk.weight, unit * risk.weight / (1.0 - risk.level)
    derived: Derivation = []
    for index, entry in enumerate(program.entries):
        in_objective = entry.kind in (Kind.COST, Kind.CONSTANT)
        derived.append((entry, index, 1.0 - risk.weight if in_objective else 1.0))
        if entry.kind is Kind.COST:
            derived.append((Entry(Kind.MATRIX, program.rhs.size, entry.column), index, 1.0))
        elif entry.kind is Kind.CONSTANT:
            derived.append((Entry(Kind.RHS, program.rhs.size), index, -1.0))
    return attrs.evolve(
        with_entries(wider, derived),
        cost=cost,
        constant=(1.0 - risk.weight) * program.constant,
        matrix=sparse.vstack([wider.matrix, sparse.csr_array(row[None])], format="csr"),
        rhs=np.append(program.rhs, -program.constant),
        row_lower=np.append(program.row_lower, -math.inf),
        row_upper=np.append(program.row_upper, -program.constant),
        row_stages=np.append(program.row_stages, 1),
        row_names=program.row_names and [*program.row_names, "the tail of the costs"],
    )
