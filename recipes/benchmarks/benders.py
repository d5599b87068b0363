"""Benders decomposition of PyPSA networks, against open solvers on the whole model.

    python recipes/benchmarks/benders.py DATA [--networks NAME ...] [--peers NAME ...] [--patience P]

All get the same matrices, whose building is not counted. A peer is stopped after P times our time. Clarabel
gets the model after HiGHS's presolve, with costs and limits scaled down, without which it is far slower.
"""

import argparse
import logging
import math
import time
from functools import partial
from pathlib import Path

import clarabel
import highspy
import numpy as np
import pypsa
from scipy import sparse

import bundlekit as bk

TOL, WORKERS, COST_UNIT, LIMIT_UNIT = 1e-4, 2, 100.0, 1000.0


def by_highs(solver: str, highs: highspy.Highs, seconds: float) -> float:
    for name, value in {"solver": solver, "time_limit": seconds, "run_crossover": "off"}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            return math.nan
    highs.run()
    return (
        highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else math.nan
    )


def by_clarabel(highs: highspy.Highs, seconds: float) -> float:
    highs.presolve()
    lp = highs.getPresolvedLp()
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    rows = sparse.vstack(
        [sparse.csc_array(entries, (lp.num_row_, lp.num_col_)), sparse.eye_array(lp.num_col_)], "csr"
    )
    lower, upper = np.append(lp.row_lower_, lp.col_lower_), np.append(lp.row_upper_, lp.col_upper_)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    matrix = sparse.csc_matrix(sparse.vstack([rows[equal], rows[above], -rows[below]]))
    limits = np.concatenate([upper[equal], upper[above], -lower[below]]) / LIMIT_UNIT
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings, flat = clarabel.DefaultSettings(), sparse.csc_matrix((lp.num_col_, lp.num_col_))
    settings.verbose, settings.time_limit, settings.tol_gap_rel = False, seconds, TOL
    found = clarabel.DefaultSolver(
        flat, np.array(lp.col_cost_) / COST_UNIT, matrix, limits, cones, settings
    ).solve()
    return found.obj_val * COST_UNIT * LIMIT_UNIT + lp.offset_ if str(found.status) == "Solved" else math.nan


PEERS = {"clarabel": by_clarabel} | {name: partial(by_highs, name) for name in ("simplex", "ipx", "hipo")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public problem files")
    parser.add_argument("--networks", nargs="+", default=["model-energy", "three-zones"])
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--patience", type=float, default=5.0)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in given.networks:
        model = pypsa.Network(given.data / "energy" / f"{name}.nc").optimize.create_model(
            include_objective_constant=False
        )
        began = time.perf_counter()
        found = bk.benders.solve(model, over="snapshot", tol=TOL, workers=WORKERS)
        ours, run = time.perf_counter() - began, found.run
        print(f"{name}: {found.structure}\n  {found.status}, {found.objective:.7g}, bound {found.bound:.7g}")
        print(
            f"  {ours:.1f} s, {run.nfev} calls, {run.seconds - run.oracle_seconds:.1f} s in the master",
            flush=True,
        )
        for peer in given.peers:
            highs = model.to_highspy()
            highs.silent()
            began = time.perf_counter()
            value, seconds = PEERS[peer](highs, given.patience * ours), time.perf_counter() - began
            print(f"  {peer}: {value:.7g} after {seconds:.1f} s, {seconds / ours:.1f} times ours", flush=True)


if __name__ == "__main__":
    main()
