"""The argument DATA, which all benchmarks on public files take."""

import argparse
from pathlib import Path

from bundlekit import _data


def with_data(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line, with DATA as its one optional positional argument."""
    hint = "the folder of public problem files (default: BUNDLEKIT_DATA, or what `bundlekit fetch` has got)"
    parser.add_argument("data", type=Path, nargs="?", help=hint)
    given = parser.parse_args()
    if (folder := given.data or _data.folder()) is None:
        parser.error("there are no problem files; run `bundlekit fetch` first")
    given.data = folder
    return given
