"""A run between two master solves as plain values, and back."""

from typing import Any

import numpy as np

from bundlekit.checkpoint.codec import Encoder
from bundlekit.checkpoint.identity import places
from bundlekit.core.result import Record, Status
from bundlekit.core.state import State
from bundlekit.method import Method
from bundlekit.run.monitor import Ending
from bundlekit.run.setup import Setup

#: Attributes of a state that come from the arguments of the run that resumes, or are dealt with apart.
_APART = {"traits", "master", "coarse", "_tol", "_memory", "constraint"}
_HELPERS = "source", "master", "fences", "monitor"


def take(setup: Setup, state: State) -> dict[str, Any]:
    history, ending = setup.monitor.history, setup.monitor.ending
    finished = ending and history[-1].kind == "final"
    return {name: getattr(setup, name).save() for name in _HELPERS} | {
        "state": _take_state(state, setup.method),
        "history": dict(zip(Record._fields, map(np.array, zip(*history, strict=True)), strict=False)),
        "ending": (str(ending.status), ending.message, _terms(setup)) if ending and finished else None,
    }


def restore(setup: Setup, saved: dict[str, Any]) -> State:
    """A run that had finished stays so, unless it is now asked to stop on other terms."""
    for name in _HELPERS:
        getattr(setup, name).restore(saved[name])
    setup.monitor.history[:] = (
        map(Record, *(own.tolist() for own in saved["history"].values())) if saved["history"] else ()
    )
    if saved["ending"]:
        status, message, terms = saved["ending"]
        if terms == _terms(setup):
            setup.monitor.ending = Ending(Status(status), message)
        else:
            setup.monitor.go_on()
    state = setup.new_state(saved["state"]["attributes"]["center_answer"])
    _restore_state(state, saved["state"], setup.method)
    return state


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
    return TypeError(f"a checkpoint cannot hold {error}, which is in the state or in a primal solution")


def _terms(setup: Setup) -> str:
    return f"{setup.tol} {setup.method.stopping!r}"


def _take_state(state: State, method: Method) -> dict[str, Any]:
    """A component's memory is saved under the component's place in the method."""
    owners = {id(value): place for place, value in reversed(list(places(method)))}
    memories = {owners.get(key): memory for key, memory in state._memory.items() if memory}
    if None in memories:
        raise TypeError(
            "a checkpoint cannot hold state.memory(x) unless x is one of the method's components, or an "
            "attribute of one; use state.memory(self)"
        )
    return {
        "attributes": {name: value for name, value in vars(state).items() if name not in _APART},
        "memory": memories,
        "constraint": state.constraint and _take_state(state.constraint, method),
    }


def _restore_state(state: State, saved: dict[str, Any], method: Method) -> None:
    tolerance, owners = state._incumbent._tolerance, dict(places(method))
    vars(state).update(saved["attributes"])
    state._incumbent._tolerance = tolerance
    state._memory = {id(owners[place]): memory for place, memory in saved["memory"].items()}
    if state.constraint:
        _restore_state(state.constraint, saved["constraint"], method)
