"""The runs behind the stored checkpoints. Those were ended by `max_calls`: 6, or 2 in an application."""

import functools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import bundlekit as bk
from tests.support.scripts import ROOT

FOLDER = ROOT / "tests" / "long_runs" / "format_1"


def lad(seed, digits=99):
    """Least absolute deviations in six variables, from data that no random generator can change.

    With fewer `digits`, the subgradient at a kink does not depend on rounding.
    """
    table = np.sin(seed * np.arange(1, 211) ** 2).reshape(30, 7)
    matrix, data = table[:, :6], 3 * table[:, 6]
    return lambda x: (np.abs(matrix @ x - data).sum(), np.sign((matrix @ x - data).round(digits)) @ matrix)


def _fenced(x):
    return (
        bk.Infeasible(np.ones(6), 0.1)
        if x.sum() > 0.1
        else bk.Answer(*lad(1)(x), primal={"sign": np.sign(x)})
    )


_minimize = functools.partial(bk.minimize, x0=np.zeros(6))
FIXTURES = {
    "default": functools.partial(_minimize, lad(1)),
    "constrained": functools.partial(
        _minimize,
        bk.Sum([lad(1), lad(2)]),
        constraints=[bk.Constraint(lambda x: (x @ x - 0.1, 2 * x)), LinearConstraint(np.ones(6), 0.2, 1)],
    ),
    "linear": functools.partial(_minimize, _fenced, bounds=Bounds(-2, 2), method="kelley"),
}


def _stochastic(change=0.0, **keywords):
    demands = np.arange(60.0).reshape(20, 3) * 7 % 11
    program = bk.stochastic.from_arrays(
        c=[1, 2, 1.5 + change], q=[4.0, 5.0, 6.0], W=np.eye(3), T=np.eye(3), h=demands, sense=">="
    )
    return bk.stochastic.solve(program, **keywords)


def _lagrangian(change=0.0, **keywords):
    cost, hours = np.arange(18.0) * 7 % 13 + change, np.arange(18.0) * 5 % 7 + 3
    capacity = LinearConstraint(np.kron(np.eye(3), np.ones(6)) * hours, ub=12)
    once = LinearConstraint(np.tile(np.eye(6), 3), 1, 1)
    program = bk.lagrangian.from_arrays(
        cost, constraints=capacity, linking=once, integrality=1, bounds=(0, 1)
    )
    return bk.lagrangian.solve(program, **keywords)


def _large_stochastic(change=0.0, **keywords):
    """The first release made 15 groups of its scenarios."""
    recourse, demands = (
        1 + np.arange(900.0).reshape(3, 300) ** 2 % 7,
        np.arange(180.0).reshape(60, 3) * 7 % 11,
    )
    program = bk.stochastic.from_arrays(
        c=[1, 2, 1.5 + change], q=30 + np.arange(300.0) % 13, W=recourse, T=np.eye(3), h=demands, sense=">="
    )
    return bk.stochastic.solve(program, **keywords)


APPLICATIONS = {"stochastic": _stochastic, "large_stochastic": _large_stochastic, "lagrangian": _lagrangian}


def _with_risk(change=0.0, *, first=0, second=0, **keywords):
    program = bk.stochastic.from_arrays(
        c=[100, 150 + change],
        q=[400.0, 500.0],
        W=np.eye(2),
        T=[[1, 0.3], [0.2, 1]],
        h=np.arange(12.0).reshape(6, 2) * 7 % 11,
        sense=">=",
        bounds=[(0, 12)] * 2,
        integrality=first,
        recourse_integrality=second,
    )
    return bk.stochastic.solve(program, **keywords)


_AVERSE = functools.partial(_with_risk, risk=bk.stochastic.MeanCVaR(0.5, 0.5))
#: Their thresholds had a unit of 1, and beside integer variables a box.
RISKS = {
    "cvar": _AVERSE,
    "cvar_integer": functools.partial(_AVERSE, first=1),
    "cvar_split": functools.partial(_AVERSE, second=1, first=1),
    "cvar_limit": functools.partial(_with_risk, limits=bk.stochastic.CVaRLimit(0.5, 2100)),
}


