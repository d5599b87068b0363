from .solution import Solution
from .subproblem import Block, Reply, Request, Subproblem

__all__ = ["Block", "Reply", "Request", "Solution", "Subproblem"]
