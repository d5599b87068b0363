"""Format 3: the keys of everything that a checkpoint holds.

No key comes from the name of a private attribute. Each is written out here, and in the `save` method of the
class that it belongs to. To change one, raise `file.VERSION` and add to `migrations`.
"""

from collections.abc import Mapping
from typing import Any

from bundlekit._core.answer import Evaluation, PartCuts
from bundlekit._core.bookkeeping import Evidence
from bundlekit._core.bundle import Bundle
from bundlekit._core.domain import Domain
from bundlekit._core.low_rank import LowRank
from bundlekit._core.step import Step
from bundlekit._core.sum_bundle import SumBundle
from bundlekit._core.tree import Node

_BUNDLE = """center center_value base_value noise contradicted rounding solves subgradients errors weights
    norms ids parts last_used primals"""

#: The objects that can stand anywhere, also in a component's memory: each tag's class and keys.
RECORDS: dict[str, tuple[Any, str]] = {
    "Bundle": (Bundle, _BUNDLE),
    "SumBundle": (SumBundle, f"{_BUNDLE} part_values"),
    "Domain": (Domain, "lower upper matrix row_lower row_upper integer"),
    "Evaluation": (
        Evaluation,
        "point value subgradient error primal extra_cuts by_part constraint rounding rest weight data",
    ),
    "LowRank": (LowRank, "columns"),
    "Node": (Node, "bound number lower upper branch start"),
    "PartCuts": (PartCuts, "parts values subgradients primals totals"),
    "Evidence": (Evidence, "step mixture constraint_mixture"),
    "Step": (
        Step,
        """center center_value point predicted_decrease aggregate_error aggregate_subgradient aggregate_norm
        weights t mu depth bound empty multipliers""",
    ),
}

#: The keys of a state that are `State`'s public attributes, and those that are `Bookkeeping`'s.
STATE = "t depth radius metric start center center_value center_error center_answer bundle bound"
BOOKKEEPING = "given_bound least_t last proof contradicted rounding"

#: The dictionaries of a run, by their paths. A path ending in a solver is there only if that was used.
RUN = {
    "": "oracles master feasibility_cuts monitor state history ending",
    "oracles": "calls part_calls coarse_calls seconds constraint_weights",
    "master": "domain fallbacks unreached term_ids warm",
    "master.warm.tuned": """sides side_rows side_weights side_errors side_slots overflowed slots n_parts
        workspace""",
    "master.warm.tuned.workspace": """rows gram error norm peak part key beta beta_saved beta_start
        beta_change slack model_slack tolerance member marked column order factor orthogonal direction spare
        basis triangle r total count z dz d free masked top size shift mass mass_saved precise
        metric scale""",
    "master.warm.gram": "scales ids gram center",
    "master.warm.linear": "shape ids basis",
    "master.warm.nodes": "ids last_used solves basis",
    "feasibility_cuts": "first_row normals offsets margin violation streak",
    "monitor": "seconds floor futile_steps solves_without_call null_steps",
    "state": f"{STATE} {BOOKKEEPING} incumbent consistency memory constraint",
    "state.incumbent": "best lowest front noise",
    "state.consistency": "seen unchecked",
}


def fields_of(value: Any, keys: str) -> Mapping[str, Any]:
    return value.save() if isinstance(value, Bundle) else {key: getattr(value, key) for key in keys.split()}


def instance(tag: str, fields: dict[str, Any]) -> Any:
    kind = RECORDS[tag][0]
    return kind.restored(fields) if issubclass(kind, Bundle) else kind(**fields)
