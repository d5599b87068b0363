"""A run between two master solves as plain values, and back."""

from typing import Any

import numpy as np

from bundlekit._checkpoints import schema
from bundlekit._checkpoints.codec import Encoder
from bundlekit._core.result import Ending, Record, Status
from bundlekit._engine.checkpoint.identity import places
from bundlekit._engine.setup import Setup
from bundlekit._engine.tracker import Tracker
from bundlekit.components.method import Method


def take(setup: Setup, tracker: Tracker) -> dict[str, Any]:
    history, ending = setup.monitor.history, setup.monitor.ending
    finished = ending and history[-1].kind == "final"
    return {key: helper.save() for key, helper in _helpers(setup).items()} | {
        "state": _take_state(tracker, setup.method),
        "history": dict(zip(Record._fields, map(np.array, zip(*history, strict=True)), strict=False)),
        "ending": (str(ending.status), ending.message, _terms(setup)) if ending and finished else None,
    }


def restore(setup: Setup, saved: dict[str, Any]) -> Tracker:
    """Rebuild the run. If it had finished it stays so, unless `tol` or the stopping test has changed."""
    for key, helper in _helpers(setup).items():
        helper.restore(saved[key])
    setup.monitor.history[:] = (
        map(Record, *(column.tolist() for column in saved["history"].values())) if saved["history"] else ()
    )
    if saved["ending"]:
        status, message, terms = saved["ending"]
        if terms == _terms(setup):
            setup.monitor.ending = Ending(Status(status), message)
        else:
            setup.monitor.go_on()
    tracker = setup.new_tracker(saved["state"]["center_answer"])
    _restore_state(tracker, saved["state"], setup.method)
    tracker.state.bundle.known = setup.oracles.known
    return tracker


def explain(error: TypeError, saved: dict[str, Any]) -> TypeError:
    """An error that names the entry of a component's memory which cannot be saved."""
    for state in filter(None, (saved["state"], saved["state"]["constraint"])):
        for place, memory in state["memory"].items():
            for key, value in memory.items():
                try:
                    Encoder()(value)
                except TypeError as fault:
                    return TypeError(
                        f"a checkpoint cannot hold {fault}, which the method's {place} keeps as {key!r} in "
                        "state.memory; keep numbers and arrays there, in lists or dictionaries"
                    )
    return TypeError(
        f"a checkpoint cannot hold {error}, which is in the state or in an answer's primal or data"
    )


def _helpers(setup: Setup) -> dict[str, Any]:
    return {
        "oracles": setup.oracles,
        "master": setup.master,
        "feasibility_cuts": setup.feasibility_cuts,
        "monitor": setup.monitor,
    }


def _terms(setup: Setup) -> str:
    return f"{setup.tol} {setup.method.stopping!r}"


def _take_state(tracker: Tracker, method: Method) -> dict[str, Any]:
    """The state as plain values. A component's memory goes under that component's place in the method."""
    owners = {id(value): place for place, value in reversed(list(places(method)))}
    memories = {owners.get(key): memory for key, memory in tracker.books.memories.items() if memory}
    if None in memories:
        raise TypeError(
            "a checkpoint cannot hold state.memory(x) unless x is one of the method's components, or an "
            "attribute of one; use state.memory(self)"
        )
    return {
        **schema.fields_of(tracker.state, schema.STATE),
        **schema.fields_of(tracker.books, schema.BOOKKEEPING),
        "incumbent": tracker.books.incumbent.save(),
        "consistency": tracker.books.consistency.save(),
        "memory": memories,
        "constraint": tracker.constraint and _take_state(tracker.constraint, method),
    }


def _restore_state(tracker: Tracker, saved: dict[str, Any], method: Method) -> None:
    books, owners = tracker.books, dict(places(method))
    for holder, keys in ((tracker.state, schema.STATE), (books, schema.BOOKKEEPING)):
        for key in keys.split():
            setattr(holder, key, saved[key])
    books.incumbent.restore(saved["incumbent"])
    books.consistency.restore(saved["consistency"])
    books.memories = {id(owners[place]): memory for place, memory in saved["memory"].items()}
    if tracker.constraint:
        _restore_state(tracker.constraint, saved["constraint"], method)
