"""Benders decomposition of PyPSA networks, against open solvers on the whole model.

    python recipes/benchmarks/benders.py [DATA] [--networks NAME ...] [--peers NAME ...] [--patience P]
        [--tol X] [--unsplit]

All get the same matrices, whose building is not counted. A short run of ours is repeated, each time in a
fresh process, and each figure is the median. The peers run two at a time, one to a core, and
are stopped after P times our time. HiPO needs the package highspy-extras. Clarabel
gets the model after HiGHS's presolve, with costs and limits scaled down, without which it is far slower.
"""

import argparse
import logging
import math
import os
import resource
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import clarabel
import highspy
import loky
import numpy as np
import pandas
import psutil
import pypsa
from public_data import with_data
from scipy import sparse

import bundlekit as bk
from bundlekit._oracles.pools import SharedOut
from bundlekit._programs.adapters.linopy import LinopyAdapter
from bundlekit.benders import solve
from bundlekit.decomposition._benders import start

TOL, WORKERS, COST_UNIT, LIMIT_UNIT = 1e-4, 2, 100.0, 1000.0
VARIANTS, LEAST_PATIENCE = ("whole-units", "ten-years"), 20.0
#: Our run is repeated this often, or until it has taken so many seconds in all.
REPEATS, ENOUGH_SECONDS = 7, 45.0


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


def file_of(data: Path, name: str) -> Path:
    return data / "energy" / f"{'three-zones' if name in VARIANTS else name}.nc"


def network_of(data: Path, name: str) -> pypsa.Network:
    """One of the files, or three-zones in whole units or over ten years."""
    warnings.simplefilter("ignore", FutureWarning)  # PyPSA's, about its own use of pandas
    network = pypsa.Network(file_of(data, name))
    if name == "whole-units":
        network.generators.loc[network.generators.carrier == "gas", "p_nom_mod"] = 250.0
        network.links["p_nom_mod"] = 500.0
    if name == "ten-years":  # each year's weather comes a few days later than the last one's
        hours, series = len(network.snapshots), network.generators_t
        before = [series.p_max_pu.copy(), series.marginal_cost.copy(), network.loads_t.p_set.copy()]
        network.set_snapshots(range(10 * hours))
        series.p_max_pu, series.marginal_cost, network.loads_t.p_set = (
            pandas.concat([own.apply(np.roll, shift=days * 24 * year) for year in range(10)]).set_axis(
                network.snapshots
            )
            for own, days in zip(before, (3, 0, 0), strict=True)
        )
        network.snapshot_weightings[["objective", "generators"]] = 0.1
    return network


def timer(*places: tuple[Any, str]) -> list[float]:
    """A list that gets the seconds of each later call to these functions."""
    seconds: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began, found = time.perf_counter(), function(*arguments)
            seconds.append(time.perf_counter() - began)
            return found

        return call

    for owner, name in places:
        setattr(owner, name, timed(getattr(owner, name)))
    return seconds


def ours(data: Path, name: str, tol: float, unsplit: bool) -> tuple[str, dict[str, float]]:
    """The outcome and the figures. It is for a process of its own."""
    logging.disable(logging.WARNING)
    model = network_of(data, name).optimize.create_model(include_objective_constant=False)
    in_blocks = timer((SharedOut, "ask"), (start, "solve_sample"), (start, "_is_feasible_with_nothing_built"))
    in_linopy = timer((LinopyAdapter, "__init__"), (LinopyAdapter, "write"))
    process = psutil.Process()
    children = cache(process.children)  # searching for them at each step would add 2 ms to it
    memory, began = [0], time.perf_counter()

    def watch(record: bk.Record) -> None:
        memory.append(sum(each.memory_info().rss for each in (process, *children())))

    found = solve(
        model, tol=tol, workers=WORKERS, **{} if unsplit else {"over": "snapshot", "callback": watch}
    )
    memory.append(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    seconds, run = time.perf_counter() - began, found.run
    outcome = f"{found.status}, {found.objective:.7g}, bound {found.bound:.7g}"
    return f"{name}: {found.structure}\n  {outcome}, {run.nfev} calls", {
        "seconds": seconds,
        "GiB": max(memory) / 2**30,
        "% of the iterations outside the subproblems": 100 * (1 - run.oracle_seconds / run.seconds),
        "% of the whole call outside the subproblems": 100 * (1 - sum(in_blocks) / seconds),
        "% of the whole call in linopy": 100 * sum(in_linopy) / seconds,
    }


def report_ours(data: Path, name: str, tol: float, unsplit: bool) -> float:
    """Returns the seconds."""
    runs: list[dict[str, float]] = []
    while len(runs) < REPEATS and sum(run["seconds"] for run in runs) < ENOUGH_SECONDS:
        outcome, figures = alone(ours, data, name, tol, unsplit)
        runs.append(figures)
    print(outcome)
    for label, own in pandas.DataFrame(runs).items():
        print(f"  {own.median():.3g} {label} ({own.min():.3g} to {own.max():.3g} in {own.size})", flush=True)
    return statistics.median(run["seconds"] for run in runs)


def theirs(data: Path, name: str, peer: str, limit: float) -> tuple[float, float]:
    logging.disable(logging.WARNING)
    highs = network_of(data, name).optimize.create_model(include_objective_constant=False).to_highspy()
    highs.silent()
    began = time.perf_counter()
    return PEERS[peer](highs, limit), time.perf_counter() - began


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's result, from a fresh process that does not show HiGHS's banners."""
    pool = loky.ProcessPoolExecutor(1, initializer=lambda: os.dup2(os.open(os.devnull, os.O_WRONLY), 1))
    try:
        return pool.submit(function, *arguments).result()
    finally:
        pool.shutdown(kill_workers=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--networks", nargs="+", default=["model-energy", "three-zones", *VARIANTS, "twelve-zones"]
    )
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--patience", type=float, default=5.0)
    parser.add_argument("--tol", type=float, default=TOL, help="ours")
    parser.add_argument(
        "--unsplit", action="store_true", help="name no split, so that the model is solved whole"
    )
    given = with_data(parser)
    for name in given.networks:
        if not file_of(given.data, name).exists():
            print(f"{name}: there is no {file_of(given.data, name)}")
            continue
        seconds = report_ours(given.data, name, given.tol, given.unsplit)
        peers, limit = [] if name in VARIANTS else given.peers, max(given.patience * seconds, LEAST_PATIENCE)
        with ThreadPoolExecutor(WORKERS) as cores:
            outcomes = cores.map(partial(alone, partial(theirs, limit=limit), given.data, name), peers)
            for peer, (value, own) in zip(peers, outcomes, strict=True):
                ending = "no answer" if math.isnan(value) else f"{value:.7g}"
                print(f"  {peer}: {ending} after {own:.1f} s, {own / seconds:.1f} times ours", flush=True)


if __name__ == "__main__":
    main()
