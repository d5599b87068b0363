"""A two-stage program as a master and one block for each scenario, for Benders decomposition."""

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.domain import Domain, with_infinities
from bundlekit._core.numerics import Array
from bundlekit._programs.splitting import scenario_copies
from bundlekit._programs.stochastic import StochasticProgram
from bundlekit.benders._structure import Block, Structure


@attrs.frozen(eq=False)
class ScenarioBlocks:
    """A block's costs are weighted by its scenario's probability. The master has the mean first-stage cost.

    Attributes:
        first_costs: For each scenario, its own costs of the first stage, and `constants` its constant.
        constant: That of the mean.
    """

    structure: Structure
    probabilities: Array
    first_costs: Array
    constants: Array
    constant: float

    @staticmethod
    def of(program: StochasticProgram) -> "ScenarioBlocks":
        (m, n), copies = program.matrix.shape, scenario_copies(program)
        early, late = (
            np.flatnonzero(test) for test in (program.column_stages == 0, program.column_stages > 0)
        )
        first_rows, rows = (
            np.flatnonzero(test) for test in (program.row_stages == 0, program.row_stages > 0)
        )
        whole, order, links = with_infinities(copies.domain), np.append(late, early), np.arange(early.size)
        integer = np.pad(program.integer[late], (0, early.size)) if program.integer[late].any() else None
        blocks = []
        for index, chance in enumerate(copies.probabilities):
            own, columns = rows + m * index, order + n * index
            matrix = whole.matrix[own]
            matrix = sparse.csr_array(
                (matrix.data, matrix.indices - n * index, matrix.indptr), (rows.size, n)
            )
            box, limits = (
                (whole.lower[columns], whole.upper[columns]),
                (whole.row_lower[own], whole.row_upper[own]),
            )
            domain = Domain(*box, matrix[:, order], *limits, integer).rounded_inwards()
            blocks.append(Block(domain, chance * copies.costs[index, late], late, rows, links))
        limits = program.row_lower[first_rows], program.row_upper[first_rows]
        box, matrix = (program.lower[early], program.upper[early]), program.matrix[first_rows][:, early]
        master = Domain(*box, matrix, *limits, program.integer[early]).rounded_inwards()
        cost, plan = copies.cost[:, early].sum(axis=0), np.ones(early.size, dtype=bool)
        structure = Structure(master, cost, early, first_rows, plan, np.empty(0, np.intp), blocks)
        return ScenarioBlocks(
            structure, copies.probabilities, copies.costs[:, early], copies.constants, copies.constant
        )

    def costs(self, x: Array, weighted: Array) -> Array:
        """Each scenario's whole cost, from its block's."""
        own = weighted / np.where(self.probabilities > 0.0, self.probabilities, 1.0)
        return own + self.first_costs @ x + self.constants
