"""A two-stage program as one program for HiGHS, built without any of the package's solving code."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bundlekit.formats import StochasticProgram


def scenarios(program: StochasticProgram) -> Iterator[tuple[float, dict[str, np.ndarray]]]:
    """Each scenario's probability, and all the program's data in it."""
    for outcomes in itertools.product(*(range(factor.probabilities.size) for factor in program.factors)):
        data = {name: getattr(program, name).copy() for name in ("cost", "rhs", "lower", "upper")}
        data |= {"constant": np.array([program.constant]), "matrix": program.matrix}
        probability = 1.0
        for factor, outcome in zip(program.factors, outcomes, strict=True):
            probability *= factor.probabilities[outcome]
            for index, value in zip(factor.entries, factor.values[outcome], strict=True):
                kind, row, column = program.entries[index]
                if kind.name == "MATRIX":
                    data["matrix"] = data["matrix"].tolil(copy=data["matrix"] is program.matrix)
                    data["matrix"][row, column] = value
                else:
                    data[kind.name.lower()][max(row, column)] = value
        yield probability, data


def extensive_form(program: StochasticProgram) -> highspy.Highs:
    """Its first columns are the first stage."""
    x, own_rows = program.column_stages == 0, program.row_stages == 0
    cost, constant = program.cost[x].copy(), program.constant
    columns, rows = [[cost, program.lower[x], program.upper[x]]], []
    rows.append([program.row_lower[own_rows], program.row_upper[own_rows]])
    technology, recourse = [program.matrix[own_rows][:, x]], [sparse.csr_array((own_rows.sum(), 0))]
    for probability, data in scenarios(program):
        cost += probability * (data["cost"] - program.cost)[x]
        constant += probability * (data["constant"][0] - program.constant)
        columns.append([probability * data["cost"][~x], data["lower"][~x], data["upper"][~x]])
        rows.append(
            [
                (limit + data["rhs"] - program.rhs)[~own_rows]
                for limit in (program.row_lower, program.row_upper)
            ]
        )
        block = sparse.csr_array(data["matrix"])[~own_rows]
        technology.append(block[:, x])
        recourse.append(block[:, ~x])
    matrix = sparse.hstack([sparse.vstack(technology), sparse.block_diag(recourse)], format="csr")
    (costs, lower, upper), (row_lower, row_upper) = (
        map(np.concatenate, zip(*each, strict=True)) for each in (columns, rows)
    )

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.addVars(costs.size, lower, upper)
    highs.changeColsCost(costs.size, np.arange(costs.size), costs)
    highs.addRows(
        row_lower.size, row_lower, row_upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    whole = np.flatnonzero(np.append(program.integer[x], np.tile(program.integer[~x], len(columns) - 1)))
    highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, dtype=np.uint8))
    highs.changeObjectiveOffset(constant)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize)
    return highs


def run_highs(program: StochasticProgram, solver: str, limit: float, results: Any) -> None:
    """Put the optimum, or NaN, and the seconds into the queue `results`."""
    highs = extensive_form(program)
    highs.setOptionValue("solver", solver)
    highs.setOptionValue("time_limit", limit)
    started = time.perf_counter()
    highs.run()
    solved = highs.modelStatusToString(highs.getModelStatus()) == "Optimal"
    results.put((highs.getObjectiveValue(), time.perf_counter() - started) if solved else (math.nan, limit))
