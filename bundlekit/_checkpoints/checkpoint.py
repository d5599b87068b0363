"""A checkpoint for a caller who knows the problem, and may have several runs."""

import os
from pathlib import Path
from typing import Any

from bundlekit._checkpoints.stored import DATA, Stored


class Checkpoint:
    """For `checkpoint=`, in place of a path: one file for a series of runs, with notes of your own.

    The first run that gets it resumes the file. Each later one starts afresh, and takes the file over.

    Args:
        path: The file.
        problem: Any text that changes whenever the function does, such as a hash of its data. A file with
            another is refused. In return the start, the known bound and the components' settings may differ
            from the file's, and the oracle is not called to recognise it.

    Attributes:
        notes: They are saved with each step, and read from the file at once. They may hold what
            `state.memory` may.
    """

    def __init__(self, path: str | os.PathLike[str], problem: str) -> None:
        self.path, self.problem = read_path(path), problem
        self.stored = Stored.at(self.path)
        self.notes: dict[str, Any] = {} if self.stored is None else self.stored.notes
        if self.stored and self.stored.version > 2 and self.stored.identity[DATA] != problem:
            raise self.stored.foreign(DATA)

    def save(self) -> None:
        """Write the notes now, between two runs. The file keeps its run; before the first there is none."""
        if (stored := Stored.at(self.path)) and stored.identity.get(DATA) == self.problem:
            stored.write(self.notes)

    def start_again(self) -> None:
        """Have the next run start afresh, even if it is the first."""
        self.stored = None


def read_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, not {given!r}")
    return Path(given).resolve()  # an oracle may change the working directory
