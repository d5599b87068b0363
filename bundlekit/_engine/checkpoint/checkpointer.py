"""One run's checkpoint: when it is written, and whether it may be resumed."""

import os
import time
import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any, NamedTuple

from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.bundle import new_ids, skip_ids
from bundlekit._core.errors import CheckpointError
from bundlekit._core.result import Status
from bundlekit._core.state import State
from bundlekit._engine.checkpoint import file, format_1, identity, snapshot
from bundlekit._engine.checkpoint.codec import Decoder, Encoder
from bundlekit._engine.setup import Setup
from bundlekit._engine.tracker import Tracker

#: Every step is saved for as long as saving has taken less than these seconds and this share of the run.
FREE_SECONDS, SHARE = 1.0, 0.05


class ApplicationCheckpoint(NamedTuple):
    """A checkpoint's path, from an application that knows its problem by a digest of the data.

    The digest then stands in for the oracle, and for the start and the settings that were derived from it.
    """

    path: Any
    digest: str


class Checkpointer:
    """Reads the file if there is one, and refuses it unless it belongs to this problem and method."""

    def __init__(self, given: Any, setup: Setup) -> None:
        path = given.path if isinstance(given, ApplicationCheckpoint) else given
        self._digest = given.digest if isinstance(given, ApplicationCheckpoint) else None
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self._path, self._setup = Path(path).resolve(), setup  # an oracle may change the working directory
        self._identity = identity.describe(setup, self._digest)
        self._saved = self._load()
        file.check_writable(self._path)
        self._began, self._spent, self._warned = time.perf_counter(), 0.0, False
        self._written = -1

    def restore(self) -> Tracker | None:
        """Put the run back where it was saved; None if it is a new one."""
        return self._saved and snapshot.restore(self._setup, self._saved)  # type: ignore[return-value]

    def verify(self, state: State) -> Generator[Query, Evaluation | None, None]:
        """Ask the oracle whether it is the one that the restored run had. These calls do not count."""
        setup, counts = self._setup, self._setup.oracles.save()
        if self._digest is None:
            project = setup.master.sibling(setup.master.domain).project
            if not (yield from identity.same_oracles(state, project)):
                raise self._foreign("the function")
        setup.oracles.restore(counts)
        self._saved = None

    def offer(self, tracker: Tracker) -> None:
        """Save the run, which is between two master solves, if that is affordable or it is about to end."""
        monitor, began = self._setup.monitor, time.perf_counter()
        if monitor.history and monitor.history[-1].kind == "final":
            assert monitor.ending
            # A run that is cut short goes on from the step before, or it would take that last step twice.
            due = monitor.ending.status not in (Status.MAX_CALLS, Status.TIME_LIMIT)
        else:
            affordable = self._spent <= FREE_SECONDS + SHARE * (began - self._began)
            due = affordable or bool(monitor.ending or monitor.spent())
        if due and self._written != len(monitor.history):
            self._save(tracker)
            self._written, self._spent = len(monitor.history), self._spent + time.perf_counter() - began

    def _load(self) -> dict[str, Any] | None:
        if (found := file.read(self._path)) is None:
            return None
        version, tree, data = found
        # A later release may give a component a new setting, so only the file's facts are compared.
        for fact, value in tree["identity"].items():
            if fact not in self._identity or self._identity[fact] != value:
                raise self._foreign(fact)
        skip_ids(tree["next_id"])
        if version == 1:
            return format_1.upgraded_run(Decoder(data, format_1.upgraded_record)(tree["run"]))
        return Decoder(data)(tree["run"])

    def _save(self, tracker: Tracker) -> None:
        encoder, run = Encoder(), snapshot.take(self._setup, tracker)
        try:
            tree = {"identity": self._identity, "next_id": int(new_ids(1)[0]), "run": encoder(run)}
        except TypeError as error:
            raise snapshot.explain(error, run) from None
        try:
            file.write(self._path, tree, encoder.data)
        except OSError as error:  # a full disk is no reason to give up the run
            if not self._warned:
                self._warned = True
                message = f"the checkpoint {self._path} cannot be written ({error.strerror}); the run goes on"
                warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _foreign(self, difference: str) -> CheckpointError:
        return file.refusal(self._path, f"is from another problem or method: {difference} differs")
