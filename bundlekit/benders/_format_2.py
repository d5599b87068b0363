"""Benders checkpoints of format 2.

They have a file for each stage, and store neither the units nor the penalties, but a digest with those in it.
A stage's cuts are of use only if today's guesses give that digest again.
"""

import math
import warnings
from typing import Any

import numpy as np

from bundlekit._core.domain import Domain
from bundlekit._core.numerics import Array, dense
from bundlekit._engine.checkpoint.identity import digest
from bundlekit._engine.checkpoint.program import ProgramCheckpoint, Stored
from bundlekit.benders._oracle import BlockOracle
from bundlekit.benders._structure import Structure


class FormerStages:
    """Finds the file of each stage in turn. `identity` is what else the oracle was known by."""

    def __init__(
        self, checkpoint: ProgramCheckpoint, structure: Structure, constant: float, identity: Any
    ) -> None:
        self._checkpoint, self._structure, self._constant, self._identity = (
            checkpoint,
            structure,
            constant,
            identity,
        )
        self._stage = 0

    def open_next(self, oracle: BlockOracle, domain: Domain) -> Array | None:
        """Have the next run resume its file. If the first cannot be matched, returns a point to start from.

        The point is in the master's own units, with NaN for what is unknown.
        """
        checkpoint, structure, self._stage = self._checkpoint, self._structure, self._stage + 1
        if self._stage > 1:
            checkpoint.stored = Stored.at(checkpoint.path.with_name(f"{checkpoint.path.name}.{self._stage}"))
        flags = np.array([oracle.task.strict, self._constant])
        blocks = (each for block in structure.blocks for each in (block.domain, block.cost, block.links))
        numbers = structure.cost, oracle.units, oracle.task.penalties, flags, *self._identity, domain, *blocks
        if checkpoint.recognises(digest(*numbers)) or (stored := checkpoint.take()) is None:
            return None
        point, kept = self._best_point(stored), stored.path
        if self._stage == 1:
            if point is None:
                raise stored.foreign("the data")
            kept = stored.path.replace(stored.path.with_name(f"{stored.path.name}.format2"))
        warnings.warn(
            f"the checkpoint {stored.path} is from an earlier release, which did not store its units and "
            "penalties, so its cuts cannot be matched to this program. The run goes on without them, from "
            f"{'its best point' if self._stage == 1 else 'the stage before'}; the file is kept as {kept}",
            stacklevel=2,
        )
        return point if self._stage == 1 else None

    def _best_point(self, stored: Stored) -> Array | None:
        """None if the file is not of this master. The slope of the master's cost shows the old units."""
        structure, cost = self._structure, self._structure.cost
        if stored.version != 2 or stored.identity["the number of variables"] != cost.size:
            return None
        state = stored.run()["state"]
        cuts, master = state["bundle"], structure.master
        units = np.where(master.integer if master.has_integers else False, 1.0, np.full(cost.size, math.nan))
        if cuts.n_parts == len(structure.blocks) + 1:
            slope = dense(cuts.subgradients[np.flatnonzero(cuts.parts == cuts.n_parts - 1)[:1]])[0]
            paid = cost != 0.0
            units[paid] = slope[paid] / cost[paid]
            if slope[~paid].any() or (np.frexp(units[paid])[0] != 0.5).any():  # units are powers of two
                return None
        return state["incumbent"]["best"].point * units
