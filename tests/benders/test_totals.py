"""Models whose objective is a variable that a row defines, as GAMS and many Pyomo models have it."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

import bundlekit as bk
from tests.benders.test_planning import optimum_of, planning
from tests.support.linked import check, linked_program


def with_totals(program, periods, least=-np.inf, relation="="):
    """The objective is a total of two others: that of the complicating variables' costs, and of the rest."""
    planned, sign = np.array([period is None for period in periods]), -1 if program.maximize else 1
    sums = np.array([sign * program.cost * planned, sign * program.cost * ~planned, 0 * program.cost])
    matrix = sparse.block_array(
        [[program.matrix, None], [-sums, np.array([[1, 0, 0], [0, 1, 0], [-2, -2, 2]])]]
    )
    most = [0, 0, 6] if relation == "=" else [np.inf] * 3
    limits = np.append(program.row_lower, [0, 0, 6]), np.append(program.row_upper, most)
    box = optimize.Bounds(np.append(program.lower, [least] * 3), np.append(program.upper, [np.inf] * 3))
    stated = bk.benders.from_arrays(
        np.append(0 * program.cost, [0, 0, sign]),
        optimize.LinearConstraint(matrix, *limits),
        bounds=box,
        integrality=np.pad(program.integer, (0, 3)),
        maximize=program.maximize,
    )
    return attrs.evolve(stated, constant=-3.0 * sign), [*periods, None, None, None]


@pytest.mark.slow
@given(
    seed=st.integers(0, 2**32 - 1),
    digits=st.sampled_from([0, 2]),
    integer=st.booleans(),
    relation=st.sampled_from(["=", ">="]),
)
def test_solution_and_prices_are_those_of_the_whole(seed, digits, integer, relation):
    program, periods, optimum = linked_program(seed, digits, integer)
    program, periods = with_totals(program, periods, relation=relation)
    check(program, bk.benders.solve(program, over=periods), optimum)


@pytest.mark.parametrize("least", [-np.inf, 0.0])
def test_totals_cost_no_calls_and_no_shares(least):
    plain, periods, _ = planning(hours=96)
    program, more = with_totals(plain, periods, least)
    found = bk.benders.solve(program, over=more, tol=1e-5)
    check(program, found, optimum_of(hours=96), 1e-5)
    assert "shares" not in found.structure
    assert found.run.nfev <= 1.3 * bk.benders.solve(plain, over=periods, tol=1e-5).run.nfev


@pytest.mark.parametrize(("least", "optimum", "blocks"), [(0, 9, 2), (12, 12, 1)])
@pytest.mark.filterwarnings("ignore:without the complicating variables")
def test_total_holds_blocks_together_only_if_its_bound_can_bind(least, optimum, blocks):
    # Build x[0] for two demands of 1 and 2. The total is 3·x[0] + x[1] + x[2].
    rows = optimize.LinearConstraint(
        [[-1, 1, 0, 0], [-1, 0, 1, 0], [-3, -1, -1, 1]], [-np.inf, -np.inf, 0], 0
    )
    program = bk.benders.from_arrays([0, 0, 0, 1], rows, bounds=optimize.Bounds([0, 1, 2, least], np.inf))
    found = bk.benders.solve(program, complicating=0)
    check(program, found, optimum)
    assert found.structure.startswith(f"{blocks} blocks")
