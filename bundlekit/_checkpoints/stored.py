"""What a file holds, in the terms of the present format."""

from pathlib import Path
from typing import Any

from bundlekit._checkpoints import file
from bundlekit._checkpoints.codec import Decoder, Encoder
from bundlekit._checkpoints.migrations import format_1, format_2
from bundlekit._core.errors import CheckpointError

#: The fact of `Stored.identity` by which a `Checkpoint` knows its problem.
DATA = "the data"


class Stored:
    """`identity` has what must be the same in a run that resumes it, under the words that an error uses."""

    def __init__(self, path: Path, version: int, tree: Any, data: memoryview) -> None:
        self.path, self.version, self._tree = path, version, tree
        self.identity: dict[str, Any] = tree["identity"]
        self._retired: list[str] = []
        self.next_id: int = tree["next_id"]
        self._decode = Decoder(data, format_1.upgraded_record) if version == 1 else Decoder(data)
        self.notes: dict[str, Any] = self._decode(tree.get("notes")) or {}

    @staticmethod
    def at(path: Path) -> "Stored | None":
        contents = file.read(path)
        return contents and Stored(path, *contents)

    def run(self) -> dict[str, Any]:
        run = self._decode(self._tree["run"])
        run = format_1.upgraded_run(run) if self.version == 1 else run
        run = format_2.upgraded_run(run) if self.version <= 2 else run
        for place in self._retired:
            run["state"]["memory"].pop(place, None)
        return run

    def write(self, notes: dict[str, Any]) -> None:
        """Replace the file's notes."""
        encoder = Encoder()
        tree = {"identity": self.identity, "next_id": self.next_id, "notes": encoder(notes)}
        file.write_or_warn(self.path, tree | {"run": encoder(self.run())}, encoder.data)

    def retire(self, place: str) -> None:
        """Forget a component that the method has no longer."""
        self.identity.pop(f"the method's {place}", None)
        self._retired.append(place)

    def foreign(self, difference: str) -> CheckpointError:
        return file.refusal(self.path, f"is from another problem or method: {difference} differs")