def assignment_file(folder):
    """Three agents and eight jobs, for the command line."""
    numbers = [3, 8, *(np.arange(24) * 7 % 13 + 1), *(np.arange(24) * 5 % 7 + 3), 15, 15, 15]
    (folder / "jobs.txt").write_text(" ".join(map(str, numbers)))
    return folder / "jobs.txt"


def binary_first_stage(**keywords):
    """The first release solved it by dual decomposition."""
    table = np.arange(36.0) * 7 % 11
    program = bk.stochastic.from_arrays(
        c=[3, 4, 5],
        q=[2.0, 3.0],
        W=[[2, 1], [1, 3]],
        T=table[:24].reshape(4, 2, 3) / 2,
        h=table[24:32].reshape(4, 2) + 2.5,
        sense=">=",
        bounds=[(0, 1)] * 3,
        integrality=1,
        recourse_integrality=1,
    )
    return bk.stochastic.solve(program, **keywords)


def _benders(**keywords):
    """One capacity in whole units, for six periods that can also buy."""
    rows = np.column_stack([np.repeat([-2.0, 0.0], 6), np.kron([[1, 0], [-1, -1]], np.eye(6))])
    limits = LinearConstraint(rows, ub=np.append(np.zeros(6), -(np.arange(6.0) * 7 % 11 + 2)))
    model = bk.benders.from_arrays(np.repeat([30.0, 1, 8], [1, 6, 6]), limits, integrality=np.arange(13) == 0)
    return bk.benders.solve(model, over=[None, *range(6), *range(6)], **keywords)


#: The runs that are stored in format 2. An exception ended them after their second step.
FORMAT_2 = FIXTURES | APPLICATIONS | {"benders": _benders, "binary": binary_first_stage, "cvar": _AVERSE}


def _far_bounds(**keywords):
    """Its rows and bounds have 1e30 for no limit."""
    rows = LinearConstraint(np.ones((2, 6)), [-0.2, -1e30], 1e30)
    return _minimize(lad(1), bounds=Bounds(-1e30, 1e30), constraints=rows, lower_bound=-1e30, **keywords)


def _stochastic_with_far_bounds(**keywords):
    demands, box = np.arange(60.0).reshape(20, 3) * 7 % 11, Bounds(0, [1e9, 1e30, 1e30])
    program = bk.stochastic.from_arrays(
        c=[1, 2, 1.5],
        q=[4.0, 5, 6],
        W=np.eye(3),
        T=np.eye(3),
        h=demands,
        sense=">=",
        bounds=box,
        recourse_bounds=box,
    )
    return bk.stochastic.solve(program, **keywords)


def _small_constraint(**keywords):
    return _minimize(
        lad(1), constraints=bk.Constraint(lambda x: (1e-4 * (x @ x - 0.1), 2e-4 * x)), **keywords
    )


FORMAT_2 |= {
    "far_bounds": _far_bounds,
    "stochastic_far_bounds": _stochastic_with_far_bounds,
    "nonconvex": functools.partial(_minimize, lad(1), convex=False),
    "small_constraint": _small_constraint,
}


def two_plants(cost=7.0, **keywords):
    """Two capacities for twelve periods that can also buy. The first comes in whole units."""
    shares = np.column_stack([np.sin(np.arange(12.0)) ** 2, np.cos(np.arange(12.0) / 2) ** 2]) * [200, 1]
    rows = np.hstack([-np.vstack([shares, 0 * shares]), np.kron([[1, 0], [-1, -1]], np.eye(12))])
    limits = LinearConstraint(rows, ub=np.append(np.zeros(12), -100 * (np.arange(12.0) * 7 % 11 + 2)))
    costs = np.repeat([1000.0, cost, 1, 8], [1, 1, 12, 12])
    model = bk.benders.from_arrays(costs, limits, integrality=np.arange(26) == 0)
    return bk.benders.solve(model, over=[None, None, *range(12), *range(12)], **keywords)
