from .backend import Backend, Basis, Options, Outcome, Verdict
from .gurobi import Gurobi
from .highs import Highs
from .scip import Scip
from .tableau import Tableau

__all__ = ["Backend", "Basis", "Gurobi", "Highs", "Options", "Outcome", "Scip", "Tableau", "Verdict"]
