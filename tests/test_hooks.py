"""What the applications need of `minimize`, and users may use too."""

import numpy as np
import pytest

import bundlekit as bk


def distance(x):
    return bk.Answer(np.abs(x - 3).sum(), np.sign(x - 3), data=x.tolist())


class Watching(bk.Observer):
    def __init__(self):
        self.answers, self.cuts, self.best = [], [], []

    def start(self, result_so_far):
        self.result_so_far = result_so_far

    def on_answer(self, answer):
        self.answers.append(answer)

    def on_infeasible(self, cut):
        self.cuts.append(cut)

    def __call__(self, record):
        self.best.append(self.result_so_far().fun)


def test_observer_sees_each_answer_with_its_data():
    result = bk.minimize(distance, np.zeros(2), callback=(observer := Watching()))
    assert len(observer.answers) == result.nfev
    assert all(answer.data == answer.point.tolist() for answer in observer.answers)
    assert observer.best[-1] == result.fun
    assert result.data == result.x.tolist()


def test_data_of_a_sum_is_a_list_by_part():
    result = bk.minimize(bk.Sum([distance, lambda x: (0.0, 0 * x)], variables=[[1], None]), np.zeros(2))
    assert result.data == [[result.x[1]], None]


def test_feasibility_cut_of_a_part_comes_in_all_variables():
    def fenced(x):
        return bk.Infeasible([1.0], 2.0, data="fence") if x[0] > 2 else distance(x)

    result = bk.minimize(
        bk.Sum([distance, fenced], variables=[[0], [1]]), [0, 9], callback=(seen := Watching())
    )
    assert result.x == pytest.approx([3, 2], abs=1e-5)
    assert (seen.cuts[0].normal.tolist(), seen.cuts[0].data) == ([0, 1], "fence")


@pytest.mark.parametrize("workers", [None, 2])
def test_oracle_may_end_the_run_and_the_best_point_stays(workers):
    def ending(x):
        if x[0] > 0.5:
            raise bk.EndOfRun("stopped", "far enough")
        return distance(x)

    result = bk.minimize(bk.Sum([distance, ending]), [0.0], workers=workers)
    assert (result.status, result.message) == ("stopped", "far enough")
    assert result.fun == pytest.approx(2 * (3 - result.x[0]))


def test_checkpoint_keeps_notes_and_knows_its_problem_by_name(tmp_path):
    checkpoint = bk.Checkpoint(path := tmp_path / "run", "three")
    checkpoint.notes["shift"] = np.arange(2.0)
    first = bk.minimize(distance, np.zeros(2), max_calls=2, checkpoint=checkpoint)
    again = bk.Checkpoint(path, "three")
    assert again.notes["shift"].tolist() == [0, 1]
    resumed = bk.minimize(distance, np.full(2, 50.0), checkpoint=again)
    assert resumed.success
    assert resumed.history[0] == first.history[0]
    assert bk.minimize(distance, np.full(2, 50.0), max_calls=1, checkpoint=again).fun == 94
    with pytest.raises(bk.CheckpointError, match="another problem"):
        bk.Checkpoint(path, "four")


def test_rough_master_still_reaches_the_minimum():
    result = bk.minimize(distance, np.arange(20.0), master="interior", master_tol=0.06)
    assert result.success
    assert result.fun <= 1e-5


@pytest.mark.parametrize("tol", [-1, 2, "fine"])
def test_master_tol_is_a_share(tol):
    with pytest.raises((TypeError, ValueError), match="master_tol"):
        bk.minimize(distance, [0.0], master_tol=tol)
