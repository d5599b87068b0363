"""Solve many random problems with real-world numbers, and compare each with an independent optimum.

python -m tests.differential.campaign [--seeds N] [--first SEED] [--kinds KIND ...] [--relations NAME ...]

Each problem is also solved under each relation, but only every tenth under those that take many runs.
"""

import argparse
import collections
import concurrent.futures
import multiprocessing
import sys
import threading
import traceback
import warnings
from unittest import mock

from bundlekit.solvers import _mip as mip
from tests.differential import blocks, functions, planning, two_stage
from tests.differential.reference import NoReference, Wrong
from tests.differential.relations import RELATIONS

KINDS = {
    "minimize": functions.check,
    "stochastic": two_stage.check,
    "lagrangian": blocks.check,
    "benders": planning.check,
}
OUTCOMES = "solved", "unsolved", "wrong", "traceback", "no reference"


#: These take a run for each call, or for each phase.
LONG, EVERY = ("stopped", "clock"), 10


def outcome(kind, seed, name="plain"):
    """The verdict, the run's own words, and the number of runs."""
    relation = RELATIONS[name](seed)
    return *_outcome(kind, seed, relation), relation.runs


def _outcome(kind, seed, relation):
    """Integer programs this small would never reach HiGHS's own search, so every third seed forces it."""
    sizes = (0, 0) if seed % 3 == 0 else (mip.FEW_BITS, mip.BADLY_SCALED_BITS)
    try:
        with (
            warnings.catch_warnings(),
            mock.patch.multiple(mip, FEW_BITS=sizes[0], BADLY_SCALED_BITS=sizes[1]),
        ):
            warnings.simplefilter("error")
            solved, ending, _ = KINDS[kind](seed, relation)
    except Wrong as error:
        return "wrong", str(error)
    except NoReference as error:
        return "no reference", str(error)
    except Exception as error:
        return "traceback", f"{error!r} in {traceback.extract_tb(error.__traceback__)[-1].name}"
    return "solved" if solved else "unsolved", ending


def outcome_in_a_process(case, own=threading.local()):  # noqa: B008
    """Each thread has a process to itself, so that a crash is put down to its problem."""
    own.pool = getattr(own, "pool", None) or concurrent.futures.ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn")
    )
    try:
        return own.pool.submit(outcome, *case).result()
    except concurrent.futures.BrokenExecutor:
        own.pool = None
        return "traceback", "the process has crashed", 1


def applies(kind, name):
    return name != "warm" or kind == "minimize"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=700, help="problems of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--relations", nargs="+", default=list(RELATIONS), choices=RELATIONS)
    parser.add_argument("--jobs", type=int, default=2)
    given, tally = parser.parse_args(), collections.Counter()
    cases = [
        (kind, seed, name)
        for seed in range(given.first, given.first + given.seeds)
        for kind in given.kinds
        for name in given.relations
        if applies(kind, name) and (name not in LONG or seed % EVERY == 1)
    ]
    with concurrent.futures.ThreadPoolExecutor(given.jobs) as threads:
        outcomes = threads.map(outcome_in_a_process, cases)
        for (kind, seed, name), (verdict, ending, runs) in zip(cases, outcomes, strict=True):
            tally.update({(kind, verdict): 1, (kind, "runs"): runs})
            if verdict != "solved":
                print(f"{kind} {seed} {name}: {verdict}: {ending}", flush=True)
    for kind in given.kinds:
        print(f"{kind}: " + ", ".join(f"{tally[kind, verdict]} {verdict}" for verdict in ("runs", *OUTCOMES)))
    return any(tally[kind, verdict] for kind in KINDS for verdict in ("wrong", "traceback"))


if __name__ == "__main__":
    sys.exit(main())
