"""The command `solve`."""

import argparse
import contextlib
import json
import sys
import time
import warnings
from pathlib import Path

import bundlekit as bk
from bundlekit._cli.summary import Summary, is_network_file
from bundlekit.decomposition._settings import workers_for_blocks
from bundlekit.formats import BlockProgram, FormatError, StochasticProgram, UnitCommitment
from bundlekit.formats.detect import Instance
from bundlekit.formats.smps.files import in_order
from bundlekit.formats.text import printable

_ANSWERS = {bk.Status.OPTIMAL, bk.Status.CONVERGED, bk.Status.MAX_CALLS, bk.Status.TIME_LIMIT}


def solve(arguments: argparse.Namespace) -> int:
    if arguments.output and not is_network_file(arguments):
        raise FormatError(arguments.file, None, "--output saves a PyPSA network; for this file, use --json")
    is_model = arguments.complicating or is_network_file(arguments)
    early = (arguments.workers or 1) > 1 and not is_model  # they start while the file is being read
    workers = workers_for_blocks(arguments.workers) if early else contextlib.nullcontext()
    with workers as arguments.executor, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        instance = None if is_model else _read(arguments)
        began = time.perf_counter()
        try:
            status, fields, lines, run = _solve(instance, arguments)
        except FormatError:
            raise
        except (
            ValueError,
            ImportError,
            RuntimeError,
        ) as error:  # unsuited to the method, solver or checkpoint
            raise FormatError(arguments.file, None, str(error)) from None
    for warning in caught:  # only now, so that bad input gets one line
        print(f"bundlekit: warning: {printable(str(warning.message))}", file=sys.stderr)
    effort = {
        "calls": run.nfev if run else 0,
        "fallbacks": run.fallbacks if run else 0,
        "seconds": time.perf_counter() - began,
        "oracle_seconds": run.oracle_seconds if run else 0.0,
        "method": arguments.method,
    }
    print(
        json.dumps({"status": str(status)} | fields | effort) if arguments.json else "\n".join(["", *lines])
    )
    if arguments.plot and not _plot(run, arguments.plot):
        return 1
    return 0 if status in _ANSWERS else 1


def _read(arguments: argparse.Namespace) -> Instance:
    file, others = arguments.file, arguments.others
    if not others:
        return bk.formats.read(
            file, arguments.format, instance=arguments.instance, maximize=arguments.maximize
        )
    if len(others) > 2 or arguments.instance or arguments.maximize is not None:
        raise FormatError(file, None, "several files must be a model and its blocks, or the three of SMPS")
    if len(others) == 1:
        return bk.formats.read_mps(file, others[0])
    return bk.formats.read_smps(*in_order(list(map(Path, [file, *others]))))


def _plot(run: bk.Result | None, path: Path) -> bool:
    if run is None:
        print("bundlekit: warning: no bundle method has run, so there is no plot", file=sys.stderr)
        return True
    try:
        bk.plots.convergence(run).savefig(path, dpi=150)
    except OSError as error:
        print(f"bundlekit: {printable(str(path))}: {error.strerror}", file=sys.stderr)
        return False
    return True


def _solve(instance: Instance | None, arguments: argparse.Namespace) -> Summary:
    """Each application is slow to import, so only the one that is needed is."""
    if instance is None:
        from bundlekit._cli import benders

        return benders.solve_model(arguments)
    if isinstance(instance, StochasticProgram):
        from bundlekit._cli import stochastic

        return stochastic.solve_program(instance, arguments)
    from bundlekit._cli import blocks

    if arguments.samples or arguments.decomposition:
        raise ValueError(
            f"--{'samples' if arguments.samples else 'decomposition'} is for SMPS problems, and this is none"
        )
    if isinstance(instance, BlockProgram):
        return blocks.relax_program(instance, arguments)
    if isinstance(instance, UnitCommitment):
        return blocks.commit_units(instance, arguments)
    return blocks.relax_instance(instance, arguments)
