"""Branching on the Lagrangian dual, against HiGHS on the whole program and GCG's branch and price.

    python recipes/benchmarks/branching.py [DATA] [--problems NAME ...] [--seconds S] [--gcg PYTHON]

Each solver has one core, and two run at a time. The times leave out starting Python and reading the file.
PYTHON is an interpreter that has PyGCGOpt, which needs an environment of its own: `pip install
pygcgopt==0.4.0 pyscipopt==5.2.1`. All three get the same blocks, and stop at a relative gap of 1e-6.
"""

import argparse
import json
import multiprocessing
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import highspy
import numpy as np
from public_data import with_data
from threadpoolctl import threadpool_limits

import bundlekit as bk
from bundlekit._programs.block import BlockProgram, program_of
from bundlekit._programs.splitting import split_scenarios
from bundlekit.lagrangian.arrays import from_instance

PROBLEMS = "c05100", "e10100", "gap8_4", "TEST0055", "d05100", "e20200", "dcap233_200"
#: A peer is ended this many seconds past the limit, at which it does not always look.
GRACE = 30.0
BY_GCG = """
import json, sys, time, pygcgopt
model = pygcgopt.Model()
model.hideOutput()
model.readProblem(sys.argv[1] + ".lp")
model.readProblem(sys.argv[1] + ".dec")
model.setParams({"limits/time": float(sys.argv[2]), "limits/gap": 1e-6})
began = time.perf_counter()
model.optimize()
print(json.dumps([model.getDualbound(), model.getPrimalbound(), time.perf_counter() - began]))
"""
#: The bound, the objective and the seconds.
Outcome = tuple[float, float, float]


def read(data: Path, name: str) -> object:
    patterns = f"gap/{name}.*", f"smps/{name}.cor", f"mps/{name}*.lp"
    with warnings.catch_warnings(action="ignore"):
        return bk.formats.read(next(path for pattern in patterns for path in data.glob(pattern)))


def write_for_peers(instance: object, stem: Path) -> float:
    """An LP file and a block file, of a minimisation. Returns the factor that restores the sense."""
    convert = {bk.formats.Assignment: from_instance, bk.formats.StochasticProgram: split_scenarios}
    blocks: BlockProgram = convert.get(type(instance), lambda same: same)(instance)
    program, highs = program_of(blocks), highspy.Highs()
    domain, columns = program.domain, np.arange(program.cost.size)
    highs.silent()
    highs.addVars(columns.size, domain.lower, domain.upper)
    highs.changeColsCost(columns.size, columns, program.cost)
    highs.changeColsIntegrality(columns.size, columns, domain.integer.astype(np.uint8))
    highs.changeObjectiveOffset(program.constant)
    entries = domain.matrix.nnz, domain.matrix.indptr[:-1], domain.matrix.indices, domain.matrix.data
    highs.addRows(domain.n_rows, domain.row_lower, domain.row_upper, *entries)
    highs.writeModel(f"{stem}.lp")
    pieces = bk.lagrangian.find_blocks(blocks)
    lines = ["PRESOLVED", 0, "NBLOCKS", len(pieces)]
    for block in pieces:
        lines += [f"BLOCK {block.index + 1}", *(f"r{row}" for row in block.rows)]
    lines += ["MASTERCONSS", *(f"r{row}" for row in range(blocks.domain.n_rows, domain.n_rows))]
    Path(f"{stem}.dec").write_text("".join(f"{line}\n" for line in lines))
    return program.sign


def ours(data: Path, name: str, seconds: float) -> Outcome:
    instance = read(data, name)
    solve = bk.stochastic.solve if isinstance(instance, bk.formats.StochasticProgram) else bk.lagrangian.solve
    bk.wait_for_compilation()
    with threadpool_limits(1):
        began, solution = time.perf_counter(), solve(instance, branch=True, time_limit=seconds)
    return solution.bound, solution.objective, time.perf_counter() - began


def by_highs(stem: Path, sign: float, seconds: float) -> Outcome:
    (highs := highspy.Highs()).silent()
    highs.readModel(f"{stem}.lp")
    for option, value in {"time_limit": seconds, "mip_rel_gap": 1e-6, "threads": 1}.items():
        highs.setOptionValue(option, value)
    began = time.perf_counter()
    highs.run()
    info = highs.getInfo()
    return sign * info.mip_dual_bound, sign * info.objective_function_value, time.perf_counter() - began


def by_gcg(python: str, stem: Path, sign: float, seconds: float) -> Outcome:
    command = [python, "-c", BY_GCG, str(stem), str(seconds)]
    try:
        output = subprocess.run(command, capture_output=True, timeout=seconds + GRACE, check=True).stdout
    except subprocess.TimeoutExpired:
        return np.nan, np.nan, seconds + GRACE
    bound, objective, spent = json.loads(output.splitlines()[-1])
    return sign * bound, sign * objective, spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seconds", type=float, default=120.0)
    parser.add_argument("--gcg", metavar="PYTHON")
    given, jobs = with_data(parser), {}
    with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(2) as pool:
        for name in given.problems:
            stem = Path(folder) / name
            for_peers = stem, write_for_peers(read(given.data, name), stem), given.seconds
            jobs[name, "bundlekit"] = pool.apply_async(ours, (given.data, name, given.seconds))
            jobs[name, "HiGHS"] = pool.apply_async(by_highs, for_peers)
            if given.gcg:
                jobs[name, "GCG"] = pool.apply_async(by_gcg, (given.gcg, *for_peers))
        print("| Problem | Solver | Bound | Solution | Seconds |\n|---|---|--:|--:|--:|")
        for (name, solver), job in jobs.items():
            *values, seconds = job.get()
            cells = " | ".join(f"{value:.8g}" if abs(value) < 1e19 else "none" for value in values)
            print(f"| {name} | {solver} | {cells} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
