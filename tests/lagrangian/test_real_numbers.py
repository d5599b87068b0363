"""Block programs with tiny costs and big-M rows, and why one is infeasible."""

import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

from bundlekit import lagrangian


@pytest.mark.parametrize("start", [None, {}])
@pytest.mark.parametrize(("price", "amount"), [(1e-8, 1e10), (1e10, 1e-8), (1e-12, 1e14)])
def test_costs_and_amounts_of_any_size(price, amount, start):
    program = lagrangian.from_arrays(
        -price * np.array([3, 1, 4, 2]),
        constraints=LinearConstraint(np.kron(np.eye(2), [1, 1]), ub=amount),
        linking=LinearConstraint([1, 0, 1, 0], ub=0.5 * amount),
    )
    solution = lagrangian.solve(program, start=start)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-400, rel=1e-6))
    assert -400.01 <= solution.bound <= -400 + 1e-9


def plants(big):
    """Open a plant at 10 or 12, to make the one unit that is needed."""
    return lagrangian.from_arrays(
        [10, 1, 12, 1],
        constraints=LinearConstraint(np.kron(np.eye(2), [-big, 1]), ub=0),
        linking={"need": LinearConstraint([0, 1, 0, 1], 1, 1)},
        integrality=[1, 0, 1, 0],
        bounds=Bounds(0, [1, math.inf] * 2),
    )


@pytest.mark.parametrize("big", [1e6, 1e8, 1e11])
def test_big_m_lets_nothing_through(big):
    solution = lagrangian.solve(plants(big))
    assert solution.x.tolist() == [1, 1, 0, 0]
    assert solution.bound <= solution.objective == 11


def test_callers_solution_is_rounded_before_it_is_checked():
    with pytest.warns(UserWarning, match="not feasible"):
        leaky = lagrangian.solve(plants(1e6), heuristic=lambda *_: [1e-6, 1, 0, 0])
    assert leaky.x is None
    assert "no feasible solution was found" in leaky.message
    noisy = lagrangian.solve(plants(1e6), heuristic=lambda *_: [1 - 1e-7, 1 - 1e-7, 1e-13, 1e-7])
    np.testing.assert_allclose(noisy.x, [1, 1, 0, 0], rtol=1e-12)


@pytest.mark.parametrize("start", [None, {}])
@pytest.mark.parametrize(
    ("second", "total", "message"),
    [
        ((3, 3), 2, "these rows cannot all be met: odd in block 1"),
        ((0, 4), 9, "small in block 0; odd in block 1; total among the linking rows"),
    ],
)
def test_rows_in_conflict_are_named_with_their_blocks(second, total, message, start):
    program = lagrangian.from_arrays(
        np.ones(4),
        constraints={
            "small": LinearConstraint([1, 1, 0, 0], ub=3),
            "odd": LinearConstraint([0, 0, 2, 2], *second),
        },
        linking={
            "total": LinearConstraint(np.ones(4), lb=total),
            "easy": LinearConstraint([1, 0, 1, 0], ub=50),
        },
        integrality=1,
        bounds=(0, 9),
    )
    solution = lagrangian.solve(program, start=start)
    assert solution.status == "infeasible"
    assert solution.message.endswith(message)
