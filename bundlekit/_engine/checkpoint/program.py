"""The checkpoint of an application, which knows the caller's program and what was chosen for it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bundlekit._core.errors import CheckpointError
from bundlekit._engine.checkpoint import file, format_1, format_2
from bundlekit._engine.checkpoint.codec import Decoder


class Stored:
    """The contents of a file, in the terms of the present format."""

    def __init__(self, path: Path, version: int, tree: Any, data: memoryview) -> None:
        self.path, self.version, self._tree = path, version, tree
        self.identity: dict[str, Any] = tree["identity"]
        self.next_id: int = tree["next_id"]
        self._decode = Decoder(data, format_1.upgraded_record) if version == 1 else Decoder(data)
        self.choices: dict[str, Any] = self._decode(tree.get("choices")) or {}

    @staticmethod
    def at(path: Path) -> "Stored | None":
        found = file.read(path)
        return found and Stored(path, *found)

    def run(self) -> dict[str, Any]:
        run = self._decode(self._tree["run"])
        run = format_1.upgraded_run(run) if self.version == 1 else run
        return format_2.upgraded_run(run) if self.version <= 2 else run

    def foreign(self, difference: str) -> CheckpointError:
        return file.refusal(self.path, f"is from another problem or method: {difference} differs")


class ProgramCheckpoint:
    """Stands in for a path. The `digest` of the program takes the place of the oracle and the start.

    An application may have several runs. The first one resumes what is `stored`, and each later one starts
    afresh and takes the file over.

    Attributes:
        stored: The run that is yet to be resumed, or None.
        choices: What the application has chosen, such as its split and its units. They are saved with each
            step, and so is what `progress` gives at that time.
    """

    def __init__(self, path: Any, digest: str) -> None:
        self.path, self.digest = read_path(path), digest
        self.stored = Stored.at(self.path)
        self.choices = {} if self.stored is None else dict(self.stored.choices)
        self.progress: Callable[[], dict[str, Any]] = dict
        if self.stored and self.stored.version > 2 and self.stored.identity["the data"] != digest:
            raise self.stored.foreign("the data")

    @property
    def is_former(self) -> bool:
        """Whether the file has format 1 or 2. Those hold no choices, and digest the program with them."""
        return self.stored is not None and self.stored.version <= 2

    def recognises(self, former_digest: str) -> bool:
        """Whether such a file has this digest. If so, it counts as this program's."""
        if self.stored and self.stored.identity["the data"] == former_digest:
            self.stored.identity["the data"] = self.digest
        return self.stored is not None and self.stored.identity["the data"] == self.digest

    def take(self) -> Stored | None:
        stored, self.stored = self.stored, None
        return stored

    def start_again(self) -> None:
        self.stored, self.choices, self.progress = None, {}, dict


def read_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path, not {given!r}")
    return Path(given).resolve()  # an oracle may change the working directory
