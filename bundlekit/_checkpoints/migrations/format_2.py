"""Reading format 2 as format 3, which weighs the constraints and holds each to its own terms."""

from typing import Any


def upgraded_run(run: dict[str, Any]) -> dict[str, Any]:
    return run | {
        "oracles": run["oracles"] | {"constraint_weights": None},
        "state": _upgraded_state(run["state"]),
    }


def _upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    constraint = state["constraint"] and _upgraded_state(state["constraint"])
    return state | {"incumbent": state["incumbent"] | {"noise": 0.0}, "constraint": constraint}
