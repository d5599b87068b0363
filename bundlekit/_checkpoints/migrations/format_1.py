"""Reading format 1, whose keys were the private attributes of the first release, as format 2."""

from typing import Any

from bundlekit._checkpoints import schema
from bundlekit._core.numerics import ROUNDING


def upgraded_record(tag: str, fields: dict[str, Any]) -> Any:
    if tag in ("Incumbent", "Witnesses"):  # they are plain dictionaries now
        return _plain(fields)
    if tag in ("Bundle", "SumBundle"):
        old = _plain(fields)
        tables = zip(
            ("errors", "weights", "norms", "ids", "parts", "last_used"),
            [*old["reals"], *old["labels"]],
            strict=True,
        )
        more = {"subgradients": old.get("rows", old["slopes"]), "solves": old["clock"], "rounding": ROUNDING}
        fields = dict(tables) | more | old | {"base_value": old["center_value"]}
    return schema.instance(tag, fields)


def upgraded_run(run: dict[str, Any]) -> dict[str, Any]:
    warm, rows = run["master"]["warm"], _plain(run["fences"])
    if "tuned" in warm:
        old = _plain(warm["tuned"]["attributes"])
        slots = old["constraints"][-1] if "constraints" in old else old["sides"] * 0
        warm["tuned"] = old | {"side_slots": slots, "workspace": warm["tuned"]["workspace"]}
    signs = zip(
        ("floor", "futile_steps", "solves_without_call", "null_steps"), run["monitor"]["signs"], strict=True
    )
    return run | {
        "oracles": run["source"],
        "master": {"unreached": -1, "term_ids": None} | run["master"],
        "feasibility_cuts": rows | {"first_row": rows["first"]},
        "monitor": run["monitor"] | dict(signs),
        "state": _upgraded_state(run["state"]),
    }


def _upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    old = _plain(state["attributes"])
    constraint = state["constraint"] and _upgraded_state(state["constraint"])
    return (
        {"rounding": 0.0, "metric": None, "consistency": old["witnesses"]}
        | old
        | state
        | {"constraint": constraint}
    )


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.lstrip("_"): value for key, value in fields.items()}
