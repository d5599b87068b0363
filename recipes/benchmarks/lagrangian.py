"""Integer programs: `bundlekit solve` on two workers, against HiGHS on the whole program and SCIP's Benders.

    python recipes/benchmarks/lagrangian.py [DATA] [--problems NAME ...] [--no-peers]

HiGHS gets the extensive form, or Power Grid Lib's own model, and its time leaves out building that. SCIP
takes part where the first stage is binary, if PySCIPOpt is installed. The two run side by side, one to a
core. Each schedule of ours is checked against the library's model.
"""

import argparse
import importlib.util
import json
import math
import multiprocessing
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from extensive_form import extensive_form
from pglib_model import Model
from public_data import with_data

import bundlekit as bk

#: By problem: the time limit, and the gap at which we stop.
PROBLEMS = {
    **dict.fromkeys(["sslp_5_25_50", "sslp_15_45_5", "sslp_10_50_50", "sslp_10_50_500"], (200.0, None)),
    "rts": (60.0, None),
    **dict.fromkeys(["ca", "ferc"], (60.0, 1e-3)),
}
#: A peer is ended this many seconds past the limit, at which HiGHS does not look during some of its work.
GRACE = 30.0
#: The bound, the objective and the seconds.
Outcome = tuple[float, float, float]


def file_of(data: Path, name: str) -> Path:
    patterns = f"uc/{name}_*.json", f"smps/{name}.cor"
    return next(path for pattern in patterns for path in data.glob(pattern))


def ours(path: Path, seconds: float, gap: float | None) -> dict[str, Any]:
    options = ["--workers=2", f"--time-limit={seconds}", "--json", *[f"--gap={gap}"] * bool(gap)]
    command = [sys.executable, "-m", "bundlekit", "solve", str(path), *options]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def by_highs(path: Path, seconds: float) -> Outcome:
    if path.suffix == ".json":
        highs = Model(json.loads(path.read_text())).make_integer().highs
    else:
        with warnings.catch_warnings(action="ignore"):
            highs = extensive_form(bk.formats.read(path))
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    started = time.perf_counter()
    highs.run()
    info = highs.getInfo()
    return info.mip_dual_bound, info.objective_function_value, time.perf_counter() - started


def by_scip(path: Path, seconds: float) -> Outcome:
    import pyscipopt

    (model := pyscipopt.Model()).hideOutput()
    model.setParam("reading/storeader/usebenders", True)
    for ending in ".cor", ".tim", ".sto":
        model.readProblem(str(path.with_suffix(ending)))
    model.setParams(
        {"constraints/benders/active": True, "constraints/benderslp/active": True, "limits/time": seconds}
    )
    started = time.perf_counter()
    model.optimize()
    return (
        model.getDualbound(),
        model.getObjVal() if model.getNSols() else math.inf,
        time.perf_counter() - started,
    )


def compare(path: Path, seconds: float, gap: float | None, with_peers: bool) -> list[Outcome]:
    found = ours(path, seconds, gap)
    if path.suffix == ".json" and found["solution"]:
        cost = Model(json.loads(path.read_text())).cost_of(found["solution"])
        assert math.isclose(cost, found["objective"], rel_tol=1e-6), (cost, found["objective"])
    outcomes = [
        (found["bound"], math.inf if found["objective"] is None else found["objective"], found["seconds"])
    ]
    scip = found.get("decomposition") == "benders" and importlib.util.find_spec("pyscipopt")
    with multiprocessing.get_context("spawn").Pool(2) as pool:  # HiGHS hangs in a forked process
        peers, patience = ([by_highs] + [by_scip] * bool(scip)) * with_peers, seconds + GRACE
        for job in [pool.apply_async(peer, (path, seconds)) for peer in peers]:
            job.wait(patience)
            outcomes.append(job.get() if job.ready() else (-math.inf, math.inf, patience))
    bounds, objectives = (
        [each[field] for each in outcomes if math.isfinite(each[field])] for field in (0, 1)
    )
    assert max(bounds) <= min(objectives, default=math.inf) + 1e-6 * abs(max(bounds))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=list(PROBLEMS))
    parser.add_argument("--no-peers", action="store_true")
    given = with_data(parser)
    print("| Problem | Solver | Bound | Solution | Seconds |\n|---|---|--:|--:|--:|")
    for name in given.problems:
        outcomes = compare(file_of(given.data, name), *PROBLEMS[name], not given.no_peers)
        for solver, (*values, seconds) in zip(("bundlekit", "HiGHS", "SCIP"), outcomes, strict=False):
            cells = " | ".join(f"{value:.8g}" if abs(value) < 1e20 else "none" for value in values)
            print(f"| {name} | {solver} | {cells} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
