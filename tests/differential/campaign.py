"""Solve many random problems with real-world numbers, and compare each with an independent optimum.

python -m tests.differential.campaign [--count N] [--first SEED] [--kinds KIND ...] [--jobs N]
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

from bundlekit._highs import mip
from tests.differential import blocks, functions, planning, two_stage
from tests.differential.reference import NoReference, Wrong

KINDS = {
    "minimize": functions.check,
    "stochastic": two_stage.check,
    "lagrangian": blocks.check,
    "benders": planning.check,
}
OUTCOMES = "solved", "unsolved", "wrong", "traceback", "no reference"


def outcome(kind, seed):
    """Integer programs this small would never reach HiGHS's own search, so every third seed forces it."""
    sizes = (0, 0) if seed % 3 == 0 else (mip.FEW_BITS, mip.DOUBTFUL_BITS)
    try:
        with warnings.catch_warnings(), mock.patch.multiple(mip, FEW_BITS=sizes[0], DOUBTFUL_BITS=sizes[1]):
            warnings.simplefilter("error")
            solved, ending = KINDS[kind](seed)
    except Wrong as error:
        return "wrong", str(error)
    except NoReference as error:
        return "no reference", str(error)
    except Exception as error:
        return "traceback", f"{error!r} in {traceback.extract_tb(error.__traceback__)[-1].name}"
    return "solved" if solved else "unsolved", ending


def outcome_in_a_process(kind, seed, own=threading.local()):  # noqa: B008
    """Each thread has a process to itself, so that a crash is put down to its problem."""
    own.pool = getattr(own, "pool", None) or concurrent.futures.ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn")
    )
    try:
        return own.pool.submit(outcome, kind, seed).result()
    except concurrent.futures.BrokenExecutor:
        own.pool = None
        return "traceback", "the process has crashed"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=10_000, help="problems in all")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--jobs", type=int, default=2)
    given, tally = parser.parse_args(), collections.Counter()
    kinds = [given.kinds[i % len(given.kinds)] for i in range(given.count)]
    seeds = [given.first + i // len(given.kinds) for i in range(given.count)]
    with concurrent.futures.ThreadPoolExecutor(given.jobs) as threads:
        outcomes = threads.map(outcome_in_a_process, kinds, seeds)
        for kind, seed, (verdict, ending) in zip(kinds, seeds, outcomes, strict=True):
            tally[kind, verdict] += 1
            if verdict != "solved":
                print(f"{kind} {seed}: {verdict}: {ending}", flush=True)
    for kind in given.kinds:
        print(f"{kind}: " + ", ".join(f"{tally[kind, verdict]} {verdict}" for verdict in OUTCOMES))
    return any(tally[kind, verdict] for kind in KINDS for verdict in ("wrong", "traceback"))


if __name__ == "__main__":
    sys.exit(main())
