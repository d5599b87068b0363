from .branching import (
    BestBound,
    Branching,
    BranchingRule,
    Candidates,
    DepthFirst,
    MostFractional,
    Node,
    NodeOrder,
    Pseudocost,
)
from .solution import Solution
from .subproblem import Block, Reply, Request, Subproblem

__all__ = [
    "BestBound",
    "Block",
    "Branching",
    "BranchingRule",
    "Candidates",
    "DepthFirst",
    "MostFractional",
    "Node",
    "NodeOrder",
    "Pseudocost",
    "Reply",
    "Request",
    "Solution",
    "Subproblem",
]
