"""Integer programs: `bundlekit solve` on two workers, against HiGHS on the whole program at equal time.

    python recipes/benchmarks/lagrangian.py DATA [--problems NAME ...] [--seconds S]

DATA is the folder of public problem files. HiGHS gets the extensive form, or Power Grid Lib's own model, and
its time leaves out building that. Each schedule of ours is checked against the library's model.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from extensive_form import extensive_form
from pglib_model import Model

import bundlekit as bk

PROBLEMS = ["sslp_5_25_50", "sslp_15_45_5", "sslp_10_50_50", "dcap233_200", "sizes3", "rts", "ca", "ferc"]


def ours(path: Path, seconds: float) -> dict[str, Any]:
    command = [
        sys.executable,
        "-m",
        "bundlekit",
        "solve",
        path,
        "--workers=2",
        f"--time-limit={seconds}",
        "--json",
    ]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def theirs(highs: Any, seconds: float) -> tuple[float, float, float]:
    """The bound, the objective and the seconds."""
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    started = time.perf_counter()
    highs.run()
    return (
        highs.getInfo().mip_dual_bound,
        highs.getInfo().objective_function_value,
        time.perf_counter() - started,
    )


def compare(data: Path, name: str, seconds: float) -> str:
    system = next((data / "uc").glob(f"{name}_*.json"), None)
    found = ours(system or data / "smps" / name, seconds)
    if system and found["solution"]:
        cost = Model(json.loads(system.read_text())).cost_of(found["solution"])
        assert math.isclose(cost, found["objective"], rel_tol=1e-6), (cost, found["objective"])
    if system:
        highs = Model(json.loads(system.read_text())).make_integer().highs
    else:
        highs = extensive_form(bk.formats.read(data / "smps" / name))
    bound, objective, their_seconds = theirs(highs, seconds)
    mine = found["bound"], found["objective"] or math.inf
    assert max(mine[0], bound) <= min(mine[1], objective) + 1e-6 * abs(mine[0])
    values = mine[0], bound, mine[1], objective
    cells = [f"{value:.8g}" if math.isfinite(value) else "none" for value in values]
    cells += [f"{found['seconds']:.0f}", f"{their_seconds:.0f}"]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of public problem files")
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seconds", type=float, default=120.0)
    given = parser.parse_args()
    columns = [f"{side} {what}" for what in ("bound", "solution", "seconds") for side in ("Our", "HiGHS's")]
    print(f"| Problem | {' | '.join(columns)} |\n|---|" + "--:|" * len(columns))
    for name in given.problems:
        print(compare(given.data, name, given.seconds), flush=True)


if __name__ == "__main__":
    main()
