"""The arrays that the active-set method keeps from one solve to the next."""

import dataclasses
from typing import Any

import numpy as np
from numba import types
from numba.experimental import structref
from numpy.typing import NDArray

from bundlekit._core.jit import kernel
from bundlekit._core.numerics import Array, Indices

# What a slot holds, if not a cut; a cut's entry in `Workspace.part` is its part, from 0.
CONSTRAINT, LEVEL, VACANT = -1, -2, -3
LEVEL_SLOT = 0
#: The caller or the next solve sets these fields.
_NOT_SAVED = "places", "sides", "given", "lower", "upper", "kink", "pull", "kinked", "center_size"
#: The vectors that start at zero. Unless names are interned, matching them to arguments is slow.
_BY_SLOT = (
    *("error", "norm", "peak", "slack", "model_slack", "tolerance", "column", "direction", "spare"),
    *("beta", "beta_saved", "beta_start", "beta_change"),
)
_BY_VARIABLE = "z", "dz", "d", "masked", "lower", "upper", "kink", "pull"


@dataclasses.dataclass
class Workspace:
    """The fields of the structure that kernels share. A row keeps its slot for as long as it lives.

    The names are keys of a checkpoint: see its schema.
    """

    # By slot.
    rows: Array  # g_j
    gram: Array  # g_i·g_j over the free variables
    error: Array  # e_j
    norm: Array  # ‖g_j‖
    peak: Array  # the largest gram[j, j] since that row was computed afresh; NaN if it is due
    part: Indices
    key: Indices  # who the row is, across solves
    beta: Array
    beta_saved: Array  # β at the start of the solve
    beta_start: Array  # β at the start of the round
    beta_change: Array  # since then; summed apart, since it can be below the last digit of β
    slack: Array  # g_j·d − e_j − E_j·r, computed from the rows; positive if violated
    model_slack: Array  # the same, as pivoting on the Gram matrix predicts it
    tolerance: Array  # on the slack
    member: NDArray[np.bool_]  # of the working set
    marked: NDArray[np.bool_]  # scratch
    column: Array  # scratch
    # By place in the working set.
    order: Indices  # the slots
    factor: Array  # upper triangular R with RᵀR = gram + shift·EEᵀ
    orthogonal: Array  # in precise mode, Qᵀ of the members (g_j, √shift·E_j) = QR
    direction: Array
    spare: Array  # scratch
    # By part.
    basis: Array  # an orthonormal basis of R⁻ᵀE
    triangle: Array  # R⁻ᵀE in that basis
    r: Array
    total: Array  # of β
    count: Indices  # of members
    # From the caller, who keeps them up to date.
    places: Indices  # for each cut, a guess at its slot
    sides: Any  # the rows of the domain that are in play, as a `slots.RowSet`
    given: Array  # by variable, in three rows: the metric, the kinks and their weights
    # By variable.
    z: Array
    dz: Array
    d: Array
    free: Array  # 1.0 or 0.0
    masked: Array  # scratch
    metric: Array  # that of the last solve; the other fields are in units in which it is 1
    scale: Array  # those units: 1/√metric
    lower: Array
    upper: Array
    kink: Array  # the objective has the term pull·|d − kink|, if `kinked`
    pull: Array
    # Numbers.
    top: int = LEVEL_SLOT + 1  # slots from here on have never been used
    size: int = 0  # of the working set
    shift: float = 0.0
    mass: float = 0.0
    mass_saved: float = 0.0
    precise: bool = False  # whether to work from the rows, because the Gram matrix has too few digits
    kinked: bool = False
    center_size: float = 0.0


class _WorkspaceType(types.StructRef):  # type: ignore[misc]
    pass


class _Handle(structref.StructRefProxy):  # type: ignore[misc]
    """A `Workspace` in numba's memory: kernels pass one pointer, not thirty arrays."""


structref.register(_WorkspaceType)
structref.define_proxy(_Handle, _WorkspaceType, [field.name for field in dataclasses.fields(Workspace)])


@kernel
def _pack(values: tuple[Any, ...]) -> Any:
    return _Handle(*values)


@kernel
def _numbers(w: Workspace) -> tuple[int, int, float, float, float, bool]:
    return w.top, w.size, w.shift, w.mass, w.mass_saved, w.precise


@kernel
def set_sides(w: Workspace, sides: Any) -> None:
    w.sides = sides


def share(workspace: Workspace) -> Workspace:
    """The arrays, in the form that kernels take and Python cannot look into."""
    return _pack(tuple(vars(workspace).values()))


def contents(workspace: Workspace, shared: Workspace) -> dict[str, Any]:
    """The fields as the kernels have left them, without the rows of the large arrays that are not in use."""
    names = "top", "size", "shift", "mass", "mass_saved", "precise"
    fields: dict[str, Any] = vars(workspace) | dict(zip(names, _numbers(shared), strict=True))
    used = dict.fromkeys(("rows", "gram", "factor"), fields["top"]) | {
        "orthogonal": fields["top"] * fields["precise"]
    }
    for name in _NOT_SAVED:
        del fields[name]
    return fields | {name: fields[name][:count] for name, count in used.items()}


def refill(workspace: Workspace, fields: dict[str, Any]) -> None:
    """Put `contents` into an empty workspace of the same size."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            getattr(workspace, name)[: len(value)] = value
        else:
            setattr(workspace, name, value)


def allocate(slots: int, n: int, n_parts: int, sides: Any) -> Workspace:
    """An empty workspace."""
    values: dict[str, Any] = dict(zip(_BY_SLOT, np.zeros((len(_BY_SLOT), slots)), strict=False))
    values.update(zip(_BY_VARIABLE, np.zeros((len(_BY_VARIABLE), n)), strict=False))
    ones = np.ones((6, n))
    return Workspace(
        **values,
        places=np.zeros(slots, np.intp),
        sides=sides,
        given=ones[:3],
        free=ones[3],
        metric=ones[4],
        scale=ones[5],
        rows=np.zeros((slots, n)),
        gram=np.zeros((slots, slots)),
        part=np.full(slots, VACANT, np.intp),
        key=np.zeros(slots, np.intp),
        member=np.zeros(slots, np.bool_),
        marked=np.zeros(slots, np.bool_),
        order=np.zeros(slots, np.intp),
        factor=np.zeros((slots, slots)),
        orthogonal=np.zeros((slots, n + n_parts)),
        basis=np.zeros((n_parts, slots)),
        triangle=np.zeros((n_parts, n_parts)),
        r=np.zeros(n_parts),
        total=np.zeros(n_parts),
        count=np.zeros(n_parts, np.intp),
    )
