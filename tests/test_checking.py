import re

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import Bounds

import bundlekit as bk
from bundlekit.testing import instances
from tests.support.checkpoints import lad

MAXQUAD, LAD = bk.problems.maxquad().oracle, lad(1)


def changed(oracle, value=lambda f, x: f, slope=lambda g, x: g):
    return lambda x: (value(oracle(x)[0], x), slope(oracle(x)[1], x))


@settings(max_examples=10)
@given(instances())
def test_right_oracle_passes_and_sees_feasible_points(instance):
    def oracle(x):
        assert instance.violation(x) <= 1e-8
        return instance.oracle(x)

    assert bk.check_oracle(oracle, instance.x0, points=30, **instance.keywords)


@pytest.mark.parametrize(
    "oracle",
    [
        LAD,
        changed(LAD, lambda f, x: f + 1e12),
        changed(LAD, lambda f, x: np.float32(f), lambda g, x: np.float32(g)),
        lambda x: (0, [0] * 6),
        lambda x: bk.Infeasible(np.ones(6), 1) if x.sum() > 1 else LAD(x),
        bk.Inexact(changed(LAD, lambda f, x: f + 0.1 * np.sin(1e6 * x.sum())), 0.1),
        bk.Sum([LAD, bk.OnDemand(lambda x, *_: LAD(x))]),
    ],
)
def test_no_false_alarm(oracle):
    report = bk.check_oracle(oracle, np.zeros(6))
    assert (bool(report), report.fault, report.points, report.calls) == (True, None, None, 200)


@pytest.mark.parametrize(
    ("oracle", "n", "fault", "words"),
    [
        (changed(MAXQUAD, slope=lambda g, x: -g), 10, "sign", "wrong sign"),
        (lambda x: (x.sum(), -np.ones(3)), 3, "sign", "wrong sign"),
        (changed(MAXQUAD, slope=lambda g, x: g / 2), 10, "subgradient", "entry"),
        (changed(LAD, slope=lambda g, x: g + 0.01 * np.eye(6)[4]), 6, "subgradient", "entry 4 "),
        (lambda x: (np.abs(x).sum(), np.sign(x) * (x > -2)), 1, "subgradient", "is 0, but .* -1"),
        (changed(LAD, lambda f, x: -f, lambda g, x: -g), 6, "convexity", "concave, not convex; .*maximize"),
        (lambda x: (np.sum((x * x - 1) ** 2), 4 * x * (x * x - 1)), 2, "convexity", "not convex"),
        (lambda x: (abs(abs(x) - 1).sum(), np.sign(abs(x) - 1) * np.sign(x)), 3, "convexity", "not convex"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_fault_is_named_and_proven(oracle, n, fault, words, sign):
    signed = changed(oracle, lambda f, x: sign * f, lambda g, x: sign * g)
    report = bk.check_oracle(signed, np.full(n, 0.3), maximize=sign < 0)
    assert (bool(report), report.fault) == (False, fault)
    assert sign < 0 or re.search(words, repr(report))
    x, y = report.points
    assert oracle(x)[0] + oracle(x)[1] @ (y - x) > oracle(y)[0]


def test_undeclared_noise():
    rng = np.random.default_rng(0)
    assert bk.check_oracle(changed(LAD, lambda f, x: f + rng.random()), np.zeros(6)).fault == "value"


def test_nothing_to_check_is_an_error():
    with pytest.raises(ValueError, match="unknown error"):
        bk.check_oracle(bk.Inexact(LAD), np.zeros(6))
    with pytest.raises(bk.OracleError, match="length 2"):
        bk.check_oracle(lambda x: (0, [1, 2]), np.zeros(6), bounds=Bounds(0, 1))
