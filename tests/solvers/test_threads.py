"""The caller's own HiGHS, with any number of threads."""

import concurrent.futures

import highspy
import numpy as np
import pytest

import bundlekit as bk


@pytest.fixture(autouse=True)
def _own_scheduler():
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)


def distance(x, threads):
    """|x − 4| + 1, from an LP."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    highs.maximize(float(x[0] - 4) * highs.addVariable(-1, 1) + 1)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue(), np.array(highs.getSolution().col_value)


def least_distance(threads):
    return bk.minimize(lambda x: distance(x, threads), [0.0], bounds=[(-10, 10)], method="kelley").fun


@pytest.mark.parametrize("threads", [0, 1, 3])
def test_before_within_and_after_a_run(threads):
    assert distance([0], threads)[0] == 5
    assert least_distance(threads) == pytest.approx(1)
    assert distance([0], threads)[0] == 5


def test_beside_a_run_in_another_thread():
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        runs = pool.submit(lambda: [least_distance(2) for _ in range(10)])
        while not runs.done():
            assert distance([0], 3)[0] == 5
    assert runs.result() == pytest.approx([1] * 10)
