"""Reading format 2 as format 3, which weighs the constraints, holds each to its own terms, and has `Node`."""

from typing import Any

from bundlekit._core.tree import Node


def upgraded_run(run: dict[str, Any]) -> dict[str, Any]:
    return run | {
        "oracles": run["oracles"] | {"constraint_weights": None},
        "state": _upgraded_state(run["state"]),
    }


def _upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    constraint = state["constraint"] and _upgraded_state(state["constraint"])
    memory = {place: _with_nodes(entries) for place, entries in state["memory"].items()}
    return state | {
        "incumbent": state["incumbent"] | {"noise": 0.0},
        "constraint": constraint,
        "memory": memory,
    }


def _with_nodes(memory: dict[str, Any]) -> dict[str, Any]:
    """A search tree has kept its nodes as plain tuples."""
    if not memory.keys() >= {"nodes", "diving", "gains", "due"}:
        return memory
    diving = memory["diving"] and Node(*memory["diving"])
    return memory | {"nodes": [Node(*node) for node in memory["nodes"]], "diving": diving}
