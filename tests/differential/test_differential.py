"""A sample of the campaign: no run may be wrong, and none of these few unsolved."""

import pytest

from tests.differential.campaign import KINDS, LONG, applies, outcome
from tests.differential.reference import Wrong, judge
from tests.differential.relations import RELATIONS


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 90, 30))
@pytest.mark.parametrize("kind", KINDS)
def test_real_numbers_give_the_right_answer(kind, first):
    outcomes = {seed: outcome(kind, seed) for seed in range(first, first + 30)}
    assert {seed: found for seed, found in outcomes.items() if found[0] != "solved"} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in KINDS for name in RELATIONS if name != "plain" and applies(kind, name)],
)
def test_relation_leaves_the_claims_true(kind, name):
    outcomes = {seed: outcome(kind, seed, name) for seed in range(3 if name in LONG else 16)}
    assert {seed: found for seed, found in outcomes.items() if found[0] != "solved"} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *[("minimize", seed) for seed in (173, 178)],  # a penalty's cuts hide a gentle slope
        ("minimize", 554),  # an on-demand error as large as the penalty
        *[("stochastic", seed) for seed in (254, 896)],  # the quadratic master cannot reach the level
        *[("stochastic", seed) for seed in (298, 746)],  # a penalty inside the row of CVaR
        ("stochastic", 921),  # limits that are noise set the scale of an integer master
        *[("benders", seed) for seed in (376, 561)],  # at the first penalty, slack pays without limit
        *[("benders", seed) for seed in (284, 599, 998)],  # the model itself is unbounded
        ("benders", 748),  # it has a ray, but no solution
        *[
            ("benders", seed) for seed in (1100, 2373, 4059, 4729)
        ],  # a point is a hair beyond a penalty's wall
        *[("benders", seed) for seed in (988, 2113)],  # noise in the start of the search for whole numbers
        ("benders", 2195),  # the sample builds no store, and the other plants' units are far smaller
        ("benders", 8973),  # a capacity of 1e13 multiplies the noise in a reduced cost
        ("benders", 10327),  # the sample builds nothing, and the operation has far larger units
        *[("benders", seed) for seed in (5901, 10921)],  # a cut at a wall spoils the units of the last LP
        ("benders", 310),  # zeros in place of the master's noise put the block at a penalty's wall
        *[("benders", seed) for seed in (343, 4287)],  # the wall is so steep that x's last digits matter
        *[("benders", seed) for seed in (3675, 4344)],  # noise in a slope keeps the last LP from a proof
        ("benders", 906),  # zeros in place of the master's noise are infeasible
        *[("benders", seed) for seed in (1086, 1840)],  # a block passes a capacity that is nearly zero
    ],
)
def test_hard_cases(kind, seed):
    verdict, ending, _ = outcome(kind, seed)
    assert verdict == "solved", ending


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "name"),
    [
        (537, "far"),  # a bound of 1e15 multiplies the last digits of a reduced cost
        (661, "clock"),  # beside an entry of 1e11, a real capacity passes for noise
        *[(seed, "rescaled") for seed in (337, 355)],  # zeros in place of noise are at a penalty's wall
        (1835, "rescaled"),  # the only point that is nearly feasible has a trace of slack
        (201, "rescaled"),  # zeros in place of noise are infeasible
        *[(seed, "rescaled") for seed in (1273, 2281, 2596, 3050)],  # a block passes a tiny capacity
    ],
)
def test_hard_relations(seed, name):
    verdict, ending, _ = outcome("benders", seed, name)
    assert verdict == "solved", ending


def test_optimum_stands_although_far_limits_change_its_last_digits():
    verdict, ending, _ = outcome("stochastic", 397, "far")
    assert verdict == "solved", ending


@pytest.mark.parametrize(
    "claim",
    [
        ("optimal", 2.0, 0.0),
        ("optimal", 1.0, 0.9),
        ("converged", 2.0, 0.0),
        ("stalled", 2.0, 1.1),
        ("max_calls", 0.9, 0.0),
        ("infeasible", 1.0, 0.0),
    ],
)
def test_the_judge_sees_false_claims(claim):
    with pytest.raises(Wrong):
        judge(*claim, optimum=1.0, unit=1.0)
