"""A stochastic program with its scenarios written out: the extensive form, and that of dual decomposition.

In the second, each scenario has a copy of all variables. Each copy must equal a free variable of its node in
the scenario tree. Relaxing those rows leaves one block for each scenario, and multipliers that sum to zero
over each node: formula (23) of de Oliveira and Eckstein.
"""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

from bundlekit._core.domain import Domain, with_variables
from bundlekit._core.numerics import Array, Indices, Sparse
from bundlekit._programs.block import BlockProgram
from bundlekit._programs.program import Program
from bundlekit._programs.scenarios import enumerate_range, tree_nodes
from bundlekit._programs.stochastic import Kind, StochasticProgram, count_text

#: The most matrix entries and variables in the copies of all scenarios together.
MAX_SIZE = 5 * 10**7


class _Copies(NamedTuple):
    """Each scenario's copy of the entire program. `domain` has them one after the other.

    Attributes:
        costs: A row for each scenario, and `constants` a number.
        cost: The same, weighted so that their sum is the objective, whose constant is `constant`.
    """

    domain: Domain
    probabilities: Array
    costs: Array
    constants: Array
    cost: Array
    constant: float


def _scenario_copies(program: StochasticProgram) -> _Copies:
    (m, n), count = program.matrix.shape, program.n_scenarios
    if count * (program.matrix.nnz + n) > MAX_SIZE:
        way_out = "; solve a sample with --samples N, or samples=N" if program.n_stages == 2 else ""
        raise ValueError(f"{count_text(count)} scenarios are too many to have a block each{way_out}")
    count = int(count)
    values, probabilities = enumerate_range(program, 0, count)
    kinds, rows, columns = np.array(program.entries, dtype=np.intp).reshape(-1, 3).T

    def copies(core: Array, kind: Kind, places: Indices) -> Array:
        table = np.tile(core, (count, 1))
        table[:, places[kinds == kind]] = values[:, kinds == kind]
        return table

    # The probabilities need not sum to one. What is certain in the first stage counts once all the same.
    surplus = probabilities / probabilities.sum() - probabilities
    costs = copies(program.cost, Kind.COST, columns)
    cost = probabilities[:, None] * costs
    cost += np.outer(surplus, program.cost * (program.column_stages == 0))
    constants = copies(np.array([program.constant]), Kind.CONSTANT, np.zeros_like(rows))[:, 0]
    shifts = np.zeros((count, m))
    shifts[:, rows[kinds == Kind.RHS]] = values[:, kinds == Kind.RHS] - program.rhs[rows[kinds == Kind.RHS]]
    domain = Domain(
        copies(program.lower, Kind.LOWER, columns).ravel(),
        copies(program.upper, Kind.UPPER, columns).ravel(),
        _matrices(program.matrix, rows, columns, values, kinds == Kind.MATRIX),
        (program.row_lower + shifts).ravel(),
        (program.row_upper + shifts).ravel(),
        np.tile(program.integer, count) if program.integer.any() else None,
    )
    constant = float(probabilities @ constants + surplus.sum() * program.constant)
    return _Copies(domain, probabilities, costs, constants, cost, constant)


@attrs.frozen(eq=False)
class ExtensiveForm:
    """A two-stage minimisation as one `program`: the first stage, and then each scenario's recourse.

    Attributes:
        stated: The stochastic program.
        first_costs: For each scenario, its own costs of the first stage, and `constants` its constant.
    """

    stated: StochasticProgram
    program: Program
    probabilities: Array
    first_costs: Array
    constants: Array

    @staticmethod
    def of(stated: StochasticProgram, sign: float = 1.0) -> "ExtensiveForm":
        """`sign` is as for a `Program`."""
        copies, early, first_rows = (
            _scenario_copies(stated),
            stated.column_stages == 0,
            stated.row_stages == 0,
        )
        count, all_copies = copies.probabilities.size, copies.domain
        columns = np.append(np.flatnonzero(early), np.flatnonzero(np.tile(~early, count)))
        rows = np.append(np.flatnonzero(first_rows), np.flatnonzero(np.tile(~first_rows, count)))
        places = np.tile(np.cumsum(early) - 1, count)
        places[columns] = np.arange(columns.size)
        entries = all_copies.matrix[rows]
        domain = Domain(
            all_copies.lower[columns],
            all_copies.upper[columns],
            sparse.csr_array(
                (entries.data, places[entries.indices], entries.indptr), (rows.size, columns.size)
            ),
            all_copies.row_lower[rows],
            all_copies.row_upper[rows],
            all_copies.integer[columns] if all_copies.has_integers else None,
        )
        domain.matrix.sort_indices()
        cost = np.append(copies.cost[:, early].sum(axis=0), copies.cost[:, ~early])
        names = np.array(stated.column_names)[columns % early.size]
        program = Program(domain, cost, copies.constant, sign, names.item)
        return ExtensiveForm(stated, program, copies.probabilities, copies.costs[:, early], copies.constants)

    def scenario_costs(self, first_stage: Array, weighted: Array) -> Array:
        """Each scenario's entire cost, from that of its recourse times its probability."""
        recourse = weighted / np.where(self.probabilities > 0.0, self.probabilities, 1.0)
        return recourse + self.first_costs @ first_stage + self.constants


def split_scenarios(program: StochasticProgram) -> BlockProgram:
    """The block program. Its variables are the scenarios' copies in order, and then the nodes'."""
    copies = _scenario_copies(program)
    linking, names = _nonanticipativity(program, copies.probabilities.size)
    free = np.full(linking.shape[1] - copies.cost.size, math.inf)
    return BlockProgram(
        name=program.name,
        maximize=program.maximize,
        cost=np.pad(copies.cost.ravel(), (0, free.size)),
        constant=copies.constant,
        domain=with_variables(copies.domain, -free, free),
        linking=linking,
        linking_lower=np.zeros(len(names)),
        linking_upper=np.zeros(len(names)),
        linking_names=names,
    )


def _matrices(core: Sparse, rows: Indices, columns: Indices, values: Array, random: Any) -> Sparse:
    """The scenarios' matrices along the diagonal."""
    (m, n), count, fixed = core.shape, len(values), core.tocoo()
    kept = ~np.isin(fixed.row.astype(np.intp) * n + fixed.col, rows[random] * n + columns[random])
    offsets = np.arange(count)[:, None]
    all_rows = np.append(fixed.row[kept], rows[random]) + m * offsets
    all_columns = np.append(fixed.col[kept], columns[random]) + n * offsets
    data = np.hstack([np.tile(fixed.data[kept], (count, 1)), values[:, random]])
    matrix = sparse.csr_array((data.ravel(), (all_rows.ravel(), all_columns.ravel())), (count * m, count * n))
    matrix.eliminate_zeros()
    return matrix


def _nonanticipativity(program: StochasticProgram, count: int) -> tuple[Sparse, list[str]]:
    """The rows copy − node's variable = 0, scenario by scenario, for all stages but the last."""
    n, stages = program.cost.size, program.column_stages
    early = np.flatnonzero(stages < program.n_stages - 1)
    nodes = tree_nodes(program)[:, stages[early]]
    shared = np.unique(nodes * n + early, return_inverse=True)[1].ravel()
    first_columns = (n * np.arange(count)[:, None] + early).ravel()
    rows = np.tile(np.arange(first_columns.size), 2)
    linking = sparse.csr_array(
        (np.repeat([1.0, -1.0], first_columns.size), (rows, np.append(first_columns, count * n + shared)))
    )
    return linking, [f"{program.column_names[j]}[{s}]" for s in range(count) for j in early.tolist()]
