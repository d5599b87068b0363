import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import bundlekit as bk


def distance(x, target):
    return np.abs(x - target).sum(), np.sign(x - target)


def solve(**keywords):
    keywords = {"jac": True, "args": (np.array([2.0, 2.0]),), "fun": distance} | keywords
    return optimize.minimize(x0=[0, 0], method=bk.scipy_method, **keywords)


def test_result_has_scipys_fields():
    result = solve(bounds=[(None, 1), (0, None)], tol=1e-9)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.success, result.status, result.nfev) == (True, 0, result.run.nfev)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-8)
    apart = solve(fun=lambda *a: distance(*a)[0], jac=lambda *a: distance(*a)[1], bounds=Bounds(-1, 1))
    assert apart.fun == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    ("constraints", "minimum"),
    [
        (LinearConstraint([1, 1], ub=1), 3),
        ({"type": "eq", "fun": lambda x, b: x.sum() - b, "args": (7,)}, 3),
        ([{"type": "ineq", "fun": lambda x: [1 - x[0], 0.5 - x[1]]}], 2.5),
        ({"type": "ineq", "fun": lambda x, r: r - x @ x, "jac": lambda x, r: -2 * x, "args": (2,)}, 2),
        (NonlinearConstraint(lambda x: [x @ x, x[0]], [-np.inf, 0], [1, 0], lambda x: [2 * x, [1, 0]]), 3),
        (bk.Constraint(lambda x: (x @ x - 2, 2 * x)), 2),
    ],
)
def test_constraints_in_every_form(constraints, minimum):
    result = solve(constraints=constraints)
    assert result.success
    assert result.fun == pytest.approx(minimum, abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"jac": None}, "pass jac=True"),
        ({"constraints": {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}}, "not affine"),
        ({"constraints": {"type": "ineq", "fun": lambda x: min(1, 1 - 9 * (x[0] - 1.5))}}, "not affine"),
        ({"constraints": {"fun": sum}}, "'type'"),
    ],
)
def test_what_cannot_work_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        solve(**keywords)


def test_both_forms_of_callback():
    points, values = [], []

    def modern(intermediate_result):
        values.append(intermediate_result.fun)
        assert values[-1] == distance(intermediate_result.x, 2)[0]
        if len(values) == 2:
            raise StopIteration

    result = solve(callback=points.append)
    np.testing.assert_allclose(points[-1], result.x, atol=1e-5)
    stopped = solve(callback=modern)
    assert (stopped.success, stopped.run.status, stopped.nit) == (False, "stopped", 2)


def test_options():
    with pytest.warns(optimize.OptimizeWarning, match="gtol"):
        result = solve(options={"maxiter": 2, "method": "level", "gtol": 1})
    assert (result.run.status, result.nfev, result.run.history[0].t) == ("max_calls", 2, 1)


def test_habits_of_scipy():
    assert solve(options={"maxiter": 50, "maxfev": 2}).nfev == 2
    assert solve(options={"maxfev": 50, "maxiter": 2}).nfev == 2
    below_one = {"type": "INEQ", "fun": lambda x: 1 - x.sum(), "jac": lambda x: -np.ones(2)}
    assert solve(constraints=below_one).fun == pytest.approx(3, abs=1e-5)
    for bounds in [(0, 1)], (None, 1), Bounds(0, 1):
        assert solve(bounds=bounds).fun == pytest.approx(2, abs=1e-5)
