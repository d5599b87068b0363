"""The command `compile`."""

import argparse
import sys

from bundlekit._core import compilation


def compile_kernels(arguments: argparse.Namespace) -> int:
    from bundlekit._engine.setup import METRIC_KERNELS
    from bundlekit._master import quadratic
    from bundlekit.decomposition._lagrangian import knapsack
    from bundlekit.lagrangian import _unit_solver
    from bundlekit.solvers import tableau

    if arguments.in_background:
        compilation.end_if_caller_is_killed()
    if compilation.is_disabled():
        print("bundlekit: nothing is compiled while NUMBA_DISABLE_JIT is set", file=sys.stderr)
        return 1
    if compilation.cache_folder() is None:
        print("bundlekit: there is no folder for compiled code; set NUMBA_CACHE_DIR to one", file=sys.stderr)
        return 1
    with compilation.lock(0.0 if arguments.in_background else compilation.LONGEST_WAIT) as free:
        if arguments.in_background and not free:
            return 0
        quadratic.KERNELS.wait()
        tableau.KERNELS.wait()
        knapsack.KERNELS.wait()
        _unit_solver.KERNELS.wait()
        METRIC_KERNELS.wait()
    print("The solvers are compiled.")
    return 0
