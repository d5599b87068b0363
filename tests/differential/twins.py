"""What a solve of ours has to share with the library's own solve of a twin model."""

import numpy as np
import pytest

TOL = 1e-6


def same_ending(found, condition, optimum):
    """Whether there is a solution."""
    if condition != "optimal":
        assert found.status in condition.split("_or_"), found.message
        return False
    assert found.status == "optimal", found.message
    assert found.objective == pytest.approx(optimum, rel=2 * TOL, abs=2 * TOL)
    return True


def are_optimal(rows, row_limits, bounds, cost, x, prices):
    """That x is feasible and the `prices` prove it the minimum, since neither need be the only ones."""
    size = 1.0 + np.abs(cost) @ np.abs(x)
    for values, (lower, upper), slack in (
        (rows @ x, row_limits, abs(rows) @ np.abs(x)),
        (x, bounds, np.abs(x)),
    ):
        assert (np.abs(values - values.clip(lower, upper)) <= 1e-6 * (1.0 + slack)).all()
    if prices is not None:
        gap = 0.0
        for values, (lower, upper), duals in (
            (rows @ x, row_limits, prices),
            (x, bounds, cost - prices @ rows),
        ):
            limits = np.where(duals > 0.0, lower, upper)
            open_ended = np.abs(limits) >= 1e20
            assert (np.abs(duals[open_ended]) <= 1e-6 * (1.0 + np.abs(cost).max())).all()
            gap += duals[~open_ended] @ (values - limits)[~open_ended]
        assert abs(gap) <= 1e-4 * size


def same_linopy_solution(ours, theirs):
    """Our values, put into their model, have to be optimal there."""
    assert (ours.status, ours.termination_condition) == (theirs.status, theirs.termination_condition)
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=2 * TOL, abs=2 * TOL)
    whole = theirs.type != "LP"
    for name, variable in theirs.variables.items():
        assert ours.variables[name].solution.isnull().equals(variable.solution.isnull())
        variable.solution = ours.variables[name].solution
    for name, constraint in theirs.constraints.items():
        assert ours.constraints[name].dual.isnull().equals(constraint.dual.isnull())
        assert not whole or ours.constraints[name].dual.equals(constraint.dual)
        constraint.dual = ours.constraints[name].dual
    found, sign = theirs.matrices, -1.0 if theirs.objective.sense == "max" else 1.0
    limits = np.where(found.sense == "<", -np.inf, found.b), np.where(found.sense == ">", np.inf, found.b)
    scalings = [each.scaling.values[each.labels.values >= 0] for _, each in theirs.constraints.items()]
    x = found.sol * found.var_scaling  # the matrices are in the solver's units
    prices = None if whole else sign * found.dual * theirs.objective.scaling / np.concatenate(scalings)
    are_optimal(found.A, limits, (found.lb, found.ub), sign * found.c, x, prices)
    assert found.c @ x == pytest.approx(ours.objective.value * theirs.objective.scaling, rel=1e-9, abs=1e-9)
