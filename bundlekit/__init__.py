"""Bundle methods: minimise a nonsmooth function that is known only through an oracle."""

import importlib
from types import ModuleType

from bundlekit import components, formats, problems, recipes, terms
from bundlekit._api.check_oracle import OracleCheck, check_oracle
from bundlekit._api.minimize import maximize, minimize
from bundlekit._api.scipy_method import scipy_method
from bundlekit._api.solver import Solver
from bundlekit._core.errors import CheckpointError, ContradictionWarning, OracleError
from bundlekit._core.result import Certificate, Record, Result, Status
from bundlekit._oracles.forms import Answer, Constraint, Inexact, Infeasible, OnDemand
from bundlekit._oracles.sum import Sum
from bundlekit.components import DescentTest, Model, NoiseHandler, ParameterRule, Stabilizer, StoppingTest
from bundlekit.components.method import Method

__version__ = "0.1.0"

_LAZY = "benders", "lagrangian", "plots", "stochastic", "testing"  # slow to import, or optional


def __dir__() -> list[str]:
    """The public names alone. Without their extras, the two optional modules would break `help`."""
    return [
        *__all__,
        "benders",
        "lagrangian",
        "stochastic",
        *(name for name in ("plots", "testing") if name in globals()),
    ]


def __getattr__(name: str) -> ModuleType:
    if name not in _LAZY:
        raise AttributeError(f"module 'bundlekit' has no attribute {name!r}")
    return importlib.import_module(f"bundlekit.{name}")


__all__ = [
    "Answer",
    "Certificate",
    "CheckpointError",
    "Constraint",
    "ContradictionWarning",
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
