"""Bundle methods: minimise a nonsmooth function that is known only through an oracle."""

from typing import TYPE_CHECKING

from bundlekit._core.lazy import importer

if TYPE_CHECKING:
    from bundlekit import components, formats, problems, recipes, terms
    from bundlekit._api.check_oracle import OracleCheck, check_oracle
    from bundlekit._api.minimize import maximize, minimize
    from bundlekit._api.scipy_method import scipy_method
    from bundlekit._api.solver import Solver
    from bundlekit._core.cuts import Cuts
    from bundlekit._core.errors import CheckpointError, ContradictionWarning, OracleError
    from bundlekit._core.result import Certificate, Record, Result, Status
    from bundlekit._oracles.forms import Answer, Constraint, Inexact, Infeasible, OnDemand
    from bundlekit._oracles.sum import Sum
    from bundlekit.components import DescentTest, Model, NoiseHandler, ParameterRule, Stabilizer, StoppingTest
    from bundlekit.components.method import Method

__version__ = "0.1.0"

__getattr__ = importer(
    __name__,
    {
        "_api.check_oracle": "OracleCheck check_oracle",
        "_api.minimize": "maximize minimize",
        "_api.scipy_method": "scipy_method",
        "_api.solver": "Solver",
        "_core.cuts": "Cuts",
        "_core.errors": "CheckpointError ContradictionWarning OracleError",
        "_core.result": "Certificate Record Result Status",
        "_oracles.forms": "Answer Constraint Inexact Infeasible OnDemand",
        "_oracles.sum": "Sum",
        "components": "DescentTest Model NoiseHandler ParameterRule Stabilizer StoppingTest",
        "components.method": "Method",
    },
    modules="benders components formats lagrangian plots problems recipes stochastic terms testing",
)


def __dir__() -> list[str]:
    """The public names alone. Without their extras, the two optional modules would break `help`."""
    return [
        *__all__,
        "benders",
        "lagrangian",
        "stochastic",
        *(name for name in ("plots", "testing") if name in globals()),
    ]


__all__ = [
    "Answer",
    "Certificate",
    "CheckpointError",
    "Constraint",
    "ContradictionWarning",
    "Cuts",
    "DescentTest",
    "Inexact",
    "Infeasible",
    "Method",
    "Model",
    "NoiseHandler",
    "OnDemand",
    "OracleCheck",
    "OracleError",
    "ParameterRule",
    "Record",
    "Result",
    "Solver",
    "Stabilizer",
    "Status",
    "StoppingTest",
    "Sum",
    "check_oracle",
    "components",
    "formats",
    "maximize",
    "minimize",
    "problems",
    "recipes",
    "scipy_method",
    "terms",
]
