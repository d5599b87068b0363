"""The `bundlekit` command."""

import argparse
import atexit
import gc
import math
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import bundlekit as bk
from bundlekit._cli import fetch, show, solve
from bundlekit._cli.compile import compile_kernels
from bundlekit.formats.detect import FORMATS
from bundlekit.formats.text import printable
from bundlekit.solvers._choice import NAMED

BAD_INPUT = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {printable(message)}\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command; return 0 for an answer, 1 for a run without one, and 2 for bad input."""
    if argv is None:  # the process is ours, and need not search its modules for garbage as it ends
        atexit.register(gc.freeze)
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return BAD_INPUT
    if hasattr(sys.stdout, "reconfigure"):  # a console that lacks a sign should not end the run
        sys.stdout.reconfigure(errors="replace")
    try:
        return int(arguments.run(arguments))
    except bk.formats.FormatError as error:
        print(f"bundlekit: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(
            f"bundlekit: {printable(getattr(arguments, 'file', ''))}: there is not enough memory",
            file=sys.stderr,
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        print("bundlekit: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader has gone, as after `| head`; keep the final flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bundlekit", description="Bundle methods for nonsmooth optimization.")
    parser.add_argument("--version", action="version", version=f"bundlekit {bk.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    commands.add_parser("demo", help="solve a built-in problem and show the run").set_defaults(run=show.demo)
    commands.add_parser("recipes", help="list the recipes with their components").set_defaults(
        run=show.recipes
    )
    command = commands.add_parser("compile", help="compile the solvers now, as for a container's image")
    command.set_defaults(run=compile_kernels)
    command.add_argument("--in-background", action="store_true", help=argparse.SUPPRESS)
    command = commands.add_parser("fetch", help="download the public problem files, and print their folder")
    command.set_defaults(run=fetch.fetch)
    command.add_argument("--into", type=Path, metavar="FOLDER", help="default: your cache folder")
    command.add_argument("--server", metavar="URL", help="a mirror of GitHub's raw files")

    summary = "solve or bound an instance: SMPS, MPS, LP, PyPSA, unit commitment, TSPLIB or OR-Library"
    command = commands.add_parser("solve", help=summary, description=summary)
    command.set_defaults(run=solve.solve)
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        help="the instance, which may be gzipped; for SMPS, any of its files or their stem",
    )
    add("others", nargs="*", metavar="MORE", help="the other two files of SMPS, or a model's block file")
    add(
        "--method", default="auto", choices=bk.recipes.__all__, metavar="NAME", help="see `bundlekit recipes`"
    )
    add("--tol", type=_at_least(0, float), metavar="X", help="relative accuracy (default: the recipe's)")
    add(
        "--gap",
        type=_at_least(0, float),
        metavar="X",
        help="stop at this relative gap between solution and bound",
    )
    add("--branch", action="store_true", help="close a Lagrangian relaxation's gap by branch and bound")
    add("--decomposition", choices=["benders", "dual"], help="for SMPS (default: told from the program)")
    add("--max-calls", type=_at_least(1, int), metavar="N", help="budget of oracle calls")
    add("--time-limit", type=_at_least(0, float), metavar="S", help="budget in seconds")
    add("--workers", type=_at_least(1, int), metavar="N", help="processes that solve scenarios or blocks")
    add("--solver", choices=list(NAMED), default="highs", help="for the blocks (default: highs)")
    add("--complicating", action="append", metavar="PATTERN", help="solve by Benders, with these variables")
    add("--samples", type=_at_least(1, int), metavar="N", help="solve on N random scenarios")
    add("--seed", type=_at_least(0, int), default=0, metavar="S", help="for --samples (default: 0)")
    add("--format", choices=list(FORMATS), help="default: told from the content")
    add("--instance", type=_at_least(1, int), metavar="K", help="which of several in an assignment file")
    sense = command.add_mutually_exclusive_group().add_argument
    sense("--maximize", action="store_const", const=True, help="the assignment file holds profits")
    sense(
        "--minimize",
        action="store_const",
        const=False,
        dest="maximize",
        help="it holds costs, as a single instance does by default",
    )
    add("--checkpoint", metavar="PATH", help="save the run there as it goes, and resume it if it is there")
    add("--output", type=_network_file, metavar="FILE.nc", help="save the solved PyPSA network there")
    add("--plot", type=_picture, metavar="PNG", help="draw the run's convergence into this file")
    add("--json", action="store_true", help="print one JSON object and nothing else")
    return parser


def _picture(text: str) -> Path:
    """A path for a plot. What would keep it from being drawn is found now, not after the run."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise argparse.ArgumentTypeError("plots need Matplotlib: run `pip install matplotlib`") from None
    if Path(text).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise argparse.ArgumentTypeError(f"{text!r} needs an ending such as .png, .svg or .pdf")
    return _writable(text)


def _network_file(text: str) -> Path:
    if Path(text).suffix.lower() != ".nc":
        raise argparse.ArgumentTypeError(f"{text!r} needs the ending .nc")
    return _writable(text)


def _writable(text: str) -> Path:
    if (path := Path(text)).is_dir() or not os.access(path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"{text!r} cannot be written")
    return path


def _at_least(least: int, kind: Callable[[str], float]) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if least <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"expected a {noun} of at least {least}, not {text!r}")

    return convert
