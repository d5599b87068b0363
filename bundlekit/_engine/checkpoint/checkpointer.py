"""One run's checkpoint: when it is written, and whether it may be resumed."""

import time
from collections.abc import Generator
from typing import Any

from bundlekit._checkpoints import file
from bundlekit._checkpoints.checkpoint import Checkpoint, read_path
from bundlekit._checkpoints.codec import Encoder
from bundlekit._checkpoints.stored import Stored
from bundlekit._core.answer import Evaluation, Query
from bundlekit._core.bundle import new_ids, skip_ids
from bundlekit._core.result import Status
from bundlekit._core.state import State
from bundlekit._engine.checkpoint import identity, snapshot
from bundlekit._engine.setup import Setup
from bundlekit._engine.tracker import Tracker

#: Every step is saved for as long as saving has taken less than these seconds and this share of the run.
FREE_SECONDS, SHARE = 1.0, 0.05


class Checkpointer:
    """Reads the file if there is one, and refuses it unless it belongs to this problem and method."""

    def __init__(self, given: Any, setup: Setup) -> None:
        self._series = given if isinstance(given, Checkpoint) else None
        self._path, self._setup = self._series.path if self._series else read_path(given), setup
        self._identity = identity.describe(setup, self._series.problem if self._series else None)
        self._stored = self._series.stored if self._series else Stored.at(self._path)
        self._saved = self._stored and self._load(self._stored)
        if self._series:
            self._series.start_again()
        file.check_writable(self._path)
        self._began, self._spent, self._warned = time.perf_counter(), 0.0, False
        self._written = -1

    def restore(self) -> Tracker | None:
        """Put the run back where it was saved; None if it is a new one."""
        return self._saved and snapshot.restore(self._setup, self._saved)  # type: ignore[return-value]

    def verify(self, state: State) -> Generator[Query, Evaluation | None, None]:
        """Ask the oracle whether it is the one that the restored run had. These calls do not count."""
        setup, counts = self._setup, self._setup.oracles.save()
        if self._stored and not self._series:
            project = setup.master.sibling(setup.master.domain).project
            if not (yield from identity.same_oracles(state, project)):
                raise self._stored.foreign("the function")
        setup.oracles.restore(counts)
        self._saved = self._stored = None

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

    def _load(self, stored: Stored) -> dict[str, Any]:
        # A later release may give a component a new setting, so only the file's facts are compared.
        for fact, value in stored.identity.items():
            if fact not in self._identity or self._identity[fact] != value:
                raise stored.foreign(fact)
        skip_ids(stored.next_id)
        return stored.run()

    def _save(self, tracker: Tracker) -> None:
        encoder, run = Encoder(), snapshot.take(self._setup, tracker)
        notes = encoder(self._series and self._series.notes)
        tree = {"identity": self._identity, "next_id": int(new_ids(1)[0]), "notes": notes}
        try:
            tree["run"] = encoder(run)
        except TypeError as error:
            raise snapshot.explain(error, run) from None
        self._warned |= not file.write_or_warn(self._path, tree, encoder.data, warn=not self._warned)
